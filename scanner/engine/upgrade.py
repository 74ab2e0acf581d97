"""Does a cube hold this map? Another release or JAX gives another graph, and no graph shows what a callback does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scanner.cube.format import Fields, Regime
from scanner.cube.reader import load, pieces
from scanner.dynamics.follow import follow
from scanner.engine.devices import choose
from scanner.engine.kernels import Kernels
from scanner.engine.solver import Solver
from scanner.job.job import Job

_SAMPLE = 48  # cells
_AGREEING = 0.85  # of them; an orbit that is followed for longer can leave a chaotic transient
_SAME_CYCLE = 1e-7  # relative
_SAME_MEAN = 0.1  # of the extent, for an orbit with no period
_ERRORS, _SLACK = 6, 1e-3  # for its exponent
_COMPARED = ("regime", "period", "lyapunov", "lyapunov_error", "state_final", "state_min", "state_max", "state_mean")


def has_other_origin(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    return any(stored.get(key) != ours[key] for key in ("method_version", "jax_version"))


def holds_map(path: Path, stored: Mapping[str, Any], ours: Mapping[str, Any], job: Job, kernels: Kernels) -> bool:
    """`stored` and `ours` are the attributes of the cube and of `job`, whose other settings are known to agree."""
    if stored.get("map_digest") == ours["map_digest"]:
        return not kernels.opaque or _gives_the_same_cells(path, job, kernels)
    if stored.get("source") != ours["source"]:
        return False
    # A function's text does not show a change in a helper or a constant. Its results do.
    return job.model.typed or (has_other_origin(stored, ours) and _gives_the_same_cells(path, job, kernels))


def _finished_cells(cube: xr.Dataset) -> np.ndarray:
    """A sample of them, by their numbers in row-major order."""
    chance, first, samples = np.random.default_rng(0), 0, []
    for piece in pieces(cube):
        samples.append(first + chance.permutation(np.flatnonzero(piece["regime"].values != Regime.PENDING))[:_SAMPLE])
        first += piece["regime"].size
    return np.sort(chance.permutation(np.concatenate(samples))[:_SAMPLE])


def _gives_the_same_cells(path: Path, job: Job, kernels: Kernels) -> bool:
    """Some cells are followed again from their final states, which suits a sweep too."""
    cube = load(path)
    if not len(cells := _finished_cells(cube)):
        return True
    places = [np.unravel_index(cell, job.shape) for cell in cells]
    old = {name: np.array([cube[name][place].values for place in places]) for name in _COMPARED}
    values, start = job.inputs(cells)
    start = np.where(old["regime"] == Regime.DIVERGED, start, old["state_final"].T)
    hardware = choose("cpu", "auto", kernels, len(cells))
    orbits = Solver(job, kernels, hardware.plan).orbits(hardware.devices[0], values, start)
    new = follow(orbits, job.orbit.model_copy(update={"samples": 0, "trace": 0}))
    return bool(_agree(old, new).mean() >= _AGREEING)


def _agree(old: Fields, new: Fields) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        shift, change = np.abs(old["state_mean"] - new["state_mean"]), np.abs(old["lyapunov"] - new["lyapunov"])
    size, extent = np.maximum(-old["state_min"], old["state_max"]), old["state_max"] - old["state_min"]
    same_cycle = (old["period"] == new["period"]) & (shift <= _SAME_CYCLE * size).all(axis=1)
    allowed = _ERRORS * np.hypot(old["lyapunov_error"], new["lyapunov_error"]) + _SLACK
    alike = (shift <= _SAME_MEAN * extent + _SAME_CYCLE * size).all(axis=1) & ~(change > allowed)
    escaped = old["regime"] == Regime.DIVERGED
    return np.where(escaped, new["regime"] == Regime.DIVERGED, np.where(old["period"] > 0, same_cycle, alike))
