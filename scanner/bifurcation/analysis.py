"""What `scanner analyze` reports, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scanner.bifurcation import indicators
from scanner.bifurcation.branches import Event, follow_branches
from scanner.bifurcation.curves import continue_curves
from scanner.bifurcation.family import Family, family_of
from scanner.bifurcation.fixed_points import Iterate, multipliers, stability_type
from scanner.bifurcation.normal_forms import NormalForm, normal_form, rescaled, transversality
from scanner.errors import InputError, blame
from scanner.job.forcing import over_one_period
from scanner.job.job import Job
from scanner.models.definition import require_known
from scanner.models.expressions import parse
from scanner.models.operations import Expression
from scanner.reports import Report, plain

_LEVELS = np.linspace(0.0007, 0.9991, 17)  # along one axis, where branches are first sought
_LONGEST_PERIOD = 64


def analyze_job(job: Job, period: int = 1, q: str | Sequence[str] | None = None) -> Report:
    job = over_one_period(job)
    axes = tuple(axis for axis in job.axes if axis.name in job.model.parameters and len(axis.values) > 1)
    if len(axes) > 2:
        raise InputError(
            f"analyze takes at most two parameter axes. Pin one, as in --set {axes[-1].name}={axes[-1].ends[0]:g}."
        )
    if not 1 <= period <= _LONGEST_PERIOD:
        raise InputError(f"the period must be from 1 to {_LONGEST_PERIOD}, and is {period}.")
    scaling = _read_scaling(q, len(job.model.states))
    with np.errstate(all="ignore"):
        point = family_of(job, period)
        points, notes = point.fixed_points(np.zeros(0), min(2048 * period, 16384))
        iterate, what = point.at(np.zeros(0)), "fixed point" if period == 1 else f"cycle of period {period}"
        report: Report = {
            "model": job.model.name,
            "period": period,
            "axes": {axis.name: axis.ends for axis in axes},
            "parameters": {name: point.job.parameters[name] for name in job.model.parameters},
            "fixed_points": [_fixed_point(job, iterate, x) for x in points],
            "bifurcations": [],
            "notes": notes + ([] if len(points) or notes else [f"No {what} was found at these parameters."]),
        }
        if axes:
            family = Family(point.job, point.calculus, period, point.units, axes)
            (_along_one if len(axes) == 1 else _over_two)(family, scaling, report)
            if not report["bifurcations"]:
                report["notes"].append(f"No bifurcation of a {what} was found in this range.")
    return plain(report)


def _fixed_point(job: Job, iterate: Iterate, x: np.ndarray) -> Report:
    entry: Report = {"state": dict(zip(job.model.states, x, strict=True))}
    if iterate.period > 1:
        entry["cycle"] = [dict(zip(job.model.states, point, strict=True)) for point in iterate.orbit(x[None])[:, 0]]
    if not iterate.is_smooth(x):
        return entry | {"multipliers": [], "type": "not smooth"}
    values = multipliers(jacobian := iterate.jacobian(x))
    return entry | {"multipliers": values, "type": stability_type(values), "jacobian": jacobian}


def _along_one(family: Family, scaling: list[Expression], report: Report) -> None:
    levels = _LEVELS[:, None]
    seeds = (family.point(x, t) for t in levels for x in family.seeds(t))
    branches = follow_branches(family, seeds)
    report["bifurcations"] = [_bifurcation(family, event, 0, scaling) for event in branches.events]
    report["notes"] += branches.notes


def _over_two(family: Family, scaling: list[Expression], report: Report) -> None:
    found = continue_curves(family)
    report["bifurcations"] = [_bifurcation(family, event, along, scaling) for event, along in found.crossings]
    report["codimension_two"] = [_located(family, event) for event in found.special]
    report["curves"] = []
    for kind, points in found.curves:
        rows = [_located(family, Event(kind, z)) for z in points]
        columns = {
            key: {name: [row[key][name] for row in rows] for name in rows[0][key]} for key in ("parameters", "state")
        }
        report["curves"].append(
            {"kind": kind, **columns, "bounds_stability": [row["bounds_stability"] for row in rows]}
        )
    report["notes"] += found.notes


def _located(family: Family, event: Event) -> Report:
    x, values = family.state(event.z), multipliers(family.local(event.z).jacobian)
    return {
        "kind": event.kind,
        "parameters": family.parameters(family.shares(event.z)),
        "state": dict(zip(family.job.model.states, np.where(np.abs(x) < 1e-13 * family.units, 0, x), strict=True)),
        "multipliers": values,
        "bounds_stability": indicators.others_inside(values, event.kind),
    }


def _bifurcation(family: Family, event: Event, along: int, scaling: list[Expression]) -> Report:
    kind, iterate, x = event.kind, family.at(family.shares(event.z)), family.state(event.z)
    entry = _located(family, event) | dict.fromkeys(("coefficient", "criticality", "transversality"))
    if not iterate.is_smooth(x):
        return entry | {"remark": "the map is not smooth here, so it has no normal form"}
    form, name = normal_form(iterate, x, kind), family.axes[along].name
    entry |= {"jacobian": iterate.jacobian(x), "along": name, **_coefficients(form)}
    if kind != "branch_point":
        direction = np.eye(len(iterate.values))[family.job.model.parameters.index(name)]
        entry["transversality"] = transversality(iterate, x, kind, form, direction)
    if kind == "branch_point":
        entry["remark"] = "pitchfork" if form.degenerate else "transcritical"
    elif form.degenerate:
        entry["criticality"] = "degenerate"
    elif kind != "fold":
        entry["criticality"] = "supercritical" if (form.coefficient > 0) == (kind == "flip") else "subcritical"
    if kind == "neimark_sacker":
        orders = [order for order in (1, 2, 3, 4) if abs(form.multiplier**order - 1) < 1e-6]
        entry |= {"angle": np.angle(form.multiplier), "nonresonant": not orders}
        if orders:
            entry |= {"criticality": "degenerate", "coefficient": None, "remark": f"strong resonance 1:{orders[0]}"}
    if scaling:
        known = jacobian_entries(entry["jacobian"]) | {"lambda": form.multiplier, "i": 1j}
        other = rescaled(form, kind, np.array([part.evaluate(known) for part in scaling], complex))
        entry["scaled"] = _coefficients(other) if other else None
    return entry


def _coefficients(form: NormalForm) -> Report:
    return {"coefficient": form.coefficient, "q": form.q.astype(complex), **form.g}


def jacobian_entries(jacobian: Any) -> dict[str, Any]:
    return {f"J{i + 1}{j + 1}": value for (i, j), value in np.ndenumerate(np.asarray(jacobian))}


def _read_scaling(q: str | Sequence[str] | None, size: int) -> list[Expression]:
    if q is None:
        return []
    with blame("q"):
        parts = [parse(str(part)) for part in (q.split(",") if isinstance(q, str) else q)]
        if len(parts) != size:
            raise InputError(f'give one entry for each of the {size} states, as in "J22 - lambda, -J21".')
        for name in (name for part in parts for name in part.names):
            require_known(name, ["lambda", "i", *jacobian_entries(np.eye(size))], "a Jacobian entry or the multiplier")
    return parts
