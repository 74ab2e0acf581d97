"""The order of the stages. Each runs on the cells whose status has the flag that it `wants`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scanner_kernels.stage import Call, Round
from scanner_kernels.structure import Structure

from scanner.dynamics.conclusion import conclude
from scanner.dynamics.confinement import confine
from scanner.dynamics.counters import count, echo
from scanner.dynamics.creeping import APPROACH_STEPS, CENTRE_REACH, PROBE_REACH, approach, centre, probe, probes
from scanner.dynamics.cycles import NEAR, close, shorten
from scanner.dynamics.measure import measure, measure_carefully, measure_finely
from scanner.dynamics.multipliers import sharpen
from scanner.dynamics.nudges import nudge
from scanner.dynamics.rotation import rotate
from scanner.dynamics.samples import replay, rewind, trace
from scanner.dynamics.spans import Place, Span, spans
from scanner.dynamics.transient import RETURN, Leg, begin, legs, search
from scanner.job.tables import Orbit

RARE = (measure_carefully, measure_finely, confine, echo, sharpen, nudge)  # most planes never need these


@dataclass
class Tracer:
    """Takes each stretch of steps just before the stages do, and in their way. So it keeps the very same orbit."""

    stream: np.ndarray = field(default_factory=lambda: np.zeros(0))
    time: int = 0

    def __call__(self, steps: int, precision: str, typed: bool = False) -> list[Round]:
        part, self.time = self.stream[self.time : self.time + steps], self.time + steps
        return [[trace.call(precision, part, typed=typed)]] if len(part) else []

    @property
    def running(self) -> bool:
        return self.time < len(self.stream)


def schedule(settings: Orbit, structure: Structure, wrapped: bool, tracer: Tracer | None = None) -> Iterator[Round]:
    windows, tracer = spans(settings, structure.size), tracer or Tracer()
    opening, transient = legs(settings, settings.transient - windows[0].warm)
    yield [begin.call(steps=opening, escape=settings.escape or 0)]
    yield from [[rewind.call(to_start=True)]] * tracer.running
    yield from tracer(opening, "float64", typed=True)
    if structure.counters:
        yield [count.call(steps=settings.max_period + 1)]
    calls: list[Call] = []
    for leg in transient:
        calls += _leg(leg, settings, settings.precision, last=False)
        if ahead := tracer(leg.steps, settings.precision):
            yield from (*ahead, calls)
            calls = []
    yield from [calls] * bool(calls)
    for index, span in enumerate(windows):
        yield from _window(span, settings, structure, tracer, first=index == 0, last=index == len(windows) - 1)
    yield from tracer(len(tracer.stream), "float64")
    yield [
        conclude.call(transient=settings.transient, steps=settings.steps, samples=settings.samples),
        *[rotate.call(steps=settings.steps)] * (wrapped or structure.size == 2),
        replay.call(),
    ]
    yield from [[sharpen.call()]] * (structure.size > 2 or (structure.size == 2 and structure.saturates))


def _leg(leg: Leg, settings: Orbit, precision: str, last: bool) -> Round:
    look = search.call(precision, steps=leg.steps, tolerance=leg.tolerance, max_period=settings.max_period, last=last)
    return [look, close.call(reach=NEAR, patient=False), nudge.call(allowed=settings.nudge, last=last)]


def _window(
    span: Span, settings: Orbit, structure: Structure, tracer: Tracer, first: bool, last: bool
) -> Iterator[Round]:
    precision, longest = settings.precision if first else "float64", min(settings.max_period, span.steps)
    yield from [[rewind.call(to_start=False)]] * tracer.running
    yield from tracer(span.warm + span.steps, precision)
    place = Place.FIRST * first | Place.LAST * last | Place.RUNAWAY * (last and not settings.escape)
    place |= Place.TRACED * tracer.running | Place.MAY_NUDGE * (settings.nudge and not last)
    window: dict[str, Any] = span._asdict() | {"place": place}
    yield [measure.call(precision, **window)]
    yield [measure_carefully.call(precision, **window)]
    yield from [[measure_finely.call(**window)]] * (structure.size > 2)
    yield from [[confine.call(precision, **window)]] * (structure.size > 1)
    yield from [[echo.call(max_period=longest, steps=span.steps)]] * bool(structure.counters)
    yield from tracer(longest + 1, precision)
    leg = _leg(Leg(steps=longest + 1, tolerance=RETURN[precision]), settings, precision, last=True)
    guesses = [(centre.call(), CENTRE_REACH)]
    guesses += [(probe.call(precision, **one._asdict()), PROBE_REACH) for one in probes(longest)]
    yield [*leg, *(call for guess, reach in guesses for call in _creep(guess, reach, span))]


def _creep(guess: Call, reach: float, span: Span) -> Round:
    return [
        guess,
        close.call(reach=reach, patient=True),
        shorten.call(),
        approach.call(steps=min(span.steps, APPROACH_STEPS)),
    ]
