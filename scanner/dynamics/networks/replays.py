"""Follow a large system's orbit again, for the states that a cube keeps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.system import SAFE_BLOCK, LargeSystem, ordered_sum, renewed
from scanner.job.tables.orbit import Orbit


class Nudge(NamedTuple):
    cells: np.ndarray
    to: Position


class History(NamedTuple):
    """All that it takes to follow some orbits again."""

    start: Position
    nudges: list[Nudge]

    def some(self, cells: np.ndarray) -> "History":
        """Return the history of some cells, which must be in ascending order."""
        nudges = []
        for nudge in self.nudges:
            if len(chosen := np.flatnonzero(np.isin(nudge.cells, cells))):
                nudges.append(Nudge(cells=np.searchsorted(cells, nudge.cells[chosen]), to=nudge.to.some(chosen)))
        return History(self.start.some(cells), nudges)

    def stretches(self, end: int, time: int = 0) -> Iterator[tuple[int, Nudge | None]]:
        """Cut the steps from `time` to `end` at the nudges. Yield each length, with the nudge that follows it."""
        for nudge in [nudge for nudge in self.nudges if time < nudge.to.time < end]:
            yield nudge.to.time - time, nudge
            time = nudge.to.time
        yield end - time, None


def after_nudge(at: Position, nudge: Nudge | None) -> Position:
    """Return the position with the nudged cells moved. Any further states that it has for measures are left alone."""
    if nudge:
        at = at._replace(state=np.array(at.state))
        at.state[:, : nudge.to.state.shape[1], nudge.cells] = nudge.to.state
    return at


def node_weights(nodes: int, node: int | None = None) -> np.ndarray:
    """Return the weights that pick one node, or that give the mean over all."""
    return np.full(nodes, 1 / nodes) if node is None else 1.0 * (np.arange(nodes) == node)


def sum_over_nodes(state: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ordered_sum(weights[:, None, None] * state)


def last_states(system: LargeSystem, at: Position, end: int, orbit: Orbit, weights: np.ndarray) -> Fields:
    """Return the samples and the snapshots that end at the step `end`."""
    fields = {}
    if orbit.samples:
        before = system.advance(at, end - at.time - orbit.samples)
        fields["samples"] = system.record(before, orbit.samples, weights)[1]
        fields["state_final"] = fields["samples"][-1]
    if orbit.snapshots:
        at = system.advance(at, end - at.time - orbit.snapshots)
        # They lie in memory as in a cube, so that storing them copies nothing.
        fields["snapshots"] = np.moveaxis(np.empty((at.state.shape[-1], orbit.snapshots, *at.state.shape[:-1])), 0, -1)
        for snapshot in fields["snapshots"]:
            at = system.advance(at, 1)
            snapshot[...] = at.state
    return fields


def first_states(system: LargeSystem, history: History, steps: int, weights: np.ndarray) -> Fields:
    """Return the states from the start on, with their nudges, and a tangent's log growth in each step."""
    system = replace(system, exponents=1)
    at = history.start
    tangents = system.fresh_tangents(history.start)
    states = []
    logs = []
    for length, nudge in history.stretches(steps):
        for result, _ in system.carry_tangents(at, tangents, length, 1):
            tangents = renewed(result.tangents, np.isfinite(result.logs[-1, 0]), system.fresh_tangents(at))
            logs.append(result.logs[:, 0])
        states.append(sum_over_nodes(at.state, weights)[None])
        at, recorded = system.record(at, length, weights)
        states.append(recorded[:-1])
        at = after_nudge(at, nudge)
    return {"trace": np.concatenate(states), "trace_growth": np.concatenate(logs)}


def cut_off(system: LargeSystem, history: History, end: int) -> np.ndarray:
    """Return the entries of the state at the step `end` that no small change since the last nudge could reach."""
    system = replace(system, exponents=1)
    at = history.start
    tangents = fresh = system.fresh_tangents(at)
    for length, nudge in history.stretches(end):
        for result, block in system.carry_tangents(at, tangents, length, SAFE_BLOCK):
            at = at.moved(result.state, block * len(result.logs))
            tangents = result.tangents
        if nudge:
            at = after_nudge(at, nudge)
            tangents = np.where(np.isin(np.arange(at.state.shape[-1]), nudge.cells), fresh, tangents)
    return np.asarray(tangents)[:, 0] == 0
