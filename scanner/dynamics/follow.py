"""Follow orbits until their regimes are known, each with the trace of the map that it needs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.stage import Round
from scanner_kernels.stages.table import Table
from scanner_kernels.tracing.structure import Structure

from scanner.cube.format import FIELDS, Fields, Reason, Regime
from scanner.dynamics.cell import cell_schema, unwanted_by
from scanner.dynamics.conclusion import as_field, finisher_for
from scanner.dynamics.measures.reducers import measure_rounds
from scanner.dynamics.noise.stages import noisy_schedule, noisy_stages
from scanner.dynamics.orbits import CAREFUL, LOGARITHMIC, Orbits
from scanner.dynamics.samples import sample, trace
from scanner.dynamics.schedule import schedule
from scanner.dynamics.thresholds import NEGLIGIBLE, WIDEST_SPREAD
from scanner.job.tables.fields import RANGE
from scanner.job.tables.measures import OF_A_SERIES, OF_THE_WAY, series_shape
from scanner.job.tables.orbit import Orbit


class _Followed(NamedTuple):
    fields: Fields
    reason: np.ndarray  # why each cell would be undecided
    lost: np.ndarray  # a bit for each state that was lost to underflow


def follow(orbits: Orbits, settings: Orbit) -> Fields:
    """Return the fields of some orbits, with a field for each measure.

    All are followed with the fast trace of the map. Those whose derivatives overflowed are followed again with the
    careful trace, and those that lost a population to underflow again in logarithms.
    """
    fields, reason, lost = _follow(orbits, settings, None)
    double = settings.model_copy(update={"precision": "float64"})
    overflowed, underflowed = np.flatnonzero(_needs_care(orbits.structure, fields, reason)), np.flatnonzero(lost)
    if len(overflowed) or len(underflowed):
        fields = _writable(fields)
    if len(overflowed):
        for name, values in _follow(orbits.some(overflowed), double, CAREFUL).fields.items():
            fields[name][overflowed] = values
    if len(underflowed) and not (orbits.calls_back or orbits.dice.rows):
        _in_logarithms(
            orbits,
            double.with_fields(*RANGE, "state_final"),
            fields,
            underflowed,
            _each_state(orbits, lost[underflowed]),
        )
    if orbits.clocked:
        fields |= {"final_step": fields["state_final"][:, -1]} if "state_final" in fields else {}
        fields |= {name: fields[name][..., :-1] for name in _of_states(fields)}
    if orbits.measures:
        fields |= dict(zip((one.name for one in orbits.measures), fields.pop("measures").T, strict=True))
    return fields


def _writable(fields: Fields) -> Fields:
    """Return the fields as arrays that can be changed, which those from a GPU cannot."""
    fixed = {name: values for name, values in fields.items() if not values.flags.writeable}
    with ThreadPoolExecutor() as pool:  # a GPU's tile is large, and leaves the cores free
        return fields | dict(zip(fixed, pool.map(np.array, fixed.values()), strict=True))


def _of_states(fields: Fields) -> list[str]:
    return [name for name in fields if name != "measures" and FIELDS[name].extra[-1:] == ("state",)]


def _needs_care(structure: Structure, fields: Fields, reason: np.ndarray) -> np.ndarray:
    regime, weakest = fields["regime"], fields["spectrum"][:, -1] if "spectrum" in fields else fields["lyapunov"]
    needs = reason == int(Reason.NO_DERIVATIVE)
    if needs.any():
        needs &= np.isin(regime, (Regime.UNDECIDED, Regime.QUASIPERIODIC))
    if structure.saturates:
        needs |= weakest == -np.inf
    if structure.shares:  # so weak a multiplier may be no more than the rounding of a saturated share
        needs |= (regime == Regime.DIVERGED) | (weakest * np.maximum(fields["period"], 1) < -WIDEST_SPREAD)
    if "trace" in fields:
        needs |= (regime != Regime.DIVERGED) & ~(fields["trace_growth"] < np.inf).all(axis=1)
    return needs


def _each_state(orbits: Orbits, bits: np.ndarray) -> np.ndarray:
    return bits >> np.arange(orbits.structure.size)[:, None] & 1 == 1


def _in_logarithms(orbits: Orbits, settings: Orbit, fields: Fields, which: np.ndarray, logs: np.ndarray) -> None:
    """Replace the `fields` of the cells `which`, by following them with the states `logs` held as logarithms.

    Another state may then underflow, and one of these may truly die out, so the choice is corrected up to twice.
    """
    size, dying = orbits.structure.size, np.zeros_like(logs)
    for _ in range(3):
        some, logs = orbits.some(which), logs & (orbits.some(which).start[:size] > 0) & ~dying
        switches = np.vstack([logs, np.zeros((int(orbits.clocked), len(which)), bool)])
        start = np.log(some.start, out=some.start.copy(), where=switches)
        found, _, bits = _follow(replace(some, given=Given.of_arrays(logs, some.values, start)), settings, LOGARITHMIC)
        found = _writable(found)
        gone = logs & (start + np.log(NEGLIGIBLE) > found["state_max"].T)[:size]
        lost, bounded = _each_state(orbits, bits) & ~logs & ~dying, found["regime"] != Regime.DIVERGED
        for name in set(_of_states(found)) - {"state_mean"}:
            np.exp(found[name], out=found[name], where=switches.T if found[name].ndim == 2 else switches.T[:, None])
        # A population that is alive must not end as zero, since sweeps and figures go on from there.
        np.maximum(found["state_final"], np.finfo(float).tiny, out=found["state_final"], where=switches.T)
        sound = bounded & ~gone.any(axis=0)
        for name, values in fields.items():
            values[which[sound]] = found[name][sound] if name != "nudged" else settings.nudge
        again = bounded & (gone | lost).any(axis=0)
        if not again.any():
            return
        which, logs, dying = which[again], (logs | lost)[:, again], (dying | gone)[:, again]


def _rounds(
    orbits: Orbits, settings: Orbit, samples: np.ndarray, traced: np.ndarray, series: np.ndarray
) -> list[Round]:
    """Return the rounds of the schedule that suits the orbits, and then those for what is kept and measured."""
    dice, key = orbits.dice, orbits.key
    if dice.rows:
        rounds, stages = [*noisy_schedule(dice, settings, orbits.structure.size, key)], noisy_stages(dice)
        streams = [stages.sample.call(stream=samples, **key), stages.trace.call(stream=traced, **key)]
    else:
        rounds = [*schedule(settings, orbits.structure, bool(orbits.wrapped))]
        early, late = np.split(traced, [settings.transient + settings.steps])
        streams = [sample.call(stream=samples), trace.call(settings.precision, early), trace.call(stream=late)]
    rounds += [[call] for call in streams if call.stream is not None and len(call.stream)]
    return [*rounds, *measure_rounds(dice, orbits.measures, settings, key, series)]


def _with_indicators(orbits: Orbits, fields: Fields, series: np.ndarray) -> np.ndarray:
    """Return the measures with those of the series. Only a first time has a meaning for an orbit that diverges."""
    measures, rows = np.array(fields["measures"]), iter(series.transpose(1, 2, 0))
    for column, measure in zip(measures.T, orbits.measures, strict=True):
        if measure.kind in OF_A_SERIES:
            from scanner.dynamics.measures.indicators import indicator_of  # SciPy is slow to import

            column[:] = indicator_of(measure, next(rows)[: len(column)])
        column[np.isnan(column) | ((fields["regime"] == Regime.DIVERGED) & (measure.kind not in OF_THE_WAY))] = np.nan
    return measures


def _follow(orbits: Orbits, settings: Orbit, kind: str | None) -> _Followed:
    size, measures = orbits.size, orbits.measures
    schema = cell_schema(size, len(orbits.given.rows) - size, orbits.clocked, len(measures), unwanted_by(settings))
    table = Table(schema, orbits.count)
    samples, traced = table.stream(settings.samples, size), table.stream(settings.trace, size + 1)
    series = table.stream(*series_shape(measures, settings))
    rounds = _rounds(orbits, settings, samples, traced, series)
    rounds = [[call._replace(precision=kind or call.precision) for call in calls] for calls in rounds]
    fields = orbits.solve(table, rounds, finisher_for(settings))
    if measures:
        fields["measures"] = _with_indicators(orbits, fields, series)
    if settings.samples:
        fields["samples"] = as_field(samples[..., : table.count], fields["regime"] != int(Regime.DIVERGED))
    if settings.trace:
        both = as_field(traced[..., : table.count], True)
        _end_as_traced(fields := _writable(fields) | {"trace": both[..., :size], "trace_growth": both[..., size]})
    return _Followed(fields=fields, reason=fields.pop("reason"), lost=fields.pop("lost"))


def _end_as_traced(fields: Fields) -> None:
    """Take the last states from the trace where it reaches them, since a replay may end in another window."""
    for cell in np.flatnonzero((fields["period"] == 0) & (fields["measured_to"] < fields["trace"].shape[1])):
        states = fields["trace"][cell, : int(fields["measured_to"][cell]) + 1]
        fields["state_final"][cell] = states[-1]
        if "samples" in fields and len(states) >= fields["samples"].shape[1]:
            fields["samples"][cell] = states[-fields["samples"].shape[1] :]
