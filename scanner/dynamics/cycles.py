"""Turn a guess into a cycle, judge whether the orbit reaches it, and reduce it to its least period."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Real, Switch, stage

from scanner.dynamics import cell as status
from scanner.dynamics.cell import Attractor, Cell, Cycle, flag, on_circles, units_of
from scanner.dynamics.lap import go_round, newton_step, sizes_on
from scanner.dynamics.multipliers import cycle_spectrum
from scanner.dynamics.newton import HALF_THE_DIGITS, Solution, solve

NEAR = 1e-3  # in units: farther than this from a cycle, its linearisation is not trusted
_ARRIVED = 1e-9  # in units: this near, what the linearisation leaves out is below rounding
_NEUTRAL = 1e-10  # a log multiplier below this does not repel
_LEFT_OUT = 0.1  # the share of what a lap contracts that the linearisation may leave out
_SAME_MEAN = 10 * NEAR  # in a deep trough a near point can lie on another orbit, which its mean then shows
_CLOSE_GUESS = 1e-5  # in units: from farther away, the first lap could not have seen an earlier return
_SAME_EXPONENT = 0.01
_TRIALS = 3  # steps of Newton's method on a part of a lap


def _is_captured(f: Map, solution: Solution, contraction: Array, units: Array) -> Array:
    """Whether the guess is so near a stable cycle that it must converge to it."""
    distance, outset = jnp.abs(solution.moved).max(), solution.outset
    linear = (distance <= _ARRIVED) | ((distance <= NEAR) & (outset.remainder <= _LEFT_OUT * contraction * distance))
    return linear & on_circles(f, True, jnp.abs(solution.lap.mean - outset.mean) <= _SAME_MEAN * units).all()


@stage(wants=status.GUESSED, effort=lambda cells: cells.cycle.period)
def close(f: Map, cell: Cell, *, reach: Real, patient: Switch) -> Cell:
    """Solve for the cycle that was guessed, within `reach` of the guess in units.

    If `patient`, a stable cycle that has not captured the orbit is kept, to see whether the orbit creeps there.
    """
    units, guess = units_of(f, cell), cell.cycle
    solution = solve(f, guess.point, guess.period, units, reach)
    lap, period = solution.lap, solution.period
    spectrum = cycle_spectrum(f, lap, solution.point, period, units, solution.found)
    stable = solution.found & (spectrum[0] * period <= jnp.where(solution.blurred, HALF_THE_DIGITS, _NEUTRAL))
    # A guess that is no point of the orbit, such as its mean, says nothing of where the orbit is.
    own = (guess.point == cell.state).all()
    captured = stable & own & _is_captured(f, solution, -jnp.expm1(spectrum[0] * guess.period), units)
    distant, landed = stable & patient, solution.found & ~stable & solution.outset.exact & ~patient
    repeated = (
        (captured | distant) & (period > 1) & (solution.outset.repeats | (jnp.abs(solution.moved).max() > _CLOSE_GUESS))
    )
    free = cell.status & ~status.GUESSED | flag(status.DISTANT, distant) | flag(status.LANDED, landed)
    point, low, high, mean = (jnp.where(solution.extinct, 0, x) for x in (solution.point, lap.low, lap.high, lap.mean))
    return cell._replace(
        status=jnp.where(captured, status.BOUNDED | status.ON_CYCLE, free) | flag(status.REPEATED, repeated),
        cycle=Cycle(point=point, period=period, attractor=Attractor(spectrum=spectrum, low=low, high=high, mean=mean)),
    )


class _Trial(NamedTuple):
    part: Array  # a divisor of the period
    point: Array
    passed: Array  # laps of it


def _next_divisor(period: Array, after: Array) -> Array:
    """Or the period itself."""
    part = lax.while_loop(
        lambda n: (2 * n <= period) & (jnp.floor(period / n) * n != period), lambda n: n + 1, after + 1
    )
    return jnp.where(2 * part <= period, part, period)


@stage(wants=status.REPEATED, effort=lambda cells: cells.cycle.period)
def shorten(f: Map, cell: Cell) -> Cell:
    """Magnified rounding errors can make one cycle pass for a longer one. Then a part of the lap has all its exponents.

    It keeps them under Newton's method. After a true doubling it may have them by chance, but Newton's method then
    leads to the cycle that has become repelling.
    """
    units, cycle, whole = units_of(f, cell), cell.cycle, cell.cycle.attractor.spectrum

    def attempt(now: _Trial) -> _Trial:
        lap = go_round(f, now.point, now.part, units, jnp.zeros(f.size))
        sizes = sizes_on(f, lap, now.point, units)
        near = (jnp.abs(lap.gap) <= NEAR * sizes.own + sizes.extinct).all()
        own = cycle_spectrum(f, lap, now.point, now.part, units, near)
        same = near & ((jnp.abs(own - whole) < _SAME_EXPONENT * jnp.abs(whole)) | (own == whole)).all()
        return _Trial(
            part=_next_divisor(cycle.period, jnp.where(same, now.part - 1, now.part)),
            point=jnp.where(same, f.wrap(now.point + newton_step(lap, units)[0] * units), cycle.point),
            passed=jnp.where(same, now.passed + 1, 0),
        )

    telling = (whole[0] < 0) & (whole[0] > -jnp.inf)
    first = _Trial(part=jnp.where(telling, 1, cycle.period), point=cycle.point, passed=jnp.float64(0))
    least = lax.while_loop(lambda now: (now.part < cycle.period) & (now.passed < _TRIALS), attempt, first).part
    return cell._replace(cycle=cycle._replace(period=least), status=cell.status & ~status.REPEATED)
