"""Put together what `scanner control` reports, as plain data."""

from collections.abc import Sequence

import numpy as np

from scanner.bifurcation.points.fixed_points import multipliers
from scanner.callers import Option
from scanner.errors import InputError
from scanner.findings import Findings, plain
from scanner.formula.names import symbol
from scanner.job.forcing import over_one_period
from scanner.job.job import Job
from scanner.job.tables.control import Control, gain_names
from scanner.stabilization import linear
from scanner.stabilization.controlled import settle
from scanner.stabilization.simulation import Simulator
from scanner.stabilization.target import Target
from scanner.typesetting.wording import complex_text

_RADII = (0, 0.3, 0.6, 0.8, 0.95)  # of the multipliers that are tried: the fastest first, then gentler ones
_LONGEST_SERIES = 5000


def design_control(job: Job, poles: Sequence[complex] | None = None) -> Findings:
    job = over_one_period(job)
    target, control = settle(job)
    states = job.model.states
    names = gain_names(control.method, len(states))
    own = [job.parameters[name] for name in names if name in job.parameters]
    if 0 < len(own) < len(names):
        raise InputError(f"give all of the gains {', '.join(names)}, or none.")
    if poles is not None and control.method != "feedback":
        raise InputError(f"poles can be placed only by state feedback. Use {Option('method', 'feedback')}.")
    with np.errstate(all="ignore"):
        simulator, values = Simulator(target, control), multipliers(target.jacobian)
        findings: Findings = {
            "method": control.method,
            "parameters": {name: target.job.parameters[name] for name in job.model.parameters},
            "fixed_point": dict(zip(states, target.state, strict=True)),
            "multipliers": values,
            "trials": [],
            "notes": ["The fixed point is stable without control."] if np.abs(values).max() < 1 else [],
        }
        if not target.are_inside(target.state[None])[0]:
            findings["notes"].append(f"The fixed point lies outside the domain. {target.domain.note()}")
        if job.model.span > 1:
            findings["notes"].append(
                f"The control acts once in each period of {job.model.span} steps, and counts in periods."
            )
        design = {"feedback": _feedback, "ogy": _ogy}.get(control.method, _hybrid)
        design(simulator, np.array(own), poles, findings)
        shown = findings["trials"][0]
        _warn(simulator, shown, findings)
        findings["series"] = _series(simulator, shown)
    return plain(findings)


def _trial(simulator: Simulator, name: str, gains: np.ndarray, jacobian: np.ndarray) -> Findings:
    values, names = (
        multipliers(jacobian),
        gain_names(simulator.control.method, len(jacobian)) or simulator.target.job.model.states,
    )
    return {
        "name": name,
        "gains": dict(zip(names, gains, strict=True)),
        "multipliers": values,
        "spectral_radius": np.abs(values).max(),
        "stable": np.abs(values).max() < 1,
        "simulation": simulator.outcome(gains),
    }


def _feedback(simulator: Simulator, own: np.ndarray, poles: Sequence[complex] | None, findings: Findings) -> None:
    target, state = simulator.target, str(simulator.control.state)
    jacobian, column, values = target.jacobian, target.column(state), findings["multipliers"]

    def trial(name: str, gains: np.ndarray) -> Findings:
        return _trial(simulator, name, gains, jacobian - np.outer(column, gains))

    findings["state"], movable = state, target.movable(state)
    staying = ", ".join(complex_text([value.real, value.imag]) for value in values[~movable])
    if staying:
        findings["notes"].append(f"Feedback on {symbol(state)} cannot move these stable multipliers: {staying}.")
    elif len(column) == 2:
        corners = linear.triangle(jacobian, column, target.scale)
        findings |= {"lines": linear.marginal_lines(jacobian, column), "triangle": corners}
    if len(own):
        findings["trials"].append(trial("yours", own))
    if poles is not None:
        if len(poles) != len(column) or np.abs(np.poly(np.array(poles, complex)).imag).max() > 1e-12:
            raise InputError(f"give {len(column)} poles, with the complex ones in conjugate pairs.")
        if np.isnan(gains := linear.place_poles(jacobian, column, np.array(poles), target.scale)).any():
            raise InputError(f"the poles must include the multipliers that feedback cannot move: {staying}.")
        findings["trials"].append(trial("placed", gains))
    tried = []
    for radius in _RADII:
        shrunk = np.where(movable & (np.abs(values) > radius), radius * values / np.abs(values), values)
        tried.append(trial("recommended", linear.place_poles(jacobian, column, shrunk, target.scale)))
        if tried[-1]["simulation"]["outcome"] == "settles":
            tried = tried[-1:]
            break
    findings["trials"].append(tried[0])


