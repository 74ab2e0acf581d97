"""A result depends on the job alone: neither on the user's settings, nor on where the output goes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import COMMAND, DATA, assert_same_bytes, command
from jax import lax
from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.rewrite import trace_map

import scanner
from scanner.engine.compiling import background

TWICE = {"model": "twice.py:twice", "initial": {"x": 0.3}, "axes": {"r": [2.5, 3.2, 3.5, 3.9]}}
SETTINGS = {
    "jax_disable_jit": True,
    "jax_numpy_dtype_promotion": "strict",
    "jax_numpy_rank_promotion": "raise",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_check_tracer_leaks": True,
    "jax_enable_checks": True,
    "jax_default_matmul_precision": "bfloat16",
    "jax_transfer_guard": "disallow",
    "jax_no_tracing": True,
    "jax_softmax_custom_jvp": True,
}


def rotation(x, *, w):
    return (x + w + 0 * (np.ones((1, 2)) @ jax.nn.softmax(jnp.stack([x, w])))[0]) % 1


def scan_rotation(backend):
    model = scanner.model(rotation, wrap={"x": 1})
    return scanner.scan(model, {"w": [0.25, 0.5**0.5, 1.25]}, initial={"x": 0.1}, steps=500, backend=backend)


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_the_users_settings_change_nothing_and_stay(backend, monkeypatch):
    monkeypatch.setenv("SCANNER_CACHE", "off")
    monkeypatch.setattr(background, "_futures", {})
    usual = dict(jax.config.values)
    try:
        for name, value in SETTINGS.items():
            jax.config.update(name, value)
        theirs = dict(jax.config.values)
        with np.printoptions(legacy="1.13", precision=2), np.errstate(all="raise"):
            cube = scan_rotation(backend)
        assert jax.config.values == theirs
    finally:
        for name, value in usual.items():
            if jax.config.values[name] != value:
                jax.config.update(name, value)
    np.testing.assert_allclose(cube.rotation, [0.25, 0.5**0.5, 1.25], atol=1e-9)
    expected = scan_rotation(backend)
    assert_same_bytes(cube, expected)
    assert (cube.map_digest, cube.job_digest) == (expected.map_digest, expected.job_digest)


@pytest.mark.slow
def test_theory_under_the_users_settings():
    strict = os.environ | {name.upper(): str(value) for name, value in SETTINGS.items()}
    for words in (["analyze", "henon", "--set", "b=0.3", "--json"], ["control", "logistic", "--method", "ogy"]):
        result = command(*words, env=strict)
        assert (result.returncode, result.stdout) == (0, command(*words).stdout), result.stderr


def digest(function):
    with own_settings():
        return trace_map(lambda state, values: function(*state, *values), 2, 1, np.float64).digest()


def looped(body, count=2):
    return lambda x, y, r: lax.fori_loop(0, count, lambda _, u: body(*u, r), (x, y))


def test_a_digest_tells_structures_apart_but_not_names():
    @jax.jit
    def remainder(a, b):  # which, by its name, puts a state on a circle
        return a - b

    @jax.jit
    def difference(a, b):
        return a - b

    table = np.arange(2000.0)
    maps = [
        looped(lambda x, y, r: (x - y, r * y)),
        looped(lambda x, y, r: (y - x, r * y)),
        looped(lambda x, y, r: (r * y, x - y)),
        looped(lambda x, y, r: (x - y, r * y), 3),
        looped(lambda x, y, r: (x - y, 0.1 * y)),
        looped(lambda x, y, r: (x - y, np.nextafter(0.1, 1) * y)),
        looped(lambda x, y, r: (x - y, (table * y).sum())),
        looped(lambda x, y, r: (x - y, (np.where(table == 1000, 0, table) * y).sum())),
        lambda x, y, r: (remainder(x, y), y),
        lambda x, y, r: (difference(x, y), y),
    ]
    assert len(set(map(digest, maps))) == len(maps)
    assert digest(looped(lambda x, y, r: (difference(x, y), y))) == digest(
        looped(lambda x, y, r: (jax.jit(lambda u, v: u - v)(x, y), y))
    )


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_scan_from_a_terminal_is_the_same_scan_through_a_pipe():
    shutil.copy(DATA / "twice.py", ".")
    Path("job.toml").write_text('model = "twice.py:twice"\n[initial]\nx = 0.3\n[axes]\nr = [2.5, 3.2]\n')
    words = [*COMMAND, "run", "job.toml", "--no-figures", "-o", "cube.h5"]
    subprocess.run([sys.executable, "-c", f"import pty; pty.spawn({words})"], check=True, stdin=subprocess.DEVNULL)
    assert scanner.load("cube.h5").map_digest == scanner.run("job.toml", "own.h5", figures=False).map_digest


@pytest.mark.parametrize("name", ["printed_plain.h5", "printed_coloured.h5"])
def test_a_cube_with_a_digest_of_printed_text_is_reused(name):
    old = scanner.load(shutil.copy(DATA / name, "old.h5"))
    text = (DATA / "twice.py").read_text()
    Path("twice.py").write_text(text)
    assert scanner.run(TWICE, "old.h5", figures=False).map_digest == old.map_digest
    Path("twice.py").write_text(text.replace("1.0", "1.01"))
    with pytest.raises(scanner.InputError, match="another"):
        scanner.run(TWICE, "old.h5", figures=False)


@pytest.mark.slow
def test_a_damaged_entry_of_xla_is_replaced():
    def run():
        words = "run logistic --set r=2:4:4 --backend xla --no-figures --overwrite"
        result = command(*words.split(), env=os.environ | {"SCANNER_CACHE": "cache"})
        assert result.returncode == 0
        assert "Warning" not in result.stderr

    run()
    entry = max(Path("cache").glob("*/*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(cut := entry.read_bytes()[:1000])
    run()
    assert len(entry.read_bytes()) > 2 * len(cut)
