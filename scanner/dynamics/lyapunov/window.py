"""Measure the Lyapunov exponents, and the range and mean of each state, over a window of steps.

This is the loop in which a scan spends most of its time. It has four levels.

    step    move the state and the tangents; and for the fields that show them, update each state's range and sum

    block   renormalise the tangents, add the logarithms of their growth to the averages, and glimpse the state

    batch   note the batch's growth, from whose scatter the standard errors follow (the method of batch means)

    part    the warm-up, whose sums are dropped, and the two halves, which are compared to see if the orbit has settled

Each exponent is averaged both plainly, which suits chaos, and with smooth weights, which suits regular orbits.
Under noise each step has a map of its own, and the loop is the same.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Jacobian, Map, State, as_vector
from scanner_kernels.stages.stage import choose, rarely, repeat

from scanner.dynamics.cell import Cell, Subspace, units_of
from scanner.dynamics.lyapunov.averages import OVER_BLOCKS, arch
from scanner.dynamics.lyapunov.spans import BATCHES, STRETCH, Span
from scanner.dynamics.lyapunov.tangent import Method
from scanner.dynamics.lyapunov.verdict import Evidence, Lulls
from scanner.dynamics.noise.dice import MapAtStep
from scanner.dynamics.thresholds import LEAK

_HALF = BATCHES // 2


class Window(NamedTuple):
    """A window holds all that was measured over its steps."""

    state: Array
    evidence: Evidence
    low: Array  # over every step, whereas the evidence has only glimpses
    high: Array
    mean: Array  # in the user's coordinates
    observed: Any  # the means of an observer's quantities
    late_mean: Array  # over the second half
    glimpsed_mean: Array  # likewise
    least: Array  # the smallest and the largest log growth of a block: is the floating-point range exhausted?
    most: Array
    rank: Array  # the first so many exponents are those of the subspace that the orbit kept to
    leak: Array  # the largest share of a tangent that left it in a block
    varying: Any  # as in `_Moving`


class _Moving(NamedTuple):
    """These values change in every step. The range is that of the window, and the total that of the batch."""

    state: State
    tangent: Any
    low: State
    high: State
    total: State
    strayed: Array  # the orbit has left its subspace
    leak: Array
    varying: Any  # the states that still depend on the start; empty unless noise can push one into a constant branch


class _Growth(NamedTuple):
    """These sums of logarithms change in every block."""

    batch: Array
    weighted: Array  # (2, exponent): with weights that span the window, and with weights that span its present half
    weights: Array
    least: Array
    most: Array


class _Glimpses(NamedTuple):
    """These are of the states at the ends of the blocks of the present part."""

    low: State
    high: State
    total: State
    number: Array

    def after(self, f: Map, state: State) -> "_Glimpses":
        return _Glimpses(
            low=tuple(map(_smaller, state, self.low)),
            high=tuple(map(_larger, state, self.high)),
            total=tuple(map(lax.add, f.natural(state), self.total)),
            number=self.number + 1,
        )


class _Tally(NamedTuple):
    """These values change in every batch."""

    growth: Array
    mean: Array  # of a batch's growth, and the sum of the squared deviations from it
    squares: Array
    total: Array  # of each state in the present part
    peak: Array
    records: Array  # the number of batches in which a state's magnitude set a record
    lulls: Lulls


_InABatch = tuple[_Moving, _Growth, _Glimpses]


class _Sums(NamedTuple):
    moving: _Moving
    growth: _Growth
    glimpses: _Glimpses
    tally: _Tally


def _larger(a: Array, b: Array) -> Array:
    """Return `a` where it is the larger, and else `b`. Unlike jnp.maximum, this is one instruction."""
    return lax.select(a > b, a, b)


def _smaller(a: Array, b: Array) -> Array:
    return lax.select(a < b, a, b)


def _confined(
    f: Map, method: Method, units: State, now: _Moving, subspace: Subspace, origin: State, own: Any
) -> _Moving:
    """Project the tangents on the subspace. Once the orbit has left it, they only keep to its `own` states."""
    if not (confine := method.confine) or f.free == 1:
        return now
    whole = np.eye(f.free) * own

    def project(now: _Moving) -> _Moving:
        offset = as_vector(f.difference(now.state, origin))[: f.free] * own
        outside = (jnp.abs(offset - subspace.projector @ offset) > LEAK * jnp.stack(units)).any()
        present = own & (as_vector(now.state)[: f.free] != 0)
        turn = np.eye(f.free) * present, present.sum() > subspace.rank
        projector, outside = choose(subspace.shifting != 0, turn, (subspace.projector, outside))
        strayed = now.strayed | outside
        projector, rank = choose(strayed, (whole, own.sum()), (projector, subspace.rank))
        tangent, leak = confine(now.tangent, projector.astype(f.dtype), rank, units)
        return now._replace(tangent=tangent, strayed=strayed, leak=jnp.fmax(now.leak, leak))

    return rarely(jnp.where(now.strayed, own.sum(), subspace.rank) < f.free, project, now)


def _linearized(f: Map, now: _Moving) -> tuple[State, Jacobian, Any]:
    """Return the next state, the Jacobian with no row for a state that is captured at zero, and those that vary."""
    state, jacobian = f.linearize(now.state, flush=False)
    if not len(now.varying):
        return state, jacobian, now.varying
    varying = f.varying(now.state, now.varying)
    return state, {(i, j): jnp.where((state[i] == 0) & ~varying[i], 0, x) for (i, j), x in jacobian.items()}, varying


def _block(at: MapAtStep, method: Method, units: State, now: _Moving, first: Array, steps: Array) -> _Moving:
    """Take `steps` steps from the step `first` on. A basis is orthogonalised after each stretch of a few of them.

    Subnormal states are flushed to zero only at the end, since that would be a fifth of a small map's step.
    """

    def step(g: Map, now: _Moving) -> _Moving:
        """Move the state and the tangents one step on, and note the state in the range and the sum."""
        state, jacobian, varying = _linearized(g, now)
        return now._replace(
            state=state,
            tangent=method.step(now.tangent, jacobian, units),
            low=tuple(map(_smaller, now.state, now.low)),
            high=tuple(map(_larger, now.state, now.high)),
            total=tuple(map(lax.add, g.averaged(now.state), now.total)),
            varying=varying,
        )

    def stretch(k: Array, now: _Moving) -> _Moving:
        assert method.orthogonalize
        now = at.repeat(first + k * most, jnp.minimum(most, steps - k * most), step, now)
        return now._replace(tangent=method.orthogonalize(now.tangent))

    f = at.plain
    most = np.int64(STRETCH[f.dtype.name])
    if method.orthogonalize:
        now = repeat(lax.div(steps + most - 1, most), stretch, now)
    else:
        now = at.repeat(first, steps, step, now, paired=f.evaluator.traced.is_short)
    return now._replace(state=f.flush(now.state))


def _renormalized(f: Map, method: Method, units: State, now: _Moving) -> tuple[_Moving, Array]:
    """Give the tangents length 1, and return the logarithms of their growth, clipped to the range of the floats."""
    (tangent, factors), limits = method.renormalize(now.tangent, units), jnp.finfo(f.dtype)
    factors = jnp.where(factors < limits.max, factors, limits.max)
    return now._replace(tangent=tangent), jnp.log(jnp.where(factors > limits.tiny, factors, limits.tiny))


def _grow(growth: _Growth, logs: Array, time: Array) -> _Growth:
    """Add a block's log growth to the plain and weighted sums. `time` is the share of the batches that is over."""
    weights = arch(jnp.stack([time, 2 * time - (time > 0.5)]), OVER_BLOCKS)
    return _Growth(
        batch=growth.batch + logs,
        weighted=growth.weighted + weights[:, None] * logs,
        weights=growth.weights + weights,
        least=_smaller(logs, growth.least),
        most=_larger(logs, growth.most),
    )


