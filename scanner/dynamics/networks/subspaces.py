"""Find the subspace that a large system keeps to: equal nodes, populations that are zero, and states at rest.

In floating point an orbit stays there even if the subspace repels, which no real population would do.
"""

from dataclasses import replace

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.dynamics import thresholds as limit
from scanner.dynamics.invariant.subspace import has_died_out
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.system import SAFE_BLOCK, LargeSystem, ordered_sum

_ROUNDING = limit.AT_REST * np.finfo(float).eps
_STRETCH = 120  # steps between two looks at an orbit; an absent year class is back in its place after so many


class _SortedNodes:
    """The nodes of each cell, in an order in which equal ones stand together."""

    def __init__(self, state: np.ndarray, units: np.ndarray, exactly: bool = True) -> None:
        """Unless nodes must be `exactly` equal, they may differ by less than any two of them would by chance."""
        tolerance = 0 if exactly else max(limit.NEGLIGIBLE / len(state) ** 2, _ROUNDING)
        weights = np.sqrt(2 + np.arange(len(units)))[:, None] / units
        self.order = np.argsort(ordered_sum((state * weights).swapaxes(0, 1)), axis=0, kind="stable")  # (place, cell)
        self.equals_next = (self.gaps(state) <= tolerance * units).all(axis=1)

    def gaps(self, state: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(np.take_along_axis(state, self.order[:, None], axis=0), axis=0))

    def leaders(self) -> np.ndarray:
        """Return for each node the first of those that equal it."""
        leads = np.vstack([np.ones((1, self.order.shape[1]), bool), ~self.equals_next])
        places = np.maximum.accumulate(np.where(leads, np.arange(len(leads))[:, None], 0), axis=0)
        leaders = np.empty_like(self.order)
        np.put_along_axis(leaders, self.order, np.take_along_axis(self.order, places, axis=0), axis=0)
        return leaders


def has_equal_nodes(state: np.ndarray, units: np.ndarray, exactly: bool = True) -> np.ndarray:
    return np.asarray(_SortedNodes(state, units, exactly).equals_next.any(axis=0))


def nudged(at: Position, units: np.ndarray, movable: np.ndarray, size: float = limit.NUDGE) -> Position:
    """Move each `movable` state a little towards zero, or up if it is zero. Each node moves by another share."""
    shares = size * (0.5 + np.random.default_rng(at.time).random((*at.state.shape[:2], 1))) * movable
    return at._replace(state=np.where(at.state == 0, shares * units, at.state * (1 - shares)))


def nodes_part(system: LargeSystem, at: Position, units: np.ndarray, movable: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether some nodes stay equal for `steps` steps, while they part on an orbit beside this one."""
    nodes = _SortedNodes(at.state, units)
    beside = nudged(at, units, movable, limit.TRIAL)
    equal = nodes.equals_next
    parted = np.zeros_like(equal)
    taken = 0
    while taken < steps:
        length = min(max(taken, _STRETCH), steps - taken)
        at = system.advance(at, length)
        beside = system.advance(beside, length)
        equal = equal & ~nodes.gaps(at.state).any(axis=1)
        parted |= (nodes.gaps(beside.state) > limit.NEGLIGIBLE * units).any(axis=1)
        taken += length
    return np.asarray((equal & parted).any(axis=0))


def zeros_would_grow(system: LargeSystem, at: Position, steps: int) -> np.ndarray:
    """Tell whether the entries of the state that stay zero would grow, by a tangent that is kept to them."""
    system = replace(system, exponents=1)
    zero = at.state == 0
    tangents = np.abs(system.fresh_tangents(at)) * zero[:, None]
    growth = np.zeros(zero.shape[-1])
    for _ in range(-(-steps // _STRETCH)):
        for result, block in system.carry_tangents(at, tangents, _STRETCH, SAFE_BLOCK):
            at = at.moved(np.asarray(result.state), block * len(result.logs))
            tangents = np.asarray(result.tangents)
            growth += ordered_sum(result.logs[:, 0])
        zero &= at.state == 0
        largest = np.abs(tangents * zero[:, None]).max(axis=(0, 1, 2))
        tangents = np.where(zero[:, None], tangents / largest, 0)
        growth += np.log(largest)
    return growth > limit.E_FOLDS


def confined(
    system: LargeSystem, at: Position, units: np.ndarray, dead: np.ndarray, still: np.ndarray
) -> tuple[Position, np.ndarray, np.ndarray]:
    """Put the orbit and its first tangents exactly into its subspace, and return them with the rank of that.

    They stay there, since equal nodes round alike. The subspace has no part along the `dead` or `still` states.
    """
    state = np.where(dead, 0, at.state)
    leaders = _SortedNodes(state, units, exactly=False).leaders()[:, None]
    state = np.take_along_axis(state, leaders, axis=0)
    moving = (state != 0) & ~still
    free = np.where(moving.any(axis=(0, 1)), moving, state != 0)  # an orbit at rest spans the states that are present
    rank = (free & (leaders == np.arange(len(state))[:, None, None])).sum(axis=(0, 1))
    fresh = system.fresh_tangents(at)
    within = np.take_along_axis(fresh, leaders[:, None], axis=0) * free[:, None]
    tangents = np.where(np.arange(system.exponents)[:, None, None] < rank, within, fresh)
    return at._replace(state=state), system.orthonormal(at, tangents), rank


def dead_states(system: LargeSystem, at: Position, info: CellInfo, small: np.ndarray) -> np.ndarray:
    """Return those of the `small` states that have died out in all nodes."""
    dead = small & ~info.circular
    if len(cells := np.flatnonzero(dead.any(axis=0))):
        at = at.some(cells)
        small = dead[:, cells]
        whole, half = (system.advance(at._replace(state=at.state * np.where(small, x, 1)), 1).state for x in (1, 0.5))
        # Rounding is taken as that of a term as large as the state has ever been, as in 1 - exp(-y).
        rounding = limit.FLOORS * np.finfo(float).eps * info.peak[:, cells]
        dead[:, cells] = has_died_out(small, whole, half, rounding, np).all(axis=0)
    return dead
