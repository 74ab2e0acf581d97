"""Time our scans, with every field and with two, beside other ways to compute the exponent alone, on all cores.

python benchmarks/speed.py [--across 256] [--repeats 3] [--only C] [--avx2] [--against COMMIT] [PART ...]
"""

import argparse
import platform
from functools import partial

import jax
import numpy as np
import overheads
import special
from baselines import c_loop, jax_peer, numba_loop, obvious_jax, peer
from commits import Commit, scan
from llvmlite.binding import get_host_cpu_name
from scanner_kernels.native.cpu import machine_code
from workloads import AWKWARD, TWO_FIELDS, WORKLOADS, ring, side_by_side

import scanner
from scanner.models.typed.library import built_in
from scanner.runtime.process import cores

# The slow ones take every n-th value of each axis, for one exponent and for three, and their time is scaled up.
BASELINES = {
    "C": (c_loop, 1, 1),
    "numba": (numba_loop, 2, 4),
    "obvious JAX": (obvious_jax, 2, 16),
    "lyapax": (jax_peer, 4, 16),
    "pynamicalsys": (peer, 16, 32),
}


def agreement(cube, exponents, stride):
    """The share of bounded cells in which all the exponents agree, within what 8000 steps allow."""
    part = cube.isel({axis: slice(stride // 2, None, stride) for axis in cube.regime.dims})
    ours = part.spectrum.values[..., : exponents.shape[1]].reshape(exponents.shape)
    allowed = 0.003 + 0.03 * (part.period.values.reshape(-1, 1) == 0) * (ours[:, :1] > 1e-3)
    return np.mean((np.abs(ours + np.sort(-exponents, axis=1)) <= allowed).all(axis=1)[np.isfinite(ours[:, 0])])


def compare(name, others, across, repeats, commit):
    workload = WORKLOADS[name]
    grid, strides = workload.grid(across), {}
    runs = {"scanner": workload.scan(scan, across), "two fields": workload.scan(scan, across, fields=TWO_FIELDS)}
    if commit:
        runs[commit.name] = workload.scan(commit.scan, across)
    for other in others:
        module, *choices = BASELINES[other]
        stride = strides[other] = choices[workload.exponents > 1]
        cells = np.meshgrid(*(values[stride // 2 :: stride] for values in grid.values()), indexing="ij")
        runs[other] = partial(module.prepare(workload), *(values.ravel() for values in cells))
    _, seconds, results = side_by_side(runs, repeats)
    print(f"| {name} | scanner | {seconds['scanner']:.2f} | | |")
    over_c = f"{seconds['two fields'] / seconds['C']:.2f} times C's time" if "C" in others else ""
    print(f"| | with two fields | {seconds['two fields']:.2f} | {over_c} | |")
    if commit:
        theirs = seconds[commit.name]
        print(f"| | {commit.name} | {theirs:.2f} | {seconds['scanner'] / theirs:.2f} times the time | |")
    for other, stride in strides.items():
        scaled, share = seconds[other] * stride**2, agreement(results["scanner"], results[other], stride)
        ratio = scaled / seconds["scanner"]
        verdict = f"{ratio:.1f} times as fast" if ratio > 1 and other != "C" else f"{1 / ratio:.2f} times the time"
        cells = f"; scaled from 1/{stride**2} of the cells" if stride > 1 else ""
        print(f"| | {other} | {scaled:.2f} | {verdict} | {share:.1%} agree{cells} |", flush=True)
        assert share > workload.agreeing, f"{other} disagrees"


def scaling(across, repeats, _):
    workload = WORKLOADS["Crowley-Martin"]
    grid, model = workload.grid(across), built_in(workload.model)
    c, cells = c_loop.prepare(workload), [values.ravel() for values in np.meshgrid(*grid.values(), indexing="ij")]
    equations = {"x": "x + δ·x·(r·(1 − x/K) − a·y/D)", "y": "y + δ·y·(b·x/D − d)"}
    typed = {"equations": equations, "definitions": {"D": "(1 + alpha*x)*(1 + beta*y)"}}
    runs = {
        "base": partial(scan, workload.model, grid),
        "typed": partial(scan, typed, grid, parameters=model.defaults, initial=model.initial),
        "float32": partial(scan, workload.model, grid, precision="float32"),
        "one core": partial(scan, workload.model, grid, workers=1),
        "C": lambda: (c_loop.use_threads(cores()), c(*cells)),
        "C, one core": lambda: (c_loop.use_threads(1), c(*cells)),
        "small": partial(scan, workload.model, workload.grid(across // 2)),
        "cells": partial(scan, workload.model, workload.grid(round(across / 2 * 10**0.5))),
        "steps": partial(scan, workload.model, workload.grid(across // 2), transient=20_000, steps=80_000),
    }
    _, seconds, _ = side_by_side(runs, repeats)
    base, small = seconds["base"], seconds["small"]
    print(f"\ntyped as equations: {seconds['typed'] / base:.2f} times the time")
    print(f"float32: {seconds['float32'] / base:.2f} times the time")
    print(
        f"{cores()} cores over one: {seconds['one core'] / base:.2f} (C: {seconds['C, one core'] / seconds['C']:.2f})"
    )
    print(f"ten times the cells: {seconds['cells'] / small:.1f}; ten times the steps: {seconds['steps'] / small:.1f}")


def as_printed(across, repeats, _):
    """Delays, time and flows, each beside the same map written out by hand."""
    workload, line = WORKLOADS["Crowley-Martin"], {"r": np.linspace(1.5, 2.15, across**2 // 4)}
    model, season = built_in(workload.model), "r*(1 + 0.02*sin(2*pi*n/12))*x*(1 - y)"
    flow = {
        "flow": {"x": "x*(r*(1 - x/K) - a*y/D)", "y": "y*(b*x/D - d)"},
        "definitions": {"D": "(1 + alpha*x)*(1 + beta*y)"},
        "scheme": {"method": "euler", "step": "delta"},
    }

    def typed(start, time=None, **equations):
        return partial(scan, {"equations": equations}, line, initial=start, time=time)

    one, two = {"x": 0.3}, {"x": 0.3, "y": 0.3}
    pairs = {
        "a delay": (typed(one, x="r*x*(1 - x[n-1])"), typed(two, x="r*x*(1 - y)", y="x")),
        "time": (
            typed(two, {"name": "n", "period": 12}, x=season, y="x"),
            typed(two | {"n": 0}, x=season, y="x", n="(n + 1) % 12"),
        ),
        "a flow": (
            partial(
                scanner.scan,
                flow,
                workload.grid(across),
                device="cpu",
                parameters=model.defaults,
                initial=model.initial,
            ),
            partial(scan, workload.model, workload.grid(across)),
        ),
    }
    for name, runs in pairs.items():
        printed, by_hand = side_by_side(dict(enumerate(runs)), repeats)[1].values()
        print(f"{name}: {printed / by_hand:.2f} times the time of the map written out by hand", flush=True)


def alone(name, repeats, commit, model, grid, backend="auto", **options):
    """Time a plane that has no baseline."""
    runs = {"ours": partial(scan, model, grid, backend=backend, **options)}
    if commit:
        runs["theirs"] = partial(commit.scan, model, grid, **options)
    _, seconds, results = side_by_side(runs, repeats)
    cube, notes = results["ours"], ""
    if commit:
        same = np.mean(cube.regime.values == results["theirs"])
        notes = f"{seconds['ours'] / seconds['theirs']:.2f} times the time of {commit.name}, {same:.1%} same regime"
    print(f"| {name} | {cube.attrs['backend']} | {cube.regime.size / seconds['ours']:,.0f} | {notes} |", flush=True)


def others(across, repeats, commit):
    print("\n| plane | back end | cells a second | |\n" + "|---" * 4 + "|")
    for name, (equations, axes, start) in AWKWARD.items():
        grid = {axis: np.linspace(*ends, across) for axis, ends in axes.items()}
        alone(name, repeats, commit, {"equations": equations}, grid, initial=start)
    for size, cells in ((2, 32 * across), (3, 32 * across), (4, 32 * across), (10, 8 * across), (32, across // 4)):
        model, start = ring(size)
        alone(
            f"ring of {size}, {cells} cells", repeats, commit, model, {"r": np.linspace(3.9, 4, cells)}, initial=start
        )
    workload = WORKLOADS["Crowley-Martin"]
    alone("Crowley-Martin", repeats, commit, workload.model, workload.grid(across), backend="xla")


def main():
    parts = {"scaling": scaling, "printed": as_printed, "others": others, "special": special.beside_tanh}
    parts |= {name: getattr(overheads, name) for name in ("compiling", "host", "command")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*WORKLOADS, *parts])
    parser.add_argument("--across", type=int, default=256, help="cells along each axis, a multiple of 32")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=BASELINES, help="leave out the other baselines")
    parser.add_argument("--avx2", action="store_true", help="use no wider vectors, in any of the ways")
    parser.add_argument("--against", metavar="COMMIT", type=Commit, help="also time this commit of scanner")
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {arguments.across}² cells")
    bits = 8 * machine_code.this_processor().vector_bytes
    print(f"{cores()} cores of {get_host_cpu_name()}, with vectors of {bits} bits\n")
    print("| plane | way | seconds | scanner is or takes | |\n" + "|---" * 5 + "|")
    for part in arguments.parts:
        plane = partial(compare, part, [arguments.only] if arguments.only else BASELINES)
        parts.get(part, plane)(arguments.across, arguments.repeats, arguments.against)


if __name__ == "__main__":
    main()
