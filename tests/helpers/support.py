"""Helpers that several test files use."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import scanner
from scanner.models.typed.equations import from_equations

PENDING, FIXED, PERIODIC, QUASIPERIODIC, CHAOTIC, HYPERCHAOTIC, DIVERGED, UNDECIDED = range(8)
ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "scanner"]
# Code that runs the command. In a background job, SIGINT would be ignored.
START = "import signal; signal.signal(2, signal.default_int_handler); from scanner.cli import start; start()"
# Code for a scan with a stage whose frame is over 2 MB. It prints the exponent with no coupling, which is log(0.5).
OSCILLATORS = """
import scanner
from scanner_kernels.native.cpu import machine_code as cpu

cpu.Processor.vector_bytes = 64
pull = lambda i: " + ".join(f"sin(x{j} - x{i} - 0.3) + 0.3*sin(2*(x{j} - x{i}))" for j in range(16) if j != i)
equations = {f"x{i}": f"0.5*x{i} + {0.1 + i / 500} + K/16*({pull(i)})" for i in range(16)}
cube = scanner.scan({"equations": equations}, {"K": [0.0, 0.3]}, initial={f"x{i}": 0.1 + 0.3 * i for i in range(16)})
print(cube.lyapunov[0].item())
"""


def typed(definitions=None, wrap=None, **equations):
    return from_equations({"equations": equations, "definitions": definitions or {}, "wrap": wrap or {}})


def cell(model, initial=None, orbit=None, **parameters):
    return scanner.scan(model, parameters=parameters, initial=initial, **(orbit or {}))


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options)


def assert_same_bytes(first, second):
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        assert (
            np.ascontiguousarray(first[name].values).tobytes() == np.ascontiguousarray(second[name].values).tobytes()
        ), name


def assert_same_picture(cube, expected):
    assert (cube.regime == expected.regime).mean() > 0.99
    cycles = ((cube.period > 0) & (cube.period == expected.period)).values
    assert cycles.sum() > 0.99 * (expected.period > 0).sum()
    np.testing.assert_allclose(cube.spectrum.values[cycles], expected.spectrum.values[cycles], atol=1e-9)
    assert not (np.abs(cube.lyapunov - expected.lyapunov) > 1e-9 + 6 * expected.lyapunov_error).any()


def write_readme_job(across):
    text = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    Path("ricker.toml").write_text(text.replace("n = 200", f"n = {across}"), encoding="utf-8")
    return "ricker.toml"


LATTICE = {"definitions": {"f": "r*x*(1 - x)"}, "equations": {"x": "(1 - e)*f + e*neighbours(f)"}}


def lattice(network, axes=None, start=0.3, r=4, **options):
    """Scan coupled logistic maps. A number stands for a ring of that size."""
    network = {"size": network, "graph": "ring"} if isinstance(network, int) else network
    parameters = {"r": r, "e": 0.2} | options.pop("parameters", {})
    return scanner.scan(LATTICE, axes, parameters=parameters, initial={"x": start}, network=network, **options)


def lattice_job(**tables):
    plain = {"network": {"size": 6, "graph": "ring"}, "parameters": {"r": 4, "e": 0.2}, "initial": {"x": 0.3}}
    return LATTICE | plain | tables


def without_formulas(x, *, r=3.2):
    """The logistic map, with an operation that typed equations lack."""
    return r * x * (1 - x) + jax.lax.stop_gradient(0 * x)


def links_of(network, by_name=True):
    """Return the weight of each link of a `[network]`, under the names of its two nodes, or else their numbers."""
    from scanner.job.reading.reader import read_job

    read = read_job(lattice_job() | {"network": network}).network
    names = read.names if by_name and read.names else [str(node) for node in range(read.size)]
    ends = zip(read.graph.sources, read.graph.targets, read.graph.weights.tolist(), strict=True)
    return {(names[source], names[target]): weight for source, target, weight in ends}
