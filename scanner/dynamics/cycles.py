"""Turn a guess into a cycle, judge whether the orbit reaches it, and reduce it to its least period."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.cellmap import Map, together
from scanner_kernels.stage import Real, Switch, choose, stage

from scanner.dynamics import cell as status
from scanner.dynamics.cell import Attractor, Cell, Cycle, flag, has, on_circles, units_of, with_result
from scanner.dynamics.lap import go_round, newton_step, sizes_on
from scanner.dynamics.multipliers import cycle_spectrum
from scanner.dynamics.newton import HALF_THE_DIGITS, Solution, solve
from scanner.dynamics.samples import advance

NEAR = 1e-3  # in units: farther than this from a cycle, its linearisation is not trusted
_ARRIVED = 1e-9  # in units: this near, what the linearisation leaves out is below rounding
_NEUTRAL = 1e-10  # a log multiplier below this does not repel
_IDLE = 1e-11  # and one of less than this size belongs to a counter or a conserved total
_LEFT_OUT = 0.1  # the share of what a lap contracts that the linearisation may leave out
_SAME_MEAN = 10 * NEAR  # in a deep trough a near point can lie on another orbit, which its mean then shows
_CLOSE_GUESS = 1e-5  # in units: from farther away, the first lap could not have seen an earlier return
_SAME_EXPONENT = 0.01
_TRIALS = 3  # steps of Newton's method on a part of a lap
_NEUTRAL_TRIALS, _NEUTRAL_REACH = 12, 0.5  # at a resonance of high order, Newton's method stalls this far out, in units
_CLOSED = 1e-12  # of a state's size
# Beside a border, the orbit is followed until it is this share as far from the cycle, for so many laps at most.
_PAST_BORDERS, _MOST_LAPS = 0.01, 64
_ROUNDING = 1e-13  # in units


def _clears_the_borders(f: Map, solution: Solution, state: Array, units: Array, wanted: Array) -> Array:
    """An orbit that swings about a cycle can cross a border of the map in a later lap, however near it is."""
    point, monodromy = f.apart(solution.point), solution.lap.monodromy

    def offset(x: Array) -> Array:
        return together(f.difference(f.apart(x), point)) / units

    def lap(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ahead, here = advance(f, now[1], solution.period), offset(now[1])
        halfway = advance(f, solution.point + here * units / 2, solution.period)
        left_out, size = offset(ahead) - monodromy @ here, jnp.abs(here).max()
        # On a smooth piece, half the offset leaves out a quarter as much. A jump, however small, does not.
        rough, error = jnp.abs(left_out - (4 * offset(halfway) - 2 * monodromy @ here)).max(), jnp.abs(left_out).max()
        smooth = rough <= _LEFT_OUT * error + HALF_THE_DIGITS * size + 10 * _ROUNDING
        return now[0] + 1, ahead, smooth & (error <= _LEFT_OUT * size + _ROUNDING)

    goal = _PAST_BORDERS * jnp.abs(offset(state)).max() + _ROUNDING

    def far(now: tuple[Array, Array, Array]) -> Array:
        return now[2] & (now[0] < _MOST_LAPS) & (jnp.abs(offset(now[1])).max() > goal)

    return lax.while_loop(far, lap, (jnp.int64(0), state, wanted))[2]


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
    lap, period, sloped = solution.lap, solution.period, jnp.isfinite(solution.lap.matrix).all()
    found = solution.found & sloped
    spectrum, blurred = cycle_spectrum(f, lap, solution.point, period, units, found)
    stable = found & (spectrum[0] * period <= jnp.where(solution.blurred, HALF_THE_DIGITS, _NEUTRAL))
    idle = solution.singular & (jnp.abs(spectrum * period) < _IDLE) & bool(f.structure.counters)
    leading = jnp.where(idle, -jnp.inf, spectrum).max()
    # A guess that is no point of the orbit, such as its mean, says nothing of where the orbit is.
    own = (guess.point == cell.state).all()
    captured = stable & own & _is_captured(f, solution, -jnp.expm1(leading * guess.period), units)
    if not f.structure.smooth:
        captured = _clears_the_borders(f, solution, cell.state, units, captured)
    distant, landed = stable & patient & ~captured, found & ~stable & solution.outset.exact & ~patient
    # Beside a border, two cycles can share their exponents and all but their last digits.
    repeats = (solution.outset.repeats | (jnp.abs(solution.moved).max() > _CLOSE_GUESS)) & f.structure.smooth
    neutral = jnp.where(distant, leading * period > -HALF_THE_DIGITS, patient & ~captured & solution.degenerate)
    doubts = flag(status.REPEATED, ((captured | distant) & repeats) | neutral) | flag(status.NEUTRAL, neutral)
    free = cell.status & ~status.GUESSED | flag(status.DISTANT, distant) | flag(status.LANDED, landed)
    point, low, high, mean = (jnp.where(solution.extinct, 0, x) for x in (solution.point, lap.low, lap.high, lap.mean))
    attractor = Attractor(spectrum=spectrum, low=low, high=high, mean=mean)
    return with_result(
        cell, slopeless=jnp.where(~sloped & jnp.isfinite(lap.gap).all(), 1, cell.result.slopeless)
    )._replace(
        status=jnp.where(captured, status.BOUNDED | status.ON_CYCLE, free) | jnp.where(period > 1, doubts, 0),
        cycle=Cycle(point=point, period=period, attractor=attractor, blurred=blurred),
    )


class _Trial(NamedTuple):
    part: Cycle  # its period is a divisor of the whole
    passed: Array  # laps of it
    done: Array


def _next_divisor(period: Array, after: Array) -> Array:
    """Or the period itself."""
    part = lax.while_loop(
        lambda n: (2 * n <= period) & (jnp.floor(period / n) * n != period), lambda n: n + 1, after + 1
    )
    return jnp.where(2 * part <= period, part, period)


def _attempt(f: Map, cell: Cell, now: _Trial) -> _Trial:
    units, cycle, neutral = units_of(f, cell), cell.cycle, has(cell, status.NEUTRAL)
    point, part, whole = now.part.point, now.part.period, cycle.attractor.spectrum
    lap = go_round(f, point, part, units, jnp.zeros(f.size))
    sizes, gap = sizes_on(f, lap, point, units), jnp.abs(lap.gap)
    near = (gap <= jnp.where(neutral, _CLOSED * sizes.whole, NEAR * sizes.own) + sizes.extinct).all()
    own, _ = cycle_spectrum(f, lap, point, part, units, near)
    same = near & ((jnp.abs(own - whole) < _SAME_EXPONENT * jnp.abs(whole)) | (own == whole)).all()
    hopeful = ~near & (gap <= 2 * _NEUTRAL_REACH * units).all() & (now.passed < _NEUTRAL_TRIALS)
    resonates = near & (own[0] * part <= _NEUTRAL) & (own[0] * cycle.period > -HALF_THE_DIGITS)
    going = jnp.where(neutral, hopeful | resonates, same)
    trial = cycle._replace(
        point=jnp.where(
            going, f.wrap(point + jnp.where(near & neutral, 0, newton_step(f, lap, units).step) * units), cycle.point
        ),
        period=_next_divisor(cycle.period, jnp.where(going, part - 1, part)),
        attractor=Attractor(spectrum=own, low=lap.low, high=lap.high, mean=lap.mean),
    )
    done = jnp.where(neutral, resonates, same & (now.passed + 1 == _TRIALS))
    return _Trial(part=trial, passed=jnp.where(going, now.passed + 1, 0), done=done)


@stage(wants=status.REPEATED, effort=lambda cells: cells.cycle.period)
def shorten(f: Map, cell: Cell) -> Cell:
    """Magnified rounding errors can make one cycle pass for a longer one. Then a part of the lap has all its exponents.

    It keeps them under Newton's method. After a true doubling it may have them by chance, but Newton's method then
    leads to the cycle that has become repelling.

    A cycle whose multiplier is a root of unity is a multiple root for a multiple of its period, and Newton's method
    stalls beside it. It is then found from there, as a part that is neutral too.
    """
    cycle, neutral, rate = cell.cycle, has(cell, status.NEUTRAL), cell.cycle.attractor.spectrum[0]
    telling = neutral | ((rate < 0) & (rate > -jnp.inf))
    first = _Trial(
        part=cycle._replace(period=jnp.where(telling, 1, cycle.period)), passed=jnp.float64(0), done=jnp.bool_(False)
    )
    last = lax.while_loop(
        lambda now: (now.part.period < cycle.period) & ~now.done, lambda now: _attempt(f, cell, now), first
    )
    least = choose(neutral & last.done, last.part, cycle._replace(period=last.part.period))
    flags = cell.status & ~(status.REPEATED | status.NEUTRAL) | flag(status.DISTANT, neutral & last.done)
    return cell._replace(cycle=least, status=flags)
