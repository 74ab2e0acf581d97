"""Follow some cells of a cube again, and see whether they come out alike."""

from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import xarray as xr
from scanner_kernels.stages.given import Given

from scanner.callers import setting
from scanner.console import warn
from scanner.cube.format import FIELDS, OPTIONAL_FIELDS, Fields, Regime, joined_fields, other_bits
from scanner.cube.reader import pieces
from scanner.dynamics.lyapunov.leading import leading
from scanner.dynamics.orbits import FINAL_FIELDS, final_states
from scanner.engine.devices.discovery import cpu_hardware
from scanner.engine.following.follower import FollowRequest
from scanner.engine.following.systems import AnyKernels, kernels_of, solver_of
from scanner.engine.layout import all_contents
from scanner.engine.sizing.tiles import TileSize
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.job.reading.size_checks import check_node, snapshots_to_show
from scanner.job.traits import Traits
from scanner.stabilization.controlled import apply_control

_SAMPLE = 48  # cells
_SAME_MEAN = 0.1  # of the extent, for an orbit with no period
_ERRORS, _SLACK = 6, 1e-3  # for its exponent
_CONVERGED = 2e-3  # a relative shift of a cycle that no figure would show
_BY_CHANCE = 0.05  # the share of cells that may lie on a border, or in a chaotic transient
_MOST_NUMBERS = 2**25  # in the samples for one panel
_TRACED: tuple[str, ...] = ("trace", "trace_growth", "measured_from", "measured_to")
_OWN_AXES = {"samples": ("sample",), "trace": ("trace_step",), "snapshots": ("snapshot",)}
_COMPARED = ["regime", "period", "lyapunov", "lyapunov_error", "state_min", "state_max", "state_mean"]


def _finished_cells(cube: xr.Dataset) -> np.ndarray:
    """Return a sample of the finished cells, by their numbers in row-major order."""
    chance, first, samples = np.random.default_rng(0), 0, []
    for piece in pieces(cube):
        samples.append(first + chance.permutation(np.flatnonzero(piece["regime"].values != Regime.PENDING))[:_SAMPLE])
        first += piece["regime"].size
    return np.sort(chance.permutation(np.concatenate(samples))[:_SAMPLE])


