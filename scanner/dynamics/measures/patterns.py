"""Count the ordinal patterns of a quantity as its orbit is followed, for the permutation entropy.

No series is written down. The counters are packed into integers, so that a step adds to a few registers.
"""

from functools import cache
from math import factorial, log
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State
from scanner_kernels.stages.stage import Count, Stage, repeat, stage

from scanner.dynamics.cell import Cell, Flag, with_result
from scanner.dynamics.invariant.counters import is_forced
from scanner.dynamics.noise.dice import Dice, MapAtStep
from scanner.dynamics.thresholds import LEVEL

_BITS, _IN_A_WORD = 10, 6  # of a counter, and the counters in one integer
_STRETCH = 2**_BITS - 1  # steps, after which a counter could be full


class Patterns(NamedTuple):
    """These say which patterns are counted."""

    quantity: int  # its place among the observer's
    order: int
    delay: int

    @property
    def reach(self) -> int:
        """Return the steps from a pattern's first value to its last."""
        return (self.order - 1) * self.delay


class _Moving(NamedTuple):
    state: State
    recent: tuple[Array, ...]  # the values of the last `reach` steps
    spoilt: Array  # NaN once a value was not finite


def _place(values: tuple[Array, ...]) -> Array:
    """Return the first bit of a pattern's counter, by Lehmer's code. Ties go by their order."""
    place = jnp.int64(0)
    for i, value in enumerate(values[:-1]):
        lower, worth = value - LEVEL * abs(value), _BITS * factorial(len(values) - 1 - i)
        place += sum(jnp.where(later < lower, worth, 0) for later in values[i + 1 :])
    return place


def _moved(f: Map, own: Patterns, now: _Moving) -> tuple[_Moving, tuple[Array, ...]]:
    """Take a step, and return the values of the pattern that it ends."""
    values = (*now.recent, value := f.observed(now.state)[own.quantity])
    return _Moving(state=f.step(now.state), recent=values[1:], spoilt=now.spoilt + (value - value)), values[
        :: own.delay
    ]


def _counted(at: MapAtStep, own: Patterns, now: _Moving, first: Array, steps: Array) -> tuple[_Moving, Array]:
    """Return how often each pattern ends in so many steps from the step `first` on."""
    firsts = np.arange(0, factorial(own.order), _IN_A_WORD) * _BITS

    def step(f: Map, both: tuple[_Moving, list[Array]]) -> tuple[_Moving, list[Array]]:
        after, values = _moved(f, own, both[0])
        # A shift out of range gives zero, and the counter beyond a word's last is never read.
        ones = [lax.shift_left(np.int64(1), _place(values) - offset) for offset in firsts]
        return after, list(map(lax.add, both[1], ones))

    def stretch(k: Array, both: tuple[_Moving, Array]) -> tuple[_Moving, Array]:
        length, empty = jnp.minimum(_STRETCH, steps - k * _STRETCH), [jnp.int64(0)] * len(firsts)
        after, words = at.repeat(first + k * _STRETCH, length, step, (both[0], empty))
        counters = jnp.stack(words)[:, None] >> np.arange(_IN_A_WORD) * _BITS & _STRETCH
        return after, both[1] + counters.ravel()[: factorial(own.order)]

    none = jnp.zeros(factorial(own.order), np.int64)
    return repeat(lax.div(steps + _STRETCH - 1, np.int64(_STRETCH)), stretch, (now, none))


def _entropy(at: MapAtStep, cell: Cell, own: Patterns, steps: Array) -> Array:
    """Return that of Bandt and Pompe, "Permutation entropy", over its greatest value. A cycle is followed only once."""
    f, first, count, zero = at.plain, cell.trace.time.astype(np.int64), steps - own.reach, jnp.float64(0)
    repeats = (cell.result.period > 0) & ~is_forced(f, cell) & ~f.tallies.any()
    period = jnp.where(repeats, cell.result.period, count).astype(np.int64)
    laps, rest = lax.div(count, period), lax.rem(count, period)
    now = _Moving(state=f.as_scalars(cell.trace.state), recent=(zero,) * own.reach, spoilt=zero)
    now = at.repeat(first, own.reach, lambda g, before: _moved(g, own, before)[0], now)

    def part(k: Array, both: tuple[_Moving, Array]) -> tuple[_Moving, Array]:
        """Count the first steps of the period, which the series has once more, or the others."""
        after, counts = _counted(at, own, both[0], first + own.reach, jnp.where(k == 0, rest, period - rest))
        return after, both[1] + counts * (laps + 1 - k)

    now, counts = repeat(2, part, (now, jnp.zeros(factorial(own.order), np.int64)))
    shares = counts / count
    return -(shares * jnp.log(jnp.where(counts > 0, shares, 1))).sum() / log(len(shares)) + now.spoilt


@cache
def counting_patterns(dice: Dice, wanted: tuple[Patterns, ...]) -> Stage:
    @stage(wants=Flag.BOUNDED, long=True, effort=lambda cell: cell.result.period, variant=repr((dice, wanted)))
    def count_patterns(f: Map, cell: Cell, *, seed: Count, replicate: Count, steps: Count) -> Cell:
        """Compute the permutation entropies over the steps that were measured."""
        measures = list(cell.result.measures)
        for own in wanted:
            measures[own.quantity] = _entropy(dice.rolled(f, cell, seed, replicate), cell, own, steps)
        return with_result(cell, measures=tuple(measures))

    return count_patterns
