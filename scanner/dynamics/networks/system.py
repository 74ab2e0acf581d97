"""Step some cells of a large system, in calls that are short enough to be interrupted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import prod

import numpy as np
from scanner_kernels.network.runner import MOST_ROWS, Estimates, Position, Runner

CALL_WORK = 2**27  # steps times numbers of a cell in one call, which take about a second for a vector of cells
SAFE_BLOCK = 4  # steps, in which no tangent leaves the range of the floats


@dataclass(frozen=True)
class LargeSystem:
    """The steps are cut into calls in the same way for any tile, so the tile cannot change a result.

    Between the calls of one task, the states stay on the runner's device.
    """

    runner: Runner
    exponents: int
    check_cancelled: Callable[[], None]  # called between calls, and may raise to end the work
    call_work: int
    _fresh: dict[int, np.ndarray] = field(default_factory=dict)  # tangents, by how many they are

    def _call_lengths(self, count: int, moving: np.ndarray, most: int, steps: int = 1) -> Iterator[int]:
        """Cut a count of blocks of so many `steps` into calls."""
        length = max(min(self.call_work // (steps * prod(moving.shape[:-1])), most), 1)
        for first in range(0, count, length):
            self.check_cancelled()
            yield min(length, count - first)

    def on_device(self, at: Position) -> Position:
        """Return a position on the runner's device. Only `carry_tangents` takes such a position."""
        return at._replace(values=self.runner.hold(at.values), state=self.runner.hold(at.state))

    def advance(self, start: Position, steps: int) -> Position:
        at = self.on_device(start) if steps else start
        for length in self._call_lengths(steps, at.state, steps):
            at = at.moved(self.runner.advance(at, length), length)
        return start.moved(np.asarray(at.state), steps)

    def residuals(self, at: Position, steps: int, units: np.ndarray, home: np.ndarray | None = None) -> np.ndarray:
        """Return after each step the largest distance of a state from `home` or from where it is now, in its units."""
        at = self.on_device(at)
        units = self.runner.hold(units)
        home = at.state if home is None else self.runner.hold(home)
        parts = []
        for length in self._call_lengths(steps, home, MOST_ROWS):
            state, part = self.runner.watch(at, length, home, units)
            at = at.moved(state, length)
            parts.append(part)
        return np.concatenate(parts)

    def record(self, start: Position, steps: int, weights: np.ndarray) -> tuple[Position, np.ndarray]:
        """Return the last position, and after each step the weighted sum of the nodes, as (step, state, cell)."""
        at = self.on_device(start)
        weights = self.runner.hold(np.broadcast_to(weights[:, None], start.state[:, 0].shape))
        parts = [np.zeros((0, *start.state.shape[1:]))]
        for length in self._call_lengths(steps, at.state, MOST_ROWS):
            state, part = self.runner.record(at, length, weights)
            at = at.moved(state, length)
            parts.append(part)
        return start.moved(np.asarray(at.state), steps), np.concatenate(parts)

    def carry_tangents(
        self, at: Position, tangents: np.ndarray, steps: int, block: int
    ) -> Iterator[tuple[Estimates, int]]:
        """Yield the result of each call, with the length of its blocks. A shorter block takes the last steps.

        The states and the tangents in a result are still on the runner's device.
        """
        at = self.on_device(at)
        for blocks, length in ((steps // block, block), (int(steps % block > 0), steps % block)):
            for count in self._call_lengths(blocks, tangents, MOST_ROWS, max(length, 1)):
                result = self.runner.estimate(at, tangents, count, length)
                at = at.moved(result.state, count * length)
                tangents = result.tangents
                yield result, length

    def orthonormal(self, at: Position, tangents: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.runner.estimate(at, tangents, 1, 0).tangents)  # without the other lanes

    def fresh_tangents(self, at: Position) -> np.ndarray:
        """Return orthonormal tangents in general position, the same for every cell."""
        nodes, states, cells = at.state.shape
        if self.exponents not in self._fresh:
            drawn = np.random.default_rng(0).random((nodes, self.exponents, states, 1)) - 0.5
            self._fresh[self.exponents] = self.orthonormal(at.some(np.zeros(1, int)), drawn)
        return np.broadcast_to(self._fresh[self.exponents], (nodes, self.exponents, states, cells))


def renewed(tangents: np.ndarray, kept: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Return fresh tangents for the cells whose tangents are not `kept`. If all are, they stay on their device."""
    return tangents if kept.all() else np.where(kept, tangents, fresh)


def ordered_sum(terms: np.ndarray) -> np.ndarray:
    """Add along the first axis, in its order. NumPy's sum takes another order if each term is a single number."""
    return np.ascontiguousarray(terms).sum(axis=0) if terms[0].size > 1 else np.cumsum(terms, axis=0)[-1]
