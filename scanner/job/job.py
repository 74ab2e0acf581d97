"""A job with nothing left to look up."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import tomli_w

from scanner.job.axes import Axis
from scanner.job.figures import FigureSpec
from scanner.job.tables import Orbit
from scanner.models.definition import Model
from scanner.models.expressions import Expression


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    title: str
    model: Model
    parameters: Mapping[str, float]  # an axis of the same name takes the place of an entry here or in `initial`
    initial: Mapping[str, Expression]
    axes: tuple[Axis, ...]
    orbit: Orbit
    figures: tuple[FigureSpec, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def cells(self) -> int:
        return prod(self.shape)

    def inputs(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For cells numbered in row-major order: the parameters and circumferences, and the initial states."""
        indices = np.unravel_index(cells, self.shape) if self.axes else ()
        known: dict[str, Any] = dict(self.parameters)
        known |= {axis.name: axis.values[index] for axis, index in zip(self.axes, indices, strict=True)}
        model = self.model
        values = [known[name] for name in model.parameters]
        values += [model.wrap[model.states[i]].evaluate(known) for i in model.wrapped]
        start = [known[state] if state in known else self.initial[state].evaluate(known) for state in model.states]

        def rows(entries: list[Any]) -> np.ndarray:
            return np.array([np.broadcast_to(entry, len(cells)) for entry in entries], float).reshape(-1, len(cells))

        return rows(values), rows(start)

    def tables(self) -> dict[str, Any]:
        tables = {
            "title": self.title,
            **self.model.tables,
            "parameters": dict(self.parameters),
            "initial": {
                name: value.text if value.names else value.evaluate({}) for name, value in self.initial.items()
            },
            "axes": {axis.name: axis.entry for axis in self.axes},
            "orbit": self.orbit.model_dump(exclude_none=True),
            "figure": [figure.given() for figure in self.figures],
        }
        return {key: value for key, value in tables.items() if value}

    def text(self) -> str:
        """A job file that gives this job."""
        return tomli_w.dumps(self.tables())

    def digest(self) -> str:
        """Equal for jobs that give a map the same cells. Titles and figures play no part."""
        scanned = {axis.name for axis in self.axes}
        settings = (
            self.model.states,
            sorted((name, value) for name, value in self.parameters.items() if name not in scanned),
            sorted((name, value.operations) for name, value in self.initial.items() if name not in scanned),
            sorted((name, value.operations) for name, value in self.model.wrap.items()),
            [(axis.name, axis.scale, hashlib.sha256(axis.values.tobytes()).hexdigest()) for axis in self.axes],
            sorted(self.orbit.model_dump(exclude_none=True).items()),
        )
        return hashlib.sha256(repr(settings).encode()).hexdigest()
