"""Turn a guess into a cycle of the least period, and judge whether the orbit has reached it.

Newton's method solves fᵖ(x) = x. A solution counts if its residual is within the floor of rounding, and is stable if no
multiplier lies outside the unit circle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, as_vector
from scanner_kernels.stages.stage import Real, choose, repeat, stage

from scanner.cube.format import Reason
from scanner.dynamics.cell import Cell, Cycle, Flag, Outcome, Statistics, flag, on_circles, units_of, with_result
from scanner.dynamics.floor import floors_along
from scanner.dynamics.periodic.multipliers import cycle_spectrum
from scanner.dynamics.periodic.newton import Outset, solve_cycle
from scanner.dynamics.thresholds import BORDER_PERIODS, FLOORS, LINEAR, NEAR, NEGLIGIBLE, NEUTRAL, RESOLVED, WILDEST
from scanner.dynamics.transient import first_return


class _Found(NamedTuple):
    cycle: Cycle
    monodromy: Array
    error: Array  # of the point: the floor, as the solve magnifies it
    outset: Outset


def _find(f: Map, guess: Array, period: Array, units: Array, reach: Array, insist: Array) -> _Found:
    """Solve for a cycle, whose residual must lie within the floor. A far miss is dropped, unless we `insist`."""
    point, one_period, solver, vanished, outset = solve_cycle(f, guess, period, units, reach)
    residual, differentiable = (
        jnp.where(vanished, 0, jnp.abs(one_period.residual)),
        jnp.isfinite(one_period.matrix).all(),
    )
    hopeful = differentiable & (one_period.power < WILDEST) & (insist | (residual <= NEGLIGIBLE * units).all())
    floors = floors_along(f, point, jnp.where(hopeful, period, 0))
    floor, highest = floors.floor, floors.highest
    closes, gain = hopeful & (residual <= FLOORS * floor).all(), jnp.abs(solver)
    error = jnp.where(hopeful, jnp.fmin(FLOORS * (floor + units * (gain @ (floor / units))), np.inf), -1)
    spectrum, blurred = cycle_spectrum(f, one_period, point, period, units, closes)
    # Rounding leaves a multiple root, and so its multiplier, only half the digits.
    stable = spectrum[0] * period <= jnp.where(gain.max() * NEGLIGIBLE < 1, NEUTRAL, NEGLIGIBLE)
    spectrum = jnp.where((jnp.abs(spectrum) * period <= NEUTRAL) | (stable & (spectrum > 0)), 0, spectrum)
    extinct = vanished | on_circles(
        f, False, jnp.maximum(-one_period.low, one_period.high) <= jnp.minimum(error, NEGLIGIBLE * units)
    )
    point, low, high = (jnp.where(extinct, 0, x) for x in (point, one_period.low, one_period.high))
    mean = jnp.where(extinct, as_vector(f.natural(tuple(point))), one_period.mean)
    failure = jnp.where(
        ~differentiable & jnp.isfinite(residual).all(), int(Outcome.NO_DERIVATIVE), int(Outcome.NO_CYCLE)
    )
    success = jnp.where((highest <= RESOLVED * units).all(), int(Outcome.STABLE), int(Outcome.UNRESOLVED))
    cycle = Cycle(
        point=point,
        period=period,
        outcome=jnp.where(closes, jnp.where(stable, success, int(Outcome.REPELS)), failure).astype(np.int64),
        floor=floor,
        attractor=Statistics(spectrum=spectrum, low=low, high=high, mean=mean),
        blurred=blurred.astype(float),
    )
    return _Found(cycle=cycle, monodromy=one_period.monodromy, error=error, outset=outset)


def _least(f: Map, guess: Cycle, units: Array, reach: Array) -> _Found:
    """Solve for the guess, and then for each shorter period after which the solution is back within its error.

    So rounding cannot double a period, and a multiplier that is a root of unity cannot multiply it.
    """

    def attempt(now: tuple[_Found, Array, Array]) -> tuple[_Found, Array, Array]:
        best, period, again = now
        new = _find(f, best.cycle.point, period, units, reach, again)
        better = ~again | (new.cycle.outcome >= jnp.maximum(best.cycle.outcome, int(Outcome.REPELS)))
        best = choose(better, new._replace(outset=choose(again, best.outset, new.outset)), best)
        steps = jnp.where((best.error >= 0).all() & (best.cycle.period > 1), jnp.floor(best.cycle.period / 2) + 1, 0)
        tolerance = jnp.where(f.clock, 0, FLOORS * best.error)
        *_, shorter = first_return(f, best.cycle.point, tolerance, steps, steps, after=jnp.where(better, 0, period))
        return best, shorter, jnp.bool_(True)

    point, blank = guess.point, jax.tree.map(jnp.zeros_like, guess)
    outset = Outset(residual=point, mean=point, remainder=point, singular=jnp.bool_(False))
    first = _Found(cycle=blank._replace(point=point), monodromy=jnp.eye(f.size), error=point, outset=outset)
    return lax.while_loop(lambda now: now[1] > 0, attempt, (first, guess.period, jnp.bool_(False)))[0]


def _is_within_linear_range(f: Map, found: _Found, guess: Cycle, units: Array) -> Array:
    """Return whether the guess is so near a stable cycle that it must converge to it."""
    cycle, outset, spectrum = found.cycle, found.outset, found.cycle.attractor.spectrum
    contraction = -jnp.expm1(jnp.where(outset.singular & (spectrum == 0), -np.inf, spectrum).max() * guess.period)
    distance = jnp.abs(as_vector(f.difference(tuple(guess.point), tuple(cycle.point))) / units).max()
    linear = (jnp.abs(outset.remainder) <= LINEAR * contraction * distance * units + FLOORS * cycle.floor).all()
    # In a deep trough a near point can lie on another orbit, which its mean then shows.
    shift = jnp.abs(f.coded(cycle.attractor.mean) - f.coded(outset.mean))
    same = on_circles(f, True, f.tallies | ~(shift * LINEAR > NEAR * units)).all()
    return linear & same & (distance <= NEAR) & (spectrum < 0).any() & (contraction > 0)


def _clears_the_borders(f: Map, found: _Found, state: Array, units: Array, wanted: Array) -> Array:
    """Tell whether the orbit stays on one smooth piece of the map until it is a hundred times nearer to the cycle.

    An orbit that swings about a cycle can cross a border of the map in a later period, however near it is.
    """
    cycle, monodromy, noise = found.cycle, found.monodromy, FLOORS * (found.cycle.floor / units).max()

    def offset(x: Array) -> Array:
        return as_vector(f.difference(tuple(x), tuple(cycle.point))) / units

    def once(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        here = offset(now[1])
        both = (
            f.as_scalars(now[1]),
            f.as_scalars(cycle.point + here * units / 2),
        )  # in one loop, neither waits for the other
        ahead, halfway = map(as_vector, repeat(cycle.period, lambda _, x: (f.step(x[0]), f.step(x[1])), both))
        left_out, size = offset(ahead) - monodromy @ here, jnp.abs(here).max()
        # On a smooth piece, half the offset leaves out a quarter as much. A jump, however small, does not.
        rough, error = jnp.abs(left_out - (4 * offset(halfway) - 2 * monodromy @ here)).max(), jnp.abs(left_out).max()
        smooth = rough <= LINEAR * error + NEGLIGIBLE * size + FLOORS * noise
        return now[0] + 1, ahead, smooth & (error <= LINEAR * size + 2 * noise)

    goal = LINEAR**2 * jnp.abs(offset(state)).max() + FLOORS * noise

    def far(now: tuple[Array, Array, Array]) -> Array:
        return now[2] & (now[0] < BORDER_PERIODS) & (jnp.abs(offset(now[1])).max() > goal)

    return lax.while_loop(far, once, (jnp.int64(0), state, wanted))[2]


def on_its_cycle(cell: Cell, reached: Array) -> Cell:
    """Return the cell as finished on its cycle, if the orbit has `reached` that."""
    flags = flag(Flag.BOUNDED) | flag(Flag.BLURRED, cell.cycle.blurred != 0)
    cycle = cell.cycle._replace(outcome=jnp.int64(Outcome.REACHED.value))
    return choose(reached, cell._replace(status=flags, cycle=cycle), cell)


@stage(wants=Flag.GUESSED, sets=Flag.DISTANT | Flag.LANDED | Flag.BLURRED, effort=lambda cell: cell.cycle.period)
def close(f: Map, cell: Cell, *, reach: Real) -> Cell:
    """Solve for the cycle that was guessed, and find whether it is stable and has captured the orbit."""
    f, units, guess = f.pinning(cell.pinned), units_of(f, cell), cell.cycle
    found = _least(f, guess, units, reach)
    stable, repels = (found.cycle.outcome == int(outcome) for outcome in (Outcome.STABLE, Outcome.REPELS))
    # A guess that is no point of the orbit, such as its mean, says nothing of where the orbit is.
    own, exact = (guess.point == cell.state).all(), (jnp.abs(found.outset.residual) <= FLOORS * found.cycle.floor).all()
    captured = stable & own & (exact | _is_within_linear_range(f, found, guess, units))
    if not f.structure.smooth:
        captured = _clears_the_borders(f, found, cell.state, units, captured & ~exact) | (captured & exact)
    flags = flag(Flag.DISTANT, stable & (reach > NEAR)) | flag(Flag.LANDED, repels & own & exact & (reach <= NEAR))
    reason = jnp.where(found.cycle.outcome == int(Outcome.NO_DERIVATIVE), int(Reason.NO_DERIVATIVE), cell.result.reason)
    reason = jnp.where(found.cycle.outcome == int(Outcome.UNRESOLVED), int(Reason.ROUNDING), reason)
    cell = with_result(cell, reason=reason)._replace(status=cell.status & ~int(Flag.GUESSED) | flags, cycle=found.cycle)
    return on_its_cycle(cell, captured)
