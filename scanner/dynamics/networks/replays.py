"""Follow a network's orbit again, for the states that a cube keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.growth import ordered_sum
from scanner.dynamics.networks.system import LargeSystem, renewed
from scanner.job.orbit import Orbit


class Nudged(NamedTuple):
    cells: np.ndarray
    to: Position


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


def first_states(
    system: LargeSystem, at: Position, steps: int, nudges: Sequence[Nudged], weights: np.ndarray
) -> Fields:
    """Return the trace from the start, with its nudges, and a tangent's log growth in each step."""
    system, states, logs = replace(system, exponents=1), [], []
    early = [nudge for nudge in nudges if nudge.to.time < steps]
    tangents = system.fresh_tangents(at)
    for nudge in (*early, None):
        length = (nudge.to.time if nudge else steps) - at.time
        for found, _ in system.measure(at, tangents, length, 1):
            tangents = renewed(found.tangents, np.isfinite(found.logs[-1, 0]), system.fresh_tangents(at))
            logs.append(found.logs[:, 0])
        states.append(seen(at.state, weights)[None])
        at, recorded = system.record(at, length, weights)
        states.append(recorded[:-1])
        if nudge:
            at = at._replace(state=np.array(at.state))
            at.state[..., nudge.cells] = nudge.to.state
    return {"trace": np.concatenate(states), "trace_growth": np.concatenate(logs)}
