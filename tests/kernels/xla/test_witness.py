"""XLA's programs are right at the widths in use, or are refused."""

import os
import subprocess
import sys
from copy import copy
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from helpers.support import FIXED, lattice, typed
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.network import batched
from scanner_kernels.stages.table import Table
from scanner_kernels.xla import vectorised
from scanner_kernels.xla.in_numpy import PlainEvaluation

import scanner
from scanner.dynamics.transient import begin
from scanner.engine.compiling import background
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.devices.discovery import cpu_hardware
from scanner.engine.following.small_maps import SmallMapFollower
from scanner.formula.operations import ELEMENTARY
from scanner.job.inputs import given_for
from scanner.job.reading.reader import read_job

slow = pytest.mark.slow
ATAN = typed(x="1 + a*(atan(x) - pi/4)")
FULL_WIDTH = {"a": np.linspace(0.1, 0.9, 1100)}  # two batches of the widest kind, and a narrow one


@pytest.fixture
def fresh_programs(monkeypatch):
    monkeypatch.setattr(background, "_futures", {})


def test_a_wide_batch_keeps_its_atan():
    cube = scanner.scan(ATAN, FULL_WIDTH, initial={"x": 2}, backend="xla")
    np.testing.assert_allclose(cube.state_final, 1, rtol=1e-14)
    np.testing.assert_allclose(cube.lyapunov, np.log(cube.a / 2), rtol=1e-12)


@pytest.mark.skipif(not machine_code.this_processor().has("avx512f"), reason="needs AVX-512")
def test_the_option_that_drops_it_is_caught_or_harmless(fresh_programs, monkeypatch):
    monkeypatch.setitem(vectorised._CPU_OPTIONS, "xla_cpu_prefer_vector_width", 512)
    try:
        cube = scanner.scan(ATAN, FULL_WIDTH, initial={"x": 2}, backend="xla", output="cube.h5")
    except scanner.InputError as error:
        assert "the stage 'begin' for 520 cells at a time differs from a plain evaluation" in str(error)
        assert not scanner.load("cube.h5").regime.any()
    else:  # a later XLA may have mended it
        np.testing.assert_allclose(cube.state_final, 1, rtol=1e-14)


