"""Follow some cells of a cube again, and see whether they come out alike."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scanner.console import warn
from scanner.cube.format import Fields, Regime
from scanner.cube.reader import pieces
from scanner.dynamics.follow import follow
from scanner.dynamics.orbits import final_states
from scanner.engine.devices import choose
from scanner.engine.kernels import Kernels
from scanner.engine.solver import Solver
from scanner.job.job import Job

_SAMPLE = 48  # cells
_SAME_MEAN = 0.1  # of the extent, for an orbit with no period
_ERRORS, _SLACK = 6, 1e-3  # for its exponent
_CONVERGED = 2e-3  # a relative shift of a cycle that no figure would show
_BY_CHANCE = 0.05  # the share of cells that may lie on a border, or in a chaotic transient
_COMPARED = ["regime", "period", "lyapunov", "lyapunov_error", "state_final", "state_min", "state_max", "state_mean"]


def _finished_cells(cube: xr.Dataset) -> np.ndarray:
    """A sample of them, by their numbers in row-major order."""
    chance, first, samples = np.random.default_rng(0), 0, []
    for piece in pieces(cube):
        samples.append(first + chance.permutation(np.flatnonzero(piece["regime"].values != Regime.PENDING))[:_SAMPLE])
        first += piece["regime"].size
    return np.sort(chance.permutation(np.concatenate(samples))[:_SAMPLE])


def follow_again(cube: xr.Dataset, job: Job, kernels: Kernels) -> tuple[Fields, Fields] | None:
    """The old and the new fields. Cells go on from their final states, which suits a sweep too."""
    if not len(cells := _finished_cells(cube)):
        return None
    places, names = [np.unravel_index(cell, job.shape) for cell in cells], _COMPARED + ["final_step"] * kernels.clocked
    old = {name: np.array([cube.variables[name][place].values for place in places]) for name in names}
    values, start = job.inputs(cells)
    start = np.where(old["regime"] == Regime.DIVERGED, start, final_states(old).T)
    hardware = choose("cpu", "xla" if cube.attrs.get("backend") == "xla" else "auto", kernels, len(cells))
    orbits = Solver(job, kernels, hardware.plan).orbits(hardware.devices[0], values, start)
    return old, follow(orbits, job.orbit.model_copy(update={"samples": 0, "trace": 0}))


def agreement(old: Fields, new: Fields, tolerance: float) -> np.ndarray:
    """For each cell. `tolerance` is for the mean of a cycle, relative to its size."""
    with np.errstate(invalid="ignore"):
        shift, change = np.abs(old["state_mean"] - new["state_mean"]), np.abs(old["lyapunov"] - new["lyapunov"])
    size, extent = np.maximum(-old["state_min"], old["state_max"]), old["state_max"] - old["state_min"]
    size = np.maximum(size, 1e-9 * size.max(axis=1, keepdims=True))  # a species that dies out has no size of its own
    same_cycle = (old["period"] == new["period"]) & (shift <= tolerance * size).all(axis=1)
    allowed = _ERRORS * np.hypot(old["lyapunov_error"], new["lyapunov_error"]) + _SLACK
    alike = (shift <= _SAME_MEAN * extent + tolerance * size).all(axis=1) & ~(change > allowed)
    escaped = (old["regime"] == Regime.DIVERGED, new["regime"] == Regime.DIVERGED)
    return np.where(escaped[0] | escaped[1], escaped[0] & escaped[1], np.where(old["period"] > 0, same_cycle, alike))


def check_substeps(cube: xr.Dataset, job: Job) -> None:
    """Euler's and the exponential scheme are studied as maps in their own right. Runge-Kutta stands for the flow."""
    model, substep = job.model, job.model.substep
    if not (substep and model.scheme and model.scheme.method == "rk4") or job.control:
        return
    finer = replace(job, model=replace(model, substep=substep._replace(repeats=2 * substep.repeats)))
    both = follow_again(cube, finer, Kernels(finer.model, job.orbit.precision))
    if both and (differs := ~agreement(*both, _CONVERGED)).mean() > _BY_CHANCE:
        warn(
            f"halving the substep changes the answer in {differs.sum()} of {len(differs)} cells that were tried. "
            f"Raise scheme.substeps from {substep.repeats} to {2 * substep.repeats} or more."
        )
