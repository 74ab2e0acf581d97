"""Follow a network's orbit again, for the states that a cube keeps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.growth import ordered_sum
from scanner.dynamics.networks.system import LargeSystem, renewed
from scanner.job.tables.orbit import Orbit

_BLOCK = 4  # steps, in which no tangent leaves the range of the floats


class Nudged(NamedTuple):
    cells: np.ndarray
    to: Position


class Itinerary(NamedTuple):
    """This is all that it takes to follow some orbits again."""

    start: Position
    nudges: list[Nudged]

    def some(self, cells: np.ndarray) -> "Itinerary":
        """Return that of some cells, which must be in ascending order."""
        nudges = []
        for nudge in self.nudges:
            if len(own := np.flatnonzero(np.isin(nudge.cells, cells))):
                nudges.append(Nudged(cells=np.searchsorted(cells, nudge.cells[own]), to=nudge.to.some(own)))
        return Itinerary(start=self.start.some(cells), nudges=nudges)

    def legs(self, end: int, time: int = 0) -> Iterator[tuple[int, Nudged | None]]:
        """Yield the steps of each leg from the step `time` to the step `end`, with the nudge that follows it."""
        for nudge in [nudge for nudge in self.nudges if time < nudge.to.time < end]:
            yield nudge.to.time - time, nudge
            time = nudge.to.time
        yield end - time, None


def after_nudge(at: Position, nudge: Nudged | None) -> Position:
    """Return the position with the nudged cells moved. It may have further states, which stay."""
    if nudge:
        at = at._replace(state=np.array(at.state))
        at.state[:, : nudge.to.state.shape[1], nudge.cells] = nudge.to.state
    return at


def node_weights(nodes: int, node: int | None) -> np.ndarray:
    """Return the weights that pick one node, or that give the mean over all."""
    return np.full(nodes, 1 / nodes) if node is None else 1.0 * (np.arange(nodes) == node)


def seen(state: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ordered_sum(weights[:, None, None] * state)


def last_states(system: LargeSystem, at: Position, end: int, orbit: Orbit, weights: np.ndarray) -> Fields:
    """Return the samples and the snapshots that end at the step `end`, with the cell axis last."""
    fields = {}
    if orbit.samples:
        before = system.advance(at, end - at.time - orbit.samples)
        fields["samples"] = system.record(before, orbit.samples, weights)[1]
        fields["state_final"] = fields["samples"][-1]
    if orbit.snapshots:
        fields["snapshots"] = _snapshots(system, system.advance(at, end - at.time - orbit.snapshots), orbit.snapshots)
    return fields


def _snapshots(system: LargeSystem, at: Position, count: int) -> np.ndarray:
    """Return the next states of all nodes. They lie in memory as in a cube, so that storing them copies nothing."""
    snapshots = np.moveaxis(np.empty((at.state.shape[-1], count, *at.state.shape[:-1])), 0, -1)
    for snapshot in snapshots:
        at = system.advance(at, 1)
        snapshot[...] = at.state
    return snapshots


def first_states(system: LargeSystem, itinerary: Itinerary, steps: int, weights: np.ndarray) -> Fields:
    """Return the trace from the start, with its nudges, and a tangent's log growth in each step."""
    system, at, states, logs = replace(system, exponents=1), itinerary.start, [], []
    tangents = system.fresh_tangents(at)
    for length, nudge in itinerary.legs(steps):
        for found, _ in system.measure(at, tangents, length, 1):
            tangents = renewed(found.tangents, np.isfinite(found.logs[-1, 0]), system.fresh_tangents(at))
            logs.append(found.logs[:, 0])
        states.append(seen(at.state, weights)[None])
        at, recorded = system.record(at, length, weights)
        states.append(recorded[:-1])
        at = after_nudge(at, nudge)
    return {"trace": np.concatenate(states), "trace_growth": np.concatenate(logs)}


def cut_off(system: LargeSystem, itinerary: Itinerary, end: int) -> np.ndarray:
    """Return the entries of the state at the step `end` that no small change since the last nudge could reach."""
    system, at = replace(system, exponents=1), itinerary.start
    tangents = fresh = system.fresh_tangents(at)
    for length, nudge in itinerary.legs(end):
        for found, block in system.measure(at, tangents, length, _BLOCK):
            at, tangents = at.moved(found.state, block * len(found.logs)), found.tangents
        if nudge:
            at = after_nudge(at, nudge)
            tangents = np.where(np.isin(np.arange(at.state.shape[-1]), nudge.cells), fresh, tangents)
    return np.asarray(tangents)[:, 0] == 0
