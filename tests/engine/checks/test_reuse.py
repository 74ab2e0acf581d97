"""The cubes here were written by earlier releases."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import DATA, PENDING, assert_same_bytes

import scanner

AXES = {"r": [2.5, 3.2, 3.5, 3.9, 4.5]}
TYPED = {"model": "logistic", "axes": AXES}
FUNCTION = {"model": "own.py:step", "initial": {"x": 0.3}, "axes": AXES}
ATAN = {
    "equations": {"x": "1 + a*(atan(x) - pi/4)"},
    "initial": {"x": 2},
    "axes": {"a": {"from": 0.1, "to": 0.9, "n": 128}},
}


def write_function(constant):
    Path("own.py").write_text(f"C = {constant}\n\n\ndef step(x, *, r):\n    return r * x * (C - x)\n")


@pytest.mark.parametrize(("job", "name"), [(TYPED, "method1_typed.h5"), (FUNCTION, "method1_function.h5")])
def test_a_finished_cube_of_an_earlier_release_is_only_redrawn(job, name, capsys):
    write_function(1.0)
    shutil.copy(DATA / name, "old.h5")
    cube = scanner.run(job, "old.h5")
    assert "only redrawn" in capsys.readouterr().err
    assert cube.attrs["method_version"] == 1
    assert_same_bytes(cube, scanner.load(DATA / name))
    assert list(Path().glob("old*.png"))


def test_a_constant_that_changed_since_an_earlier_release_is_noticed():
    write_function(1.00001)
    shutil.copy(DATA / "method1_function.h5", "old.h5")
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(FUNCTION, "old.h5")


def test_another_jax_does_not_make_another_map_but_another_equation_does(capsys):
    job = {"equations": {"x": "r*x*(1 - x)"}, "initial": {"x": 0.3}, "axes": AXES}
    scanner.run(job, "cube.h5", figures=False).close()
    with h5py.File("cube.h5", "r+") as file:
        file.attrs.update(jax_version="0.9.0", map_digest="as that version traced it")
    scanner.run(job, "cube.h5", figures=False).close()
    assert "only redrawn" in capsys.readouterr().err
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(job | {"equations": {"x": "r*x*(1 - x^2)"}}, "cube.h5")


def test_an_unfinished_scan_of_an_earlier_release_opens_and_gets_no_new_cells():
    shutil.copy(DATA / "method1_typed.h5", "old.h5.partial")
    with h5py.File("old.h5.partial", "r+") as file:
        file["regime"][3:] = PENDING
    before = Path("old.h5.partial").read_bytes()
    with pytest.raises(scanner.InputError, match=r"unfinished scan.*another version of scanner"):
        scanner.run(TYPED, "old.h5")
    assert Path("old.h5.partial").read_bytes() == before
    assert scanner.load("old.h5").period.values[:3].tolist() == [1, 2, 4]


def test_a_cube_from_which_xla_dropped_an_atan_is_not_passed_off_as_sound(capsys):
    """The release before wrote it, on a processor with AVX-512. The true fixed point is 1, since atan(1) = π/4."""
    shutil.copy(DATA / "dropped_atan.h5", "old.h5")
    assert abs(scanner.load("old.h5").state_final - 1).max() > 0.1
    assert "could drop the map's atan" in capsys.readouterr().err
    with pytest.raises(scanner.InputError, match=r"may be wrong.*atan.*overwrite"):
        scanner.run(ATAN, "old.h5", figures=False)
    assert Path("old.h5").read_bytes() == (DATA / "dropped_atan.h5").read_bytes()


@pytest.mark.parametrize(
    ("step", "made", "sound"),
    [
        ("jnp.arctan(x)", {}, False),  # the first release names no back end
        ("jnp.angle(1 + 1j*x)", {"backend": "xla"}, False),
        ("jnp.arctan(x)", {"backend": "native"}, True),
        ("jnp.tanh(x)", {"backend": "xla"}, True),
    ],
)
def test_only_an_atan_under_an_earlier_xla_is_doubted(step, made, sound):
    Path("own.py").write_text(f"import jax.numpy as jnp\ndef step(x, *, r):\n    return 1 + {step}/r\n")
    scanner.run(FUNCTION, "cube.h5", figures=False).close()
    with h5py.File("cube.h5", "r+") as file:
        del file.attrs["backend"]
        file.attrs.update(made, method_version=5)
    with nullcontext() if sound else pytest.raises(scanner.InputError, match="may be wrong"):
        assert scanner.run(FUNCTION, "cube.h5", figures=False).attrs["method_version"] == 5


def test_a_scan_is_not_resumed_on_the_other_back_end():
    scanner.run(TYPED, "cube.h5", figures=False).close()
    Path("cube.h5").rename("cube.h5.partial")
    with pytest.raises(scanner.InputError, match="another back end"):
        scanner.run(TYPED, "cube.h5", backend="xla")


@pytest.mark.parametrize("job", [TYPED, FUNCTION])
def test_the_job_that_a_cube_stores_counts_and_not_its_hash(job):
    write_function(1.0)
    scanner.run(job, "cube.h5", figures=False).close()
    with h5py.File("cube.h5", "r+") as file:
        file.attrs.update(job_digest="as another version hashed it")
    assert scanner.run(job, "cube.h5", figures=False).job_digest == "as another version hashed it"
    for change in ("orbit.steps=7000", "x=0.31", "r=[2.5,3.2]"):
        with pytest.raises(scanner.InputError, match="another job"):
            scanner.run(job, "cube.h5", set=[change], figures=False)


def test_a_change_that_shows_in_a_single_cycle_is_noticed():
    code = "import jax\nC = {}\ndef step(x, *, r):\n"
    code += "    return r * x * (1 - x) + jax.numpy.where(r > 3.45, C, 0) * jax.scipy.special.i0(x)\n"
    job = FUNCTION | {"axes": {"r": [*np.linspace(2, 3.3, 19), 3.5]}}
    Path("own.py").write_text(code.format(0.001))
    scanner.run(job, "cube.h5", figures=False).close()
    with h5py.File("cube.h5", "r+") as file:
        file.attrs.update(jax_version="0.9.0", map_digest="as that version traced it")
    assert scanner.run(job, "cube.h5", figures=False).jax_version == "0.9.0"
    Path("own.py").write_text(code.format(0.002))
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(job, "cube.h5", figures=False)


@pytest.mark.parametrize(("arguments", "start"), [("x", {"x": [0.1, 0.3]}), ("x, y", {"x": 0.1, "y": 0.3})])
def test_a_change_of_the_coupling_is_noticed_though_every_cycle_is_synchronous(arguments, start):
    code = f"import jax, jax.numpy as jnp\ndef step({arguments}, *, r):\n    u = jnp.hstack([{arguments}])\n"
    code += "    g = r * u * (1 - u) + 0 * jax.scipy.special.i0(u)\n    u = (1 - E) * g + E * g[::-1]\n"
    code += "    return u\n" if arguments == "x" else "    return u[0], u[1]\n"
    job = {"model": "own.py:step", "initial": start, "axes": {"r": [2.8, 2.9]}}
    Path("own.py").write_text(code + "E = 0.2\n")
    scanner.run(job, "cube.h5", figures=False).close()
    with h5py.File("cube.h5", "r+") as file:
        file.attrs.update(jax_version="0.9.0", map_digest="as that version traced it")
    assert scanner.run(job, "cube.h5", figures=False).jax_version == "0.9.0"
    Path("own.py").write_text(code + "E = 0.21\n")
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(job, "cube.h5", figures=False)