@slow
def test_the_users_own_flags_cannot_bring_the_fault_back():
    """In the network the atan acts only late, and in few cells."""
    script = """
import numpy as np, scanner
lone = {"equations": {"x": "1 + a*(atan(x) - pi/4)"}}
ring = {"equations": {"x": "where((a > 0.89)*(x < 2), 1 + a*(atan(neighbours(x)) - pi/4), (1 + x)/2)"}}
for model, more in ((lone, {}), (ring, {"network": {"size": 40, "graph": "ring"}})):
    cube = scanner.scan(model, {"a": np.linspace(0.1, 0.9, 256)}, initial={"x": 99}, backend="xla", steps=64, **more)
    np.testing.assert_allclose(cube.state_final, 1, rtol=1e-12)
"""
    flags = os.environ | {"XLA_FLAGS": "--xla_cpu_prefer_vector_width=512"}
    result = subprocess.run([sys.executable, "-c", script], env=flags, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def one_lane_off(program):
    """A program whose last lane is slightly wrong in every real number."""

    def call(*arguments):
        results = [np.array(x) for x in program(*arguments)]
        for x in results:
            x[..., -1] = x[..., -1] * (1.001 if x.dtype.kind == "f" else 1)
        return results

    return call


@pytest.mark.parametrize(
    "name",
    ["begin", *(pytest.param(name, marks=slow) for name in ("search", "close", "measure", "conclude", "sample"))],
)
def test_a_stage_that_is_wrong_in_one_lane_is_refused(name, monkeypatch):
    """The plane is chaotic but for one window, so a check that chaos can blind would miss the window's stage."""
    vouch = vectorised.Compiled.vouch

    def of_a_broken_copy(self, *arguments):
        if self.stage.name == name:
            self = copy(self)
            self._program, self._sound = one_lane_off(self._program), None
        vouch(self, *arguments)

    monkeypatch.setattr(vectorised.Compiled, "vouch", of_a_broken_copy)
    with pytest.raises(scanner.InputError, match=f"the stage '{name}' for .* differs from a plain evaluation"):
        scanner.scan("logistic", {"r": [3.83, *np.linspace(3.97, 4, 40)]}, backend="xla", samples=2, workers=1)


@pytest.mark.parametrize("task", ["advance", *(pytest.param(x, marks=slow) for x in ("watch", "record", "estimate"))])
def test_a_networks_task_that_is_wrong_in_one_lane_is_refused(task, monkeypatch):
    create = batched.BatchedRunner.__init__

    def broken(self, *arguments):
        create(self, *arguments)
        self.programs[task] = one_lane_off(self.programs[task])

    monkeypatch.setattr(batched.BatchedRunner, "__init__", broken)
    with pytest.raises(scanner.InputError, match=f"the task '{task}' for 3 cells at a time differs"):
        lattice(5, {"r": [3.2, 3.5, 4]}, start=np.linspace(0.2, 0.6, 5), backend="xla", steps=64, samples=2)


@slow
def test_a_large_network_is_checked_copy_by_copy(monkeypatch):
    monkeypatch.setattr("scanner_kernels.xla.witness._NUMBERS", 1)
    cube = lattice(9, r=2.5, backend="xla", steps=200, exponents=6)
    assert cube.lyapunov == pytest.approx(np.log(0.5), abs=0.02)  # the multiplier is 2 - r
    test_a_networks_task_that_is_wrong_in_one_lane_is_refused("estimate", monkeypatch)


@slow
def test_whole_numbers_and_a_constant_jacobian_raise_no_false_alarm():
    """All cells share their tangents. And how a product is fused decides whether 0.1*x - x/10 is below zero."""
    whole = typed(x="floor(r*x*(1 - x/100)/3*3 + 0.1*x - x/10)")
    options = {"initial": {"x": 50}, "transient": 100, "steps": 200, "max_period": 8, "backend": "xla"}
    cube = scanner.scan(whole, {"r": np.linspace(2, 3.8, 19)}, **options)
    assert abs(cube.state_final.sel(r=2.5, method="nearest") - 60) <= 1  # 100 (1 - 1/r), but for the floor


@pytest.mark.parametrize("counted", [True, False])
def test_the_rest_of_a_long_loop_is_left_to_jax(counted):
    def tripled_sums(x, passes):
        def summed(y):
            if counted:
                return jax.lax.scan(lambda total, k: (total + k, total), y, jnp.arange(1e5), reverse=True)
            return jax.lax.fori_loop(0, passes, lambda k, total: total + k, y), jnp.zeros(3)

        return jax.lax.scan(lambda y, _: summed(y), x, length=3)

    pauses, whole = [], 10**5 * (10**5 - 1) / 2
    with jax.enable_x64(True):
        closed = jax.make_jaxpr(tripled_sums)(0.0, 10**5)
        total, before = PlainEvaluation(lambda: pauses.append(1))(closed, [0.0, 10**5])
    assert total == pytest.approx(3 * whole, rel=1e-14)
    assert len(pauses) < 50
    if counted:
        np.testing.assert_allclose(
            before[:, [-1, -2, 0]], whole * np.arange(3)[:, None] + [0, 99_999, whole], rtol=1e-14
        )


@slow
def test_a_map_with_random_keys_of_its_own_is_checked_too():
    """The numbers are frozen, so the map is a·(x + c)."""
    with jax.enable_x64(True):
        key = jax.random.key(3)
        frozen = sum(float(jax.random.normal(jax.random.fold_in(key, k), dtype=float)) for k in range(3))

    def step(x, *, a):
        def add(k, now):
            return now[0] + jax.random.normal(jax.random.fold_in(now[1], k), dtype=x.dtype), now[1]

        return a * jax.lax.fori_loop(0, 3, add, (x, jax.random.key(3)))[0]

    cube = scanner.scan(step, {"a": [0.25, 0.5]}, initial={"x": 0}, transient=200, steps=64)
    np.testing.assert_allclose(cube.state_final.squeeze(), [frozen / 3, frozen], rtol=1e-12)


@slow
def test_half_precision_within_a_map_raises_no_false_alarm():
    def step(x, *, r):
        return r * x * (1 - x) + 1e-3 * (x.astype(jnp.float16).astype(float) - x.astype(jnp.bfloat16).astype(float))

    cube = scanner.scan(step, {"r": [2.5, 2.7]}, initial={"x": 0.3}, transient=100, steps=64, backend="xla")
    np.testing.assert_allclose(cube.state_mean.squeeze(), 1 - 1 / cube.r, atol=1e-5)


def test_rounding_anew_keeps_every_number_near_itself():
    limits = np.finfo(float)
    numbers = np.tile([0, 3, 0.1, -0.1, 5e-324, -1e-323, limits.tiny * 1.1, limits.max, -np.inf, np.nan], (200, 1))
    with jax.enable_x64(True):
        (found,) = PlainEvaluation(lambda: None)(jax.make_jaxpr(lambda x: x + 0)(numbers), [numbers])
    np.testing.assert_allclose(found, numbers, rtol=5 * limits.eps, atol=1e-323)
    assert [len(set(column)) > 1 for column in found.T[:3]] == [False, False, True]


def truth_of(name):
    reciprocals = {"cot": np.tan, "sec": np.cos, "csc": np.sin, "coth": np.tanh, "sech": np.cosh, "csch": np.sinh}
    special = {"gamma": scipy.special.gamma, "lgamma": scipy.special.gammaln, "erf": scipy.special.erf}
    return (lambda x: 1 / reciprocals[name](x)) if name in reciprocals else special.get(name) or getattr(np, name)


# Each formula, with its value by NumPy or SciPy.
TYPED = {f"{name}(x)": truth_of(name) for name, count in dict(ELEMENTARY.values()).items() if count == 1}
TYPED |= {f"{name}(x)": truth_of(name) for name in ("gamma", "lgamma", "erf", "ceil", "log2")}
TYPED |= {"arccosh(x)": None, "arccosh(1 + x)": lambda x: np.arccosh(1 + x), "round(3*x)": lambda x: np.rint(3 * x)}
TYPED |= {"atan2(x, 1)": np.arctan, "atan2(x, x - 1)": lambda x: np.arctan2(x, x - 1), "x^x": lambda x: x**x}
TYPED |= {
    "mod(x, 0.25)": lambda x: x % 0.25,
    "min(x, 0.5) + 2*max(x, 0.4)": lambda x: np.fmin(x, 0.5) + 2 * np.fmax(x, 0.4),
}
TYPED = {text: truth for text, truth in TYPED.items() if truth}
SPECIAL = {
    **{
        getattr(jax.scipy.special, name): getattr(scipy.special, name)
        for name in ("erfc", "erfinv", "digamma", "expit")
    },
    **{getattr(jax.scipy.special, name): getattr(scipy.special, name) for name in ("i0e", "i1e", "ndtr", "ndtri")},
    partial(jax.scipy.special.gammainc, 2.5): partial(scipy.special.gammainc, 2.5),
    jnp.cbrt: np.cbrt,
    jnp.exp2: np.exp2,
    jax.lax.rsqrt: lambda x: x**-0.5,
}


def assert_each_function_at_full_width(model, truths, precision="float64"):
    """The parameter `k` picks the function, and after one step y is its value at x.

    A whole scan of so large a map compiles for minutes, so only its first stage is run, in the widest batches.
    """
    axes = {"k": np.arange(len(truths)), "x": np.linspace(0.11, 0.89, 130)}
    job = read_job({"model": model, "axes": axes, "initial": {"y": 0}, "orbit": {"precision": precision}})
    kernels = Kernels(job.model, precision)
    hardware, table = cpu_hardware("xla", kernels, job.cells), Table(kernels.schema(job), job.cells)
    assert hardware.plan.lanes == 520
    orbits = SmallMapFollower(job, kernels, hardware.plan).orbits(
        hardware.devices[0], given_for(job, np.arange(job.cells))
    )
    rounds = [[begin.call(precision, steps=1, escape=0, max_period=1)]]
    found = orbits.solve(table, rounds, lambda cells, _: cells.state[1].reshape(job.shape))
    tolerance = 300 * np.finfo(precision).eps
    np.testing.assert_allclose(found, [truth(axes["x"]) for truth in truths], rtol=tolerance, atol=tolerance)


@slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_every_function_of_the_language_at_full_width(precision):
    picked = " + ".join(f"where(k == {k}, {text}, 0)" for k, text in enumerate(TYPED))
    assert_each_function_at_full_width(typed(x="x", y=picked), TYPED.values(), precision)


@slow
def test_jaxs_special_functions_at_full_width():
    def step(x, y, *, k):
        return x, sum(jnp.where(k == i, function(x), 0) for i, function in enumerate(SPECIAL))

    assert_each_function_at_full_width(step, SPECIAL.values())


@slow
@pytest.mark.parametrize("bits", [0x7FF8_0000_0000_0001, 0x4059_0000_0000_7FFF, 0x0000_0000_0000_7FFF, -1 << 52 | 7])
def test_what_was_in_memory_raises_no_false_alarm(bits, fresh_programs, monkeypatch):
    create = Table.__init__
    monkeypatch.setattr(
        Table, "__init__", lambda self, *more: create(self, *more) or self.rows.view(np.int64).fill(bits)
    )
    cube = scanner.scan("logistic", {"r": [0, 1, 2, 3, 3.5, 4, 5]}, backend="xla")
    assert cube.regime.sel(r=2) == FIXED
