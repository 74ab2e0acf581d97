"""Check a verdict on the full map, from the job's initial state."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner.job.control import Control, gain_names
from scanner.models.platforms import cpu_device
from scanner.reports import Report
from scanner.stabilization.controlled import controlled_model
from scanner.stabilization.target import Target

_STEPS = 200_000
_EVALUATIONS, _FEWEST = 1_000_000, 4000  # a map whose steps are costly gets fewer of them
_CLOSE = 1e-6


class Simulator:
    def __init__(self, target: Target, control: Control) -> None:
        self.target, self.control = target, control
        self.model = model = controlled_model(target.job.model, control.model_copy(update={"on": 0}), target)
        self.steps = int(np.clip(_EVALUATIONS // target.job.model.evaluations, _FEWEST, _STEPS))
        free = target.iterate.calculus.step

        def orbit(start: Array, values: Array, free_values: Array, on: Array) -> Array:
            def step(x: Array, time: Array) -> tuple[Array, Array]:
                image = jnp.stack(list(model.step(list(x), list(values[: len(values) - len(model.wrapped)]))))
                for i, length in zip(model.wrapped, values[len(values) - len(model.wrapped) :], strict=True):
                    image = image.at[i].set(image[i] % length)
                return jnp.where(time >= on, image, free(x, free_values)), x

            return lax.scan(step, start, jnp.arange(self.steps + control.on))[1]

        self._orbit = jax.jit(orbit)

    def orbit(self, gains: Any, on: int) -> np.ndarray:
        job = self.target.job
        names = gain_names(self.control.method, len(job.model.states))
        job = replace(job, model=self.model, parameters={**job.parameters, **dict(zip(names, gains, strict=False))})
        values, start = job.inputs(np.zeros(1, int))
        with jax.enable_x64(True), jax.default_device(cpu_device()):  # one orbit is too little for a card
            return np.asarray(self._orbit(start[:, 0], values[:, 0], self.target.iterate.values, on))

    def outcome(self, gains: Any) -> Report:
        """`steps` counts from the step at which the control is switched on."""
        target, on = self.target, self.control.on
        orbit = self.orbit(gains, on)
        # A millionth for states of size 1, and in proportion for those counted in thousands or thousandths.
        unit = 1000.0 ** np.round(np.log10(target.scale) / 3)
        gaps = target.iterate.calculus.gap(orbit, target.state, target.iterate.values)
        away = np.flatnonzero(~(np.linalg.norm(gaps / unit, axis=1) < _CLOSE))
        lost = np.flatnonzero(~(np.abs(orbit) < 1e12 * target.scale).all(axis=1))
        last = away[-1] + 1 if len(away) else 0
        result: Report = {"on": on, "radius": self.control.radius}
        if len(lost):
            return result | {"outcome": "escapes", "steps": max(lost[0] - on, 0)}
        if last < len(orbit) - 1000:
            return result | {"outcome": "settles", "steps": max(last - on, 0)}
        return result | {"outcome": "does not settle", "steps": self.steps}
