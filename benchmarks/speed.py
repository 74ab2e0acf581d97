"""Our whole default scan beside four ways to compute the exponent alone, on all cores.

python benchmarks/speed.py [--across 256] [--repeats 3] [WORKLOAD ...]
"""

import argparse
import platform
import time
from functools import partial

import jax
import numpy as np
from baselines import c_loop, numba_loop, obvious_jax, peer
from workloads import WORKLOADS, side_by_side

import scanner
from scanner.dynamics.kernels import Kernels
from scanner.engine.devices import choose, cores
from scanner.engine.solver import Solver
from scanner.job.reader import read_job
from scanner.models.equations import from_equations
from scanner.models.library import built_in

# The slow ones take every n-th value of each axis, for one exponent and for three, and their time is scaled up.
BASELINES = {
    "C": (c_loop, 1, 1),
    "numba": (numba_loop, 2, 4),
    "obvious JAX": (obvious_jax, 2, 16),
    "pynamicalsys": (peer, 16, 32),
}


def compile_seconds(workload):
    start = time.perf_counter()
    job = read_job({"model": workload.model})
    hardware = choose("cpu", len(workload.start), 1)
    Solver(job, Kernels(job.model, "float64"), hardware.plan).compile(hardware.devices[0], hardware.threads)
    return time.perf_counter() - start


def agreement(cube, exponents, stride):
    """The share of bounded cells in which all the exponents agree, within what 8000 steps allow."""
    part = cube.isel({axis: slice(stride // 2, None, stride) for axis in cube.regime.dims})
    ours = part.spectrum.values[..., : exponents.shape[1]].reshape(exponents.shape)
    allowed = 0.003 + 0.03 * (part.period.values.reshape(-1, 1) == 0) * (ours[:, :1] > 1e-3)
    return np.mean((np.abs(ours + np.sort(-exponents, axis=1)) <= allowed).all(axis=1)[np.isfinite(ours[:, 0])])


def compare(name, across, repeats):
    workload = WORKLOADS[name]
    grid, compiling = workload.grid(across), compile_seconds(workload)
    runs, strides = {"scanner": partial(scanner.scan, workload.model, grid, device="cpu")}, {}
    for other, (module, *choices) in BASELINES.items():
        stride = strides[other] = choices[workload.exponents > 1]
        cells = np.meshgrid(*(values[stride // 2 :: stride] for values in grid.values()), indexing="ij")
        runs[other] = partial(module.prepare(workload), *(values.ravel() for values in cells))
    _, seconds, results = side_by_side(runs, repeats)
    print(f"| {name} | scanner | {seconds['scanner']:.2f} | | compiling takes {compiling:.1f} s more |")
    for other, stride in strides.items():
        scaled, share = seconds[other] * stride**2, agreement(results["scanner"], results[other], stride)
        ratio = scaled / seconds["scanner"]
        verdict = f"{ratio:.1f} times as fast" if ratio > 1 else f"{1 / ratio:.2f} times the time"
        cells = f"; scaled from 1/{stride**2} of the cells" if stride > 1 else ""
        print(f"| | {other} | {scaled:.2f} | {verdict} | {share:.1%} agree{cells} |", flush=True)
        assert share > 0.97, f"{other} disagrees"


def scaling(across, repeats):
    workload = WORKLOADS["Crowley-Martin"]
    grid, model = workload.grid(across), built_in(workload.model)
    scan = partial(scanner.scan, device="cpu")
    c, cells = c_loop.prepare(workload), [values.ravel() for values in np.meshgrid(*grid.values(), indexing="ij")]
    equations = {"x": "x + δ·x·(r·(1 − x/K) − a·y/D)", "y": "y + δ·y·(b·x/D − d)"}
    typed = from_equations({"equations": equations, "definitions": {"D": "(1 + alpha*x)*(1 + beta*y)"}})
    runs = {
        "base": partial(scan, model, grid),
        "typed": partial(scan, typed, grid, parameters=model.defaults, initial=model.initial),
        "one core": partial(scan, model, grid, workers=1),
        "C": lambda: (c_loop.use_threads(cores()), c(*cells)),
        "C, one core": lambda: (c_loop.use_threads(1), c(*cells)),
        "small": partial(scan, model, workload.grid(across // 2)),
        "cells": partial(scan, model, workload.grid(round(across / 2 * 10**0.5))),
        "steps": partial(scan, model, workload.grid(across // 2), transient=20_000, steps=80_000),
    }
    _, seconds, _ = side_by_side(runs, repeats)
    base, small = seconds["base"], seconds["small"]
    print(f"\ntyped as equations: {seconds['typed'] / base:.2f} times the time")
    print(
        f"{cores()} cores over one: {seconds['one core'] / base:.2f} (C: {seconds['C, one core'] / seconds['C']:.2f})"
    )
    print(f"ten times the cells: {seconds['cells'] / small:.1f}; ten times the steps: {seconds['steps'] / small:.1f}")


def states(across, repeats):
    """Rings of coupled logistic maps, all chaotic, so that no cell is retired early."""
    grid, runs = {"r": np.linspace(3.9, 4, 16 * across)}, {}
    for size in (2, 3, 4, 10):
        images = {f"f{i}": f"r*x{i}*(1 - x{i})" for i in range(size)}
        equations = {f"x{i}": f"0.95*f{i} + 0.05*f{(i + 1) % size}" for i in range(size)}
        model = from_equations({"equations": equations, "definitions": images})
        start = dict(zip(equations, np.linspace(0.2, 0.7, size), strict=True))
        runs[size] = partial(scanner.scan, model, grid, initial=start, device="cpu")
    _, seconds, _ = side_by_side(runs, repeats)
    print(", ".join(f"{size} states: {len(grid['r']) / taken:.0f} cells/s" for size, taken in seconds.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*WORKLOADS, "scaling", "states"])
    parser.add_argument("--across", type=int, default=256, help="cells along each axis, a multiple of 32")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {cores()} cores, {arguments.across}² cells\n")
    print("| plane | way | seconds | scanner is or takes | |\n" + "|---" * 5 + "|")
    for part in arguments.parts:
        {"scaling": scaling, "states": states}.get(part, partial(compare, part))(arguments.across, arguments.repeats)


if __name__ == "__main__":
    main()
