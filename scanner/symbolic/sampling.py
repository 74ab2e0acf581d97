"""Draw seeded parameters about a job's own, and compute the fixed points and the Jacobians there."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scanner.bifurcation.calculus import calculus_of, value_rows
from scanner.bifurcation.points.fixed_points import newton
from scanner.bifurcation.points.scales import typical_sizes
from scanner.bifurcation.problem.domain import Domain
from scanner.findings.formulas import SymbolicPoint
from scanner.formula.expressions import parse
from scanner.job.job import Job

_SPREADS = (0.1, 0.3, 0.3, 0.8)  # of the logarithm of a parameter
_STARTS, _ITERATIONS = 16, 40  # for each sample
_DIGITS = 3  # so that a counter-example can be typed
_ON_IT = 1e-4  # an equation holds if it is this share of what a shift of a thousandth makes it


class Samples(NamedTuple):
    """The samples stand one to a row."""

    known: dict[str, np.ndarray]  # parameters and states
    x: np.ndarray
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "Samples":
        return Samples({name: column[rows] for name, column in self.known.items()}, self.x[rows], self.values[rows])

    def value(self, text: str, more: Mapping[str, Any] | None = None) -> np.ndarray:
        return np.broadcast_to(parse(text).evaluate({**self.known, **(more or {})}), len(self.x)).astype(float)


def signs_of(job: Job) -> dict[str, int]:
    """Return the sign that each parameter has all over the job, which it is taken to keep."""
    known = job.known(job.some_cells())
    signs = {}
    for name in job.model.parameters:
        low, high = np.min(known[name]), np.max(known[name])
        signs[name] = int(low >= 0 and high > 0) - int(high <= 0 and low < 0)
    return signs


def draw_parameters(job: Job, count: int, reach: float = 1) -> dict[str, np.ndarray]:
    chance = np.random.default_rng(0)
    parameters = {}
    spread = reach * chance.choice(_SPREADS, count)
    known = job.known(chance.integers(job.cells, size=count))
    for name, sign in signs_of(job).items():
        noise = spread * chance.normal(size=count)
        centre = np.where(known[name] == 0, np.mean(known[name]), known[name])
        drawn = centre * np.exp(noise) if sign else known[name] + noise * (np.ptp(known[name]) or 1)
        parameters[name] = np.array([float(f"{value:.{_DIGITS}g}") for value in drawn])
    return parameters


def at_states(job: Job, parameters: Mapping[str, np.ndarray], x: np.ndarray) -> Samples:
    values = value_rows(job.model, parameters, len(x))
    return Samples({**parameters, **dict(zip(job.model.states, x.T, strict=True))}, x, values)


def scattered_states(job: Job, count: int) -> np.ndarray:
    units = typical_sizes(job)
    chance = np.random.default_rng(1)
    return units * np.exp(chance.normal(size=(count, len(units))) * chance.choice([0.3, 1.5], (count, 1)))


def numerical_points(job: Job, parameters: Mapping[str, np.ndarray], count: int, domain: Domain) -> Samples:
    """Return the fixed points in the domain, each once."""
    repeated = {name: column.repeat(_STARTS) for name, column in parameters.items()}
    starts = at_states(job, repeated, scattered_states(job, count * _STARTS))
    units = np.median(starts.x, axis=0)
    signs = np.random.default_rng(2).choice([1, 1, -1], starts.x.shape)
    signed = np.where(np.isin(job.model.states, list(domain.ends)), 1, signs)
    x = newton(calculus_of(job.model), starts.x * signed, starts.values, 1, units, _ITERATIONS)
    x = np.where(np.abs(x) < 1e-12 * units, 0, x)
    found = at_states(job, repeated, x)
    places = np.column_stack([np.arange(len(x)) // _STARTS, np.round(x / units, 5)])
    _, first = np.unique(places, axis=0, return_index=True)
    usable = np.isfinite(calculus_of(job.model).linear(x, found.values)[0]).all(axis=1)
    usable &= (np.abs(x) < 1e6 * units).all(axis=1)
    return found.take(np.sort(first[(usable & is_inside(found, domain))[first]]))


def is_inside(samples: Samples, domain: Domain) -> np.ndarray:
    inside = np.isfinite(samples.x).all(axis=1)
    for state, (low, high) in domain.ends.items():
        x = samples.known[state]
        inside &= (x >= low.evaluate(samples.known)) & (x <= high.evaluate(samples.known))
    return inside


def closed_form(job: Job, point: SymbolicPoint, parameters: Mapping[str, np.ndarray], count: int) -> Samples:
    columns = [np.broadcast_to(parse(text).evaluate(parameters), count) for text in point.state.values()]
    return at_states(job, parameters, np.array(columns, float).T)


def belongs(job: Job, point: SymbolicPoint, found: Samples) -> np.ndarray:
    """Tell whether each of the numerical points is this one."""
    states = job.model.states
    same = ((found.x == 0) == np.isin(states, point.absent)).all(axis=1)
    equations = point.equations or [f"{state} - ({text})" for state, text in point.state.items()]
    shifted = {state: found.known[state] * (1 + 1e-3 * np.cos(i + 1.0)) for i, state in enumerate(states)}
    for text in equations:
        same &= np.abs(found.value(text)) <= _ON_IT * np.abs(found.value(text, shifted))
    return same
