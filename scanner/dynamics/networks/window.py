"""Estimate the leading exponents of a large system over one window, with its range and its synchrony."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.dynamics.birkhoff import OVER_BLOCKS
from scanner.dynamics.lyapunov.spans import BATCHES, Span
from scanner.dynamics.lyapunov.verdict import Evidence, Lulls
from scanner.dynamics.networks.system import LargeSystem, ordered_sum, renewed
from scanner.dynamics.thresholds import NEGLIGIBLE, SAFE_GROWTH, SAFE_SPREAD

PARTS = 8  # of a window, each with its range; a range that grows through so many does not grow by chance


class Window(NamedTuple):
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

    def some(self, cells: np.ndarray) -> "Window":
        return Window(*(part[..., cells] for part in self))

    @property
    def sizes(self) -> np.ndarray:
        """Return the largest magnitude of each state in each part."""
        return np.maximum(-self.low, self.high)

    @property
    def still(self) -> np.ndarray:
        """Tell for each state whether it has had one value in all nodes, but for a negligible share."""
        extent = self.high.max(axis=0) - self.low.min(axis=0)
        return extent <= NEGLIGIBLE * self.sizes.max(axis=0)

    def with_exponents(self, cells: np.ndarray, other: "Window") -> "Window":
        """Return this window with the exponents of another for some cells."""
        changed = {name: np.array(getattr(self, name)) for name in ("plain", "error", "weighted", "lulls")}
        for name, values in changed.items():
            values[..., cells] = getattr(other, name)
        return self._replace(**changed)

    def evidence(self, inside: np.ndarray | None = None) -> Evidence:
        """Return what the verdict needs. Unless `inside` says otherwise, all exponents belong to the subspace."""
        halves = 2, PARTS // 2, *self.low.shape[1:]
        return Evidence(
            plain=self.plain,
            plain_error=self.error,
            weighted=self.weighted,
            inside=np.ones(self.plain.shape, bool) if inside is None else inside,
            low=self.low.reshape(halves).min(axis=1),
            high=self.high.reshape(halves).max(axis=1),
            rising=(np.diff(self.sizes, axis=0) > 0).all(axis=0),
            lulls=Lulls(*self.lulls),
        )


class _Sums:
    """The sums of the log growth: a row for each batch, and then one for each of the three smooth weights."""

    def __init__(self, steps: int, shape: tuple[int, ...]) -> None:
        self.steps = steps
        self.done = 0
        self.logs = np.zeros((BATCHES + 3, *shape))
        self.lengths = np.zeros(BATCHES + 3)
        self.annihilated = np.zeros(shape, bool)

    def add(self, logs: np.ndarray, length: int) -> None:
        middles = (self.done + length * (np.arange(len(logs)) + 0.5)) / self.steps
        self.done += length * len(logs)
        self.annihilated |= (logs == -np.inf).any(axis=0)
        logs = np.where(logs == -np.inf, 0, logs)
        for batch, block in zip((middles * BATCHES).astype(int).tolist(), logs, strict=True):
            self.logs[batch] += block
            self.lengths[batch] += length
        for row, time in enumerate((middles, 2 * middles, 2 * middles - 1), BATCHES):
            weights = np.prod([np.maximum(time * (1 - time), 0)] * OVER_BLOCKS, axis=0)
            if weights.any():
                self.logs[row] += ordered_sum(weights[:, None, None] * logs)
                self.lengths[row] += length * ordered_sum(weights)

    def rates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the plain rates, their errors, and the weighted rates."""
        plain = ordered_sum(self.logs[:BATCHES]) / self.steps
        used = np.flatnonzero(self.lengths[:BATCHES])
        means = np.where(self.lengths[:, None, None] > 0, self.logs / self.lengths[:, None, None], plain)
        error = np.sqrt(ordered_sum(np.square(means[used] - plain)) / (len(used) * (len(used) - 1)))
        lost = np.where(np.isfinite(plain), np.where(self.annihilated, -np.inf, 0), np.nan)
        return plain + lost, np.where(lost == -np.inf, 0, error), means[BATCHES:] + lost

    def lulls(self) -> np.ndarray:
        used = np.flatnonzero(self.lengths[:BATCHES])
        logs = self.logs[used, 0]
        lengths = self.lengths[used, None]
        lulls = Lulls(*np.zeros((2, self.logs.shape[-1])))
        for rate, mean in zip(logs / lengths, np.cumsum(logs, axis=0) / np.cumsum(lengths, axis=0), strict=True):
            lulls = lulls.after(rate, mean, np)
        return np.array(lulls)


def _warmed_up(system: LargeSystem, at: Position, span: Span, fresh: np.ndarray) -> tuple[Position, np.ndarray]:
    """Return the position and the tangents after the warm-up, on the device. Destroyed tangents start afresh."""
    at = system.on_device(at)
    state = at.state
    tangents = fresh
    for result, _ in system.carry_tangents(at, fresh, span.warm, span.block):
        state = result.state
        tangents = renewed(result.tangents, np.isfinite(result.logs[-1]).all(axis=0), fresh)
    return at.moved(state, span.warm), tangents


def _in_blocks(system: LargeSystem, at: Position, span: Span, fresh: np.ndarray) -> Window:
    at, tangents = _warmed_up(system, at, span, fresh)
    _, states, cells = at.state.shape
    sums = _Sums(span.steps, (system.exponents, cells))
    low, high = np.full((PARTS, states, cells), np.inf), np.full((PARTS, states, cells), -np.inf)
    total = np.zeros((states, cells))
    spread = np.zeros(cells)
    unsafe = np.zeros(cells, bool)
    edges = [*(part * (span.steps // span.block) // PARTS * span.block for part in range(PARTS)), span.steps]
    for part, steps in enumerate(np.diff(edges).tolist()):
        for result, length in system.carry_tangents(at, tangents, steps, span.block):
            at = at.moved(result.state, length * len(result.logs))
            tangents = result.tangents
            low[part], high[part] = np.minimum(low[part], result.low), np.maximum(high[part], result.high)
            total += result.total
            spread += result.spread
            unsafe |= ~(np.abs(result.logs) < SAFE_GROWTH["float64"]).all(axis=(0, 1))
            unsafe |= (np.ptp(result.logs, axis=1) > SAFE_SPREAD["float64"]).any(axis=0)
            sums.add(result.logs, length)
    state = np.asarray(at.state).copy()  # a view would keep all the tangents alive
    unsafe &= np.isfinite(state).all(axis=(0, 1))
    return Window(state, *sums.rates(), sums.lulls(), low, high, total / span.steps, spread / span.steps, unsafe)


def run_window(system: LargeSystem, at: Position, span: Span, tangents: np.ndarray | None = None) -> Window:
    """Run a window. The cells for which long blocks are unsafe are run again, step by step."""
    fresh = system.fresh_tangents(at) if tangents is None else tangents
    window = _in_blocks(system, at, span, fresh)
    if span.block > 1 and len(cells := np.flatnonzero(window.unsafe)):
        window = Window(*map(np.array, window))
        stepwise = _in_blocks(system, at.some(cells), span._replace(block=1), fresh[..., cells])
        for whole, part in zip(window, stepwise, strict=True):
            whole[..., cells] = part
    return window
