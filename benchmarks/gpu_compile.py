"""Compile the GPU plan for an A100 with XLA's real GPU compiler, and count what its loops launch. Nothing is run.

Needs `jax[cuda13-local]` and a CUDA toolkit, but no GPU:  python benchmarks/gpu_compile.py
"""

import os
import re
import time
from math import prod
from pathlib import Path

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

from jax.experimental import topologies
from scanner_kernels.launch import GPU_PLAN

from scanner.dynamics.kernels import Kernels
from scanner.dynamics.window import spans
from scanner.job.tables import Orbit
from scanner.models.library import built_in

PAPERS = ["crowley_martin", "leslie_holling3", "holling2_nsfd", "lotka_volterra", "ivlev_gompertz"]


def cell_bytes(shape):
    """Of the arrays in an HLO shape that hold a value for every cell."""
    arrays = re.findall(r"(?:[fsu](\d+)|pred)\[([\d,]+)\]", shape)
    sizes = [(int(bits or 8) // 8, prod(map(int, dims.split(",")))) for bits, dims in arrays]
    return sum(width * count for width, count in sizes if count % GPU_PLAN.lanes == 0) / GPU_PLAN.lanes


def traffic(text):
    """For the whole program: launches over the cells, all launches, and the bytes of their operands for one cell."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def cost(name):
        lines = re.findall(r"%([\w.-]+) = (.*?) ([a-z-]+)\((.*)", bodies[name])
        shapes, total = {result: shape for result, shape, _, _ in lines}, [0, 0, 0]
        for _, shape, operation, rest in lines:
            part = [0, 0, 0]
            if operation == "while":
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                assert trips, "a loop has no static trip count"
                part = [int(trips[1]) * item for item in cost(re.search(r"body=%([\w.-]+)", rest)[1])]
            elif operation == "call":
                part = cost(re.search(r"to_apply=%([\w.-]+)", rest)[1])
            elif operation in ("fusion", "copy", "custom-call"):
                read = sum(cell_bytes(shapes[operand]) for operand in re.findall(r"%([\w.-]+)", rest.partition(")")[0]))
                part = [cell_bytes(shape) > 0, 1, read + cell_bytes(shape)]
            total = [a + b for a, b in zip(total, part, strict=True)]
        return total

    return cost(re.search(r"^ENTRY %([\w.-]+)", text, re.M)[1])


def main():
    description = Path(__file__).with_name("a100.txtpb").read_text()
    card = topologies.get_topology_desc("a100", "cuda", target_config=description, topology="1x1x1").devices[0]
    span = spans(Orbit(), 2)[0]
    print(
        "| map | kernel | steps per launch over the cells | per launch of any kind | bytes per cell-step | compiling |"
    )
    print("|---" * 6 + "|")
    for name in PAPERS:
        model = built_in(name)
        kernels, shapes = Kernels(model, "float64"), ((len(model.parameters),), (2,), (2,))
        for kernel, counts, steps in (
            ("search", {"steps": 554}, 554),
            ("volumes", span.counts(), span.warm + span.steps),
        ):
            start = time.perf_counter()
            text = kernels.launcher(kernel, "float64", GPU_PLAN).lower(shapes, counts, card)[0].compile().as_text()
            seconds, (wide, launches, moved) = time.perf_counter() - start, traffic(text)
            print(
                f"| {name} | {kernel} | {steps / wide:.2f} | {steps / launches:.1f} "
                f"| {moved / steps:.0f} | {seconds:.0f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main()
