"""A map over its parameter axes, in coordinates that suit continuation.

A point is z = (u, t). Each state is units*sinh(u), so steps are absolute near zero and relative far from it. Each free
axis runs from t = 0 to t = 1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scanner.bifurcation.calculus import Calculus, calculus_of
from scanner.bifurcation.fixed_points import FixedPoints, Iterate, find_fixed_points, roots
from scanner.job.axes import Axis
from scanner.job.job import Job


@dataclass(frozen=True, eq=False)
class Local:
    residual: np.ndarray
    derivative: np.ndarray  # of the residual with respect to z
    jacobian: np.ndarray  # of the iterate, in scaled states

    @cached_property
    def multipliers(self) -> np.ndarray:
        finite = np.isfinite(self.jacobian).all()
        return np.linalg.eigvals(self.jacobian) if finite else np.full(len(self.jacobian), np.nan)


@dataclass(frozen=True, eq=False)
class Family:
    job: Job  # with no axes
    calculus: Calculus
    period: int
    units: np.ndarray
    axes: tuple[Axis, ...] = ()
    _seen: dict[bytes, Local] = field(default_factory=dict, init=False)

    def parameters(self, t: np.ndarray) -> dict[str, float]:
        values = {}
        for axis, share in zip(self.axes, t, strict=True):
            low, high = axis.ends
            values[axis.name] = float(
                low * (high / low) ** share if axis.scale == "log" else low + share * (high - low)
            )
        return values

    def _values(self, t: np.ndarray) -> np.ndarray:
        model, known = self.job.model, {**self.job.parameters, **self.parameters(t)}
        return np.array([*(known[name] for name in model.parameters), *model.circumferences(known)], float)

    def at(self, t: np.ndarray) -> Iterate:
        return Iterate(self.calculus, self._values(t), self.period, self.units)

    def state(self, z: np.ndarray) -> np.ndarray:
        return self.units * np.sinh(z[: len(self.units)])

    def shares(self, z: np.ndarray) -> np.ndarray:
        return z[len(self.units) : len(self.units) + len(self.axes)]

    def point(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.concatenate([np.arcsinh(x / self.units), t])

    def local(self, z: np.ndarray) -> Local:
        key = z[: len(self.units) + len(self.axes)].tobytes()
        if key not in self._seen:
            if len(self._seen) > 2000:
                self._seen.clear()
            self._seen[key] = self._evaluate(z)
        return self._seen[key]

    def _evaluate(self, z: np.ndarray) -> Local:
        x, values = self.state(z), self._values(self.shares(z))
        directions = np.zeros((2, len(values)))
        for row, axis in enumerate(self.axes):
            column, (low, high) = self.job.model.parameters.index(axis.name), axis.ends
            directions[row, column] = values[column] * np.log(high / low) if axis.scale == "log" else high - low
        image, jacobian, slopes = self.calculus.sloped(x, values, self.period, directions)
        scale = np.hypot(x, self.units)
        jacobian = jacobian * scale / scale[:, None]
        derivative = np.hstack([jacobian - np.eye(len(x)), slopes[:, : len(self.axes)] / scale[:, None]])
        return Local(self.calculus.gap(image, x, values) / scale, derivative, jacobian)

    def system(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fixed-point equations, for continuation."""
        local = self.local(z)
        return local.residual, local.derivative

    def holds(self, z: np.ndarray, margin: float = 0) -> bool:
        t = self.shares(z)
        return bool(((t >= -margin) & (t <= 1 + margin)).all())

    def line(self, held: int, share: float) -> "Family":
        """Of two axes, hold one."""
        name = self.axes[held].name
        parameters = {**self.job.parameters, name: self.parameters(np.full(2, share))[name]}
        return replace(self, job=replace(self.job, parameters=parameters), axes=(self.axes[1 - held],))

    def fixed_points(self, t: np.ndarray, starts: int, iterations: int = 70) -> FixedPoints:
        start = replace(self.job, parameters={**self.job.parameters, **self.parameters(t)}).start()
        return find_fixed_points(self.at(t), start, starts, iterations)

    def seeds(self, t: np.ndarray) -> np.ndarray:
        """Fixed points to start branches from. A quick search will do: each branch is met at many values of `t`."""
        return self.fixed_points(t, min(256 * self.period, 2048), 25).points


def family_of(job: Job, period: int, axes: tuple[Axis, ...] = ()) -> Family:
    """The units come from the initial state, or from the fixed points if none is of its size."""
    point = job.at_a_point()
    start = np.abs(point.start())
    family = Family(point, calculus_of(job.model), 1, np.where(start > 0, start, start.max() or 1.0))
    found, singular = roots(family.at(np.zeros(0)), point.start(), 512, 40)
    sizes = np.abs(found[~singular])
    units = family.units.copy()
    for i, column in enumerate(sizes.T):
        column = column[column > 0]
        if len(column) and not (np.abs(np.log10(column / start[i])) < 3).any():
            units[i] = np.median(column)
    units[list(job.model.wrapped)] = family.at(np.zeros(0)).values[len(job.model.parameters) :]
    return replace(family, period=period, units=units, axes=axes)
