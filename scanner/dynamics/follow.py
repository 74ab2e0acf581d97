"""The driver: the order of the stages. Each runs on the cells whose status has the flag that it `wants`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scanner_kernels.stage import Call, Round
from scanner_kernels.table import Table

from scanner.cube.format import Fields
from scanner.dynamics.cell import schema
from scanner.dynamics.conclusion import as_field, conclude, diverged, fields_of
from scanner.dynamics.creeping import APPROACH_STEPS, CENTRE_REACH, PROBE_REACH, approach, centre, probe, probes
from scanner.dynamics.cycles import NEAR, close, shorten
from scanner.dynamics.measure import measure, measure_carefully
from scanner.dynamics.orbits import Orbits
from scanner.dynamics.rotation import rotate
from scanner.dynamics.samples import replay, rewind, sample, trace
from scanner.dynamics.spans import Span, spans
from scanner.dynamics.transient import RETURN, Leg, begin, legs, nudge, search
from scanner.job.tables import Orbit

RARE = (measure_carefully, nudge)  # most planes never need these


def follow(orbits: Orbits, settings: Orbit) -> Fields:
    """Follow each orbit until its regime is known."""
    size, table = orbits.size, Table(schema(orbits.size, len(orbits.values)), orbits.count)
    table.cells.values[:], table.cells.start[:] = orbits.values, orbits.start
    samples, traced = table.stream(settings.samples, size), table.stream(settings.trace, size + 1)
    streams = [[sample.call(stream=samples)]] * bool(settings.samples)
    streams += [[rewind.call()], [trace.call(stream=traced)]] * bool(settings.trace)
    orbits.launch(table, [*schedule(settings, size, bool(orbits.wrapped)), *streams])
    fields = fields_of(table.cells)
    if settings.samples:
        fields["samples"] = as_field(samples[..., : table.count], diverged(table.cells), np.nan)
    if settings.trace:
        both = as_field(traced[..., : table.count], [], np.nan)
        fields |= {"trace": both[..., :size], "trace_growth": both[..., size]}
    return fields


def schedule(settings: Orbit, size: int, wrapped: bool) -> Iterator[Round]:
    windows = spans(settings, size)
    opening, transient = legs(settings, settings.transient - windows[0].warm)
    yield [begin.call(steps=opening, escape=settings.escape or 0)]
    if transient:
        yield [call for leg in transient for call in _leg(leg, settings, settings.precision, last=False)]
    for index, span in enumerate(windows):
        yield from _window(span, settings, first=index == 0, last=index == len(windows) - 1)
    yield [
        conclude.call(end=settings.transient + settings.steps, samples=settings.samples),
        *[rotate.call(steps=settings.steps)] * (wrapped or size == 2),
        replay.call(),
    ]


def _leg(leg: Leg, settings: Orbit, precision: str, last: bool) -> Round:
    look = search.call(precision, steps=leg.steps, tolerance=leg.tolerance, max_period=settings.max_period, last=last)
    return [look, close.call(reach=NEAR, patient=False), nudge.call()]


def _window(span: Span, settings: Orbit, first: bool, last: bool) -> Iterator[Round]:
    precision, longest = settings.precision if first else "float64", min(settings.max_period, span.steps)
    window: dict[str, Any] = span._asdict() | {"first": first, "last": last, "runaway": last and not settings.escape}
    yield [measure.call(precision, **window)]
    yield [measure_carefully.call(precision, **window)]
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
