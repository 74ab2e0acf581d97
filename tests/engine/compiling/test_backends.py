import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import CHAOTIC, FIXED, assert_same_bytes, assert_same_picture, typed
from jax import lax
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.native.lower import lower
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE
from scanner_kernels.stages.stage import outline
from scanner_kernels.xla import vectorised

import scanner
from scanner.dynamics.cell import cell_schema
from scanner.dynamics.lyapunov.estimate import estimate
from scanner.dynamics.schedule import close, schedule
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.devices import discovery
from scanner.engine.following import stage_runner
from scanner.formula.operations import ELEMENTARY
from scanner.job.tables.orbit import Orbit
from scanner.models.typed.library import built_in

slow = pytest.mark.slow
PLANES = {
    "henon": {"a": np.linspace(0.2, 1.7, 23), "b": np.linspace(-0.3, 0.4, 17)},
    "ivlev_gompertz": {"delta": np.linspace(0.2, 0.9, 15), "beta": np.linspace(0.45, 0.65, 15)},
    "circle": {"omega": np.linspace(0.01, 0.5, 21), "K": np.linspace(0.2, 3, 11)},
    "folded_towel": {"a": np.linspace(2.5, 3.9, 15), "b": np.linspace(0.05, 3, 15)},
}


@slow
@pytest.mark.parametrize("name", PLANES)
def test_the_back_ends_agree(name):
    ours, theirs = (scanner.scan(name, PLANES[name], backend=kind, samples=130, trace=5) for kind in ("native", "xla"))
    assert (ours.attrs["backend"], theirs.attrs["backend"]) == ("native", "xla")
    assert_same_picture(theirs, ours)
    cycles = ((ours.period > 0) & (ours.period == theirs.period)).values
    for field in ("rotation", "state_min", "state_max", "state_mean", "dimension"):
        np.testing.assert_allclose(ours[field].values[cycles], theirs[field].values[cycles], atol=1e-8)
    np.testing.assert_allclose(*(np.median(cube.samples.values[cycles]) for cube in (ours, theirs)), atol=1e-3)
    np.testing.assert_allclose(ours.trace, theirs.trace, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "precision", "styles"),
    [
        ("ivlev_gompertz", "float64", [(1, 1, True), (2, 3, False)]),
        pytest.param("henon", "float64", [(1, 1, True), (2, 4, True), (8, 2, True)], marks=slow),
        pytest.param("ivlev_gompertz", "float32", [(1, 1, False), (4, 2, True), (16, 1, True)], marks=slow),
        pytest.param("circle", "float64", [(1, 1, True), (4, 3, True), (8, 2, False)], marks=slow),
        pytest.param("folded_towel", "float64", [(1, 1, True), (2, 2, True), (8, 1, False)], marks=slow),
    ],
)
def test_the_bits_depend_on_neither_the_lanes_nor_the_optimiser(name, precision, styles, monkeypatch):
    expected = scanner.scan(name, PLANES[name], precision=precision, samples=2)
    assert (expected.regime == CHAOTIC).any()
    for width, copies, optimise in styles:
        style = machine_code.Style(Lanes(width, copies), optimise)
        monkeypatch.setattr(machine_code, "style_for", lambda *_, style=style: style)
        assert_same_bytes(scanner.scan(name, PLANES[name], precision=precision, samples=2), expected)


@slow
@pytest.mark.skipif(not machine_code.this_processor().has("avx2"), reason="needs an x86 processor")
def test_code_for_an_older_processor_gives_the_same_bits(monkeypatch):
    expected = scanner.scan("ivlev_gompertz", PLANES["ivlev_gompertz"])
    older = replace(machine_code.this_processor(), name="haswell", features="+avx2,+fma")
    monkeypatch.setattr(machine_code, "this_processor", lambda: older)
    assert_same_bytes(scanner.scan("ivlev_gompertz", PLANES["ivlev_gompertz"]), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("triple", "name", "features", "words"),
    [
        ("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon", ("fmla", ".2d")),
        ("arm64-apple-darwin", "apple-m1", "", ("fmla", ".2d")),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f,+avx2,+fma", ("vfmadd", "%zmm")),
        ("x86_64-pc-windows-msvc", "haswell", "+avx2,+fma", ("vfmadd", "%ymm")),
    ],
)
def test_other_processors_get_vector_code_that_calls_no_library(triple, name, features, words):
    processor, family = (
        machine_code.Processor(triple, name, features),
        Kernels(built_in("ikeda"), "float64").evaluators["float64"],
    )
    cell = cell_schema(2, len(family.traced.parameters))
    for stage in (estimate, close):
        lanes = machine_code.style_for(processor, stage, family.traced).lanes
        text = machine_code.source(lower(stage, outline(stage, family, cell), cell), lanes)
        assembly = processor.machine(1).emit_assembly(processor.module(text))
        assert all(word in assembly for word in words)
        called = {
            line.split()[1].lstrip("_") for line in assembly.splitlines() if line.split()[:1] in (["bl"], ["callq"])
        }
        assert called <= {"move", "stage", "function0", "chkstk"}