def _count(tally: _Tally, index: Array, growth: Array, batch: _Moving, seen: _Glimpses) -> _Tally:
    """Add batch `index` to the tally, with Welford's update of the mean and the squared deviations.

    The steps that are left over count towards the second half, but not towards the errors.
    """
    whole, size = (index < BATCHES).astype(float), as_vector(tuple(map(_larger, map(lax.neg, seen.low), seen.high)))
    mean = tally.mean + (growth - tally.mean) * (whole / jnp.maximum(index + 1, 1))
    return _Tally(
        growth=tally.growth + growth,
        mean=mean,
        squares=tally.squares + (growth - tally.mean) * (growth - mean) * whole,
        total=tally.total + as_vector(batch.total),
        peak=_larger(size, tally.peak),
        records=tally.records + jnp.where(size > tally.peak, whole, 0),
        lulls=choose(index < BATCHES, tally.lulls.after(growth[0], mean[0], jnp), tally.lulls),
    )


def _at_the_outset(f: Map, exponents: int, state: State, tangent: Any, strayed: Array, varying: Any) -> _Sums:
    """Return the sums before the first step that is measured."""
    zeros, nowhere = jnp.zeros(exponents), jnp.zeros(f.size)
    moving = _Moving(
        state=state,
        tangent=tangent,
        low=state,
        high=state,
        total=f.as_scalars(np.zeros(f.averages)),
        strayed=strayed,
        leak=jnp.zeros((), f.dtype),
        varying=varying,
    )
    growth = _Growth(batch=zeros, weighted=jnp.zeros((2, exponents)), weights=jnp.zeros(2), least=zeros, most=zeros)
    tally = _Tally(
        growth=zeros,
        mean=zeros,
        squares=zeros,
        total=jnp.zeros(f.averages),
        peak=nowhere,
        records=nowhere,
        lulls=Lulls(present=zeros[0], longest=zeros[0]),
    )
    glimpses = _Glimpses(low=state, high=state, total=f.as_scalars(nowhere), number=jnp.float64(0))
    return _Sums(moving=moving, growth=growth, glimpses=glimpses, tally=tally)


