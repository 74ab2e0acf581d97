"""Read what a cube holds beside its fields."""

import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import xarray as xr

from scanner.cube.migrate import with_one_reading
from scanner.findings.analysis import Analysis
from scanner.findings.figures import StabilityPlane
from scanner.findings.record import Record, from_json, to_json
from scanner.job.figures.spec import FigureSpec, needs
from scanner.job.reading.from_cube import needs_code
from scanner.job.reading.text import parse_toml
from scanner.job.tables.periods import AUTO, Periods, in_periods
from scanner.job.traits import Traits

STATIONARY = "stationary"  # the attribute of a noisy cell with its stable fixed points and their covariances


def job_tables(cube: xr.Dataset) -> dict[str, Any]:
    return dict(_tables(cube.attrs["job"]))


def traits_of(cube: xr.Dataset) -> Traits:
    return Traits.of_tables(_tables(cube.attrs["job"]))


@lru_cache(maxsize=4)
def _tables(job: str) -> dict[str, Any]:
    return with_one_reading(parse_toml(job))


def _named(cube: xr.Dataset, attribute: str, name: str) -> str | None:
    """Return the JSON of one record, from an attribute that holds several by name."""
    stored = from_json(dict[str, object], cube.attrs.get(attribute, "{}")).get(name)
    return json.dumps(stored) if stored else None


def with_named(cube: xr.Dataset, attribute: str, name: str, record: Record | None) -> dict[str, str]:
    """Return the attribute with this record added under `name`. The others stay as they were stored."""
    return {attribute: to_json(from_json(dict[str, object], cube.attrs.get(attribute, "{}")) | {name: record})}


def stored_analysis(attributes: Mapping[str, Any]) -> Analysis | None:
    """Return the stored analysis, or None if there is none or the job's `[domain]` has changed since."""
    if "analysis" not in attributes:
        return None
    analysis = from_json(Analysis, attributes["analysis"])
    if analysis.outdated:
        return analysis
    given = _tables(attributes["job"]).get("domain")
    if given is None:
        return analysis if analysis.domain_inferred or not analysis.domain else None
    same = {x: ends for x, ends in analysis.domain.items() if "_lag" not in x or x in given} == given
    return analysis if same and not analysis.domain_inferred else None


def slice_name(pinned: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value!r}" for name, value in sorted(pinned.items()))


def in_slice(cube: xr.Dataset, pinned: Mapping[str, float]) -> xr.Dataset:
    """Return the cube with the analysis of the slice at these values in place of its own, if one is stored."""
    if not pinned:
        return cube
    stored = _named(cube, "slices", slice_name(pinned))
    cube = cube.copy()
    cube.attrs = {key: value for key, value in cube.attrs.items() if key != "analysis"}
    return cube.assign_attrs(analysis=stored) if stored else cube


def _drawn_periods(analysis: Analysis, periods: Periods | None) -> list[int] | None:
    """Return in steps the periods asked for, or all that are stored, or None if `auto` has not been worked out."""
    if periods == AUTO:
        return analysis.auto
    return [period * analysis.steps for period in in_periods(periods, analysis.steps)] if periods else analysis.periods


def curve_periods(cube: xr.Dataset, spec: FigureSpec) -> list[int]:
    analysis = stored_analysis(cube.attrs)
    return (analysis and _drawn_periods(analysis, spec.periods)) or []


def missing_periods(cube: xr.Dataset, specs: Iterable[FigureSpec]) -> list[Periods]:
    """Return what has to be analysed before these figures can be drawn."""
    parts = [part for spec in specs for part in spec.parts() if part.is_analysed]
    wanted = [part.periods for part in parts]
    analysis = stored_analysis(cube.attrs) if parts else None
    # The first release did not know which states make sense. A Python map cannot be analysed again from its cube.
    if analysis is None or (analysis.outdated and not needs_code(cube.attrs)):
        return list(dict.fromkeys(periods or tuple(analysis.periods if analysis else [1]) for periods in wanted))
    missing: list[Periods] = []
    if not analysis.has_branches and any(part.shows_branches for part in parts):
        missing.append(tuple(analysis.periods))
    for periods in dict.fromkeys(wanted):
        drawn = _drawn_periods(analysis, periods)
        if lacking := AUTO if drawn is None else tuple(period for period in drawn if period not in analysis.periods):
            missing.append(lacking)
    return missing


def missing_results(cube: xr.Dataset, specs: Iterable[FigureSpec]) -> list[str]:
    specs = list(specs)
    absent = [name for name in ("control", "graph") if name in needs(specs) and name not in cube.attrs]
    return (["analysis"] if missing_periods(cube, specs) else []) + absent


def stability_name(target: Mapping[str, float], at: Mapping[str, float]) -> str:
    """Return the name under which the types of a fixed point are stored, for the slice `at`."""
    return f"{slice_name(target)}; {slice_name({name: x for name, x in at.items() if name != 'sweep'})}"


def stored_stability(cube: xr.Dataset, target: Mapping[str, float], at: Mapping[str, float]) -> StabilityPlane | None:
    """Return the types of a fixed point, or None if they are not stored for the job's present `[domain]`."""
    stored = _named(cube, "stability", stability_name(target, at))
    plane = from_json(StabilityPlane, stored) if stored else None
    return plane if plane and plane.domain == job_tables(cube).get("domain") else None
