"""The states that are kept: the final one, those before it, and the first ones."""

import numpy as np
from scanner_kernels.tangent import generic_basis

from scanner.cube.format import Regime
from scanner.dynamics.orbits import Orbits, pick
from scanner.dynamics.results import Results

_PIECE = 128  # steps recorded in one call


def store_samples(orbits: Orbits, results: Results, count: int) -> None:
    """Put each cycle in the phase of the last step, and replay the last `count` steps of every orbit."""
    period = results["period"]
    cells = np.flatnonzero(results["regime"] != Regime.DIVERGED if count else period > 1)
    lead = (results.lead - count)[cells]
    lead = np.where(period[cells] > 0, lead % np.maximum(period[cells], 1), lead)
    order = np.argsort(lead, kind="stable")
    cells, lead = cells[order], lead[order]
    state = pick(results.mark, cells)
    if lead.any():
        state = orbits.run("advance", cells, state, lead)
    if count:
        samples = np.full((count, orbits.size, orbits.count), np.nan)
        for first in range(0, count if len(cells) else 0, _PIECE):
            piece = orbits.run("record", cells, state, steps=_PIECE)[: count - first]
            samples[first : first + _PIECE, :, cells], state = piece, piece[-1]
        results.arrays["samples"] = samples
    results.store(cells, state_final=state)
    # A replay can round differently, and so find the way out of a chaotic transient.
    escaped = cells[~(np.isfinite(state) & (orbits.wrapped | (np.abs(state) <= orbits.bound[cells]))).all(axis=0)]
    results.store_diverged(escaped)
    if count:
        results.store(escaped, samples=np.nan)


def store_trace(orbits: Orbits, results: Results, count: int) -> None:
    """The first `count` states. They are never nudged, and never replaced by the cycle that they approach."""
    cells, pieces = np.arange(orbits.count), []
    state, vector = orbits.start, generic_basis(orbits.size)[:, :1] * np.ones(orbits.count)
    units = np.where(results["regime"] == Regime.DIVERGED, 1, orbits.units(cells))
    for _ in range(0, count, _PIECE):
        *piece, state, vector = orbits.run("trace", cells, state, vector, units, steps=_PIECE)
        pieces.append(piece)
    for name, parts in zip(("trace", "trace_growth"), zip(*pieces, strict=True), strict=False):
        results.arrays[name] = np.concatenate(parts)[:count]
