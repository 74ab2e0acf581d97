"""The orbits of one tile while they are followed. Every array has the cell axis last."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Launch = Callable[..., Any]  # (kernel name, precision, values, *arrays, **counts)
Record = TypeVar("Record", bound=tuple)

# No bounded orbit grows this much beyond its first steps, even from a start in the wrong units.
_ESCAPE = 1e50


def pick(array: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Cells by number or by mask. Unlike indexing, this keeps the rows contiguous, which is several times faster."""
    return array.compress(which, axis=-1) if which.dtype == bool else array.take(which, axis=-1)


def pick_all(record: Record, which: np.ndarray) -> Record:
    return type(record)(*(pick(array, which) for array in record))


class Orbits:
    """`cells` is always an array of positions in the tile."""

    def __init__(self, launch: Launch, wrapped: tuple[int, ...], values: np.ndarray, start: np.ndarray) -> None:
        self.launch, self.values, self.start = launch, values, start
        self.size, self.count = start.shape
        self.state = start.copy()
        self.peak = np.zeros_like(start)  # the largest magnitude of each state so far
        self.bound = np.full(self.count, np.inf)
        self.nudges = np.zeros(self.count, int)
        self.wrapped = np.isin(np.arange(self.size), wrapped)[:, None]
        self.circumference = np.zeros_like(start)
        self.circumference[list(wrapped)] = values[len(values) - len(wrapped) :]
        self.precision = "float64"  # of the long runs; cycles are always confirmed in float64

    def run(self, kernel: str, cells: np.ndarray, *arrays: np.ndarray, **counts: int) -> Any:
        precision = self.precision if kernel in ("search", "volumes", "basis") else "float64"
        return self.launch(kernel, precision, pick(self.values, cells), *arrays, **counts)

    def units(self, cells: np.ndarray) -> np.ndarray:
        """The scale of each state. Every tolerance is relative to it, so the user's own units play no part."""
        peak = pick(self.peak, cells)
        limit = 1e140 if self.precision == "float64" else 1e20
        units = np.where(peak > 0, np.clip(peak, 1 / limit, limit), 1.0)
        return np.where(self.wrapped, pick(self.circumference, cells), units)

    def wrap(self, cells: np.ndarray, state: np.ndarray) -> np.ndarray:
        if not self.wrapped.any():
            return state
        length = pick(self.circumference, cells)
        rest = state % length
        return np.where(self.wrapped, np.where(rest < length, rest, 0), state)

    def begin(self, steps: int, escape: float | None) -> np.ndarray:
        """Take the first steps, which set the escape bound. Returns the cells that are still bounded."""
        cells = np.arange(self.count)
        leg = self.run("opening", cells, self.start, steps=steps)
        size = leg.peak.max(axis=0)
        self.bound[:] = escape or _ESCAPE * np.where(size > 0, size, 1)
        return cells[self.move(cells, leg.state, leg.peak)]

    def move(self, cells: np.ndarray, state: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """Take note of a stretch of steps. Returns which of the cells are still bounded."""
        peak = np.maximum(np.maximum(pick(self.peak, cells), peak), np.abs(state))
        self.state[:, cells], self.peak[:, cells] = state, peak
        return (np.isfinite(peak) & (self.wrapped | (peak <= self.bound[cells]))).all(axis=0)

    def nudge(self, cells: np.ndarray) -> None:
        """Move off a repelling cycle: towards the start, which lies in the map's domain, or else towards zero."""
        state, start, tries = pick(self.state, cells), pick(self.start, cells), self.nudges[cells]
        # Each state moves by another amount, so that the orbit also leaves a plane of symmetry.
        share = 1e-6 * np.sqrt(2 + np.arange(self.size))[:, None]
        # A state that has only ever been zero has no known scale. It gets very little at first, and more each time.
        from_zero = np.where(pick(self.peak, cells) > 0, self.units(cells), 10.0 ** np.minimum(8 * tries - 24, 0))
        apart = np.abs(start - state) > 1e-3 * self.units(cells)
        self.state[:, cells] = state + share * np.where(apart, start - state, np.where(state != 0, -state, from_zero))
        self.nudges[cells] += 1
