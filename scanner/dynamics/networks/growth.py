"""Measure the leading exponents of a network over one window, with its range and its synchrony."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.dynamics.lyapunov.averages import OVER_BLOCKS
from scanner.dynamics.lyapunov.spans import BATCHES, Span
from scanner.dynamics.lyapunov.verdict import Evidence, Lulls
from scanner.dynamics.networks.system import LargeSystem, renewed
from scanner.dynamics.thresholds import NEGLIGIBLE, SAFE_GROWTH, SAFE_SPREAD

PARTS = 8  # of a window, each with a range of its own; a range that grows in so many is no accident


class Growth(NamedTuple):
    """This is what a window has shown. The cell axis is last."""

    state: np.ndarray  # at its end
    plain: np.ndarray  # (tangent, cell): the mean log growth in a step
    error: np.ndarray  # its standard error, from batch means
    weighted: np.ndarray  # (3, tangent, cell): the same with smooth weights, over the whole and over each half
    lulls: np.ndarray  # (2, cell): the two numbers of `Lulls`
    low: np.ndarray  # (part, state, cell), over all nodes
    high: np.ndarray
    mean: np.ndarray  # (state, cell)
    sync_error: np.ndarray
    unsafe: np.ndarray  # a block has left the floating-point range, or lost its weakest tangent

    def some(self, cells: np.ndarray) -> "Growth":
        return Growth(*(part[..., cells] for part in self))

    @property
    def sizes(self) -> np.ndarray:
        """Return the largest magnitude of each state in each part."""
        return np.maximum(-self.low, self.high)

    @property
    def still(self) -> np.ndarray:
        """Tell for each state whether it has had one value in all nodes, but for a negligible share."""
        extent = self.high.max(axis=0) - self.low.min(axis=0)
        return extent <= NEGLIGIBLE * self.sizes.max(axis=0)

    def with_exponents(self, cells: np.ndarray, other: "Growth") -> "Growth":
        """Return this window with the exponents of another for some cells."""
        changed = {name: np.array(getattr(self, name)) for name in ("plain", "error", "weighted", "lulls")}
        for name, values in changed.items():
            values[..., cells] = getattr(other, name)
        return self._replace(**changed)

    def evidence(self, inside: np.ndarray) -> Evidence:
        halves = 2, PARTS // 2, *self.low.shape[1:]
        return Evidence(
            plain=self.plain,
            plain_error=self.error,
            weighted=self.weighted,
            inside=inside,
            low=self.low.reshape(halves).min(axis=1),
            high=self.high.reshape(halves).max(axis=1),
            rising=(np.diff(self.sizes, axis=0) > 0).all(axis=0),
            lulls=Lulls(*self.lulls),
        )


def ordered_sum(terms: np.ndarray) -> np.ndarray:
    """Add along the first axis, in its order. NumPy's own sum takes another if each term is a single number."""
    return np.ascontiguousarray(terms).sum(axis=0) if terms[0].size > 1 else np.cumsum(terms, axis=0)[-1]


