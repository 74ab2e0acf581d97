"""Make the stages that follow an orbit again for its measures. The means over a window need none of them."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State, as_vector
from scanner_kernels.stages.stage import Count, Round, Stage, repeat, stage

from scanner.dynamics.cell import Cell, Flag, has, with_result
from scanner.dynamics.measures.patterns import Patterns, counting_patterns
from scanner.dynamics.noise.dice import Dice, MapAtStep
from scanner.dynamics.samples import with_nudges
from scanner.dynamics.thresholds import LEVEL
from scanner.job.tables.measures import COUNTED, EXIT, OF_A_SERIES, Measure, series_steps
from scanner.job.tables.orbit import Orbit


class _Seen(NamedTuple):
    """This is what has been seen of one quantity. Sums are of its distance from `origin`, so they do not cancel."""

    origin: Array
    total: Array
    square: Array
    low: Array
    high: Array
    last: Array  # its value after the last change that was more than rounding
    rising: Array
    peaks: Array

    def after(self, value: Array, counts: Array) -> "_Seen":
        """Add a value. A turn from rising to falling is a peak only if it `counts`."""
        offset, change = value - self.origin, value - self.last
        moved = abs(change) > LEVEL * abs(value)
        return self._replace(
            total=self.total + offset,
            square=self.square + offset * offset,
            low=jnp.minimum(value, self.low),
            high=jnp.maximum(value, self.high),
            last=lax.select(moved, value, self.last),
            rising=lax.select(moved, change > 0, self.rising),
            peaks=self.peaks + (counts & moved & self.rising & (change < 0)),
        )

    def reduced(self, kind: str, count: Array) -> Array:
        mean = self.total / count
        variance = jnp.maximum(self.square / count - mean * mean, 0)
        return {"mean": self.origin + mean, "std": jnp.sqrt(variance), "min": self.low, "max": self.high}[kind]


def _over(at: MapAtStep, state: State, first: Array, steps: Array, counted_from: Array) -> list[_Seen]:
    def step(k: Array, now: tuple[State, list[_Seen]]) -> tuple[State, list[_Seen]]:
        values = (f := at(first + k)).observed(now[0])
        return f.step(now[0]), [seen.after(x, k >= counted_from) for seen, x in zip(now[1], values, strict=True)]

    zero = jnp.float64(0)
    outset = [_Seen(x, zero, zero, x, x, x, jnp.bool_(False), zero) for x in at(first).observed(state)]
    return repeat(steps, step, (state, outset))[1]


def _on_the_attractor(dice: Dice, kinds: tuple[str, ...]) -> Stage:
    replayed = bool({"std", "min", "max", COUNTED, *OF_A_SERIES} & set(kinds))

    @stage(wants=Flag.BOUNDED, long=True, effort=lambda cell: cell.result.period, variant=repr((dice, kinds)))
    def gauge(f: Map, cell: Cell, *, seed: Count, replicate: Count, first: Count, steps: Count, samples: Count) -> Cell:
        """Reduce each quantity over one period of a cycle, or else over the steps that were measured."""
        at, result, period = dice.rolled(f, cell, seed, replicate), cell.result, cell.result.period
        cyclic, state = period > 0, f.as_scalars(jnp.where(period > 0, result.final, result.mark))
        if replayed:
            lead = jnp.where(cyclic, 0, result.lead + samples - steps).astype(np.int64)
            state = at.repeat(first - lead, lead, Map.step, state)
        count = jnp.where(cyclic, period, steps * bool({"std", "min", "max"} & set(kinds)))
        seen = _over(at, state, first, count, count)
        # The first lap of two shows whether the cycle's last step was a rise.
        laps = _over(at, state, first, 2 * period, period) if "peaks" in kinds else seen
        measures = list(result.measures)
        for i, kind in enumerate(kinds):
            if kind == "peaks":
                measures[i] = jnp.where(cyclic, laps[i].peaks, np.nan)
            elif kind in ("mean", "std", "min", "max"):
                measures[i] = jnp.where(cyclic | (kind != "mean"), seen[i].reduced(kind, count), measures[i])
        trace = cell.trace._replace(state=as_vector(state), time=1.0 * first)
        return with_result(cell, measures=tuple(measures))._replace(trace=trace)

    return gauge


def _from_the_start(dice: Dice, kinds: tuple[str, ...]) -> Stage:
    own = [i for i, kind in enumerate(kinds) if kind == "first"]

    @stage(long=True, variant=repr((dice, kinds)))
    def await_first(f: Map, cell: Cell, *, seed: Count, replicate: Count, steps: Count) -> Cell:
        """Follow the orbit from its start, until each condition has held or the steps are over."""
        at = dice.rolled(f, cell, seed, replicate)

        def step(now: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
            k, state, times = now
            values = (g := at(k)).observed(state)
            holds = jnp.stack([abs(values[i]) > 0 for i in own]) & (times < 0)
            return k + 1, g.step(state), jnp.where(holds, 1.0 * k, times)

        def goes_on(now: tuple[Array, State, Array]) -> Array:
            return (now[0] <= steps) & (now[2] < 0).any() & ~jnp.isnan(as_vector(now[1])).any()

        outset = jnp.int64(0), f.as_scalars(f.enter(cell.start)), jnp.full(len(own), -1.0)
        times = dict(zip(own, lax.while_loop(goes_on, step, outset)[2], strict=True))
        measures = [
            jnp.where(times[i] < 0, np.nan, times[i]) if i in own else x for i, x in enumerate(cell.result.measures)
        ]
        return with_result(cell, measures=tuple(measures))

    return await_first


def _until_it_leaves(dice: Dice, kinds: tuple[str, ...]) -> Stage:
    place = len(kinds) - kinds.count(EXIT)  # they come last

    @stage(long=True, effort=lambda cell: cell.result.since, variant=repr((dice, kinds)))
    def await_exit(f: Map, cell: Cell, *, seed: Count, replicate: Count) -> Cell:
        """Follow the orbit again with its nudges, until it is outside the domain or on an attractor inside it."""
        at, result = dice.rolled(f, cell, seed, replicate), cell.result

        def is_outside(state: Array) -> Array:
            return jnp.stack(f.observed(f.as_scalars(state))[place:]) > 0

        def step(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, state = now[0], with_nudges(cell, now[0], now[1])[0]
            times = jnp.where(is_outside(state) & jnp.isnan(now[2]), 1.0 * k, now[2])
            return k + 1, as_vector(at(k).step(f.as_scalars(state))), times

        crosses = (is_outside(result.attractor.low) | is_outside(result.attractor.high)).any()
        last = jnp.where(has(cell, Flag.BOUNDED), jnp.where(crosses, result.until, result.since), cell.time)
        outset = jnp.int64(0), f.enter(cell.start), jnp.full(len(kinds) - place, np.nan)
        times = lax.while_loop(lambda now: (now[0] <= last) & jnp.isnan(now[2]).any(), step, outset)[2]
        return with_result(cell, measures=(*result.measures[:place], *times))

    return await_exit


def _written_down(dice: Dice, kinds: tuple[str, ...]) -> Stage:
    @stage(wants=Flag.BOUNDED, streams=True, variant=repr((dice, kinds)))
    def series(f: Map, cell: Cell, *, seed: Count, replicate: Count) -> tuple[Cell, Array]:
        """Write down the quantities whose indicators need their whole series."""
        g, state = dice.rolled(f, cell, seed, replicate)(cell.trace.time), f.as_scalars(cell.trace.state)
        trace = cell.trace._replace(state=as_vector(g.step(state)), time=cell.trace.time + 1)
        values = [x for x, kind in zip(g.observed(state), kinds, strict=True) if kind in OF_A_SERIES]
        return cell._replace(trace=trace), jnp.stack(values)

    return series


@cache
def _stages(dice: Dice, kinds: tuple[str, ...]) -> list[Stage]:
    return [make(dice, kinds) for make in (_on_the_attractor, _from_the_start, _until_it_leaves, _written_down)]


def measure_rounds(
    dice: Dice, measures: Sequence[Measure], settings: Orbit, key: dict[str, Any], stream: np.ndarray
) -> Iterator[Round]:
    """Yield the rounds that these measures need. `key` holds the seed and the replicate of any noise."""
    kinds = tuple(one.kind for one in measures)
    gauge, await_first, await_exit, series = _stages(dice, kinds)
    if set(kinds) - {"first", EXIT, *(["mean"] if dice.rows else [])}:
        yield [gauge.call(**key, first=settings.transient, steps=settings.steps, samples=settings.samples)]
    if "first" in kinds:
        yield [await_first.call(**key, steps=settings.transient + settings.steps)]
    if EXIT in kinds:
        yield [await_exit.call(**key)]
    if counted := tuple(Patterns(i, one.order, one.delay) for i, one in enumerate(measures) if one.kind == COUNTED):
        yield [counting_patterns(dice, counted).call(**key, steps=series_steps(settings))]
    if stream.size:
        yield [series.call(stream=stream, **key)]
