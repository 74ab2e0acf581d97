"""On a real GPU: our scans beside the CPU's, and beside hand-written CUDA that computes only the largest exponent.

python benchmarks/cuda.py [CELLS ACROSS = 2048]. It needs nvcc.
"""

import os
import sys

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import numpy as np
from baselines import cuda_loop
from workloads import TWO_FIELDS, WORKLOADS

from scanner.commands.benchmark.bench import Bench
from scanner.cube.format import other_bits
from scanner.job.reading.reader import read_job
from scanner.runtime.process import cores

REPEATS = 5
GPU, CPU = Bench(gpu=0, backend="native"), Bench(gpu=None, backend="native")


def job_of(workload, across, fields):
    model = {"model": workload.name}
    if workload.equations:
        model = {"equations": workload.equations, "initial": dict(zip(workload.equations, workload.start, strict=True))}
    return read_job(model | {"axes": workload.grid(across), "orbit": {"fields": fields}})


def compare(label, across, fields):
    """Print the medians on the GPU. The CPU runs once, after a small scan that compiles."""
    workload = WORKLOADS[label]
    job, theirs, turns = job_of(workload, across, fields), cuda_loop.prepare(workload.name), []
    cube = GPU.scan(job).cube
    for _ in range(REPEATS):
        exponents, cuda = theirs(*workload.grid(across).values(), workload.start, workload.transient, workload.steps)
        turns.append((GPU.scan(job).seconds, sum(one["seconds"] for one in GPU.rounds(job)), cuda))
    CPU.scan(job_of(workload, min(across, 256), fields))
    (whole, kernels, cuda), on_cpu = np.median(turns, axis=0), CPU.scan(job)
    assert not other_bits(cube, on_cpu.cube)
    agreeing = (abs(cube.lyapunov.values - exponents)[np.isfinite(cube.lyapunov.values)] < 0.02).mean()
    times = f"{whole:.3f} | {kernels:.3f} | {cuda:.3f} | {kernels / cuda:.1f} | {on_cpu.seconds:.2f}"
    print(f"| {label} | {'two' if fields else 'all'} | {times} | {agreeing:.1%} |", flush=True)


if __name__ == "__main__":
    print(jax.devices("gpu")[0].device_kind)
    print(f"| plane | fields | into memory | our kernels | CUDA | ours over CUDA's | {cores()} cores | agreeing |")
    print("|---" * 8 + "|")
    for name in ("Crowley-Martin", "Ivlev", "Hénon", "Burgers"):
        for listed in (TWO_FIELDS, None):
            compare(name, int(sys.argv[1]) if sys.argv[1:] else 2048, listed)
