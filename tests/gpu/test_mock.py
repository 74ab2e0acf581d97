"""The mock driver runs XLA's own kernels, and tells the truth about what it was asked to do."""

import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import mock_gpu, ptx_on_cpu

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(sys.platform != "linux", reason="JAX has CUDA only on Linux")]
KERNEL = """
.version 7.0
.target sm_60
.address_size 64
.visible .entry round(.param .u64 round_param_0)
{{
.reg .pred %p<2>;
.reg .b32 %r<4>;
.reg .b64 %rd<2>;
{}
ret;
}}
"""


def found_by(machine, script, given=None, **switches):
    """Run a script on the mock, which takes `given` and sets `found`."""
    Path("given").write_bytes(pickle.dumps(given))
    lines = (
        "import pickle",
        "given = pickle.load(open('given', 'rb'))",
        script,
        "pickle.dump(found, open('found', 'wb'))",
    )
    command = [sys.executable, "-c", "\n".join(lines)]
    result = subprocess.run(command, env=machine.environment(**switches), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return pickle.loads(Path("found").read_bytes())


@pytest.mark.parametrize(("switches", "name"), [({}, "Mock T4"), (mock_gpu.H100, "Mock H100")])
def test_xlas_kernels_give_numpys_numbers(machine, switches, name):
    """Sums take shuffles, a transposition shared memory, a scatter atomics, and a product cuBLAS or Triton."""
    script = """
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
def work(x, places, a, b):
    functions = jnp.stack([jnp.exp(x[0]), jnp.log(x[0]), jnp.sin(1e9 * x[0]), x[0] ** -0.5, jnp.tanh(x[0])])
    return x.sum(0), x.sum(1), x.argmax(1), x.T, jnp.zeros(7).at[places].add(x[1]), functions, a @ b
found = jax.devices()[0].device_kind, jax.device_get(jax.jit(work)(*given))
"""
    random = np.random.default_rng(0)
    x, places = random.uniform(0.1, 5, (70, 1100)), random.integers(7, size=1100)
    a, b = random.random((5, 12, 9)), random.random((5, 9, 14))
    kind, found = found_by(machine, script, (x, places, a, b), **switches)
    functions = [np.exp(x[0]), np.log(x[0]), np.sin(1e9 * x[0]), x[0] ** -0.5, np.tanh(x[0])]
    expected = x.sum(0), x.sum(1), x.argmax(1), x.T, np.bincount(places, x[1]), functions, a @ b
    assert kind == name
    for own, numpys in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, numpys, rtol=1100 * np.finfo(float).eps)  # the longest sum, in any order


def test_a_planar_map_is_scanned_by_xla(machine):
    script = """
import scanner
cube = scanner.scan("henon", {"a": given, "b": [0.3]}, transient=200, steps=200, device="gpu", backend="xla")
found = cube.device, cube.period.values.ravel(), cube.lyapunov.values.ravel()
"""
    a, b = np.array([0.1, 0.2, 0.5, 0.7]), 0.3
    device, periods, exponents = found_by(machine, script, a, **mock_gpu.H100)
    x = (b - 1 + np.sqrt((1 - b) ** 2 + 4 * a[:2])) / (2 * a[:2])
    at_rest = np.log(a[:2] * x + np.sqrt((a[:2] * x) ** 2 + b))
    in_two_steps = [np.abs(np.roots([1, -trace, b * b])).max() for trace in 4 * ((1 - b) ** 2 - a[2:]) + 2 * b]
    assert (device, list(periods)) == ("gpu (Mock H100)", [1, 1, 2, 2])
    np.testing.assert_allclose(exponents, [*at_rest, *np.log(in_two_steps) / 2], atol=1e-9)  # as between back ends


def test_a_ring_is_scanned(machine):
    script = """
import scanner
model = {"definitions": {"f": "r*x*(1 - x)"}, "equations": {"x": "0.8*f + 0.2*neighbours(f)"}}
options = {"initial": {"x": 0.3}, "network": {"size": 6, "graph": "ring"}, "transient": 200, "steps": 200}
cube = scanner.scan(model, {"r": given}, device="gpu", **options)
found = cube.device, cube.period.values, cube.lyapunov.values
"""
    r = np.array([2.7, 3.2])
    device, periods, exponents = found_by(machine, script, r)
    assert (device, list(periods)) == ("gpu (Mock T4)", [1, 2])
    # The nodes move together, and the slowest mode is that of a single map.
    np.testing.assert_allclose(exponents, np.log([r[0] - 2, np.sqrt(4 + 2 * r[1] - r[1] ** 2)]), atol=1e-9)


LOAD_AND_LAUNCH = """
from ctypes import *
driver, module, kernel, script = CDLL("libcuda.so.1"), c_void_p(), c_void_p(), (c_double * 2)(5, 47)
found = [driver.cuModuleLoadDataEx(byref(module), text.encode(), 0, None, None) for text in given]
if not any(found):
    driver.cuModuleGetFunction(byref(kernel), module, b"round")
    driver.cuLaunchKernel(kernel, 1, 1, 1, 64, 1, 1, 0, None, byref(pointer(pointer(script))), None)
"""


@pytest.mark.parametrize(("mode", "times"), [(0, 0), (1, 3), (2, 2)])
def test_the_log_has_each_assembling_and_the_cells_of_a_round(machine, mode, times):
    texts, before = [KERNEL.format(""), KERNEL.format("mov.u32 %r1, 1;"), KERNEL.format("")], time.monotonic()
    assert found_by(machine, LOAD_AND_LAUNCH, texts, assemble=mode) == [0, 0, 0]
    (cells,) = machine.events("cells")
    assert (len(machine.events("assemble")), cells.detail) == (times, "42")
    assert before < cells.time < time.monotonic()


def test_our_own_kernels_may_not_use_what_xlas_may(machine):
    invalid_ptx = 218
    assert found_by(machine, LOAD_AND_LAUNCH, [KERNEL.format("bar.sync 0;")]) == [invalid_ptx]


def test_a_driver_without_a_compiler_loads_only_xlas_kernels(machine):
    script = f"{LOAD_AND_LAUNCH}found.append(driver.cuModuleLoadData(byref(module), given[0].encode()))"
    assert found_by(machine, script, [KERNEL.format("")], jit_error=221) == [221, 0]
    assert found_by(machine, script, [KERNEL.format("")], load_error=221) == [221, 221]


def test_threads_that_wait_for_each_other_for_ever_are_noticed():
    parting = "mov.u32 %r1, %tid.x; setp.eq.u32 %p1, %r1, 0; @%p1 bar.sync 0; shfl.sync.down.b32 %r2, %r1, 1, 31, -1;"
    _, launch = ptx_on_cpu.load(KERNEL.format(parting), is_ours=False)
    with pytest.raises(AssertionError, match="for ever"):
        launch(1, 32, [np.zeros(1)])