@slow
def test_every_stage_lowers_for_cuda_without_a_library():
    family = Kernels(built_in("folded_towel"), "float64").evaluators["float64"]
    cell = cell_schema(3, len(family.traced.parameters))
    for stage in {call.stage for calls in schedule(Orbit(), family.structure, False) for call in calls}:
        lowered = vectorised.lower(
            stage, outline(stage, family, cell), cell, 4096, jax.devices()[0], lowering_platforms=("cuda",)
        )
        assert "4096xf64" in lowered.as_text()
        assert "custom_call" not in lowered.as_text()


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_every_function_of_the_language_is_native(precision):
    calls = [
        f"{name}({', '.join(['x > 0', 'x', 'x'] if name == 'where' else ['x'] * count)})"
        for name, (_, count) in ELEMENTARY.items()
    ]
    model = typed(x=" + ".join([*calls, "x^x", "x^-2"]))
    assert Kernels(model, precision).obstacle() is None


def test_a_function_with_arrays_and_control_flow_is_native():
    def leslie(young, middle, old, *, births):
        ages = jnp.array([young, middle, old])
        matrix = jnp.diag(jnp.array([0.5, 0.5]), -1).at[0, 1:].set(births)
        crowding = lax.fori_loop(0, 3, lambda i, total: total + ages[i], 0.0)
        return tuple(matrix @ ages * lax.cond(crowding > 0, lambda: 1 / (1 + crowding), lambda: 1.0))

    cube = scanner.scan(
        leslie, parameters={"births": 8}, initial=dict.fromkeys(["young", "middle", "old"], 1), backend="native"
    )
    assert cube.regime == FIXED
    # At rest, 1 + crowding is the matrix's largest eigenvalue.
    assert 1 + cube.state_final.sum() == pytest.approx(np.roots([1, 0, -4, -2]).real.max(), rel=1e-12)


@pytest.mark.slow
def test_the_fall_back_says_why(capsys, monkeypatch):
    monkeypatch.delitem(ELEMENTWISE, "erf", raising=False)

    def step(x):
        return 1 + jax.scipy.special.erf(x - 1) / 4

    cube = scanner.scan(step, initial={"x": 0.3})
    assert "does not cover the operation 'erf', so XLA is used" in capsys.readouterr().err
    assert cube.attrs["backend"] == "xla"
    assert cube.lyapunov == pytest.approx(np.log(0.5 / np.sqrt(np.pi)), rel=1e-12)
    with pytest.raises(scanner.InputError, match="'erf'"):
        scanner.scan(step, initial={"x": 0.3}, backend="native")
    with pytest.raises(scanner.InputError, match="native"):
        scanner.scan("henon", backend="nativ")


def test_a_processor_without_fused_products_gets_xla(monkeypatch, capsys):
    monkeypatch.setattr(
        discovery, "this_processor", lambda: machine_code.Processor("x86_64-linux", "nehalem", "+sse4.2,-fma")
    )
    assert discovery.cpu_hardware("auto", Kernels(built_in("henon"), "float64"), 1).plan.backend == "xla"
    assert "neither AVX2 nor NEON" in capsys.readouterr().err


