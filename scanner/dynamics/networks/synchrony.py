"""Estimate the transverse exponent of a network, which is that across its synchronous orbit."""

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.dynamics.lyapunov.spans import large_system_spans
from scanner.dynamics.lyapunov.verdict import subspace_rates
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.subspaces import nudged
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.window import run_window
from scanner.dynamics.thresholds import AT_REST
from scanner.job.tables.orbit import Orbit


def _in_synchrony(at: Position, nodes: int) -> Position:
    """Return the position in which so many nodes are where the first is."""
    return at._replace(state=np.broadcast_to(at.state[:1], (nodes, *at.state.shape[1:])))


def nudged_together(start: Position, info: CellInfo) -> Position:
    """Return a start that is moved off a repelling cycle, or off the absence of a species, alike in all nodes."""
    first = nudged(_in_synchrony(start, 1), info.units, info.movable(start))
    return _in_synchrony(first, len(start.state))


def stays_in_synchrony(whole: LargeSystem, at: Position, nodes: int) -> np.ndarray:
    """Tell whether a step from the first node's state keeps all nodes together, within rounding."""
    image = whole.advance(_in_synchrony(at, nodes), 1).state
    size = np.maximum(np.abs(image).max(axis=0), np.abs(at.state[0]))
    return (np.ptp(image, axis=0) <= AT_REST * np.finfo(float).eps * size).all(axis=0)


def transverse_exponent(
    system: LargeSystem, start: Position, nodes: int, orbit: Orbit, bound: np.ndarray
) -> tuple[np.ndarray, Position]:
    """Return the exponent of a system whose tangents are all across the synchronous orbit, and where that ends."""
    wait, span = large_system_spans(orbit, exponents=1)[0]
    at = system.advance(_in_synchrony(start, nodes), wait)
    window = run_window(system, at, span)
    rates = subspace_rates(np, window.evidence(), eps=0)
    rate = np.where(rates.weighted_error < rates.errors[0] / 10, rates.late, rates.plain[0])
    bounded = np.isfinite(window.state).all(axis=(0, 1)) & (window.sizes.max(axis=(0, 1)) <= bound)
    return np.where(bounded, rate, np.nan), at.moved(window.state, span.warm + span.steps)
