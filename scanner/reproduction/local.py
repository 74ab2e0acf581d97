"""Check the claims about a fixed point, its bifurcations and its control."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import newton

from scanner.bifurcation.analysis import analyze_job
from scanner.bifurcation.output.entries import jacobian_entries
from scanner.findings import Findings
from scanner.formula.expressions import parse
from scanner.job.reading.reader import read_job
from scanner.reproduction.claims import Claim, Finding, compared
from scanner.stabilization.design import design_control
from scanner.stabilization.target import find_target
from scanner.typesetting.wording import complex_text, real_text


@lru_cache(maxsize=8)
def _analysis(tables: str, q: str | None) -> Findings:
    return analyze_job(read_job(json.loads(tables)), q=q)


def _point(claim: Claim) -> Findings:
    """Return the bifurcation of the interior fixed point in the claim's range, or with no range the point itself."""
    tables = {"model": claim.paper, "parameters": claim.parameters, "axes": claim.how.get("range", {})}
    report = _analysis(json.dumps(tables), claim.how.get("q"))
    (point,) = (p for p in report["bifurcations" if report["axes"] else "fixed_points"] if min(p["state"].values()) > 0)
    return point | {"parameters": report["parameters"] | point.get("parameters", {})}


def _evaluate(text: str, point: Findings) -> float:
    return float(parse(text).evaluate(point["parameters"] | jacobian_entries(point["jacobian"])))


def _threshold(claim: Claim) -> Finding:
    point = _point(claim)
    return compared(claim, point["parameters"][point["along"]], point["criticality"])


def _multipliers(claim: Claim) -> Finding:
    values = np.array(_point(claim)["multipliers"])
    return compared(claim, values if np.ndim(claim.printed) == 2 else values[:, 0])


def _coefficient(claim: Claim) -> Finding:
    point, key = _point(claim), claim.how["term"]
    unit = complex_text(point[key]) if key != "coefficient" else real_text(point[key])
    return compared(
        claim, np.multiply(point["scaled"][key], claim.how["factor"]), f"in the paper's scaling; {unit} with |q| = 1"
    )


def _transversality(claim: Claim) -> Finding:
    point, factor = _point(claim), claim.how.get("factor")
    remark = f"in the paper's scaling; {real_text(point['transversality'])} as a plain derivative" if factor else ""
    return compared(claim, point["transversality"] * _evaluate(factor or "1", point), remark)


def _of_jacobian(claim: Claim) -> Finding:
    return compared(claim, np.squeeze([_evaluate(text, _point(claim)) for text in claim.how["expressions"]]))


def _schwarzian(claim: Claim) -> Finding:
    """Return the Schwarzian derivative along the first state, at the fixed point nearest to a given one."""
    target = find_target(claim.job(), claim.how["near"])
    along = np.eye(len(target.state))[0]
    second, third = target.iterate.forms(target.state, (along, along, along))[0, :, 0].real / target.jacobian[0, 0]
    return compared(claim, third - 1.5 * second**2)


def _parameter(claim: Claim) -> Finding:
    """Find the value that gives the fixed point which the paper prints."""
    job, name, ((state, value),) = claim.job(), claim.how["name"], claim.how["gives"].items()

    def miss(guess: float) -> float:
        target = find_target(replace(job, parameters={**job.parameters, name: guess}), {})
        return target.state[job.model.states.index(state)] - value

    return compared(claim, float(f"{newton(miss, 1.05 * job.parameters[name]):.5g}"), "from the printed fixed point")


def _hybrid_bound(claim: Claim) -> Finding:
    return compared(claim, design_control(claim.job(claim.how))["limit"])


def _feedback(claim: Claim) -> Finding:
    simulation = design_control(claim.job(claim.how))["trials"][0]["simulation"]
    return Finding(f"{simulation['outcome']} after {simulation['steps']} steps", simulation["outcome"] == "settles")


CHECKS: dict[str, Callable[[Claim], Finding]] = {
    "fixed_point": lambda claim: compared(claim, list(_point(claim)["state"].values())),
    "threshold": _threshold,
    "multipliers": _multipliers,
    "coefficient": _coefficient,
    "transversality": _transversality,
    "jacobian": _of_jacobian,
    "schwarzian": _schwarzian,
    "parameter": _parameter,
    "hybrid_bound": _hybrid_bound,
    "feedback": _feedback,
}