class _Sums:
    """This adds up the log growth in blocks, for each batch and under each of the smooth weights."""

    def __init__(self, steps: int, shape: tuple[int, ...]) -> None:
        self.steps, self.done = steps, 0
        self.logs, self.lengths = np.zeros((BATCHES + 3, *shape)), np.zeros(BATCHES + 3)
        self.dead = np.zeros(shape, bool)

    def add(self, logs: np.ndarray, length: int) -> None:
        middles = (self.done + length * (np.arange(len(logs)) + 0.5)) / self.steps
        self.done, self.dead = self.done + length * len(logs), self.dead | (logs == -np.inf).any(axis=0)
        logs, batches = np.where(logs == -np.inf, 0, logs), (middles * BATCHES).astype(int)
        for batch, block in zip(batches.tolist(), logs, strict=True):
            self.logs[batch] += block
            self.lengths[batch] += length
        for row, time in enumerate((middles, 2 * middles, 2 * middles - 1), BATCHES):
            weights = np.prod([np.maximum(time * (1 - time), 0)] * OVER_BLOCKS, axis=0)
            if weights.any():
                self.logs[row] += ordered_sum(weights[:, None, None] * logs)
                self.lengths[row] += length * ordered_sum(weights)

    def rates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the plain rates, their errors, and the weighted rates."""
        plain, used = ordered_sum(self.logs[:BATCHES]) / self.steps, np.flatnonzero(self.lengths[:BATCHES])
        means = np.where(self.lengths[:, None, None] > 0, self.logs / self.lengths[:, None, None], plain)
        error = np.sqrt(ordered_sum(np.square(means[used] - plain)) / (len(used) * (len(used) - 1)))
        lost = np.where(np.isfinite(plain), np.where(self.dead, -np.inf, 0), np.nan)
        return plain + lost, np.where(lost == -np.inf, 0, error), means[BATCHES:] + lost

    def lulls(self) -> np.ndarray:
        used, none = np.flatnonzero(self.lengths[:BATCHES]), np.zeros(self.logs.shape[-1])
        lulls, logs, lengths = Lulls(present=none, longest=none), self.logs[used, 0], self.lengths[used, None]
        for rate, mean in zip(logs / lengths, np.cumsum(logs, axis=0) / np.cumsum(lengths, axis=0), strict=True):
            lulls = lulls.after(rate, mean, np)
        return np.array(lulls)


def _aligned(system: LargeSystem, at: Position, span: Span, fresh: np.ndarray) -> tuple[Position, np.ndarray]:
    """Return the position and the tangents after the warm-up, on the device. Destroyed tangents start afresh."""
    at = system.held(at)
    state, tangents = at.state, fresh
    for found, _ in system.measure(at, fresh, span.warm, span.block):
        state, tangents = found.state, renewed(found.tangents, np.isfinite(found.logs[-1]).all(axis=0), fresh)
    return at.moved(state, span.warm), tangents


def _over_window(system: LargeSystem, at: Position, span: Span, fresh: np.ndarray) -> Growth:
    at, tangents = _aligned(system, at, span, fresh)
    sums, shape = _Sums(span.steps, (system.exponents, at.state.shape[-1])), at.state.shape[1:]
    low, high = np.full((PARTS, *shape), np.inf), np.full((PARTS, *shape), -np.inf)
    total, spread, unsafe = np.zeros(shape), np.zeros(shape[1]), np.zeros(shape[1], bool)
    edges = [*(part * (span.steps // span.block) // PARTS * span.block for part in range(PARTS)), span.steps]
    for part, steps in enumerate(np.diff(edges).tolist()):
        for found, length in system.measure(at, tangents, steps, span.block):
            at, tangents = at.moved(found.state, length * len(found.logs)), found.tangents
            low[part], high[part] = np.minimum(low[part], found.low), np.maximum(high[part], found.high)
            total, spread = total + found.total, spread + found.spread
            unsafe |= ~(np.abs(found.logs) < SAFE_GROWTH["float64"]).all(axis=(0, 1))
            unsafe |= (np.ptp(found.logs, axis=1) > SAFE_SPREAD["float64"]).any(axis=0)
            sums.add(found.logs, length)
    state = np.asarray(at.state).copy()  # a view would keep all the tangents alive
    unsafe &= np.isfinite(state).all(axis=(0, 1))
    return Growth(state, *sums.rates(), sums.lulls(), low, high, total / span.steps, spread / span.steps, unsafe)


def growth_over(system: LargeSystem, at: Position, span: Span, tangents: np.ndarray | None = None) -> Growth:
    """Measure a window. The cells that long blocks cannot serve are measured again, step by step."""
    fresh = system.fresh_tangents(at) if tangents is None else tangents
    growth = _over_window(system, at, span, fresh)
    if span.block > 1 and len(cells := np.flatnonzero(growth.unsafe)):
        growth = Growth(*map(np.array, growth))
        stepwise = _over_window(system, at.some(cells), span._replace(block=1), fresh[..., cells])
        for whole, part in zip(growth, stepwise, strict=True):
            whole[..., cells] = part
    return growth
