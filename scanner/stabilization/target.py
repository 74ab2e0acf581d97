"""Choose the fixed point to be stabilised, and how the control acts on it."""

from dataclasses import dataclass

import numpy as np

from scanner.bifurcation.points.census import census
from scanner.bifurcation.points.fixed_points import Iterate, multipliers
from scanner.bifurcation.points.schemes import is_spurious
from scanner.bifurcation.problem.domain import Domain, domain_of
from scanner.bifurcation.problem.family import family_of
from scanner.errors import InputError
from scanner.job.inputs import first_start
from scanner.job.job import Job
from scanner.option_names import Option
from scanner.stabilization.linear import are_movable, ogy_gains


@dataclass(frozen=True, eq=False)
class Target:
    job: Job  # with no axes
    iterate: Iterate
    state: np.ndarray
    jacobian: np.ndarray
    domain: Domain

    @property
    def scale(self) -> np.ndarray:
        return self.iterate.scale(self.state)

    def column(self, name: str) -> np.ndarray:
        """Return the derivative of the next state by a push on this state, or by this parameter."""
        model, values = self.job.model, self.iterate.values
        if name in model.states:
            return np.eye(len(self.state))[model.states.index(name)]
        return self.iterate.calculus.responses(self.state[None], values[None])[0, :, model.parameters.index(name)]

    def size_of(self, name: str) -> float:
        states = self.job.model.states
        return float(self.scale[states.index(name)] if name in states else abs(self.job.parameters[name]) or 1)

    def movable(self, name: str) -> np.ndarray:
        """Tell for each multiplier whether this input can move it."""
        push = self.column(name) * self.size_of(name)
        return are_movable(self.jacobian, push, self.scale, multipliers(self.jacobian))

    def steers(self, name: str) -> bool:
        """Tell whether this input can move some multiplier, and every one that is not stable."""
        movable = self.movable(name)
        return bool(movable.any() and (movable | (np.abs(multipliers(self.jacobian)) < 1)).all())

    def are_inside(self, points: np.ndarray) -> np.ndarray:
        return self.domain.holds(points, self.job.parameters, self.iterate.units)


def _likeliest(points: np.ndarray, inside: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the points that a user may mean: in the domain, positive as the start is, and with the most states."""
    if not inside.any():
        raise InputError(
            f"no fixed point lies in the domain at these parameters. {Option('target')} can name one outside it."
        )
    points = points[inside]
    positive = (points >= 0).all(axis=1) & points.any(axis=1) & ((points > 0).all(axis=1) | (start > 0).all())
    points = points[positive] if positive.any() else points
    present = np.count_nonzero(points, axis=1)
    return points[present == present.max()]


def find_target(job: Job, wanted: dict[str, float]) -> Target:
    """Return the fixed point nearest to `wanted`, or else the likeliest one that is nearest to the initial state."""
    family, domain = family_of(job), domain_of(job)
    iterate, states = family.at(np.zeros(0)), job.model.states
    points, _ = census(iterate, first_start(family.job), 2048, states, "fixed points")
    if not len(points):
        raise InputError("no isolated fixed point was found at these parameters, so there is nothing to stabilise.")
    if wanted:
        goal = np.array([wanted.get(state, np.nan) for state in states])
    else:
        goal = first_start(family.job)
        real = np.array([not is_spurious(job.model, iterate, x) for x in points])
        points = _likeliest(points, real & domain.holds(points, family.job.parameters, family.units), goal)
    offsets = iterate.calculus.difference(points, goal, iterate.values) / iterate.units
    state = points[np.argmin(np.nansum(offsets**2, axis=1))]
    if not iterate.is_smooth(state):
        raise InputError("the map is not smooth at the fixed point, so no gains can be derived from its Jacobian.")
    return Target(job=family.job, iterate=iterate, state=state, jacobian=iterate.jacobian(state), domain=domain)


def choose_input(target: Target, method: str, name: str | None) -> str:
    """Return the state that feedback pushes, or the parameter that OGY changes.

    If `name` gives none, that is the first state, or the parameter with the strongest effect.
    """

    def effort(parameter: str) -> float:
        gains = ogy_gains(target.jacobian, target.column(parameter), target.scale)
        return np.abs(gains * target.scale).max() / target.size_of(parameter)

    model = target.job.model
    options = list(filter(target.steers, model.states if method == "feedback" else model.parameters))
    name = name or (model.states[0] if method == "feedback" else min(options, key=effort, default=None))
    if name is None or name not in options:
        through = f"'{name}'" if name else "any parameter"
        fix = f"It is controllable through {', '.join(options)}." if options else "Try another method."
        raise InputError(f"the fixed point is not controllable through {through}: an unstable multiplier stays. {fix}")
    return name
