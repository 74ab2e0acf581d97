"""The hot loop: Lyapunov exponents, range and mean over a window of steps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State, together
from scanner_kernels.stage import choose, repeat

from scanner.dynamics.averages import bump
from scanner.dynamics.spans import BATCHES
from scanner.dynamics.tangent import STRETCH, Method


class Window(NamedTuple):
    state: Array
    plain: Array  # exponents as plain time averages
    plain_error: Array  # their standard errors, by batch means
    weighted: Array  # (3, exponent): weighted Birkhoff averages over the window and over its two halves
    low: Array  # (2, state): the range in each half
    high: Array
    mean: Array
    records: Array  # the number of batches in which a state's magnitude set a record
    least: Array  # the smallest and the largest log growth of a block: is the floating-point range exhausted?
    most: Array


class _Moving(NamedTuple):
    """What changes in every step. The range and the total are those of the batch."""

    state: State
    tangent: Any
    low: State
    high: State
    total: State


class _Growth(NamedTuple):
    """What changes in every block: sums of its logarithms."""

    batch: Array
    weighted: Array
    weights: Array
    least: Array
    most: Array


class _Tally(NamedTuple):
    """What changes in every batch."""

    growth: Array
    mean: Array  # of a batch's growth, and the sum of the squared deviations from it
    squares: Array
    total: Array
    low: Array
    high: Array
    peak: Array
    records: Array


def _block(f: Map, method: Method, units: State, now: _Moving, steps: Array) -> tuple[_Moving, Array]:
    def step(_: Array, now: _Moving) -> _Moving:
        state, jacobian = f.linearize(now.state)
        return _Moving(
            state=state,
            tangent=method.step(now.tangent, jacobian, units),
            low=tuple(lax.select(x < low, x, low) for x, low in zip(now.state, now.low, strict=True)),
            high=tuple(lax.select(x > high, x, high) for x, high in zip(now.state, now.high, strict=True)),
            total=tuple(map(lax.add, now.state, now.total)),
        )

    def stretch(k: Array, now: _Moving) -> _Moving:
        assert method.orthogonalize
        now = repeat(jnp.minimum(most, steps - k * most), step, now)
        return now._replace(tangent=method.orthogonalize(now.tangent))

    most, limits = np.int64(STRETCH[f.dtype.name]), jnp.finfo(f.dtype)
    now = repeat(lax.div(steps + most - 1, most), stretch, now) if method.orthogonalize else repeat(steps, step, now)
    tangent, factors = method.renormalize(now.tangent, units)
    factors = jnp.where(factors < limits.max, factors, limits.max)
    return now._replace(tangent=tangent), jnp.log(jnp.where(factors > limits.tiny, factors, limits.tiny))


def _grow(growth: _Growth, logs: Array, time: Array) -> _Growth:
    """`time` is the share of the batches that has passed."""
    late = time > 0.5
    half = bump(2 * time - late)
    weights = jnp.stack([bump(time), jnp.where(late, 0, half), jnp.where(late, half, 0)])
    return _Growth(
        batch=growth.batch + logs,
        weighted=growth.weighted + weights[:, None] * logs,
        weights=growth.weights + weights,
        least=jnp.where(logs < growth.least, logs, growth.least),
        most=jnp.where(logs > growth.most, logs, growth.most),
    )


def _count(tally: _Tally, index: Array, growth: Array, batch: _Moving) -> _Tally:
    """Add batch `index`. The steps that are left over count towards the second half, but not towards the errors."""
    low, high = together(batch.low), together(batch.high)
    half = (np.array([False, True]) == (2 * index >= BATCHES))[:, None]
    tally = tally._replace(
        growth=tally.growth + growth,
        total=tally.total + together(batch.total),
        low=jnp.where(half & (low < tally.low), low, tally.low),
        high=jnp.where(half & (high > tally.high), high, tally.high),
    )
    mean, size = tally.mean + (growth - tally.mean) / (index + 1), jnp.maximum(-low, high)
    whole = tally._replace(
        mean=mean,
        squares=tally.squares + (growth - tally.mean) * (growth - mean),
        peak=jnp.maximum(tally.peak, size),
        records=tally.records + (size > tally.peak),
    )
    return choose(index < BATCHES, whole, tally)


def run_window(f: Map, method: Method, start: Array, units: Array, warm: Array, steps: Array, block: Array) -> Window:
    blocks, scales, zeros = lax.div(steps, BATCHES * block), f.apart(units)[: f.free], jnp.zeros(f.free)
    pace, origin = 1 / (BATCHES * blocks), jnp.zeros(f.size)
    nothing = f.apart(origin)

    def batch(part: Array, carry: tuple[State, Any, _Growth, _Tally]) -> tuple[State, Any, _Growth, _Tally]:
        """The warm-up is batch -1, and the steps that are left over are batch `BATCHES`."""
        (state, tangent, before, tally), index = carry, part - 1
        length = jnp.where(
            index < 0, warm, jnp.where(index < BATCHES, blocks * block, steps - BATCHES * blocks * block)
        )

        def one_block(k: Array, inner: tuple[_Moving, _Growth]) -> tuple[_Moving, _Growth]:
            now, logs = _block(f, method, scales, inner[0], jnp.minimum(block, length - k * block))
            return now, _grow(inner[1], logs.astype(np.float64), (index * blocks + k + 0.5) * pace)

        fresh = (
            _Moving(state=state, tangent=tangent, low=state, high=state, total=nothing),
            before._replace(batch=zeros),
        )
        now, growth = repeat(lax.div(length + block - 1, block), one_block, fresh)
        counted = growth, _count(tally, index, method.exponents(growth.batch), now)
        return now.state, now.tangent, *choose(index < 0, (before, tally), counted)

    growth = _Growth(batch=zeros, weighted=jnp.zeros((3, f.free)), weights=jnp.zeros(3), least=zeros, most=zeros)
    far = jnp.full((2, f.size), np.inf, float)
    tally = _Tally(
        growth=zeros, mean=zeros, squares=zeros, total=origin, low=far, high=-far, peak=origin, records=origin
    )
    state, _, growth, tally = repeat(BATCHES + 2, batch, (f.apart(start), method.start(scales), growth, tally))
    return Window(
        state=together(state),
        plain=tally.growth / steps,
        plain_error=jnp.sqrt(tally.squares / (BATCHES * (BATCHES - 1))) / (blocks * block),
        weighted=method.exponents(growth.weighted) / (growth.weights[:, None] * block),
        low=tally.low,
        high=tally.high,
        mean=tally.total / steps,
        records=tally.records,
        least=growth.least,
        most=growth.most,
    )
