"""Follow orbits until their regimes are known."""

from dataclasses import replace

import numpy as np
from scanner_kernels.structure import Structure
from scanner_kernels.table import Table

from scanner.cube.format import FIELDS, OPTIONAL_FIELDS, Fields, Regime
from scanner.dynamics.cell import Cell, schema
from scanner.dynamics.conclusion import as_field, diverged, fields_of
from scanner.dynamics.orbits import CAREFUL, Orbits
from scanner.dynamics.samples import sample
from scanner.dynamics.schedule import Tracer, schedule
from scanner.job.tables import Orbit

_NOISE = -30  # a log multiplier that may be no more than the rounding of a saturated share


def follow(orbits: Orbits, settings: Orbit) -> Fields:
    """All with the fast trace of the map, and again with the careful one where that has failed."""
    fields, cells = _follow(orbits, settings, careful=False)
    if len(again := np.flatnonzero(_needs_care(orbits.structure, fields, cells))):
        some = replace(orbits, values=orbits.values[:, again], start=orbits.start[:, again])
        for name, values in _follow(some, settings.model_copy(update={"precision": "float64"}), True)[0].items():
            fields[name][again] = values
    return fields


def _needs_care(structure: Structure, fields: Fields, cells: Cell) -> np.ndarray:
    regime, weakest = fields["regime"], fields["spectrum"][:, -1]
    needs = np.asarray(cells.result.slopeless != 0)
    if needs.any():
        needs &= np.isin(regime, (Regime.UNDECIDED, Regime.QUASIPERIODIC))
    if structure.saturates:
        needs |= weakest == -np.inf
    if structure.shares:
        needs |= (regime == Regime.DIVERGED) | (weakest * np.maximum(fields["period"], 1) < _NOISE)
    if "trace" in fields:
        needs |= (regime != Regime.DIVERGED) & ~(fields["trace_growth"] < np.inf).all(axis=1)
    return needs


def _follow(orbits: Orbits, settings: Orbit, careful: bool) -> tuple[Fields, Cell]:
    size, table = orbits.size, Table(schema(orbits.size, len(orbits.values), orbits.clocked), orbits.count)
    table.cells.values[:], table.cells.start[:] = orbits.values, orbits.start
    samples, traced = table.stream(settings.samples, size), table.stream(settings.trace, size + 1)
    rounds = [*schedule(settings, orbits.structure, bool(orbits.wrapped), Tracer(traced))]
    rounds += [[sample.call(stream=samples)]] * bool(settings.samples)
    orbits.launch(
        table, [[call._replace(precision=CAREFUL) for call in calls] for calls in rounds] if careful else rounds
    )
    fields, lost = fields_of(table.cells), diverged(table.cells)
    if settings.samples:
        fields["samples"] = as_field(samples[..., : table.count], lost, np.nan)
    if settings.trace:
        both, result = as_field(traced[..., : table.count], [], np.nan), table.cells.result
        fields |= {"trace": both[..., :size], "trace_growth": both[..., size]}
        fields |= {
            "measured_from": as_field(result.since, lost, np.nan),
            "measured_to": as_field(result.until, lost, np.nan),
        }
        _end_as_traced(fields)
    return _without_clock(fields) if orbits.clocked else fields, table.cells


def _without_clock(fields: Fields) -> Fields:
    of_states = [name for name in fields if (FIELDS | OPTIONAL_FIELDS)[name].extra[-1:] == ("state",)]
    return fields | {name: fields[name][..., :-1] for name in of_states} | {"final_step": fields["state_final"][:, -1]}


def _end_as_traced(fields: Fields) -> None:
    """The samples are replayed in double precision, which takes a chaotic orbit of single precision elsewhere."""
    for cell in np.flatnonzero((fields["period"] == 0) & (fields["measured_to"] < fields["trace"].shape[1])):
        states = fields["trace"][cell, : int(fields["measured_to"][cell]) + 1]
        fields["state_final"][cell] = states[-1]
        if "samples" in fields and len(states) >= fields["samples"].shape[1]:
            fields["samples"][cell] = states[-fields["samples"].shape[1] :]
