"""Once round a candidate cycle."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Jacobian, Map, State, multiply, together
from scanner_kernels.linear import determinant, in_units, inverse
from scanner_kernels.stage import repeat

from scanner.dynamics.cell import on_circles

LN_2 = 0.6931471805599453
_STEEPEST = 1e150  # the product of two such slopes is still a number
_SINGULAR = 1e11  # a solve that magnifies errors by more has met a direction that nothing changes
_SHIFT = 1e-6  # from a multiplier of 1, well beyond rounding
_ALIVE = 1e-6  # in units
# In units, the level at which a state has died out. Beside a living state, a dying one can hover on rounding errors, as
# y does in 1 - exp(-y).
_DEAD_ALONE, _DEAD_BESIDE_LIVING = 1e-17, 1e-13


class Lap(NamedTuple):
    gap: Array  # end - start
    matrix: Array  # the monodromy matrix in units, to be multiplied by 2**power
    power: Array
    log_det: Array  # for one or two states only
    low: Array
    high: Array
    mean: Array
    least_period: Array  # the first divisor of the period after which the orbit was back within the tolerance

    @property
    def monodromy(self) -> Array:
        """Far beyond this range, all that matters is that the cycle contracts or repels."""
        return self.matrix * _power_of_two(jnp.clip(self.power, -1000, 100))


class _Under(NamedTuple):
    """A lap under way."""

    state: State
    matrix: Array
    power: Array
    area: Array
    area_power: Array
    low: Array
    high: Array
    total: Array
    least_period: Array


def _power_of_two(power: Array) -> Array:
    return lax.bitcast_convert_type((power + 1023) << 52, np.float64)


def _exponent(size: Array) -> Array:
    """Of the power of two that brings `size` into [1, 2). Exact, and with no logarithm."""
    return (
        jnp.minimum(lax.shift_right_logical(lax.bitcast_convert_type(size, np.int64), np.int64(52)) & 0x7FF, 2045)
        - 1023
    )


def slopes(f: Map, state: State) -> tuple[State, Jacobian]:
    """A truly infinite slope, as of a root at zero, repels. Only the careful trace can tell it from an overflow."""
    image, jacobian = f.linearize(state)
    return image, {key: jnp.clip(x, -_STEEPEST, _STEEPEST) for key, x in jacobian.items()} if f.careful else jacobian


def go_round(f: Map, start: Array, period: Array, units: Array, tolerance: Array) -> Lap:
    anchor, scales, limits = f.apart(start), f.apart(units), f.apart(tolerance)

    def step(k: Array, now: _Under) -> _Under:
        (image, jacobian), here, count = slopes(f, now.state), together(now.state), k.astype(np.float64)
        power, area_power = _exponent(jnp.abs(now.matrix).max()), _exponent(now.area)
        divides = jnp.floor(period * (1 / jnp.maximum(count, 1)) + 0.5) * count == period
        back = divides & f.within(now.state, anchor, limits) & (now.least_period == period)
        return _Under(
            state=image,
            matrix=jnp.stack(multiply(in_units(jacobian, scales), tuple(now.matrix * _power_of_two(-power)))),
            power=now.power + power,
            area=now.area * _power_of_two(-area_power) * determinant(jacobian, f.free) if f.free <= 2 else now.area,
            area_power=now.area_power + area_power,
            low=jnp.where(here < now.low, here, now.low),
            high=jnp.where(here > now.high, here, now.high),
            total=now.total + here,
            least_period=jnp.where(back, count, now.least_period),
        )

    first = _Under(
        state=anchor,
        matrix=jnp.eye(f.size),
        power=jnp.int64(0),
        area=jnp.float64(1),
        area_power=jnp.int64(0),
        low=start,
        high=start,
        total=jnp.zeros(f.size),
        least_period=period,
    )
    end = repeat(period, step, first)
    return Lap(
        gap=together(f.difference(end.state, anchor)),
        matrix=end.matrix,
        power=end.power,
        log_det=jnp.log(jnp.abs(end.area)) + end.area_power * LN_2,
        low=end.low,
        high=end.high,
        mean=end.total / period,
        least_period=end.least_period,
    )


class Sizes(NamedTuple):
    """What the errors of each state are measured against."""

    whole: Array  # its largest magnitude on the lap
    own: Array  # its magnitude at the start of the lap, which in a deep trough is far less
    extinct: Array  # positive where it has died out: the level below which it counts as zero


def sizes_on(f: Map, lap: Lap, point: Array, units: Array) -> Sizes:
    whole = on_circles(f, units, jnp.maximum(-lap.low, lap.high))
    # Rounding in a state that changes sign is absolute.
    own = on_circles(f, whole, jnp.where((lap.low > 0) | (lap.high < 0), jnp.abs(point), whole))
    nothing = jnp.where((whole > _ALIVE * units)[: f.free].any(), _DEAD_BESIDE_LIVING, _DEAD_ALONE) * units
    return Sizes(whole=whole + _ALIVE * units, own=own, extinct=jnp.where(whole <= nothing, nothing, 0))


class Correction(NamedTuple):
    step: Array  # towards the cycle, in units
    gain: Array  # by how much the solve magnifies an error
    singular: Array  # the cycles form a family, as with a counter or a conserved total


def newton_step(f: Map, lap: Lap, units: Array) -> Correction:
    """Within a family of cycles, the step keeps to the member that the orbit is bound for."""
    matrix = jnp.eye(f.size) - lap.monodromy
    solver = inverse(matrix)
    singular = ~(jnp.abs(solver).max() < _SINGULAR) & (f.free > 1)

    def shifted(*_: Array) -> Array:
        """a/(a + shift)² for each eigenvalue a: that is 1/a, but 0 where a is."""
        near = inverse(matrix + _SHIFT * jnp.eye(f.size))
        return near @ matrix @ near

    solver = repeat(singular, shifted, solver) if f.free > 1 else solver
    step = jnp.where(f.among(f.structure.counters) | f.clock, 0, solver @ (lap.gap / units))
    return Correction(step=step, gain=jnp.fmin(jnp.abs(solver).max(), jnp.inf), singular=singular)
