"""Follow some cells of a cube again, and see whether they come out alike."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scanner_kernels.given import Given

from scanner.console import warn
from scanner.cube.format import OPTIONAL_FIELDS, Fields, Regime, joined_fields
from scanner.cube.reader import pieces
from scanner.dynamics.orbits import final_states
from scanner.engine.devices import cpu_hardware
from scanner.engine.systems import AnyKernels, kernels_of, solver_of
from scanner.engine.tiles import TileSize
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.job.spectrum import check_node, snapshots_to_show
from scanner.stabilization.controlled import apply_control

_SAMPLE = 48  # cells
_SAME_MEAN = 0.1  # of the extent, for an orbit with no period
_ERRORS, _SLACK = 6, 1e-3  # for its exponent
_CONVERGED = 2e-3  # a relative shift of a cycle that no figure would show
_BY_CHANCE = 0.05  # the share of cells that may lie on a border, or in a chaotic transient
_MOST_NUMBERS = 2**25  # in the samples for one panel
_TRACED: tuple[str, ...] = ("trace", "trace_growth", "measured_from", "measured_to")
_OWN_AXES = {"samples": ("sample",), "trace": ("trace_step",), "snapshots": ("snapshot",)}
_COMPARED = ["regime", "period", "lyapunov", "lyapunov_error", "state_final", "state_min", "state_max", "state_mean"]


def _finished_cells(cube: xr.Dataset) -> np.ndarray:
    """Return a sample of the finished cells, by their numbers in row-major order."""
    chance, first, samples = np.random.default_rng(0), 0, []
    for piece in pieces(cube):
        samples.append(first + chance.permutation(np.flatnonzero(piece["regime"].values != Regime.PENDING))[:_SAMPLE])
        first += piece["regime"].size
    return np.sort(chance.permutation(np.concatenate(samples))[:_SAMPLE])


def _follow(
    cube: xr.Dataset, job: Job, kernels: AnyKernels, given: Given, node: int | None = None, **changes: Any
) -> Fields:
    """Follow on the CPU, with the back end that made the cube, and with these changes to the job's `[orbit]`."""
    backend = "xla" if cube.attrs.get("backend") == "xla" else "auto"
    hardware, cells = cpu_hardware(backend, kernels, len(given.cells)), np.arange(len(given.cells))
    orbit = job.orbit.model_copy(update={"samples": 0, "trace": 0, "snapshots": None} | changes)
    solver, size = solver_of(job, kernels, hardware.plan), TileSize(replace(job, orbit=orbit), hardware.plan)
    tiles = np.array_split(cells, -(-len(cells) // size()) if job.has_few_tangents else 1)
    with ThreadPoolExecutor(hardware.threads) as pool:
        try:
            parts = list(pool.map(lambda own: solver.follow(hardware.devices[0], given.some(own), orbit, node), tiles))
        finally:
            solver.stop()
    return joined_fields(parts)


def follow_again(cube: xr.Dataset, job: Job, kernels: AnyKernels) -> tuple[Fields, Fields] | None:
    """Return the old and the new fields of some cells. They go on from their final states, which suits a sweep too."""
    if not len(cells := _finished_cells(cube)):
        return None
    places, names = (
        [np.unravel_index(cell, job.shape) for cell in cells],
        _COMPARED + (["final_step"] if job.model.clock else []),
    )
    old = {name: np.array([cube.variables[name][place].values for place in places]) for name in names}
    if job.is_replayed:
        return old, _follow(cube, job, kernels, job.given(cells))
    values, start = job.inputs(cells)
    start = np.where(old["regime"] == Regime.DIVERGED, start, final_states(old).T)
    return old, _follow(cube, job, kernels, Given.of_arrays(values, start))


def cells_alike(old: Fields, new: Fields, tolerance: float) -> np.ndarray:
    """Tell for each cell whether both runs agree. `tolerance` is for the mean of a cycle, relative to its size."""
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
    """Warn if halving a Runge-Kutta substep changes the result. The other schemes are maps in their own right."""
    model, substep = job.model, job.model.substep
    if not (substep and model.scheme and model.scheme.method == "rk4") or job.control:
        return
    finer = replace(job, model=replace(model, substep=substep._replace(repeats=2 * substep.repeats)))
    both = follow_again(cube, finer, kernels_of(finer))
    if both and (differs := ~cells_alike(*both, _CONVERGED)).mean() > _BY_CHANCE:
        warn(
            f"halving the substep changes the answer in {differs.sum()} of {len(differs)} cells that were tried. "
            f"Raise scheme.substeps from {substep.repeats} to {2 * substep.repeats} or more."
        )


def with_orbits(cube: xr.Dataset, job: Job, needs: Collection[str], node: int | None = None) -> xr.Dataset:
    """Return the cells of `cube` with the orbits that a figure `needs`.

    Samples go on from the final states, so they lie on the attractor that the scan found. A trace begins at the start,
    and so does all that a network shows: the mean over its nodes, one `node`, or snapshots of them all.
    """
    for name in {axis.name for axis in job.axes} - cube.coords.keys():
        raise InputError(f"the orbits cannot be followed again, since the value of '{name}' was dropped from the cube.")
    check_node(node, job.network.size if job.network else 1)
    dims = [axis.name for axis in job.axes if axis.name in cube.dims]
    axes = tuple(replace(axis, values=np.atleast_1d(cube[axis.name].values)) for axis in job.axes)
    cube, job = cube.transpose(*dims, ...), replace(apply_control(job), axes=axes, measures=())
    values, start = job.inputs(np.arange(job.cells))
    if "trace" in needs:
        if job.sweep:
            raise InputError("in a sweep, an orbit begins where the last ended. Scan with --set orbit.trace=1000.")
        names, changes = _TRACED, job.orbit.keeping(needs, has_axes=False)
    elif "snapshots" in needs:
        names, changes = ("snapshots",), {"snapshots": snapshots_to_show(job)}
    elif job.is_replayed:
        count = min(job.orbit.keeping(needs, has_axes=True)["samples"], max(_MOST_NUMBERS // start.size, 1))
        names, changes = ("samples",), {"samples": count}
    else:
        count = min(job.orbit.keeping(needs, has_axes=True)["samples"], max(_MOST_NUMBERS // start.size, 1))
        ended = {
            name: cube[name].values.reshape(job.cells, -1)
            for name in ("state_final", "final_step")
            if name in cube.data_vars
        }
        if ended["state_final"].shape[1] < len(job.model.states):
            raise InputError("the orbits cannot be followed again from a part of their states.")
        start = final_states(ended).T
        names, changes = ("samples",), {"transient": 0, "steps": count, "samples": count, "extra": 0, "nudge": False}
    fields = _follow(cube, job, kernels_of(job), Given.of_arrays(values, start), node, **changes)
    shape = [cube.sizes[name] for name in dims]
    return cube.drop_vars(
        [name for name in (*names, *_OWN_AXES[names[0]]) if name in cube.variables and name not in dims],
        errors="ignore",
    ).assign(
        {
            name: ((*dims, *OPTIONAL_FIELDS[name].extra), fields[name].reshape((*shape, *fields[name].shape[1:])))
            for name in names
            if name not in cube.coords and name in fields
        }
    )