def _follow(cube: xr.Dataset, job: Job, kernels: AnyKernels, given: Given, request: FollowRequest) -> Fields:
    """Follow on the CPU, with the back end that made the cube."""
    backend = "xla" if cube.attrs.get("backend") == "xla" else "auto"
    hardware, cells = cpu_hardware(backend, kernels, len(given.cells)), np.arange(len(given.cells))
    solver, size = solver_of(job, kernels, hardware.plan), TileSize(replace(job, orbit=request.orbit), hardware.plan)

    def follow(own: np.ndarray) -> Fields:
        start = None if request.start is None else request.start[own]
        return solver.follow(hardware.devices[0], given.some(own), request._replace(start=start))

    with ThreadPoolExecutor(hardware.threads) as pool:
        try:
            return joined_fields(list(pool.map(follow, np.array_split(cells, -(-len(cells) // size())))))
        finally:
            solver.stop()


def _goes_on(cube: xr.Dataset, job: Job) -> bool:
    """Tell whether a cell is followed on from its final state, and not again from its start.

    A sweep has no other way. Elsewhere, that state is not all of a network, and noise would not go on as it did.
    """
    return bool(job.sweep) or ("state_final" in cube.data_vars and not job.traits & (Traits.LARGE | Traits.NOISY))


def _stored(cube: xr.Dataset, job: Job, cells: np.ndarray, names: Iterable[str]) -> Fields:
    places = [np.unravel_index(cell, job.shape) for cell in cells]
    return {
        name: np.array([cube.variables[name][at].values for at in places]) for name in names if name in cube.data_vars
    }


def follow_again(cube: xr.Dataset, job: Job, kernels: AnyKernels) -> tuple[Fields, Fields] | None:
    """Return the old and the new fields of some cells."""
    if not len(cells := _finished_cells(cube)):
        return None
    old = _stored(cube, job, cells, (*_COMPARED, *FINAL_FIELDS))
    request = FollowRequest(job.orbit.bare(), final_states(old) if _goes_on(cube, job) else None, brief=True)
    return old, _follow(cube, job, kernels, job.given(cells), request)


def is_comparable(cube: xr.Dataset) -> bool:
    return all(name in cube.data_vars for name in _COMPARED)


def repeats_its_fields(cube: xr.Dataset, job: Job, kernels: AnyKernels) -> bool:
    """Tell whether some cells come out with the very numbers that a cube of a few fields has. It must have some."""
    if not len(cells := _finished_cells(cube)):
        return True
    old = _stored(cube, job, cells, (name for name, field in FIELDS.items() if field.dtype == "<f8"))
    if job.sweep or not old:
        return False
    new = leading(_follow(cube, job, kernels, job.given(cells), FollowRequest(job.followed)), job.exponents)
    return not other_bits(new, old)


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
    if both and not is_comparable(cube) and (coarse := follow_again(cube, job, kernels_of(job))):
        both = coarse[1], both[1]
    if both and (differs := ~cells_alike(*both, _CONVERGED)).mean() > _BY_CHANCE:
        warn(
            f"halving the substep changes the answer in {differs.sum()} of {len(differs)} cells that were tried. "
            f"Raise scheme.substeps from {substep.repeats} to {2 * substep.repeats} or more."
        )


def _job_of_cells(cube: xr.Dataset, job: Job) -> tuple[xr.Dataset, Job, list[str]]:
    """Return the cube in the order of the job's axes, the job of just its cells, and the axes that it still has."""
    for name in {axis.name for axis in job.axes} - cube.coords.keys():
        raise InputError(f"the orbits cannot be followed again, since the value of '{name}' was dropped from the cube.")
    dims = [axis.name for axis in job.axes if axis.name in cube.dims]
    axes = tuple(replace(axis, values=np.atleast_1d(cube[axis.name].values)) for axis in job.axes)
    own = replace(apply_control(job).unobserved(), axes=axes, starts=None)
    return cube.transpose(*dims, ...), own, dims


def _like_the_cube(values: np.ndarray, cube: xr.Dataset, dims: list[str], extra: Sequence[str] = ()) -> xr.DataArray:
    """Return a field whose cells lie along `dims` in the cube's own order, and blank where the user has masked it."""
    shape = *(cube.sizes[axis] for axis in dims), *values.shape[1:]
    field = xr.DataArray(values.reshape(shape), dims=(*dims, *extra)).transpose(*cube["regime"].dims, ...)
    return field.where(cube["regime"].variable > Regime.PENDING, np.nan if values.dtype.kind == "f" else 0)


def with_exits(cube: xr.Dataset, job: Job) -> xr.Dataset:
    """Return the cells of `cube` with the field `left_domain`, for the job's domain or else for that of populations."""
    _, own, dims = _job_of_cells(cube, job)
    job = replace(own, domain=job.domain, has_populations=True, orbit=job.orbit.bare(fields=("left_domain",)))
    times = _follow(cube, job, kernels_of(job), job.given(np.arange(job.cells)), FollowRequest(job.orbit))[
        "left_domain"
    ]
    return cube.assign(left_domain=_like_the_cube(times, cube, dims)).assign_attrs(domain=job.watched_text)


def with_fields(cube: xr.Dataset, job: Job, names: Sequence[str]) -> xr.Dataset:
    """Return the cells of `cube` with some further fields, for which they are followed again from their starts."""
    _, job, dims = _job_of_cells(cube, job)
    job = replace(job, orbit=job.orbit.bare(fields=tuple(names)))
    given, layout = job.given(np.arange(job.cells)), all_contents(job)
    found = leading(_follow(cube, job, kernels_of(job), given, FollowRequest(job.orbit)), job.exponents)
    if "spectrum" in names:
        cube = cube.drop_vars("exponent", errors="ignore").assign_coords(exponent=layout.axes["exponent"])
    for name in names:
        field = layout.fields[name]
        values = _like_the_cube(found[name], cube, dims, field.extra)
        if "state" in field.extra:  # the user may have selected some states
            values = values.assign_coords(state=layout.axes["state"]).sel(state=cube["state"])
        cube = cube.assign({name: values.assign_attrs({"comment": field.comment} if field.comment else {})})
    return cube


def with_ranges_of_starts(cell: xr.Dataset, job: Job) -> xr.Dataset:
    """Return the only cell of a job with `[starts]`, with the least value and the mean of each start's attractor."""
    drawn = job.drawn_starts()
    request = FollowRequest(job.orbit.bare(), drawn, brief=True)
    fields = _follow(cell, job, kernels_of(job), job.given(np.zeros(len(drawn), int)), request)
    return cell.assign({f"start_{name}": (("start", "state"), fields[f"state_{name}"]) for name in ("min", "mean")})


def _onward(cube: xr.Dataset, job: Job, kept: str, count: int) -> FollowRequest:
    """Return the request for `count` states that are to be `kept`, from the final states on."""
    ended = {name: cube[name].values.reshape(job.cells, -1) for name in FINAL_FIELDS if name in cube.data_vars}
    if final_states(ended).shape[1] < job.nodes * len(job.model.states) + bool(job.model.clock):
        raise InputError("the orbits cannot be followed again from a part of their states.")
    return FollowRequest(
        job.orbit.bare(transient=0, steps=count, extra=0, nudge=False, **{kept: count}), final_states(ended)
    )


def with_orbits(cube: xr.Dataset, job: Job, needs: Collection[str], node: int | None = None) -> xr.Dataset:
    """Return the cells of `cube` with the orbits that a figure `needs`: of the mean over the nodes, or of one `node`.

    They lie on the attractor that the scan found. Only a trace must begin at the start.
    """
    check_node(node, job.nodes)
    ordered, job, dims = _job_of_cells(cube, job)
    if "trace" in needs:
        if job.sweep:
            raise InputError(
                f"in a sweep, an orbit begins where the last ended. Scan with {setting('orbit.trace', 1000)}."
            )
        names, request = _TRACED, FollowRequest(job.orbit.bare(**job.orbit.keeping(needs, has_axes=False)))
    else:
        if "snapshots" in needs:
            names, count = ("snapshots",), snapshots_to_show(job)
        else:
            most = max(_MOST_NUMBERS // (job.cells * len(job.model.states)), 1)
            names, count = ("samples",), min(job.orbit.keeping(needs, has_axes=True)["samples"], most)
        request = (
            _onward(ordered, job, names[0], count)
            if _goes_on(cube, job)
            else FollowRequest(job.orbit.bare(**{names[0]: count}))
        )
    fields = _follow(cube, job, kernels_of(job), job.given(np.arange(job.cells)), request._replace(node=node))
    return cube.drop_vars(
        [name for name in (*names, *_OWN_AXES[names[0]]) if name in cube.variables and name not in dims],
        errors="ignore",
    ).assign(
        {
            name: _like_the_cube(fields[name], cube, dims, OPTIONAL_FIELDS[name].extra)
            for name in names
            if name not in cube.coords and name in fields
        }
    )
