"""Hold a scanned Python map against its function, along the orbits of cells of every regime."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scanner.cube.format import Fields, Regime
from scanner.cube.stores import Store
from scanner.dynamics.orbits import FINAL_FIELDS
from scanner.engine.following.systems import AnyKernels
from scanner.job.inputs import given_for
from scanner.job.job import Job
from scanner.job.python.agreement import hold_after_a_scan
from scanner.job.python.points import Ending
from scanner.models.arrays.agreement import ArrayWitness
from scanner.models.arrays.maps import shapes_of
from scanner.models.python.mismatch import FAR_OFF, Patience

FollowCells = Callable[[np.ndarray], Fields]  # by their numbers in row-major order, to their final states

_STRETCHES, _STRETCH = 64, 1024  # the cells that are looked at in a large cube; stretches are quick to read
_OF_A_REGIME, _DIVERGED = 32, 512  # cells; a faulty trace ends in NaN most often, and such orbits are short
_OF_A_NETWORKS_REGIME, _DIVERGED_NETWORKS = 2, 8  # cells, each of whose steps calls the function
_POINTS = 2048
_LEAST_SECONDS, _SHARE = 0.25, 0.05  # of the scan's time, for each part of the work that has no other bound


def _looked_at(job: Job) -> np.ndarray:
    if job.cells <= _STRETCHES * _STRETCH:
        return np.arange(job.cells)
    firsts = np.linspace(0, job.cells - _STRETCH, _STRETCHES).astype(np.int64)
    return np.unique(firsts[:, None] + np.arange(_STRETCH))


def _telling_cells(job: Job, store: Store, each: int, lost: int) -> np.ndarray:
    """Return `each` cells of a regime, `lost` more that diverged, and those whose states go furthest."""
    cells, chance = _looked_at(job), np.random.default_rng(0)
    regime = store.read("regime", cells)
    diverged = regime == Regime.DIVERGED
    on_a_border = diverged & ~(np.roll(diverged, 1) & np.roll(diverged, -1))
    groups = [(diverged, lost // 2), (on_a_border, lost // 2), *((regime == code, each) for code in np.unique(regime))]
    chosen = [chance.permutation(cells[members])[:count] for members, count in groups]
    for name, extreme in (("state_min", np.argmin), ("state_max", np.argmax)):
        if name in store.layout.fields and not diverged.all():
            chosen.append(cells[~diverged][extreme(store.read(name, cells)[~diverged], axis=0)])
    return np.unique(np.concatenate(chosen))


def _hold_arrays(job: Job, kernels: Any, store: Store, seconds: float) -> None:
    cells = _telling_cells(job, store, _OF_A_NETWORKS_REGIME, _DIVERGED_NETWORKS)
    bounded = store.read("regime", cells) != Regime.DIVERGED
    order = np.argsort(bounded, kind="stable")
    start = kernels.start(given_for(job, cells))
    orbits = [(start.values[:, i], start.state[..., i], bool(bounded[i])) for i in order]
    shapes = shapes_of(job.model, job.network.shape, job.network.arrays)
    witness = ArrayWitness(job.model, kernels.drive, kernels.whole, shapes)
    witness.hold_near(*orbits[0][:2])  # which compiles the trace, before the time is taken
    witness.hold_along(
        orbits, job.orbit.transient + job.orbit.steps, job.orbit.escape or FAR_OFF, Patience(2 * seconds)
    )


def _ending(store: Store, follow: FollowCells, cells: np.ndarray) -> Ending:
    """Return where some cells have ended. They are followed again if the cube does not say."""
    stored = [name for name in FINAL_FIELDS if name in store.layout.fields]
    ends = {name: store.read(name, cells) for name in stored} if stored else follow(cells)
    return Ending(
        diverged=store.read("regime", cells) == Regime.DIVERGED,
        final=ends["state_final"],
        step=np.nan_to_num(ends.get("final_step", np.zeros(len(cells)))),
    )


def hold_against_the_function(
    job: Job, kernels: AnyKernels, store: Store, follow: FollowCells, scan_seconds: float
) -> None:
    """Raise MismatchError if the cells in `store` were scanned with a trace that is not the job's function."""
    python, seconds = job.model.python, max(_LEAST_SECONDS, _SHARE * scan_seconds)
    assert python
    if job.network.arrays:
        _hold_arrays(job, kernels, store, seconds)
    elif python.witnessed:
        cells = _telling_cells(job, store, _OF_A_REGIME, _DIVERGED)
        hold_after_a_scan(job, python.witnessed, cells, _ending(store, follow, cells), _POINTS, seconds)
