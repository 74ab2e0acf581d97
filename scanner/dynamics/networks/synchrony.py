"""Measure the exponent across the synchronous orbit of a network."""

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.dynamics.lyapunov.verdict import rates_of
from scanner.dynamics.networks.growth import growth_over
from scanner.dynamics.networks.subspaces import nudged
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway
from scanner.dynamics.networks.windows import windows_of
from scanner.dynamics.thresholds import AT_REST
from scanner.job.tables.orbit import Orbit


def _in_synchrony(at: Position, nodes: int) -> Position:
    """Return the position in which so many nodes are where the first is."""
    return at._replace(state=np.broadcast_to(at.state[:1], (nodes, *at.state.shape[1:])))


def nudged_together(start: Position, known: Underway) -> Position:
    """Return a start that is moved off a repelling cycle, or off the absence of a species, alike in all nodes."""
    first = nudged(_in_synchrony(start, 1), known.units, known.movable(start))
    return _in_synchrony(first, len(start.state))


def stays_in_synchrony(whole: LargeSystem, at: Position, nodes: int) -> np.ndarray:
    """Tell whether a step from the first node's state keeps all nodes together, within rounding."""
    image = whole.advance(_in_synchrony(at, nodes), 1).state
    size = np.maximum(np.abs(image).max(axis=0), np.abs(at.state[0]))
    return (np.ptp(image, axis=0) <= AT_REST * np.finfo(float).eps * size).all(axis=0)


def across(
    system: LargeSystem, start: Position, nodes: int, orbit: Orbit, bound: np.ndarray
) -> tuple[np.ndarray, Position]:
    """Return the exponent of a system whose tangents are all across the synchronous orbit, and where that ends."""
    wait, span = windows_of(orbit, exponents=1)[0]
    growth = growth_over(system, at := system.advance(_in_synchrony(start, nodes), wait), span)
    rates = rates_of(np, growth.evidence(np.ones(growth.plain.shape, bool)), eps=0)
    rate = np.where(rates.smooth_error < rates.errors[0] / 10, rates.late, rates.plain[0])
    bounded = np.isfinite(growth.state).all(axis=(0, 1)) & (growth.sizes.max(axis=(0, 1)) <= bound)
    return np.where(bounded, rate, np.nan), at.moved(growth.state, span.warm + span.steps)
