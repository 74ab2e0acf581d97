"""Find whether an orbit that is still far from a stable cycle converges to it.

The distance from the cycle is averaged over two stretches of steps, for the orbit and for points between the two. Its
decay is held against the rate that the cycle's multipliers predict.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.mathematics.linear import entry
from scanner_kernels.stages.cellmap import Map, State, as_vector
from scanner_kernels.stages.stage import Count, repeat, stage

from scanner.dynamics.cell import Cell, Cycle, Flag, units_of, without
from scanner.dynamics.lyapunov.averages import arch
from scanner.dynamics.periodic.cycles import on_its_cycle
from scanner.dynamics.thresholds import AT_REST, LEAST_GAIN, PRECISE

_SHARES = np.array([1, 0.65, 0.35, 0.1, 1e-3])  # of the way from the cycle to the orbit


def _gain(f: Map, start: Array, cycle: Cycle, units: Array, steps: Array) -> Array:
    """Return the log ratio of the mean square distances from the cycle's point in two stretches of `steps`."""
    target, scales, inverse, zero = f.as_scalars(cycle.point), f.as_scalars(1 / units), 1 / steps, jnp.float64(0)

    def step(k: Array, now: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, phase, total, weights = now
        square = sum((offset * scale) ** 2 for offset, scale in zip(f.difference(state, target), scales, strict=True))
        weight, phase = jnp.where(phase == 0, arch((k + 0.5) * inverse), 0), phase + 1
        return f.step(state), jnp.where(phase < cycle.period, phase, 0), total + weight * square, weights + weight

    def stretch(_: Array, now: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, phase, total, weights = repeat(steps, step, (now[0], now[1], zero, zero))
        return state, phase, now[3], total / weights

    *_, before, after = repeat(2, stretch, (f.as_scalars(start), zero, zero, zero))
    there = after <= jnp.square(AT_REST * jnp.maximum((cycle.floor / units).max(), np.finfo(float).eps))
    return jnp.where(there, -np.inf, jnp.log(after / before))


@stage(wants=Flag.DISTANT, sets=Flag.BLURRED, long=True)
def approach(f: Map, cell: Cell, *, steps: Count) -> Cell:
    """Accept a distant cycle if the orbit, and points between the two, all close in at half the linear rate or more.

    Another attractor in between would hold one of them back.
    """
    cycle, units, spectrum = cell.cycle, units_of(f, cell), cell.cycle.attractor.spectrum
    offset = as_vector(f.difference(f.as_scalars(cell.state), f.as_scalars(cycle.point)))
    # A neutral cycle of a map that keeps volume attracts nothing, however a slow turn about it may look.
    shrinks = jnp.nansum(cell.result.attractor.spectrum) * cell.time < -PRECISE
    attracts = (f.free == 1) | (spectrum < 0).any() | shrinks

    def next_point(now: tuple[Array, Array]) -> tuple[Array, Array]:
        gain = _gain(f, f.wrap(cycle.point + entry(jnp.asarray(_SHARES), now[0]) * offset), cycle, units, steps)
        # The distance is squared, so the linear rate is twice this. Only the orbit itself must gain on a neutral cycle.
        return now[0] + 1, gain <= spectrum[0] * steps + jnp.where(now[0] == 0, -LEAST_GAIN, LEAST_GAIN)

    possible = attracts & (8 * cycle.period <= steps)
    _, reached = lax.while_loop(lambda now: now[1] & (now[0] < len(_SHARES)), next_point, (jnp.int64(0), possible))
    return on_its_cycle(cell._replace(status=without(cell, Flag.DISTANT)), reached)
