"""Run the scans that look for more than one attractor: seeded starts, sweeps and basins."""

from collections.abc import Callable

import numpy as np
from scanner_kernels.given import Given

from scanner.cube.format import WITHOUT_NOISE, Fields, joined_fields
from scanner.cube.stores import Store
from scanner.dynamics.basins.attractors import Attractor, needed_fields, number_attractors
from scanner.dynamics.follow import follow
from scanner.dynamics.orbits import Orbits, final_states
from scanner.job.job import Job

MakeOrbits = Callable[[Given], Orbits]
_PIECE = 2**16  # cells


def from_many_starts(job: Job, make: MakeOrbits, cells: np.ndarray, own: Fields) -> Fields:
    """Return the fields of the seeded starts.

    `own` holds the fields from the job's initial state, whose attractor is counted too.
    """
    assert job.starts
    count, (values, start) = job.starts.count, job.inputs(cells)
    drawn = np.tile(job.drawn_starts(len(start)), len(cells))
    starts, repeated = np.where(np.isnan(drawn), start.repeat(count, axis=1), drawn), values.repeat(count, axis=1)
    seeded = follow(make(Given.of_arrays(repeated, starts)), job.orbit.model_copy(update={"samples": 0, "trace": 0}))
    both = {name: np.concatenate([own[name], seeded[name]]) for name in needed_fields(bool(job.model.clock))}
    groups = np.concatenate([np.arange(len(cells)), np.arange(len(cells)).repeat(count)])
    orbits = make(Given.of_arrays(np.hstack([values, repeated]), np.hstack([start, starts])))
    numbers = number_attractors(orbits, both, groups, {})
    each = numbers[len(cells) :].reshape(-1, count)
    return {
        "attractor_count": np.abs(np.column_stack([each, numbers[: len(cells)]])).max(axis=1),  # an unknown one is one
        "regime_share": (seeded["regime"].reshape(-1, count, 1) == np.array(WITHOUT_NOISE[1:])).mean(axis=1),
        "start_attractor": each,
        **{f"start_{name}": seeded[name].reshape(-1, count) for name in ("period", "regime", "lyapunov")},
    }


def swept(job: Job, make: MakeOrbits, cells: np.ndarray, carried: np.ndarray) -> Fields:
    """Return the fields of a sweep, in which each cell starts where the last ended.

    `cells` is (position, line). Where nothing is carried, as after an escape, a line starts afresh.
    """
    rows = []
    for row in cells:
        values, start = job.inputs(row)
        start = np.where(np.isfinite(carried).all(axis=1), carried.T, start)
        rows.append(follow(make(Given.of_arrays(values, start)), job.orbit))
        carried = final_states(rows[-1])
    return joined_fields(rows)


def store_basins(job: Job, make: MakeOrbits, store: Store) -> None:
    """Number the attractors of a finished scan. It always goes in one order, so the numbers are always the same."""
    known: dict[int, list[Attractor]] = {}
    shape = [1 if axis.name in job.model.states else len(axis.values) for axis in job.axes]
    for first in range(0, job.cells, _PIECE):
        cells = np.arange(first, min(first + _PIECE, job.cells))
        groups = np.ravel_multi_index(np.unravel_index(cells, job.shape), shape, mode="clip")
        fields = {name: store.read(name, cells) for name in needed_fields(bool(job.model.clock))}
        with np.errstate(all="ignore"):
            store.write(cells, {"attractor": number_attractors(make(job.given(cells)), fields, groups, known)})
