"""Find the subspace that a large system keeps to: equal nodes, populations that are zero, and states at rest.

In floating point an orbit stays there even if the subspace repels, which no real population would do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.verdict import has_died_out
from scanner.dynamics.networks.growth import ordered_sum
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway

_ROUNDING = limit.AT_REST * np.finfo(float).eps
_STRETCH = 120  # steps between two looks at an orbit; an absent year class is back in its place after so many
_BLOCK = 4  # steps, in which no tangent leaves the range of the floats


class _Sorted(NamedTuple):
    """These are the nodes of each cell in an order in which equal ones stand together."""

    order: np.ndarray  # (place, cell)
    same: np.ndarray  # (place, cell): the node after this one equals it

    def gaps(self, state: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(np.take_along_axis(state, self.order[:, None], axis=0), axis=0))

    def leaders(self) -> np.ndarray:
        """Return for each node the first of those that equal it."""
        fresh = np.vstack([np.ones((1, self.order.shape[1]), bool), ~self.same])
        places = np.maximum.accumulate(np.where(fresh, np.arange(len(fresh))[:, None], 0), axis=0)
        leaders = np.empty_like(self.order)
        np.put_along_axis(leaders, self.order, np.take_along_axis(self.order, places, axis=0), axis=0)
        return leaders


def _sorted(state: np.ndarray, units: np.ndarray, exactly: bool = True) -> _Sorted:
    """Sort the nodes. Unless they must be `exactly` equal, they may differ by what no two of them would by chance."""
    tolerance = 0 if exactly else max(limit.NEGLIGIBLE / len(state) ** 2, _ROUNDING)
    weights = np.sqrt(2 + np.arange(len(units)))[:, None] / units
    nodes = _Sorted(order=np.argsort(ordered_sum((state * weights).swapaxes(0, 1)), axis=0, kind="stable"), same=units)
    return nodes._replace(same=(nodes.gaps(state) <= tolerance * units).all(axis=1))


def has_equal_nodes(state: np.ndarray, units: np.ndarray, exactly: bool = True) -> np.ndarray:
    return np.asarray(_sorted(state, units, exactly).same.any(axis=0))


def nudged(at: Position, units: np.ndarray, movable: np.ndarray, size: float = limit.NUDGE) -> Position:
    """Move each `movable` state a little towards zero, and one that is zero above it, by another share in each node."""
    shares = size * (0.5 + np.random.default_rng(at.time).random((*at.state.shape[:2], 1))) * movable
    return at._replace(state=np.where(at.state == 0, shares * units, at.state * (1 - shares)))


def nodes_part(system: LargeSystem, at: Position, units: np.ndarray, movable: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether some nodes stay equal for `steps` steps, while they part on an orbit beside this one."""
    nodes, beside = _sorted(at.state, units), nudged(at, units, movable, limit.TRIAL)
    same, parted, taken = nodes.same, np.zeros_like(nodes.same), 0
    while taken < steps:
        length = min(max(taken, _STRETCH), steps - taken)
        at, beside = system.advance(at, length), system.advance(beside, length)
        same = same & ~nodes.gaps(at.state).any(axis=1)
        parted |= (nodes.gaps(beside.state) > limit.NEGLIGIBLE * units).any(axis=1)
        taken += length
    return np.asarray((same & parted).any(axis=0))


def is_invaded(system: LargeSystem, at: Position, steps: int) -> np.ndarray:
    """Tell whether the entries of the state that stay zero would grow, by a tangent that is kept to them."""
    system, zero = replace(system, exponents=1), at.state == 0
    tangents, growth = np.abs(system.fresh_tangents(at)) * zero[:, None], np.zeros(zero.shape[-1])
    for _ in range(-(-steps // _STRETCH)):
        for found, block in system.measure(at, tangents, _STRETCH, _BLOCK):
            at, tangents = at.moved(np.asarray(found.state), block * len(found.logs)), np.asarray(found.tangents)
            growth += ordered_sum(found.logs[:, 0])
        zero &= at.state == 0
        largest = np.abs(tangents * zero[:, None]).max(axis=(0, 1, 2))
        tangents, growth = np.where(zero[:, None], tangents / largest, 0), growth + np.log(largest)
    return growth > limit.E_FOLDS


class Confined(NamedTuple):
    """This is an orbit that lies exactly in its subspace, with tangents of which the first `rank` do too."""

    at: Position
    tangents: np.ndarray
    rank: np.ndarray


def confined(system: LargeSystem, at: Position, units: np.ndarray, dead: np.ndarray, still: np.ndarray) -> Confined:
    """Put the orbit and its first tangents into its subspace. They stay there, since equal nodes round alike.

    The subspace has no part along the states that are `dead`, or that stand `still`.
    """
    state = np.where(dead, 0, at.state)
    leaders = _sorted(state, units, exactly=False).leaders()[:, None]
    state = np.take_along_axis(state, leaders, axis=0)
    moving = (state != 0) & ~still
    free = np.where(moving.any(axis=(0, 1)), moving, state != 0)  # an orbit at rest spans the states that are present
    rank = (free & (leaders == np.arange(len(state))[:, None, None])).sum(axis=(0, 1))
    fresh = system.fresh_tangents(at)
    within = np.take_along_axis(fresh, leaders[:, None], axis=0) * free[:, None]
    tangents = np.where(np.arange(system.exponents)[:, None, None] < rank, within, fresh)
    return Confined(at=at._replace(state=state), tangents=system.orthonormal(at, tangents), rank=rank)


def dead_states(system: LargeSystem, at: Position, known: Underway, small: np.ndarray) -> np.ndarray:
    """Return those of the `small` states that have died out in all nodes."""
    dead = small & ~known.circular
    if len(cells := np.flatnonzero(dead.any(axis=0))):
        own, small = at.some(cells), dead[:, cells]
        whole, half = (system.advance(own._replace(state=own.state * np.where(small, x, 1)), 1).state for x in (1, 0.5))
        # Rounding is taken as that of a term as large as the state has ever been, as in 1 - exp(-y).
        rounding = limit.FLOORS * np.finfo(float).eps * known.peak[:, cells]
        dead[:, cells] = has_died_out(small, whole, half, rounding, np).all(axis=0)
    return dead
