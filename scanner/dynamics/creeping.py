"""Is an orbit that is still far from a stable cycle on its way there?"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State, together
from scanner_kernels.linear import entry
from scanner_kernels.stage import Count, Real, Switch, repeat, stage

from scanner.dynamics import cell as status
from scanner.dynamics.averages import arch
from scanner.dynamics.cell import Cell, Cycle, guess, units_of
from scanner.dynamics.transient import first_return

CENTRE_REACH, PROBE_REACH = 4.0, 0.5  # in units, for Newton's method
_SHARES = np.array([1, 0.75, 0.5, 0.25, 0.1])  # of the way from the cycle to the orbit
APPROACH_STEPS = 1024
_LEAST_LAPS = 8
_LEAST_EXTENT = 1e-14  # in units: an orbit that stands still has none
_CONTRACTING = -1e-12  # an exponent that rounding does not explain
_SHRINKING = -0.5  # e-folds of volume along the whole orbit: creeping to a neutral cycle gives more than one
_LEAST_GAIN = -1e-7  # in log squared distance, for a cycle that is all but neutral
_THERE = 1e-22  # a squared distance in units, below which rounding takes over


class Probe(NamedTuple):
    share: float  # of the orbit's extent, or of each state's own size, within which it must return
    own: bool
    steps: int


def probes(longest: int) -> list[Probe]:
    """A far return is tried only with a period that `approach` can confirm.

    The last probe is for populations whose troughs are too deep to tell apart on the scale of their range.
    """
    short = min(longest, APPROACH_STEPS // _LEAST_LAPS)
    return [
        Probe(share=0.1, own=False, steps=short + 1),
        Probe(share=3e-3, own=False, steps=short + 1),
        Probe(share=1e-4, own=False, steps=longest + 1),
        Probe(share=1e-6, own=True, steps=longest + 1),
    ]


@stage(wants=status.CALM)
def centre(f: Map, cell: Cell) -> Cell:
    """Guess that the orbit spirals in to a fixed point near its mean, or to a cycle as long as the forcing."""
    cell = cell._replace(status=cell.status & ~status.CALM, tried=jnp.float64(0))
    point = jnp.where(f.wrapped | f.among(f.structure.counters) | (f.forcing > 1), cell.state, cell.mean)
    return guess(cell, point, f.forcing, f.forcing * _LEAST_LAPS <= APPROACH_STEPS)


@stage(wants=status.SUSPECT, long=True)
def probe(f: Map, cell: Cell, *, share: Real, own: Switch, steps: Count) -> Cell:
    """Look ahead for a return, without moving the orbit."""
    extent = cell.extent + _LEAST_EXTENT * units_of(f, cell)
    tolerance = jnp.where(own, jnp.minimum(share * jnp.abs(cell.state), extent) + 1e-300, share * extent)
    *_, period = first_return(f, cell.state, jnp.where(f.clock, 0, tolerance), steps)
    return guess(cell, cell.state, period, (period > 0) & (period != cell.tried))._replace(tried=period)


def _closes_in(f: Map, start: Array, cycle: Cycle, units: Array, steps: Array) -> Array:
    """Compare the mean square distance from the cycle's point, once in each lap, over two stretches of `steps`."""
    target, scales, inverse = f.apart(cycle.point), f.apart(1 / units), 1 / steps

    def step(k: Array, now: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, phase, total, weights = now
        square = sum((gap * scale) ** 2 for gap, scale in zip(f.difference(state, target), scales, strict=True))
        weight = jnp.where(phase == 0, arch((k + 0.5) * inverse), 0)
        return (
            f.step(state),
            jnp.where(phase + 1 < cycle.period, phase + 1, 0),
            total + weight * square,
            weights + weight,
        )

    def stretch(_: Array, now: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        state, phase, total, weights = repeat(steps, step, (now[0], now[1], zero, zero))
        return state, phase, now[3], total / weights

    zero = jnp.float64(0)
    *_, before, after = repeat(2, stretch, (f.apart(start), zero, zero, zero))
    # The distance is squared, so the linear rate would give twice this.
    wanted = jnp.minimum(cycle.attractor.spectrum[0] * steps, _LEAST_GAIN)
    return (jnp.log(after / before) <= wanted) | (after <= _THERE)


@stage(wants=status.DISTANT, long=True)
def approach(f: Map, cell: Cell, *, steps: Count) -> Cell:
    """The cycle is reached if the orbit, and points between the two, all close in at half the linear rate or more.

    Another attractor in between would hold one of them back.
    """
    cycle, units = cell.cycle, units_of(f, cell)
    offset = together(f.difference(f.apart(cell.state), f.apart(cycle.point)))
    # A neutral cycle of a map that keeps volume attracts nothing, however a slow turn about it may look.
    shrinks = cell.result.attractor.spectrum.sum() * cell.time < _SHRINKING
    attracts = (f.free == 1) | (cycle.attractor.spectrum < _CONTRACTING).any() | shrinks

    def next_point(now: tuple[Array, Array]) -> tuple[Array, Array]:
        start = f.wrap(cycle.point + entry(jnp.asarray(_SHARES), now[0]) * offset)
        return now[0] + 1, _closes_in(f, start, cycle, units, steps)

    possible = attracts & (cycle.period * _LEAST_LAPS <= steps)
    _, reached = lax.while_loop(lambda now: now[1] & (now[0] < len(_SHARES)), next_point, (jnp.int64(0), possible))
    return cell._replace(status=jnp.where(reached, status.BOUNDED | status.ON_CYCLE, cell.status & ~status.DISTANT))
