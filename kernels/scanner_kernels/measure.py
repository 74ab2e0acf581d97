"""The hot loop: Lyapunov exponents, range and mean over a window of steps.

A window is `warm` blocks that only align the tangent, then `BATCHES` batches of `blocks` blocks. A block is `length`
steps and one renormalisation. The steps that are left over follow as `rest` blocks of `rest_length`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.elementary import log
from scanner_kernels.fusion import stored, together
from scanner_kernels.lanes import Lanes, Rows, State
from scanner_kernels.loops import Count, bump, repeat
from scanner_kernels.tangent import Method

BATCHES = 32


class Window(NamedTuple):
    state: Rows
    plain: Rows  # exponents as plain time averages
    plain_error: Rows  # their standard errors, by batch means
    weighted: Rows  # (3, exponent, cell): weighted Birkhoff averages over the window and over its two halves
    low: Rows  # (2, state, cell): the range in each half
    high: Rows
    mean: Rows
    records: Rows  # the number of batches in which a state's magnitude set a record
    least: Rows  # the smallest and the largest log growth of a block: is the floating-point range exhausted?
    most: Rows


class _Moving(NamedTuple):
    state: State
    tangent: Any
    low: State
    high: State
    total: State


class _Sums(NamedTuple):
    """The rows of `logs` are the batch's plain sum, the three weighted sums, the least and the greatest.

    In one array they take one launch on a GPU.
    """

    logs: Array
    weights: Array


def measure(
    method: Method,
    lanes: Lanes,
    unroll: int,
    start: Array,
    units: Array,
    *,
    warm: Count,
    rest: Count,
    blocks: Count,
    length: Count,
    rest_length: Count,
) -> Window:
    dtype = start.dtype
    limits, row = jnp.finfo(dtype), np.arange(6)[:, None, None]

    def step(_: Array, now: _Moving) -> _Moving:
        state, jacobian = lanes.linearize(now.state)
        low = tuple(jnp.where(x < bound, x, bound) for x, bound in zip(now.state, now.low, strict=True))
        high = tuple(jnp.where(x > bound, x, bound) for x, bound in zip(now.state, now.high, strict=True))
        total = tuple(x + part for x, part in zip(now.state, now.total, strict=True))
        moved, ranges = together((state, method.step(now.tangent, jacobian, units)), (low, high, total))
        return _Moving(*moved, *ranges)

    def batch(carry: Any, index: Array, count: Count, steps: Count) -> tuple[Any, Array]:
        """Batch -2 is the warm-up and -1 the rest."""
        state, tangent, sums = carry

        def block(k: Array, inner: tuple[_Moving, _Sums]) -> tuple[_Moving, _Sums]:
            now, sums = repeat(steps, step, inner[0], unroll), inner[1]
            tangent, factors = method.renormalize(now.tangent, units)
            factors = jnp.where(
                factors < limits.max, jnp.where(factors > limits.tiny, factors, limits.tiny), limits.max
            )
            logs = stored(log(factors))
            time = jnp.where(index < 0, -1.0, (index * blocks + k + 0.5) / (BATCHES * jnp.maximum(blocks, 1)))
            weights = bump(time * jnp.array([0, 1, 2, 2, 0, 0]) - jnp.array([0, 0, 0, 1, 0, 0])) + (row[:, 0, 0] == 0)
            weights = weights.astype(dtype)
            counted = jnp.where(index == -2, 0, logs)
            extreme = jnp.where((row == 4) == (counted < sums.logs), counted, sums.logs)
            summed = jnp.where(
                row < 4, jnp.where((row == 0) & (k == 0), 0, sums.logs) + weights[:, None, None] * logs, extreme
            )
            return now._replace(tangent=tangent), _Sums(summed, sums.weights + weights)

        fresh = _Moving(state, tangent, state, state, tuple(jnp.zeros_like(x) for x in state))
        now, sums = lax.fori_loop(0, count, block, (fresh, sums))
        summary = jnp.concatenate([jnp.where(count > 0, sums.logs[0], 0), jnp.stack([*now.low, *now.high, *now.total])])
        return (now.state, now.tangent, sums), summary.reshape(4, *start.shape)

    carry = tuple(start), method.start(units), _Sums(jnp.zeros((6, *start.shape), dtype), jnp.zeros(6, dtype))
    if isinstance(warm, int) and isinstance(blocks, int):
        # Where the warm-up is whole batches, it shares their code. Each copy of the loop takes seconds to compile.
        shared = warm // blocks if blocks and warm % blocks == 0 else 0
        carry, _ = batch(carry, jnp.array(-2), 0 if shared else warm, length)
        indices = jnp.array([-2] * shared + list(range(BATCHES)))
        carry, summaries = lax.scan(lambda c, i: batch(c, i, blocks, length), carry, indices)
        carry, last = batch(carry, jnp.array(-1), rest, rest_length)
        batches = summaries[shared:]
    else:

        def any_batch(carry: Any, i: Array) -> tuple[Any, Array]:
            count = jnp.where(i == -2, warm, jnp.where(i == -1, rest, blocks))
            return batch(carry, i, count, jnp.where(i == -1, rest_length, length))

        carry, summaries = lax.scan(any_batch, carry, jnp.array([-2, *range(BATCHES), -1]))
        batches, last = summaries[1:-1], summaries[-1]
    state, _, sums = carry
    weighted = method.exponents(sums.logs[1:4]) / (sums.weights[1:4, None, None] * length)
    return _summarize(
        jnp.stack(state), method.exponents, last, batches, rest * rest_length, blocks * length, weighted, sums
    )


class _Tally(NamedTuple):
    mean: Array
    squares: Array
    total: Array
    low: Array
    high: Array
    peak: Array
    records: Array


def _summarize(
    state: Array,
    exponents: Any,
    last: Array,
    batches: Array,
    rest: Count,
    per_batch: Count,
    weighted: Array,
    sums: _Sums,
) -> Window:
    growths = exponents(batches[:, 0])

    # A loop, not reductions: XLA may hand those to a library whose order of summation depends on the lane.
    def add(index: Array, tally: _Tally) -> _Tally:
        growth, (_, low, high, total) = growths[index], batches[index]
        mean = tally.mean + (growth - tally.mean) / (index + 1).astype(state.dtype)
        half = (jnp.arange(2) == 2 * index // BATCHES)[:, None, None]
        size = jnp.maximum(-low, high)
        return _Tally(
            mean,
            tally.squares + (growth - tally.mean) * (growth - mean),
            tally.total + total,
            jnp.where(half, jnp.minimum(tally.low, low), tally.low),
            jnp.where(half, jnp.maximum(tally.high, high), tally.high),
            jnp.maximum(tally.peak, size),
            tally.records + (size > tally.peak),
        )

    zeros = jnp.zeros_like(state)
    first = _Tally(
        zeros, zeros, last[3], jnp.stack([batches[0, 1], last[1]]), jnp.stack([batches[0, 2], last[2]]), zeros, zeros
    )
    tally = lax.fori_loop(0, BATCHES, add, first)
    steps = rest + BATCHES * per_batch
    window = Window(
        state,
        (exponents(last[0]) + BATCHES * tally.mean) / steps,
        jnp.sqrt(tally.squares / (BATCHES * (BATCHES - 1))) / per_batch,
        weighted,
        tally.low,
        tally.high,
        tally.total / steps,
        tally.records,
        sums.logs[4],
        sums.logs[5],
    )
    return jax.tree.map(lambda field: field.astype(state.dtype), window)