def _hybrid(simulator: Simulator, own: np.ndarray, _: object, findings: Findings) -> None:
    control, size = simulator.control, len(simulator.target.state)
    jacobian = np.linalg.matrix_power(simulator.target.jacobian, control.iterate)
    power, limit = 3 if control.method == "modified-hybrid" else 1, linear.weight_limit(multipliers(jacobian))
    if limit <= 0:
        raise InputError(
            "no θ makes this fixed point stable: hybrid control cannot act on a multiplier whose real part is "
            f"1 or more. Try {Option('method', 'feedback')}, or another {Option('iterate')}."
        )

    def controlled(theta: float) -> np.ndarray:
        return np.eye(size) + theta**power * (jacobian - np.eye(size))

    limit **= 1 / power
    best = min(np.linspace(0, min(limit, 1), 201)[1:], key=lambda theta: linear.radius(controlled(theta)))
    thetas = {"yours": own[0]} if len(own) else {}
    thetas |= {"recommended": best} | ({"1% inside": 0.99 * limit, "1% outside": 1.01 * limit} if limit < 1 else {})
    findings |= {"iterate": control.iterate, "interval": [0, min(limit, 1)], "limit": limit}
    findings["trials"] += [
        _trial(simulator, name, np.array([theta]), controlled(theta)) for name, theta in thetas.items()
    ]


def _ogy(simulator: Simulator, _own: np.ndarray, _: object, findings: Findings) -> None:
    target, control = simulator.target, simulator.control
    column = target.column(str(control.parameter))
    gains = linear.ogy_gains(target.jacobian, column, target.scale)
    findings |= {"parameter": control.parameter, "bound": control.bound}
    findings["trials"].append(_trial(simulator, "recommended", gains, target.jacobian - np.outer(column, gains)))


def _warn(simulator: Simulator, trial: Findings, findings: Findings) -> None:
    """Note it if locally stable gains fail from the start, and look for a way to switch on that works."""
    outcome, control = trial["simulation"]["outcome"], simulator.control
    if not trial["stable"] or outcome == "settles":
        return
    findings["notes"].append(f"The gains are locally stable, but from the initial state the orbit {outcome}.")
    if outcome == "leaves the domain":
        findings["notes"].append(simulator.target.domain.note())
    if control.radius is None and (radius := _working_radius(simulator.target, control, list(trial["gains"].values()))):
        findings["working_radius"] = radius
        findings["notes"].append(f"It settles if the control acts only near the fixed point: --radius {radius:g}.")
    elif control.method == "ogy":
        findings["notes"].append(
            "OGY waits for the orbit to come near, and this one may never do so. Try a larger --bound."
        )


def _working_radius(target: Target, control: Control, gains: list[float]) -> float | None:
    for share in (0.3, 0.1, 0.02):
        radius = float(f"{share * np.linalg.norm(target.scale):.1g}")
        if Simulator(target, control.model_copy(update={"radius": radius})).outcome(gains)["outcome"] == "settles":
            return radius
    return None


def _series(simulator: Simulator, trial: Findings) -> Findings:
    """Return enough of the free and the controlled orbit to see the outcome."""
    gains, on, simulation = list(trial["gains"].values()), simulator.control.on, trial["simulation"]
    steps = simulation["steps"] if simulation["outcome"] in ("settles", "escapes") else 300
    stop = on + max(int(1.2 * steps), steps + 40, on // 2)
    first = max(stop - _LONGEST_SERIES, 0)
    orbits = {"free": simulator.orbit(gains, simulator.steps + on), "controlled": simulator.orbit(gains, on)}
    # An escaping orbit is shown only as far as it leaves the picture's scale intact.
    limit = np.inf if simulation["outcome"] == "settles" else 10 * simulator.target.scale
    limits = {"free": 1e3 * simulator.target.scale, "controlled": limit}
    inside = {
        name: np.logical_and.accumulate((np.abs(orbit) < limits[name]).all(axis=1)) for name, orbit in orbits.items()
    }
    series = {name: np.where(inside[name][:, None], orbit, np.nan) for name, orbit in orbits.items()}
    return {"first": first, "on": on, "attractor": series["free"][:3000]} | {
        name: part[first:stop] for name, part in series.items()
    }
