"""Newton's method for a cycle, from a guess at a point and a period. An earlier return shortens the period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import choose

from scanner.dynamics.cell import on_circles
from scanner.dynamics.lap import Correction, Lap, Sizes, go_round, newton_step, sizes_on

HALF_THE_DIGITS = 1e-6
_EPS = np.finfo(float).eps
_ITERATIONS = 60  # enough for a double root, where each only halves the error
_SHRINK = 0.9  # from the third on, a step must be shorter than this share of the last
_WILDEST = 30  # a lap that stretches by this power of two is far from any cycle that attracts
_POLISHED = 1e-10  # of a state's size: a step that is too small to matter
_STILL = 1e-9  # of a state's size: the gap, and the change of the mean, after such a step
_STILL_IN_A_FAMILY = 1e-12  # no step mends the gap along the family, so a near miss must not pass
_RIGID = 1e-5  # the relative change of a monodromy matrix that has converged
_NEARLY_SINGULAR = 1e4  # the gain of the solve at a double root
_EXACTLY = 4  # rounding errors of a lap
# An earlier return is one within this many errors of the point, but within these shares of each state in any case.
_RETURN_ERRORS, _TIGHTEST_RETURN, _WIDEST_RETURN = 30, 2e-10, 1e-4


class Outset(NamedTuple):
    """What the first two laps showed."""

    exact: Array  # the guess was on the cycle already
    mean: Array
    repeats: Array  # it came near its start before the end of the lap
    remainder: Array  # in units: the gap after one step, which is what the linearisation leaves out


class Solution(NamedTuple):
    point: Array
    period: Array
    lap: Lap  # the last one
    extinct: Array
    moved: Array  # from the guess, in units
    found: Array
    blurred: Array  # closed only as well as a double root allows
    singular: Array  # it is one of a family of cycles
    degenerate: Array  # found or not, the search ended beside a multiple root
    outset: Outset


class _Search(NamedTuple):
    best: Solution
    iteration: Array
    going: Array
    tolerance: Array  # of an earlier return
    longest_step: Array  # that the next may be
    polished: Array


def _closure(f: Map, now: _Search, lap: Lap, sizes: Sizes, fix: Correction, units: Array) -> tuple[Array, Array]:
    """Whether the lap closes, and whether Newton's method has stalled at a double root instead."""
    noise, gap, before = _rounding(now.best.period), jnp.abs(lap.gap), now.best.lap
    # In a trough any gap and any step is small, so the whole lap and its derivative must have stopped changing too.
    change = on_circles(f, 0, jnp.abs(lap.mean - before.mean))
    monodromy = lap.monodromy
    rigid = (jnp.abs(monodromy - before.monodromy) <= _RIGID * (1 + jnp.abs(monodromy))).all()
    still = jnp.where(fix.singular, _STILL_IN_A_FAMILY, _STILL)
    converged = now.polished & rigid & (jnp.maximum(gap, change) <= still * sizes.whole).all()
    closed = converged | (gap <= noise * sizes.own + sizes.extinct).all()
    # At a bifurcation the root is double, and rounding stops Newton's method at about half the digits.
    stuck = (now.iteration > 2) & ~(jnp.abs(fix.step).max() < now.longest_step) & (now.longest_step < HALF_THE_DIGITS)
    return closed, ~closed & stuck & rigid & (fix.gain > _NEARLY_SINGULAR) & (gap <= noise * units).all()


def _rounding(period: Array) -> Array:
    """The relative error of a lap."""
    return _EPS * (8 + 2 * period)


def _outset(now: _Search, lap: Lap, sizes: Sizes, units: Array) -> Outset:
    period, old = now.best.period, now.best.outset
    exact = (jnp.abs(lap.gap) <= _EXACTLY * _rounding(period) * sizes.own).all()
    first = old._replace(exact=exact, mean=lap.mean, repeats=lap.least_period < period)
    remainder = jnp.where(now.iteration == 1, jnp.abs(lap.gap / units).max(), old.remainder)
    return choose(now.iteration == 0, first, old)._replace(remainder=remainder)


def _iterate(f: Map, units: Array, reach: Array, now: _Search) -> _Search:
    point, period = now.best.point, now.best.period
    lap = go_round(f, point, period, units, now.tolerance)
    sizes, fix = sizes_on(f, lap, point, units), newton_step(f, lap, units)
    closed, stalled = _closure(f, now, lap, sizes, fix, units)
    closed |= stalled
    step = jnp.where(closed, 0, fix.step)
    # The tolerance was set a lap ago, and must have known of every state that has died out since.
    informed = (sizes.extinct <= now.tolerance).all() | (period == 1)
    found = closed & informed & (lap.least_period == period)
    length, moved = jnp.abs(step).max(), now.best.moved + step
    hopeful = (
        (jnp.abs(moved).max() <= reach) & (lap.power < _WILDEST) & ((length < now.longest_step) | (now.iteration < 2))
    )
    best = Solution(
        point=f.wrap(point + step * units),
        # The first lap's tolerance is too wide to prove a shorter period.
        period=jnp.where(closed & (now.iteration > 0), lap.least_period, period),
        lap=lap,
        extinct=sizes.extinct > 0,
        moved=moved,
        found=found,
        blurred=stalled,
        singular=fix.singular,
        degenerate=(fix.gain > _NEARLY_SINGULAR) & (jnp.abs(lap.gap) <= _STILL * units).all(),
        outset=_outset(now, lap, sizes, units),
    )
    share = jnp.clip(_RETURN_ERRORS * fix.gain * _rounding(period), _TIGHTEST_RETURN, _WIDEST_RETURN)
    return _Search(
        best=best,
        iteration=now.iteration + 1,
        going=~found & (closed | hopeful) & (now.iteration + 1 < _ITERATIONS),
        tolerance=share * sizes.own + sizes.extinct,
        longest_step=jnp.where(stalled, 0, jnp.where(closed, jnp.inf, _SHRINK * length)),
        polished=(jnp.abs(step * units) <= _POLISHED * sizes.whole).all() & ~closed,
    )


def solve(f: Map, point: Array, period: Array, units: Array, reach: Array) -> Solution:
    """It gives up farther than `reach` from the guess, in units."""
    no, zero, zeros, unknown = (
        jnp.bool_(False),
        jnp.float64(0),
        jnp.zeros(f.size),
        jnp.full((f.size, f.size), np.nan, float),
    )
    lap = Lap(
        gap=zeros,
        matrix=unknown,
        power=jnp.int64(0),
        log_det=zero,
        low=point,
        high=point,
        mean=point,
        least_period=period,
    )
    outset = Outset(exact=no, mean=point, repeats=no, remainder=zero)
    guess = Solution(
        point=point,
        period=period,
        lap=lap,
        extinct=zeros > 0,
        moved=zeros,
        found=no,
        blurred=no,
        singular=no,
        degenerate=no,
        outset=outset,
    )
    first = _Search(
        best=guess,
        iteration=jnp.int64(0),
        going=jnp.bool_(True),
        tolerance=_WIDEST_RETURN * units,
        longest_step=jnp.float64(np.inf),
        polished=no,
    )
    return lax.while_loop(lambda now: now.going, lambda now: _iterate(f, units, reach, now), first).best