def _next_part(f: Map, sums: _Sums, after_warm_up: Array) -> _Sums:
    """Empty the sums that belong to one part, and after the warm-up all the others too."""
    now, growth, whole = sums.moving, sums.growth, np.array([True, False])
    fresh = _at_the_outset(f, len(growth.batch), now.state, now.tangent, now.strayed, now.varying)
    second_half = _Sums(
        moving=now,
        glimpses=fresh.glimpses,
        growth=growth._replace(
            weighted=jnp.where(whole[:, None], growth.weighted, 0), weights=jnp.where(whole, growth.weights, 0)
        ),
        tally=sums.tally._replace(total=fresh.tally.total),
    )
    return choose(after_warm_up, fresh, second_half)


def run_window(at: MapAtStep, method: Method, cell: Cell, first: Any, span: Span, ignored: Any) -> Window:
    """Carry the tangents along one window from the cell's state, which is that of the step `first`.

    The first tangents are kept in the cell's subspace, until the orbit leaves it. The `ignored` states only count.
    """
    f, subspace, exponents = at.plain, cell.subspace, at.plain.free if method.confine else 1
    (warm, steps, block), scales, own = span, f.as_scalars(units_of(f, cell))[: f.free], ~ignored[: f.free]
    blocks, origin = lax.div(steps, BATCHES * block), f.as_scalars(cell.state)
    pace, rest = 1 / (BATCHES * blocks), steps - BATCHES * blocks * block

    def batch(index: Array, sums: _Sums) -> _Sums:
        """Run one batch. The warm-up is batch -1, and the steps that are left over are batch `BATCHES`."""
        length = jnp.where(index < 0, warm, jnp.where(index < BATCHES, blocks * block, rest))
        begin = first + jnp.where(index < 0, 0, warm + index * blocks * block)

        def one_block(k: Array, inner: _InABatch) -> _InABatch:
            now, growth, glimpses = inner
            now = _block(at, method, scales, now, begin + k * block, jnp.minimum(block, length - k * block))
            now, logs = _renormalized(f, method, scales, _confined(f, method, scales, now, subspace, origin, own))
            time = (index * blocks + k + 0.5) * pace
            return now, _grow(growth, logs.astype(np.float64), time), glimpses.after(f, now.state)

        fresh = (
            sums.moving._replace(total=f.as_scalars(np.zeros(f.averages))),
            sums.growth._replace(batch=jnp.zeros(exponents)),
            sums.glimpses,
        )
        now, growth, glimpses = repeat(lax.div(length + block - 1, block), one_block, fresh)
        tally = _count(sums.tally, index, method.exponents(growth.batch), now, glimpses)
        return _Sums(moving=now, growth=growth, glimpses=glimpses, tally=tally)

    def part(number: Array, last_two: tuple[_Sums, _Sums]) -> tuple[_Sums, _Sums]:
        """Run the warm-up, which is part 0, or one of the halves."""
        first, count = jnp.where(number == 0, -1, (number - 1) * _HALF), jnp.where(number == 0, 1, _HALF + number - 1)
        return last_two[1], repeat(
            count, lambda k, sums: batch(first + k, sums), _next_part(f, last_two[1], number < 2)
        )

    varying = cell.pinned == 0 if at.is_noisy and not f.structure.smooth else ()
    outset = _at_the_outset(f, exponents, origin, method.start(scales), jnp.bool_(False), varying)
    return _averages(f, method, *repeat(3, part, (outset, outset)), span, subspace.rank, own.sum())


def _averages(f: Map, method: Method, early: _Sums, late: _Sums, span: Span, rank: Array, full_rank: Array) -> Window:
    """Turn the sums at the ends of the two halves into averages."""
    now, growth, glimpses, tally = late
    batch_steps = lax.div(span.steps, BATCHES * span.block) * span.block
    picks = (late.growth, 0), (early.growth, 1), (late.growth, 1)
    means = (early.tally.total + tally.total) / span.steps
    rank = jnp.where(now.strayed, full_rank, rank)
    evidence = Evidence(
        plain=tally.growth / span.steps,
        plain_error=jnp.sqrt(tally.squares / (BATCHES * (BATCHES - 1))) / batch_steps,
        weighted=jnp.stack([method.exponents(one.weighted[i]) / (one.weights[i] * span.block) for one, i in picks]),
        inside=jnp.arange(len(tally.growth)) < rank,
        low=jnp.stack([as_vector(early.glimpses.low), as_vector(glimpses.low)]),
        high=jnp.stack([as_vector(early.glimpses.high), as_vector(glimpses.high)]),
        rising=4 * tally.records >= 3 * BATCHES,
        lulls=tally.lulls,
    )
    return Window(
        state=as_vector(now.state),
        evidence=evidence,
        low=as_vector(f.flush(now.low)),
        high=as_vector(f.flush(now.high)),
        mean=means[: f.size],
        observed=means[f.size :] if f.averages > f.size else (),
        late_mean=tally.total[: f.size] / (span.steps - _HALF * batch_steps),
        glimpsed_mean=as_vector(glimpses.total) / glimpses.number,
        least=growth.least,
        most=growth.most,
        rank=rank,
        leak=jnp.where(now.strayed, 0, now.leak),
        varying=now.varying,
    )
