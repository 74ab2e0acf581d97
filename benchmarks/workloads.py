"""The planes that are timed."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np


class Workload(NamedTuple):
    name: str  # of the built-in model, and of the baselines' functions
    axes: dict
    start: tuple
    exponents: int = 1  # that the baselines compute
    transient: int = 2000
    steps: int = 8000
    equations: dict | None = None  # of a map that is not built in
    agreeing: float = 0.97  # the least share of cells in which a baseline must give our exponents

    @property
    def model(self):
        return {"equations": self.equations} if self.equations else self.name

    def scan(self, way, across, **options):
        """Return a function that scans the plane, by `commits.scan` or by another commit's."""
        own = {"initial": dict(zip(self.equations, self.start, strict=True))} if self.equations else {}
        return partial(way, self.model, self.grid(across), **own, **options)

    def grid(self, across):
        return {name: np.linspace(*ends, across) for name, ends in self.axes.items()}


TWO_FIELDS = ("lyapunov", "period")
WORKLOADS = {
    "Crowley-Martin": Workload("crowley_martin", {"delta": (0.75, 1.4), "r": (1.5, 1.85)}, (1.17, 0.35)),
    "Ivlev": Workload("ivlev_gompertz", {"delta": (0.2, 0.785), "beta": (0.45, 0.65)}, (0.2462, 0.6793)),
    "Hénon": Workload("henon", {"a": (0.2, 1.5), "b": (0.02, 0.4)}, (0.1, 0.1)),
    "folded towel": Workload("folded_towel", {"a": (3.4, 3.85), "b": (0.05, 0.3)}, (0.085, -0.121, 0.075), 3),
    # Five operations, on a plane of circles and chaos. In 2% of its cells a chaotic transient outlasts the 2000 steps.
    # The baselines average it in, where a scan goes on to the cycle.
    "Burgers": Workload(
        name="burgers",
        axes={"a": (0.7, 0.9), "b": (1.52, 1.75)},
        start=(-0.1, 0.1),
        equations={"x": "a*x - y*y", "y": "(b + x)*y"},
        agreeing=0.95,
    ),
    "host-parasitoid": Workload(
        name="host_parasitoid",
        axes={"r": (0.5, 3.5), "c": (0.8, 5)},
        start=(0.5, 0.5),
        equations={"x": "x*exp(r*(1 - x) - y)", "y": "c*x*(1 - exp(-y))"},
        agreeing=0.95,
    ),
}
# Equations, axes and start of planes that are hard in other ways.
AWKWARD = {
    "long cycles": (
        {"x": "mod(a*x + b, 1)", "y": "y/2 + x*(1 - x)"},
        {"a": (0.99, 0.993), "b": (0.0105, 0.02)},
        {"x": 0.1, "y": 0.1},
    ),
    "a species dies out": (
        {"x": "x*exp(r*(1 - x) - y)", "y": "c*x*y"},
        {"r": (2.7, 3.5), "c": (0.5, 1.2)},
        {"x": 0.5, "y": 0.5},
    ),
}


def ring(size):
    """Coupled logistic maps and their start. From r = 3.9 to 4 all are chaotic, so no cell is retired early."""
    images = {f"f{i}": f"r*x{i}*(1 - x{i})" for i in range(size)}
    equations = {f"x{i}": f"0.95*f{i} + 0.05*f{(i + 1) % size}" for i in range(size)}
    start = dict(zip(equations, np.linspace(0.2, 0.7, size), strict=True))
    return {"equations": equations, "definitions": images}, start


def side_by_side(runs, repeats):
    """Take turns, so that a noisy machine slows all alike. Returns the first and the median of the later times."""
    times, results = {name: [] for name in runs}, {}
    for _ in range(1 + repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            results[name] = run()
            times[name].append(time.perf_counter() - start)
    return (
        {name: own[0] for name, own in times.items()},
        {name: np.median(own[1:]) for name, own in times.items()},
        results,
    )
