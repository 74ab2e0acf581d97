"""Make the stages of a noisy orbit. Each gives a stage of any other orbit the map of the right step."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State, as_vector
from scanner_kernels.stages.stage import Count, Real, Round, Stage, choose, rarely, repeat, stage

from scanner.cube.format import Reason
from scanner.dynamics import samples as kept
from scanner.dynamics.cell import Cell, Flag, has, move, undecided, with_result
from scanner.dynamics.conclusion import conclude
from scanner.dynamics.invariant.subspace import surveyed
from scanner.dynamics.lyapunov import measure as windows
from scanner.dynamics.lyapunov.measure import (
    Follow,
    WindowPlan,
    has_one_tangent,
    in_blocks,
    step_by_step,
    with_one_tangent,
)
from scanner.dynamics.lyapunov.spans import FEW_STEPS, Span, spans
from scanner.dynamics.noise.dice import Dice, MapAtStep
from scanner.dynamics.thresholds import E_FOLDS
from scanner.dynamics.transient import FRESH, unexamined
from scanner.job.tables.orbit import Orbit


class NoisyStages(NamedTuple):
    begin: Stage
    survey: Stage
    measure: Stage
    measure_leading: Stage
    measure_narrow: Stage
    measure_stepwise: Stage
    replay: Stage
    sample: Stage
    trace: Stage


def _has_underflowed(at: MapAtStep, cell: Cell, varying: Array, time: Array, wanted: Array) -> Array:
    """Tell whether a state has come to zero without being captured, though it would grow there."""
    f = at.plain
    gone = wanted & ((cell.state == 0) & (cell.peak > 0))[: f.free] & varying

    def step(k: Array, now: tuple[State, Array]) -> tuple[State, Array]:
        image, jacobian = at(time + k).linearize(now[0])
        own = jnp.stack([jnp.asarray(jacobian.get((i, i), 0), float) for i in range(f.free)])
        return image, now[1] + jnp.log(jnp.abs(own))

    def followed(_: Array) -> Array:
        end, logs = repeat(jnp.where(gone.any(), FEW_STEPS, 0), step, (f.as_scalars(cell.state), jnp.zeros(f.free)))
        return (gone & (as_vector(end)[: f.free] == 0) & (logs > E_FOLDS)).any()

    return rarely(gone.any(), followed, jnp.bool_(False))


def _begin(dice: Dice) -> Stage:
    @stage(sets=FRESH, long=True, variant=repr(dice))
    def begin(f: Map, cell: Cell, *, seed: Count, replicate: Count, steps: Count, escape: Real) -> Cell:
        """Take the steps of the transient, and note which states no longer depend on the start."""
        start = f.as_scalars(f.enter(cell.start))

        def step(g: Map, now: tuple[State, Array, State]) -> tuple[State, Array, State]:
            state, varying, peak = now
            image = g.step(state)
            higher = tuple(lax.select(abs(x) > y, abs(x), y) for x, y in zip(image, peak, strict=True))
            return image, varying if f.structure.smooth else g.varying(state, varying), higher

        outset = start, jnp.ones(f.free, bool), tuple(map(abs, start))
        state, varying, peak = dice.rolled(f, cell, seed, replicate).repeat(0, steps, step, outset)
        cell = unexamined(f, cell, jnp.abs(as_vector(start)), escape)._replace(pinned=~varying)
        return move(f, cell, as_vector(state), as_vector(peak), steps)

    return begin


def _window(dice: Dice, plain: Stage, follow: Follow) -> Stage:
    """Return the stage that stands for a `plain` one under noise."""

    def measure(
        f: Map, cell: Cell, *, seed: Count, replicate: Count, first: Count, warm: Count, steps: Count, block: Count
    ) -> Cell:
        """Measure and judge the only window, whose warm-up begins at the step `first`."""
        at = dice.rolled(f, cell, seed, replicate)
        plan = WindowPlan(
            span=Span(warm=warm, steps=steps, block=block), last=jnp.bool_(True), hyperchaos=True, first=first
        )
        after, window = follow(at, cell, plan)
        judged = has(after, Flag.BOUNDED) & ~has(after, Flag.UNSAFE)
        varying = jnp.ones(f.free, bool) if f.structure.smooth else window.varying
        lost = _has_underflowed(at, after, varying, first + warm + steps, judged)
        return choose(lost, undecided(after, Reason.UNDERFLOW), after)

    measure.__name__ = plain.name
    return stage(wants=plain.wants, long=True, variant=repr(dice))(measure)


@cache
def noisy_stages(dice: Dice) -> NoisyStages:
    @stage(wants=Flag.UNSURVEYED, variant=repr(dice))
    def survey(f: Map, cell: Cell, *, seed: Count, replicate: Count, first: Count) -> Cell:
        """Find the orbit's subspace and its dead states, with the noise held at its numbers of the step `first`."""
        return surveyed(dice.rolled(f, cell, seed, replicate)(first), cell, dying=False, noisy=True)

    @stage(wants=Flag.BOUNDED, long=True, variant=repr(dice))
    def replay(f: Map, cell: Cell, *, seed: Count, replicate: Count, first: Count, steps: Count) -> Cell:
        """Go from the window's beginning to the state before the first sample."""
        at = dice.rolled(f, cell, seed, replicate)
        state = at.repeat(first, steps, Map.step, f.as_scalars(cell.result.mark))
        return with_result(cell, final=as_vector(state))._replace(time=1.0 * (first + steps))

    @stage(wants=Flag.BOUNDED, streams=True, variant=repr(dice))
    def sample(f: Map, cell: Cell, *, seed: Count, replicate: Count) -> tuple[Cell, Array]:
        """Write down the last states."""
        after, state = kept.sample.function(dice.rolled(f, cell, seed, replicate)(cell.time), cell)
        return after._replace(time=cell.time + 1), state

    @stage(streams=True, variant=repr(dice))
    def trace(f: Map, cell: Cell, *, seed: Count, replicate: Count) -> tuple[Cell, Array]:
        """Write down the first states, and a tangent's log growth."""
        return kept.trace.function(dice.rolled(f, cell, seed, replicate)(cell.trace.time), cell)

    return NoisyStages(
        begin=_begin(dice),
        survey=survey,
        measure=_window(dice, windows.measure, in_blocks),
        measure_leading=_window(dice, windows.measure_leading, with_one_tangent),
        measure_narrow=_window(dice, windows.measure_narrow, in_blocks),
        measure_stepwise=_window(dice, windows.measure_stepwise, step_by_step),
        replay=replay,
        sample=sample,
        trace=trace,
    )


def noisy_schedule(dice: Dice, settings: Orbit, states: int, key: dict[str, Any]) -> Iterator[Round]:
    """Yield the rounds of a noisy scan, which seeks no cycle and has one window. `key` holds the seed and replicate."""
    stages, span = noisy_stages(dice), spans(settings, states)[0]
    first, end = settings.transient - span.warm, settings.transient + settings.steps
    yield [stages.begin.call(**key, steps=first, escape=settings.escape or 0), stages.survey.call(**key, first=first)]
    rungs = [stages.measure_leading, stages.measure_narrow] if has_one_tangent(settings, states) else [stages.measure]
    for rung in (*rungs, stages.measure_stepwise):
        yield [rung.call(**key, first=first, **span._asdict())]
    counts = {name: getattr(settings, name) for name in ("transient", "steps", "samples", "max_period")}
    yield [stages.survey.call(**key, first=end), conclude.call(**counts, endless=False)]
    if settings.samples:
        yield [stages.replay.call(**key, first=first, steps=end - first - settings.samples)]
