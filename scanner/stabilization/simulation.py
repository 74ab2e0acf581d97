"""Check a verdict on the full map, from the job's initial state."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from math import isqrt
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.rowwise import Rowwise

from scanner.findings.control import Simulation
from scanner.job.inputs import inputs_for
from scanner.job.tables.control import Control, gain_names
from scanner.models.evaluation import compile_rows, next_state
from scanner.stabilization.controlled import controlled_model
from scanner.stabilization.target import Target

_STEPS = 200_000
_EVALUATIONS, _FEWEST = 1_000_000, 4000  # a map whose steps are costly gets fewer of them
_CLOSE = 1e-6


class Simulator:
    def __init__(self, target: Target, control: Control) -> None:
        self.target = target
        self.control = control
        self.model = controlled_model(target.job.model, control.model_copy(update={"on": 0}), target)
        self.steps = int(np.clip(_EVALUATIONS // target.job.model.evaluations, _FEWEST, _STEPS))
        self._advance = self._compiled()

    def _compiled(self) -> Rowwise:
        """Compile the steps for a row of a state, its time, the steps to take, the time of switching on, and values."""
        model = self.model
        free = self.target.iterate.calculus.step
        width = len(model.parameters) + (model.preparation.derived if model.preparation else 0)
        edges = np.cumsum([len(model.states), 3, width + len(model.wrapped)])

        def advance(row: Array) -> Array:
            start, (time, count, on), values, free_values = jnp.split(row, edges)

            def step(k: Array, x: Array) -> Array:
                controlled = jnp.stack(next_state(model, list(x), list(values)))
                return jnp.where(time + k >= on, controlled, free(x, free_values))

            return lax.fori_loop(0, count.astype(int), step, start)

        return compile_rows(model, advance, edges[-1] + len(self.target.iterate.values))

    def orbit(self, gains: Iterable[float], on: int) -> np.ndarray:
        """Return the controlled orbit.

        One call finds the start of each stretch of the orbit. Then all the stretches are filled in side by side.
        """
        job = self.target.job
        steps = self.steps + self.control.on
        names = gain_names(self.control.method, len(job.model.states))
        job = replace(job, model=self.model, parameters={**job.parameters, **dict(zip(names, gains, strict=False))})
        values, start = inputs_for(job, np.zeros(1, int))
        fixed = [on, *values[:, 0], *self.target.iterate.values]
        length = isqrt(steps)

        def advance(states: np.ndarray, times: Any, count: int) -> np.ndarray:
            return self._advance(np.column_stack([states, times, np.tile([count, *fixed], (len(states), 1))]))

        times = np.arange(0, steps, length)
        starts = accumulate(times[:-1], lambda x, time: advance(x, [time], length), initial=start.T)
        layers = accumulate(range(length - 1), lambda x, k: advance(x, times + k, 1), initial=np.vstack(list(starts)))
        return np.stack(list(layers), axis=1).reshape(-1, len(start))[:steps]

    def simulate(self, gains: Iterable[float]) -> Simulation:
        """Say whether the orbit settles, and in how many `steps` from when the control is switched on."""
        target = self.target
        on = self.control.on
        orbit = self.orbit(gains, on)
        # A millionth for states of size 1, and in proportion for those counted in thousands or thousandths.
        unit = 1000.0 ** np.round(np.log10(target.scale) / 3)
        offsets = target.iterate.calculus.difference(orbit, target.state, target.iterate.values)
        away = np.flatnonzero(~(np.linalg.norm(offsets / unit, axis=1) < _CLOSE))
        lost = np.flatnonzero(~(np.abs(orbit) < 1e12 * target.scale).all(axis=1))
        last = away[-1] + 1 if len(away) else 0
        ending = partial(Simulation, on=on, radius=self.control.radius)
        if len(lost):
            return ending(outcome="escapes", steps=max(lost[0] - on, 0))
        inside = target.are_inside(orbit[on:])
        if inside[0] and not inside.all() and target.are_inside(target.state[None])[0]:
            return ending(outcome="leaves the domain", steps=inside.argmin())
        if last < len(orbit) - 1000:
            return ending(outcome="settles", steps=max(last - on, 0))
        return ending(outcome="does not settle", steps=self.steps)
