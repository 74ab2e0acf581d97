"""Whole commands through XLA's real CUDA runtime, on the mock driver."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from helpers import mock_gpu
from helpers.support import (
    PENDING,
    START,
    assert_same_bytes,
    assert_same_picture,
    command,
    lattice_job,
    write_readme_job,
)
from matplotlib.image import imread

import scanner
from scanner.commands.benchmark.comparison import held_against

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(sys.platform != "linux", reason="JAX has CUDA only on Linux")]
MEGABYTE = 2**20
AUTO = "run", "ricker.toml", "-o", "gpu.h5"
RUN = *AUTO, "--device", "gpu"
# Code that runs the command as if any scan were large enough for `auto` to take a GPU.
EAGER = (
    "from scanner.engine.devices import choice; choice._seconds = lambda hardware, *_: not hardware.plan.on_gpu;"
    + START
)
RING = "run", "ring.toml", "-o", "gpu.h5", "--no-figures"


@pytest.fixture
def machine(machine):
    write_readme_job(48)
    return machine


def run(machine, *words, code=0, **switches):
    program = [sys.executable, "-c", EAGER, *map(str, words)]
    environment = machine.environment(**switches) | {
        "TF_CPP_MIN_LOG_LEVEL": "3"
    }  # as the command sets before JAX loads
    result = subprocess.run(program, env=environment, capture_output=True, text=True, timeout=280)
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


def assert_the_cpus_bits(device="gpu (Mock T4)"):
    cube = scanner.load("gpu.h5")
    assert (cube.device, cube.backend) == (device, "native")
    assert_same_bytes(cube, scanner.run("ricker.toml", "cpu.h5", device="cpu", figures=Path("gpu_period.png").exists()))


def most_held(machine):
    return max((int(event.detail) for event in machine.events("holds")), default=0)


def test_the_readmes_map_is_scanned_and_drawn_with_little_of_the_memory(machine):
    write_readme_job(200)
    assert "warning" not in run(machine, *RUN)
    assert_the_cpus_bits()
    for kind in ("period", "lyapunov"):
        np.testing.assert_array_equal(imread(f"gpu_{kind}.png"), imread(f"cpu_{kind}.png"))
    assert 0 < most_held(machine) < 256 * MEGABYTE  # of 16 GB


def test_a_small_scan_is_left_to_the_cpu_and_says_so(machine):
    errors = command(*AUTO, "--no-figures", env=machine.environment(**mock_gpu.H100)).stderr
    assert "the CPU is used, since it should be the quicker" in errors
    assert not machine.events("launch")


def test_a_gpu_tells_its_speed(machine):
    script = "import jax; from scanner.engine.sizing.pace import Pace; print(*Pace.of(jax.devices()[0]))"
    assert python(machine, script, **mock_gpu.H100) == "132 64\n"


def test_two_gpus_share_a_scan(machine):
    run(machine, *RUN, "--no-figures", count=2)
    assert_the_cpus_bits()
    assert {event.gpu for event in machine.events("launch")} == {0, 1}


@pytest.mark.parametrize("amount", ["bytes", "free_bytes"])
def test_a_gpu_with_little_memory_is_never_asked_for_more(machine, amount):
    write_readme_job(128)
    assert "warning" not in run(machine, *RUN, "--no-figures", **{amount: 8 * MEGABYTE})
    assert_the_cpus_bits()
    assert not machine.events("refused")


def test_a_gpu_that_runs_out_of_memory_takes_fewer_cells(machine):
    write_readme_job(72)
    errors = run(machine, *RUN, "--no-figures", "--workers", 1, free_bytes=3 * MEGABYTE, told_bytes=2**30)
    assert "cells at a time" in errors
    assert len(errors.splitlines()) < 10
    assert_the_cpus_bits()


@pytest.mark.parametrize(
    ("switches", "words"),
    [
        ({"free_bytes": 0}, "out of memory"),
        ({"load_error": 221}, "CUDA_ERROR_JIT_COMPILER_NOT_FOUND"),
        ({"fault_at": 3}, "CUDA_ERROR_ILLEGAL_ADDRESS"),
        ({"init_error": 803}, "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"),
    ],
)
def test_a_gpu_that_is_of_no_use_gives_way_to_the_cpu(machine, switches, words):
    assert words in run(machine, *RUN, code=2, **switches)
    errors = run(machine, *AUTO, "--no-figures", **switches)
    assert words in errors
    assert "the CPU is used" in errors
    assert "pip install" not in errors
    assert_the_cpus_bits("cpu")


def test_a_driver_that_refuses_only_our_kernels_leaves_xlas(machine):
    write_readme_job(4)
    errors = run(machine, *RUN, "--no-figures", "--set", "orbit.steps=200", "--set", "r=0.5:1.5:4", jit_error=218)
    assert re.search("CUDA_ERROR_INVALID_PTX.*so XLA is used", errors)
    assert scanner.load("gpu.h5").attrs["backend"] == "xla"


def test_an_old_gpu_is_told_of_the_other_extra_with_jaxs_reason(machine):
    environment = machine.environment(capability=70) | {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": ""}
    errors = command(*RUN, env=environment).stderr
    assert 'JAX says: "Unable to load cu' in errors
    assert 'pip install ".[cuda12]"' in errors
    assert "Traceback" not in errors


def test_after_a_fault_in_mid_scan_the_cpu_carries_on(machine):
    errors = run(machine, *RUN, "--workers", 1, bytes=8 * MEGABYTE, fault_at=28, code=2)
    assert "the GPU has failed" in errors
    assert 0 < (scanner.load("gpu.h5").regime == PENDING).mean() < 1
    assert "resuming" in run(machine, *AUTO, "--no-figures", "--device", "cpu")
    assert_the_cpus_bits()


@pytest.mark.parametrize(
    "words",
    [
        "run ricker.toml --device cpu --backend xla --no-figures --set r=2 --set c=2",
        "run coded.toml --device cpu --no-figures",
        "analyze coded.toml",
        "orbit coded.toml --no-figures",
        "control coded.toml --method hybrid --no-figures",
    ],
)
def test_a_command_on_the_cpu_opens_no_gpu(machine, words):
    Path("own.py").write_text(
        "import jax.numpy as jnp\nONE = jnp.ones(())\ndef f(x, *, r=3.9):\n  return r*x*(ONE - x)\n"
    )
    Path("coded.toml").write_text('model = "own.py:f"\n[initial]\nx = 0.3\n')
    run(machine, *words.split())
    assert not machine.events("open")


def python(machine, script, **switches):
    result = subprocess.run([sys.executable, "-c", script], env=machine.environment(**switches), capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode()


def test_python_on_the_cpu_opens_no_gpu_and_leaves_it_to_be_used(machine):
    python(machine, "import scanner; scanner.report('logistic', set=['r=2.5:4:64'], device='cpu')")
    assert not machine.events("open")
    script = """