@slow
def test_a_cycle_of_very_many_states_has_all_its_exponents(capsys):
    """A ring of linear couplings about the fixed point of the logistic map, whose multipliers are a Fourier series."""
    size = 20
    ring = typed(
        {f"f{i}": f"2.7*x{i}*(1 - x{i})" for i in range(size)},
        **{f"x{i}": f"0.8*f{i} + 0.2*f{(i + 1) % size}" for i in range(size)},
    )
    cube = scanner.scan(ring, initial={f"x{i}": 0.3 + i / 50 for i in range(size)})
    assert "more than 16 states" in capsys.readouterr().err
    expected = np.log(np.abs(0.7 * (0.8 + 0.2 * np.exp(2j * np.pi * np.arange(size) / size))))
    np.testing.assert_allclose(cube.spectrum, -np.sort(-expected), atol=1e-10)


def test_a_dying_species_reaches_zero():
    cube = scanner.scan(typed(x="3.9*x*(1 - x)", y="0.9*y"), initial={"x": 0.3, "y": 1})
    assert cube.state_final.sel(state="y") == 0  # 0.9 times the least subnormal number rounds back to it


def test_a_state_that_dips_into_the_subnormal_numbers_within_a_block_does_not_go_on_with_two_digits():
    """Within each block of 31 steps, y falls from 1 to 1e-322 and rises again."""
    dip = typed(x="3.9*x*(1 - x)", y="y*10^(32.2*((n >= 15)*(n < 25) - (n >= 5)*(n < 15)))")
    cube = scanner.scan(dip, time={"name": "n", "period": 31}, initial={"x": 0.3, "y": 1}, transient=0)
    assert cube.state_final.sel(state="y").round(6) in (0, 1)


def through_a_table(x, y, *, a=1.4):
    return 1 - a * jnp.interp(x, np.linspace(-2, 2, 41), np.linspace(-2, 2, 41) ** 2) + y, 0.3 * x


def by_a_solve(x, y, *, a=1.4):
    return jnp.linalg.solve(
        jnp.array([[x, 1 + x * x], [2.0, -x]]),
        jnp.array([[x, 1 + x * x], [2.0, -x]]) @ jnp.array([1 - a * x * x + y, 0.3 * x]),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("step", "tolerance"), [(through_a_table, 0.03), (by_a_solve, 1e-9)])
def test_henon_through_a_table_or_a_solve_is_native_and_has_its_cycles(step, tolerance):
    axes = {"a": [0.2, 0.6, 1.4]}
    cube, henon = scanner.scan(step, axes, initial={"x": 0.1, "y": 0.1}, backend="native"), scanner.scan("henon", axes)
    assert cube.period.values.tolist() == [1, 2, 0]
    np.testing.assert_allclose(cube.state_max[:2], henon.state_max[:2], atol=tolerance)
    np.testing.assert_allclose(cube.spectrum.sum("exponent"), np.log(0.3), atol=1e-9)


@slow
def test_importing_leaves_xlas_flags_alone():
    code = "import os, scanner; scanner.scan; print(os.environ.get('XLA_FLAGS'))"
    bare = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    assert subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True).stdout == "None\n"


@pytest.mark.slow
def test_code_that_is_compiled_briefly_gives_the_same_bits(monkeypatch):
    """The host and its parasitoid underflow here, so some cells are followed again in logarithms."""
    model = typed(x="x*exp(r*(1 - x) - y)", y="c*x*(1 - exp(-y))")
    grid, plans = {"r": np.linspace(2.5, 3.5, 12), "c": np.linspace(4, 6, 12)}, []
    choose = stage_runner.StageRunner._native_plan
    monkeypatch.setattr(
        stage_runner.StageRunner, "_native_plan", lambda *given: plans.append(choose(*given)) or plans[-1]
    )
    brief = scanner.scan(model, grid, initial={"x": 0.5, "y": 0.5}, device="cpu")
    assert stage_runner.ONE_VECTOR_PLAN in plans
    monkeypatch.setattr(stage_runner.StageRunner, "_native_plan", lambda *_: stage_runner.NATIVE_PLAN)
    assert_same_bytes(brief, scanner.scan(model, grid, initial={"x": 0.5, "y": 0.5}, device="cpu"))


@pytest.mark.parametrize(
    ("efforts", "lanes"), [([500] * 1024, 1024), ([500] * 10, 64), ([10] * 1000 + [5000] * 24, 64)]
)
def test_a_few_slow_cells_get_a_narrow_batch(efforts, lanes):
    stage, table = SimpleNamespace(long=True, effort=lambda _: np.array(efforts)), SimpleNamespace(cells=None)
    assert vectorised.lanes_for(1024, stage, table, np.arange(len(efforts))) == lanes
