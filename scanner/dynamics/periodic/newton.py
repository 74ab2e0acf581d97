"""Solve for a point of a cycle, by Newton's method with single shooting.

Each iteration follows one period from x, and solves (I - M)·step = fᵖ(x) - x, where M is the monodromy matrix.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.mathematics.linear import inverse
from scanner_kernels.stages.cellmap import Map
from scanner_kernels.stages.stage import choose, repeat
from scanner_kernels.tracing.sensitivity import EPS

from scanner.dynamics.cell import on_circles
from scanner.dynamics.periodic.monodromy import OnePeriod, follow_period, no_steps
from scanner.dynamics.thresholds import FLOORS, ITERATIONS, NEGLIGIBLE, POLISHED, SHRINK, SINGULAR, WILDEST


class Outset(NamedTuple):
    """The outset holds what the first two iterations showed, from which the linear range is judged."""

    residual: Array
    mean: Array
    remainder: Array  # the residual after one step, which is what the linearisation leaves out
    singular: Array  # the cycles form a family, as with a counter or a conserved total


class Solution(NamedTuple):
    """The iteration ended here. Only the floor of rounding can say whether this is a cycle."""

    point: Array
    one_period: OnePeriod  # from that point
    solver: Array  # the inverse of I - M, in units
    vanished: Array  # for each state, whether the iteration took it to zero all round the cycle
    outset: Outset


class _Search(NamedTuple):
    best: Solution
    iteration: Array
    going: Array
    longest_step: Array  # that the next may be, in units
    polished: Array


def _correction(
    f: Map, one_period: OnePeriod, residual: Array, longest_step: Array, family: Array
) -> tuple[Array, Array, Array]:
    """Solve (I - M) step = residual, and return the step, the inverse, and whether the cycles form a family.

    Within a family, the step keeps to the member that the orbit is bound for.
    """
    matrix = jnp.eye(f.size) - one_period.monodromy
    plain = inverse(matrix)
    # Beside a multiple root the matrix is all but singular too, but there the steps go on shrinking.
    converging = (jnp.abs(plain @ residual).max() < longest_step) & (longest_step < np.inf) & ~family
    singular = ~(jnp.abs(plain).max() < SINGULAR) & ~converging

    def shifted(*_: object) -> tuple[Array, Array]:
        """Apply a/(a + shift)² for each eigenvalue a: that is 1/a, but 0 where a is."""
        near = inverse(matrix + NEGLIGIBLE * jnp.eye(f.size))
        return near @ (matrix @ (near @ residual)), jnp.where(longest_step < np.inf, plain, near @ matrix @ near)

    return *repeat(singular & (f.free > 1), shifted, (plain @ residual, plain)), singular


def _iterate(f: Map, guess: Array, period: Array, units: Array, reach: Array, now: _Search) -> _Search:
    """Take one step of Newton's method, and decide whether another is worth taking."""
    point, one_period = now.best.point, follow_period(f, now.best.point, period, units)
    step, solver, singular = _correction(
        f, one_period, one_period.residual / units, now.longest_step, now.best.outset.singular
    )
    solver = jnp.where(now.best.outset.singular, now.best.solver, solver)
    step = jnp.where(f.among(f.structure.counters) | f.clock | f.tallies, 0, step)
    # A state that the step all but cancels keeps its sign, since the map may have no value at zero or beyond.
    ahead, nothing = point + step * units, NEGLIGIBLE**2
    ahead = jnp.where(on_circles(f, False, jnp.abs(ahead) <= NEGLIGIBLE * jnp.abs(point)), nothing / 2 * point, ahead)
    vanished = on_circles(f, False, jnp.maximum(-one_period.low, one_period.high) <= nothing * jnp.abs(guess))
    length, own = jnp.where(vanished, 0, jnp.abs(step)).max(), on_circles(f, units, jnp.abs(point))
    done = now.polished | (vanished | (jnp.abs(one_period.residual) <= FLOORS * EPS * own)).all()
    moved = jnp.abs(jnp.stack(f.difference(tuple(ahead), tuple(guess))))
    hopeful = (moved <= reach * units).all() & (one_period.power < WILDEST)
    going = ~done & hopeful & ((length < now.longest_step) | (now.iteration < 2)) & (now.iteration + 1 < ITERATIONS)
    first = Outset(residual=one_period.residual, mean=one_period.mean, remainder=jnp.zeros(f.size), singular=singular)
    later = choose(now.iteration == 1, now.best.outset._replace(remainder=one_period.residual), now.best.outset)
    point, outset = jnp.where(going, f.wrap(ahead), point), choose(now.iteration == 0, first, later)
    return _Search(
        best=Solution(point=point, one_period=one_period, solver=solver, vanished=vanished, outset=outset),
        iteration=now.iteration + 1,
        going=going,
        longest_step=SHRINK * length,
        polished=(vanished | (jnp.abs(step) * units <= POLISHED * own)).all() & ~singular,
    )


def solve_cycle(f: Map, guess: Array, period: Array, units: Array, reach: Any) -> Solution:
    """Iterate until the steps are too small to matter, stop shrinking, or lead beyond `reach` units from the guess."""
    no, outset = jnp.bool_(False), Outset(residual=guess, mean=guess, remainder=guess, singular=jnp.bool_(False))
    best = Solution(
        point=guess, one_period=no_steps(guess), solver=jnp.eye(f.size), vanished=guess != guess, outset=outset
    )
    first = _Search(best=best, iteration=jnp.int64(0), going=~no, longest_step=jnp.float64(np.inf), polished=no)
    return lax.while_loop(lambda now: now.going, lambda now: _iterate(f, guess, period, units, reach, now), first).best
