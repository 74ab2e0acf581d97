"""Check the claims about a fixed point, its bifurcations and its control."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import newton

from scanner.bifurcation.analysis import analyze_job
from scanner.bifurcation.output.entries import jacobian_entries
from scanner.findings.analysis import Analysis
from scanner.findings.bifurcations import Bifurcation
from scanner.findings.points import FixedPoint
from scanner.findings.record import plain
from scanner.formula.expressions import parse
from scanner.job.reading.reader import read_job
from scanner.reproduction.claims import Claim, Finding, compared
from scanner.stabilization.design import design_control
from scanner.stabilization.target import find_target
from scanner.typesetting.wording import complex_text, real_text


@lru_cache(maxsize=8)
def _analysed(tables: str, q: str | None) -> Analysis:
    return analyze_job(read_job(json.loads(tables)), q=q)


def _analysis(claim: Claim) -> Analysis:
    tables = {"model": claim.paper, "parameters": claim.parameters, "axes": claim.how.get("range", {})}
    return _analysed(json.dumps(tables), claim.how.get("q"))


def _bifurcation(claim: Claim) -> Bifurcation:
    (point,) = (one for one in _analysis(claim).bifurcations if min(one.state.values()) > 0)
    return point


def _point(claim: Claim) -> Bifurcation | FixedPoint:
    """Return the bifurcation of the interior fixed point in the claim's range, or with no range the point itself."""
    if _analysis(claim).axes:
        return _bifurcation(claim)
    (point,) = (one for one in _analysis(claim).fixed_points if min(one.state.values()) > 0)
    return point


def _evaluate(text: str, claim: Claim) -> float:
    point = _point(claim)
    parameters = _analysis(claim).parameters | (point.parameters if isinstance(point, Bifurcation) else {})
    return float(parse(text).evaluate(parameters | jacobian_entries(point.jacobian)))


def _threshold(claim: Claim) -> Finding:
    point = _bifurcation(claim)
    return compared(claim, point.parameters[point.along], point.criticality or "")


def _multipliers(claim: Claim) -> Finding:
    values = _point(claim).multipliers
    return compared(claim, plain(values) if np.ndim(claim.printed) == 2 else values.real)


def _coefficient(claim: Claim) -> Finding:
    point = _bifurcation(claim)
    unit, scaled = (plain(getattr(form, claim.how["term"])) for form in (point, point.scaled))
    remark = f"in the paper's scaling; {complex_text(unit) if np.ndim(unit) else real_text(unit)} with |q| = 1"
    return compared(claim, np.multiply(scaled, claim.how["factor"]), remark)


def _transversality(claim: Claim) -> Finding:
    slope = _bifurcation(claim).transversality
    assert slope is not None
    factor = claim.how.get("factor")
    remark = f"in the paper's scaling; {real_text(slope)} as a plain derivative" if factor else ""
    return compared(claim, slope * _evaluate(factor or "1", claim), remark)


def _of_jacobian(claim: Claim) -> Finding:
    return compared(claim, np.squeeze([_evaluate(text, claim) for text in claim.how["expressions"]]))


def _schwarzian(claim: Claim) -> Finding:
    """Return the Schwarzian derivative along the first state, at the fixed point nearest to a given one."""
    target = find_target(claim.job(), claim.how["near"])
    along = np.eye(len(target.state))[0]
    second, third = target.iterate.forms(target.state, (along, along, along))[0, :, 0].real / target.jacobian[0, 0]
    return compared(claim, third - 1.5 * second**2)


def _parameter(claim: Claim) -> Finding:
    """Find the value that gives the fixed point which the paper prints."""
    job = claim.job()
    name = claim.how["name"]
    ((state, value),) = claim.how["gives"].items()

    def miss(guess: float) -> float:
        target = find_target(replace(job, parameters={**job.parameters, name: guess}), {})
        return target.state[job.model.states.index(state)] - value

    return compared(claim, float(f"{newton(miss, 1.05 * job.parameters[name]):.5g}"), "from the printed fixed point")


def _feedback(claim: Claim) -> Finding:
    trial = design_control(claim.job(claim.how)).trials[0]
    return Finding(f"{trial.simulation.outcome} after {trial.simulation.steps} steps", trial.settles)


CHECKS: dict[str, Callable[[Claim], Finding]] = {
    "fixed_point": lambda claim: compared(claim, list(_point(claim).state.values())),
    "threshold": _threshold,
    "multipliers": _multipliers,
    "coefficient": _coefficient,
    "transversality": _transversality,
    "jacobian": _of_jacobian,
    "schwarzian": _schwarzian,
    "parameter": _parameter,
    "hybrid_bound": lambda claim: compared(claim, design_control(claim.job(claim.how)).limit),
    "feedback": _feedback,
}
