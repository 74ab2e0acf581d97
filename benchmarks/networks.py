"""Time whole scans of coupled logistic maps beside C and lyapax, which compute the largest exponent alone.

python benchmarks/networks.py [--repeats 3] [--avx2] [rings] [sparse] [peer] [growth] [gpu]
"""

import argparse
import ctypes
import subprocess
import sys
import time
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from baselines import c_loop
from workloads import TWO_FIELDS, side_by_side

import scanner

LATTICE = {"definitions": {"f": "r*x*(1 - x)"}, "equations": {"x": "(1 - e)*f + e*neighbours(f)"}}
PLANES = {"mixed": {"r": (3.5, 4), "e": (0.02, 0.6)}, "chaotic": {"r": (3.9, 4), "e": (0.02, 0.1)}}
RINGS = {32: 64, 256: 24, 2048: 12}  # the nodes, and the cells across
TRANSIENT, STEPS = 2000, 8000
GROWTH = """
import re, time, numpy as np, scanner
def scan(nodes, **orbit):
    start = time.perf_counter()
    axes, network = {{"e": np.linspace(0.02, 0.1, 16)}}, {{"size": nodes, "graph": "ring"}}
    scanner.scan({lattice}, axes, parameters={{"r": 4}}, initial={{"x": 0.3}}, network=network, device="cpu", **orbit)
    return time.perf_counter() - start
import jax, xarray
first = scan({nodes}, transient=1, steps=1) - scan({nodes}, transient=1, steps=1)
seconds, status = scan({nodes}), open("/proc/self/status").read()  # getrusage would count the parent's peak
print(seconds, first, int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) / 1e6)
"""


def grid(plane, across):
    axes = {name: np.linspace(*ends, across) for name, ends in PLANES[plane].items()}
    return axes, [values.ravel() for values in np.meshgrid(*axes.values(), indexing="ij")]


def start_of(nodes):
    return np.random.default_rng(0).uniform(0.1, 0.9, nodes)


def ours(axes, network, device="cpu", **options):
    initial = {"x": start_of(network["size"])}
    return scanner.scan(LATTICE, axes, initial=initial, network=network, device=device, **options)


def in_c(function, cells, nodes, *links):
    out, start = np.empty(len(cells[0])), start_of(nodes)
    given = len(out), *cells, nodes, start, TRANSIENT, STEPS, out, *(links or (None, None))
    function(*(ctypes.c_long(x) if isinstance(x, int) else None if x is None else x.ctypes for x in given))
    return out


def report(name, runs, repeats):
    _, seconds, results = side_by_side(runs, repeats)
    other = min((key for key in runs if key.startswith("C")), key=seconds.get)
    cube, base = results["scanner"], seconds[other]
    share = np.mean(np.abs(cube.lyapunov.values.ravel() - results[other]) < 0.02)
    ratios = " | ".join(f"{seconds[key] / base:.2f}" for key in runs if not key.startswith("C"))
    counts = f"{cube.regime.size / seconds['scanner']:,.0f} | {cube.regime.size / base:,.0f} ({other})"
    print(f"| {name} | {counts} | {ratios} | {share:.1%} | {(cube.regime == 7).mean().item():.1%} |", flush=True)


def rings(repeats):
    c = c_loop.library("ring.c")
    print("| ring | cells a second | C | ours over C's | with two fields | within 0.02 | undecided |")
    for plane in PLANES:
        for nodes, across in RINGS.items():
            (axes, cells), network = grid(plane, across), {"size": nodes, "graph": "ring"}
            runs = {"scanner": partial(ours, axes, network), "two": partial(ours, axes, network, fields=TWO_FIELDS)}
            runs["C, sites"], runs["C, cells"] = (
                partial(in_c, f, cells, nodes) for f in (c.along_sites, c.along_cells)
            )
            report(f"{nodes}, {plane}", runs, repeats)


def sparse(repeats, nodes=1000, degree=6):
    """A ring, so that no node is alone, with random links that act both ways."""
    ends = np.random.default_rng(1).integers(nodes, size=(nodes * (degree - 2) // 2, 2))
    ends = np.vstack([ends, np.column_stack([np.arange(nodes), np.roll(np.arange(nodes), 1)])])
    targets, sources = np.unique(np.vstack([ends, ends[:, ::-1]]), axis=0).T
    targets, sources = targets[targets != sources], sources[targets != sources]
    network, c = {"size": nodes, "links": np.column_stack([sources, targets])}, c_loop.library("ring.c")
    for plane in PLANES:
        axes, cells = grid(plane, 12)
        runs = {"scanner": partial(ours, axes, network), "two": partial(ours, axes, network, fields=TWO_FIELDS)}
        runs["C, cells"] = partial(
            in_c, c.along_cells, cells, nodes, np.searchsorted(targets, np.arange(nodes + 1)), sources
        )
        report(f"random, {nodes} nodes, {len(sources)} links, {plane}", runs, repeats)


def peer(repeats):
    from lyapax.sweep import sweep_lyapunov_spectrum

    def step(x, values):
        f = values["r"] * x * (1 - x)
        return (1 - values["e"]) * f + values["e"] / 2 * (jnp.roll(f, 1) + jnp.roll(f, -1))

    @jax.jit
    def sweep(start, r, e):
        options = {"dt": 1.0, "n_steps": STEPS, "k": 1, "renorm_every": 20, "t_transient": float(TRANSIENT)}
        return sweep_lyapunov_spectrum(step, start, {"r": r, "e": e}, **options).exponents

    def theirs(nodes, cells):
        with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
            return np.asarray(sweep(start_of(nodes), *cells))

    for nodes, across in RINGS.items():
        (axes, cells), network = grid("chaotic", across // 2), {"size": nodes, "graph": "ring"}
        runs = {"scanner": partial(ours, axes, network), "XLA": partial(ours, axes, network, backend="xla")}
        _, seconds, results = side_by_side(runs | {"lyapax": partial(theirs, nodes, cells)}, repeats)
        assert np.median(np.abs(results["scanner"].lyapunov.values.ravel() - results["lyapax"].ravel())) < 0.01
        lyapax, xla = (seconds[key] / seconds["scanner"] for key in ("lyapax", "XLA"))
        print(f"ring of {nodes}: lyapax takes {lyapax:.1f} times our time, and our XLA back end {xla:.1f}", flush=True)


def growth(_):
    for nodes in (2048, 20_480, 204_800):
        code = GROWTH.format(lattice=LATTICE, nodes=nodes)
        found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        print("{} nodes, 16 cells: {:.2f} s, compiling {:.2f} s, {:.2f} GB".format(nodes, *map(float, found.split())))


def gpu(_):
    """One scan on each device, with its compiling. It runs only if it is named."""
    for plane, across in (("chaotic", 192), ("mixed", 64)):
        axes, network, regimes = grid(plane, across)[0], {"size": 256, "graph": "ring"}, []
        for device in ("gpu", "cpu", "auto"):
            start, cube = time.perf_counter(), ours(axes, network, device)
            regimes.append(cube.regime.values)
            seconds, same = time.perf_counter() - start, np.mean(regimes[0] == regimes[-1])
            print(f"{plane}, {across}², {device}: {seconds:.1f} s on {cube.device}; {same:.1%} alike", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rings, sparse, peer, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--avx2", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        (parts | {"gpu": gpu})[name](arguments.repeats)