import jax, scanner
scanner.scan("logistic", device="cpu", backend="xla")
print(jax.default_backend())
"""
    assert python(machine, script) == "gpu\n"
    assert most_held(machine) == 0


def test_python_scans_beside_jaxs_whole_pool(machine):
    python(machine, "import scanner; scanner.run('ricker.toml', 'gpu.h5', figures=False, device='gpu')")
    assert most_held(machine) > 10_000 * MEGABYTE
    assert_the_cpus_bits()


def test_workers_with_names_of_text_take_a_gpu_each(machine):
    script = """
import distributed, scanner
worker = {"cls": distributed.Nanny, "options": {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": None}}
scheduler = {"cls": distributed.Scheduler, "options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}}
with distributed.SpecCluster({"SLURMCluster-3-0": worker, "tcp-worker": worker}, scheduler) as cluster:
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        scanner.run("ricker.toml", "gpu.h5", figures=False, client=client, device="gpu")
"""
    python(machine, script, count=2, bytes=8 * MEGABYTE)
    assert sorted(gpu for _, gpu in {(event.process, event.gpu) for event in machine.events("open")}) == [0, 1]
    assert_the_cpus_bits()


def write_ring(**orbit):
    axes, start = {"r": [2.8, 3.2, 3.5, 4], "e": [0.01, 0.03]}, {"x": np.linspace(0.3, 0.35, 64).tolist()}
    orbit = {"transient": 600, "steps": 512, "extra": 0, "max_period": 32} | orbit
    job = lattice_job(network={"size": 64, "graph": "ring"}, axes=axes, initial=start, orbit=orbit)
    Path("ring.toml").write_text(tomli_w.dumps(job))


def test_a_network_has_the_cpus_picture_and_its_state_stays_on_the_gpu(machine):
    """Twenty times the steps take many more calls. The states are 4096 bytes, which no other array of a call is."""
    moves, calls = [], []
    for steps in (512, 10240):
        write_ring(steps=steps, transient=2 * steps)
        machine.log.write_text("")
        assert "a network on a GPU, so XLA is used" in run(machine, *RING, "--overwrite", **mock_gpu.H100)
        sizes = [int(event.detail) for kind in ("upload", "download") for event in machine.events(kind)]
        moves.append(sizes.count(4096))
        calls.append(len(sizes))
    cube = scanner.load("gpu.h5")
    assert (cube.device, cube.backend) == ("gpu (Mock H100)", "xla")
    assert_same_picture(cube, scanner.run("ring.toml", "cpu.h5", device="cpu", figures=False))
    assert calls[1] > calls[0]
    assert 0 < moves[1] <= moves[0]


def test_a_network_gives_way_to_the_cpu_if_the_gpu_is_full(machine):
    write_ring()
    errors = run(machine, *RING, free_bytes=0)
    assert "out of memory" in errors
    assert "the CPU is used" in errors
    assert_same_bytes(scanner.load("gpu.h5"), scanner.run("ring.toml", "cpu.h5", device="cpu", figures=False))


def test_the_crowley_martin_plane_is_drawn_alike_by_both_back_ends(machine):
    """Under XLA a cell may reach another of two cycles that coexist, if a chaotic transient comes first."""
    plane = "crowley_martin/fig8b", "--set", "delta=0.75:1.4:20", "--set", "r=1.5:1.85:20"
    for name, device, backend in (("cpu", "cpu", "native"), ("gpu", "gpu", "native"), ("xla", "cpu", "xla")):
        run(machine, "run", *plane, "-o", f"{name}.h5", "--device", device, "--backend", backend, **mock_gpu.H100)
    assert_same_bytes(scanner.load("gpu.h5"), scanner.load("cpu.h5"))
    assert not held_against(scanner.load("xla.h5"), scanner.load("cpu.h5")).differing
    np.testing.assert_array_equal(imread("gpu_period.png"), imread("cpu_period.png"))
    for name in ("cpu", "xla"):  # such a cell changes the legend, so these end where the chaos begins
        scanner.plot(scanner.load(f"{name}.h5").sel(delta=slice(0, 1.2)), "period", output=f"{name}_regular.png")
    np.testing.assert_array_equal(imread("xla_regular.png"), imread("cpu_regular.png"))


def benchmark(machine, *words, **switches):
    program = [sys.executable, "-c", "import sys; sys.modules['distributed'] = None;" + START, "benchmark", "--json"]
    result = subprocess.run([*program, *words], env=machine.environment(**switches), capture_output=True, text=True)
    assert "Traceback" not in result.stderr
    return result.returncode, json.loads(result.stdout)


def test_the_full_benchmark_proves_the_mock(machine):
    code, found = benchmark(machine, "--full", "--across", "24", **mock_gpu.H100)
    _, gpu = found["devices"]
    assert (code, found["failures"]) == (0, [])
    assert (gpu["device"], gpu["backend"], gpu["same_bits"]) == ("gpu (Mock H100)", "native", True)
    bits = {check["name"]: check.get("same_bits") for check in gpu["checks"]}
    assert all(bits[name] for name in ("float32", "noise", "measures", "starts", "a sweep", "a resumed scan"))
    assert {"a network", "the xla back end"} < set(bits)
    assert gpu["rounds"][0]["cells"] == 24**2


def test_the_benchmark_shows_the_drivers_own_error(machine):
    code, found = benchmark(machine, "--across", "8", fault_at=3)
    assert (code, found["passed"]) == (1, False)
    assert "CUDA_ERROR_ILLEGAL_ADDRESS" in found["failures"][0]
