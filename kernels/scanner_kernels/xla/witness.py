"""Check what XLA has compiled for a batch of cells against a plain evaluation of the same function.

XLA has compiled a function wrongly at some widths and rightly at others. So the very program that a scan will run is
tried, with a cell in each of its lanes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from scanner_kernels.settings import own_settings
from scanner_kernels.xla.callbacks import widened_jaxpr
from scanner_kernels.xla.in_numpy import PlainEvaluation

Arrays = Sequence[np.ndarray]  # with the cell axis last

_CELLS = 16  # that are evaluated plainly
_COPIES = 4  # of each of those cells
_NUMBERS = 2**18  # that all those copies may start from; a large system has fewer cells tried
_MARGIN = 256  # times the scatter of the copies: four of them show its size only roughly
# A cell can lie just where rounding decides a test, so it counts only if it still differs when moved by these factors.
# They are above 1, so that a count keeps its whole part.
_MOVES = (1 + 2**-12 / 3, 1 + 2**-9 / 7)
# The plain evaluation is then repeated, since what all cells share is rounded alike in the copies of one. It also runs
# once with no scatter, which can keep Newton's method from converging in every copy.
_REPEATS = 4


class Miscompiled(Exception):
    """XLA's program does not compute its function. The message names it, as a noun."""


class Probe(NamedTuple):
    """A probe holds two functions to compare. Each takes the arrays of some cells and `shared` arguments."""

    compiled: Callable[..., Sequence[Any]]  # for exactly `lanes` cells
    function: Callable[..., Sequence[Any]]  # in JAX, for any number of cells
    lanes: int
    shared: Sequence[Sequence[Any]]  # each of these is tried


def cells_to_try(count: int, numbers: int, lanes: int) -> np.ndarray:
    """Return the places of the cells to try, spread over `count` cells that have so many `numbers` each."""
    return np.linspace(0, count - 1, max(min(_CELLS, count, lanes, _NUMBERS // (_COPIES * numbers)), 1)).astype(int)


def _outside(result: np.ndarray, low: np.ndarray, high: np.ndarray, cell_in: np.ndarray) -> np.ndarray:
    """Tell for each lane whether it has a number that rounding cannot explain, from the range of each cell's copies."""
    if result.dtype.kind != "f":
        wrong = (low == high)[..., cell_in] & (result != low[..., cell_in])
    else:
        limits = np.finfo(result.dtype)
        allowed = _MARGIN * (high - low + limits.eps * np.abs(high) + limits.tiny)
        wrong = np.isfinite(allowed)[..., cell_in] & ~(np.abs(result - low[..., cell_in]) <= allowed[..., cell_in])
    return wrong.reshape(-1, len(cell_in)).any(axis=0)


def _widen(ranges: list[tuple[np.ndarray, np.ndarray]], results: Arrays, count: int) -> None:
    """Widen the lowest and the highest value of each cell's results by those of further copies."""
    for place, result in enumerate(results):
        copies = result.reshape(*result.shape[:-1], count, result.shape[-1] // count)
        if place == len(ranges):
            ranges.append((copies.min(axis=-1), copies.max(axis=-1)))
        else:
            low, high = ranges[place]
            np.minimum(low, copies.min(axis=-1), out=low)
            np.maximum(high, copies.max(axis=-1), out=high)


def agrees(probe: Probe, cells: Arrays, host: Any, pause: Callable[[], None]) -> bool:
    """Tell whether the compiled function gives these cells, in all its lanes, what a plain evaluation does.

    The plain evaluation leaves its rarer operations to JAX, on the device `host`.
    """
    count = cells[0].shape[-1]
    is_large = sum(x.size for x in cells) > _NUMBERS  # then its copies go one by one, to save memory
    plainly = PlainEvaluation(pause, briefly=is_large)
    thoroughly = [plainly] * _REPEATS + [PlainEvaluation(pause, ulps=0, briefly=is_large)]
    cell_in = np.arange(probe.lanes) % count  # the cell in each lane

    def copied(arrays: Arrays) -> Arrays:
        return arrays if is_large else [x.repeat(_COPIES, axis=-1) for x in arrays]

    def wrong_lanes(arrays: Arrays, shared: Sequence[Any], evaluations: list[PlainEvaluation]) -> np.ndarray:
        ranges: list[tuple[np.ndarray, np.ndarray]] = []
        with jax.default_device(host):
            for evaluate in evaluations * (_COPIES if is_large else 1):
                _widen(ranges, evaluate(closed, jax.tree.leaves([copied(arrays), *shared])), count)
        results = map(np.asarray, probe.compiled([x[..., cell_in] for x in arrays], *shared))
        return np.any([_outside(x, low, high, cell_in) for x, (low, high) in zip(results, ranges, strict=True)], axis=0)

    def stays_wrong(shared: Sequence[Any]) -> bool:
        wrong = wrong_lanes(cells, shared, [plainly])
        for factor in _MOVES:
            if wrong.any():
                wrong &= wrong_lanes([x * factor if x.dtype.kind == "f" else x for x in cells], shared, thoroughly)
        return bool(wrong.any())

    with own_settings(), np.errstate(all="ignore"):
        closed = widened_jaxpr(jax.make_jaxpr(probe.function)(copied(cells), *probe.shared[0]))
        return not any(map(stays_wrong, probe.shared))
