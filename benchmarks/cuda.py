"""On a real GPU: our kernels beside hand-written CUDA that computes only the largest exponent. It needs nvcc.

python benchmarks/cuda.py [CELLS ACROSS = 2048]
"""

import os
import sys

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import numpy as np
from baselines import cuda_loop
from instructions import innermost_instructions
from workloads import WORKLOADS

from scanner.commands.benchmark.bench import Bench
from scanner.dynamics.lyapunov.measure import measure
from scanner.engine.devices import ask_driver
from scanner.engine.kernels import Kernels
from scanner.engine.pace import Pace
from scanner.job.reader import read_job

REPEATS = 3


def float64_rate():
    """The instructions in a second at the GPU's highest clock, which nvidia-smi gives in MHz."""
    pace = Pace.of(jax.devices("gpu")[0])
    return pace.multiprocessors * pace.units * 1e6 * float(ask_driver("clocks.max.sm")[0])


def compare(label, across):
    workload, bench = WORKLOADS[label], Bench(gpu=0, backend="native")
    job, theirs = read_job({"model": workload.name, "axes": workload.grid(across)}), cuda_loop.prepare(workload.name)
    whole, kernels, turns = bench.compiled(job), Kernels(job.model, "float64"), []
    for _ in range(REPEATS):
        exponents, seconds = theirs(*workload.grid(across).values(), workload.start, workload.transient, workload.steps)
        rounds = list(bench.rounds(job))
        window = next(one for one in rounds if one["stage"] == "measure")
        turns.append((sum(one["seconds"] for one in rounds), seconds, window["seconds"]))
    ours, seconds, in_window = np.median(turns, axis=0)
    bounded = np.isfinite(whole.cube.lyapunov.values)
    agreeing = (abs(whole.cube.lyapunov.values - exponents)[bounded] < 0.02).mean()
    each = innermost_instructions(kernels.ptx([(measure, "float64")], kernels.schema(job)))
    share = window["cells"] * window["steps"] * each / in_window / float64_rate()
    times = f"{whole.seconds:.3f} | {ours:.3f} | {seconds:.3f} | {ours / seconds:.2f}"
    print(f"| {label} | {times} | {share:.0%} | {agreeing:.1%} |", flush=True)


if __name__ == "__main__":
    print(jax.devices("gpu")[0].device_kind)
    print("| plane | into memory, s | our kernels, s | CUDA, s | ours over CUDA's | window's share | agreeing |")
    print("|---" * 7 + "|")
    for name in ("Crowley-Martin", "Ivlev"):
        compare(name, int(sys.argv[1]) if sys.argv[1:] else 2048)
