"""List the jobs that a device is tried on."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from scanner.job.job import Job
from scanner.job.reading.reader import read_job


class JobKind(NamedTuple):
    """A kind of job takes its own way through the engine."""

    name: str
    job: Job
    backend: str = "native"  # on a GPU


def timed_plane(across: int, precision: str = "float64") -> Job:
    """Return the Crowley-Martin (δ, r) plane at default settings."""
    settings = [f"delta=0.75:1.4:{across}", f"r=1.5:1.85:{across}", f"orbit.precision={precision}"]
    return read_job("crowley_martin/fig8b", settings)


def _plane(across: int, **ends: tuple[float, float]) -> dict[str, Any]:
    return {name: {"from": low, "to": high, "n": across} for name, (low, high) in ends.items()}


def henon_plane(across: int, **tables: Any) -> Job:
    return read_job({"model": "henon", "axes": _plane(across, a=(0.2, 1.45), b=(0.05, 0.3))} | tables)


def kinds() -> Iterator[JobKind]:
    """Yield a small job of each kind. No plane is a whole number of blocks of threads."""
    ivlev = {"model": "ivlev_gompertz", "axes": _plane(23, delta=(0.2, 0.9), beta=(0.45, 0.65))}
    ricker = {"initial": {"x": 0.5}, "axes": _plane(19, r=(1.5, 3.5), s=(0, 0.2))}
    noisy = ricker | {"equations": {"x": "x*exp(r*(1 - x) + s*xi)"}, "noise": {"xi": "normal"}}
    measures = {"crop": "s*x", "spread": {"std": "x"}, "low": {"first": "x < 0.1"}, "H": {"permutation_entropy": "x"}}
    small: dict[str, dict[str, Any]] = {
        "exp and log, with samples and a trace": ivlev | {"orbit": {"samples": 5, "trace": 5, "transient": 12_000}},
        "a wrapped state": {"model": "circle", "axes": _plane(23, omega=(0.01, 0.5), K=(0.2, 3))},
        "three states": {"model": "folded_towel", "axes": _plane(15, a=(2.5, 3.9), b=(0.05, 3))},
        "float32": ivlev | {"orbit": {"precision": "float32"}},
        "noise": noisy | {"orbit": {"replicates": 3}},
        "measures": ricker | {"equations": {"x": "x*exp(r*(1 - x)) - s*x^2/(1 + 20*x^2)"}, "measure": measures},
    }
    yield from (JobKind(name, read_job(tables)) for name, tables in small.items())
    yield JobKind("starts", henon_plane(9, starts={"count": 6, "box": {"x": [-0.5, 0.5], "y": [-0.2, 0.2]}}))
    yield JobKind("a sweep", henon_plane(11, sweep={"axis": "a", "direction": "both"}))
    # XLA rounds otherwise, so these planes have no chaotic transient, whose end the last bits would decide.
    brief = {"transient": 600, "steps": 1024, "extra": 0, "max_period": 64}
    ring = {
        "definitions": {"f": "r*x*(1 - x)"},
        "equations": {"x": "(1 - e)*f + e*neighbours(f)"},
        "network": {"size": 24, "graph": "ring"},
        "initial": {"x": [0.3 + node / 500 for node in range(24)]},
        "axes": {"r": [2.6, 2.8, 3.2, 3.3, 3.5, 4], "e": [0.01, 0.02, 0.03]},
        "orbit": brief | {"samples": 2},
    }
    yield JobKind("a network", read_job(ring), "xla")
    axes = {"a": [0.1, 0.2, 0.5, 0.7, 0.96, 1.38, 1.4, 2.5], "b": [0.28, 0.29, 0.3]}
    yield JobKind("the xla back end", read_job({"model": "henon", "axes": axes, "orbit": brief}), "xla")
