"""Compare the trace of a function whose states are arrays with that function, step by step along its orbits."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scanner_kernels.network.arrays import ArrayMap
from scanner_kernels.xla.callbacks import jitted

from scanner.errors import InputError
from scanner.models.definition import Model
from scanner.models.networks.coupling import cell_values
from scanner.models.networks.driving import Drive
from scanner.models.python.functions import Caller, caller_of, next_values
from scanner.models.python.mismatch import FAR_OFF, SAME_STEP, STATE_NUDGE, TINIEST, Patience, mismatch, unseen
from scanner.runtime.platforms import cpu_device

Shapes = Sequence[tuple[int, ...]]
_TRIES = 4  # points near a start at which a trace is compared with its function before any scan
_NUDGES = 32  # with so many, an entry that lies on a jump is all but sure to cross it
_TURN = 32  # steps of one orbit before the next has its turn


def array_image(model: Model, call: Caller, shapes: Shapes, state: Any, values: Any, time: Any) -> list[Any]:
    """Return the next value of each state, from the state as (node, state), in which a lone number is repeated."""
    parts = [column.reshape(shape) if shape else column[0] for column, shape in zip(state.T, shapes, strict=True)]
    known = dict(zip(model.parameters, values, strict=False)) | ({model.clock.name: time} if model.clock else {})
    returned = call(parts, known)
    if returned is None:
        raise InputError(f"the map '{model.name}' returns nothing. End it with `return` and the next state.")
    is_one_array = len(parts) == 1 and (hasattr(returned, "shape") or np.shape(returned) == shapes[0])
    image = [returned] if is_one_array else next_values(model.states, returned, parts)
    if (returned_shapes := [np.shape(part) for part in image]) != list(shapes):
        given, found = ", ".join(map(str, shapes)), ", ".join(map(str, returned_shapes[:8]))
        raise InputError(f"the map '{model.name}' takes states of the shape(s) {given}, and returns {found}.")
    return image


def _is_gone(state: np.ndarray) -> bool:
    return not np.abs(state).max() < FAR_OFF


class ArrayWitness:
    """Its methods raise MismatchError where the trace is not the function. A state is given as (node, state)."""

    def __init__(self, model: Model, drive: Drive, array_map: ArrayMap, shapes: Shapes) -> None:
        self.model, self.drive, self.shapes = model, drive, shapes
        nodes = np.arange(np.prod(max(shapes))).reshape(max(shapes))
        self._driven = jitted(lambda values, time: drive.at(list(values), time, nodes)[0])
        self._step = jitted(lambda state, values, time: array_map.step(state, values, time, ()))
        self._callers = {xp: caller_of(model, xp.array) for xp in (np, jnp)}
        self._is_array = np.array([bool(shape) for shape in shapes])
        self._chance = np.random.default_rng(0)

    def hold_near(self, values: np.ndarray, state: np.ndarray) -> None:
        """Check the trace at a few points near one start. They are scaled at random, so that the nodes differ."""
        with unseen(), jax.default_device(cpu_device()):
            for _ in range(_TRIES):
                image = self._checked_step(state, values, 0, np.abs(state).max(), is_bounded=False)
                if image is None:
                    return
                state = image * np.where(self._is_array, self._chance.uniform(0.9, 1, state.shape), 1)

    def hold_along(
        self, cells: Sequence[tuple[np.ndarray, np.ndarray, bool]], steps: int, bound: float, patience: Patience
    ) -> None:
        """Check the trace along orbits, in turn, while time lasts. A cell gives its values, start and boundedness."""
        orbits = [self._orbit(*cell, steps, bound, patience) for cell in cells]
        with unseen(), jax.default_device(cpu_device()):
            while orbits and patience:
                orbits = [orbit for orbit in orbits if next(orbit, False)]

    def _orbit(
        self, values: np.ndarray, start: np.ndarray, is_bounded: bool, steps: int, bound: float, patience: Patience
    ) -> Iterator[bool]:
        """Check an orbit, and yield True after each of its turns."""
        state = start
        size = np.abs(start).max()
        for step in range(steps):
            image = self._checked_step(state, values, step, size, is_bounded) if patience else None
            if image is None or np.abs(image).max() > bound:
                return
            if not (self.model.clock or self.drive.noise) and np.array_equal(image, state):
                return  # it would only repeat itself
            state = image
            if step % _TURN == _TURN - 1:
                yield True

    def _called(self, state: np.ndarray, values: np.ndarray, step: int) -> np.ndarray:
        cell = cell_values(self.model, [np.array(x)[()] for x in self._driven(values, float(step))])
        time = int(step % (cell.forcing or np.inf))
        try:
            image = array_image(self.model, self._callers[np], self.shapes, state.copy(), cell.parameters, time)
        except (AttributeError, jax.errors.TracerArrayConversionError):  # it needs JAX's own arrays
            image = array_image(self.model, self._callers[jnp], self.shapes, jnp.array(state), cell.parameters, time)
        return np.column_stack([np.broadcast_to(np.ravel(part), len(state)) for part in image]).astype(float)

    def _gap(self, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return how far two states are apart in each entry, the short way round any circle."""
        gap = np.abs(first - second)
        lengths = cell_values(self.model, list(values[: self.drive.rows])).circumferences
        for i, length in zip(self.model.wrapped, lengths, strict=True):
            gap[:, i] = np.minimum(gap[:, i] % length, -gap[:, i] % length)
        return gap

    def _checked_step(
        self, state: np.ndarray, values: np.ndarray, step: int, size: float, is_bounded: bool
    ) -> np.ndarray | None:
        """Return the next state, or None if the orbit ends. `size` is that of its start, which sets its rounding."""
        ours = np.asarray(self._step(state, values, float(step)))
        try:
            theirs = self._called(state, values, step)
        except Exception as error:
            if isinstance(error, IndexError) or (is_bounded and not _is_gone(ours)):
                raise mismatch(self.model, self._place(values, step), error, "a next state") from None
            return None
        if _is_gone(theirs) and (_is_gone(ours) or not is_bounded):
            return None
        allowed = SAME_STEP * np.abs(theirs).max(axis=0) + STATE_NUDGE * size + TINIEST
        wrong = ~(self._gap(ours, theirs, values) <= np.nan_to_num(allowed, posinf=0))
        if wrong.any():
            wrong &= self._beyond_rounding(state, values, step, ours, theirs)
        if wrong.any():
            node, i = np.argwhere(wrong)[0]
            called, traced = (f"{self.model.states[i]}[{node}] = {image[node, i].item()!r}" for image in (theirs, ours))
            raise mismatch(self.model, self._place(values, step), called, traced)
        return None if _is_gone(ours) else ours

    def _beyond_rounding(
        self, state: np.ndarray, values: np.ndarray, step: int, ours: np.ndarray, theirs: np.ndarray
    ) -> np.ndarray:
        """Tell for each entry whether function and trace differ by more than a tiny change of the state explains."""
        moved = np.zeros(state.shape)
        for _ in range(_NUDGES):
            nudged = state * (1 + STATE_NUDGE * self._chance.uniform(-1, 1, state.shape))
            other = np.asarray(self._step(nudged, values, float(step)))
            gap = np.where(np.isfinite(other) == np.isfinite(ours), self._gap(other, ours, values), np.inf)
            moved = np.fmax(moved, gap)
        return (moved < np.inf) & ~(self._gap(ours, theirs, values) <= 2 * moved)

    def _place(self, values: np.ndarray, step: int) -> str:
        known = zip(self.model.parameters, values.tolist(), strict=False)
        listed = [f"{name} = {value!r}" for name, value in known if name not in self.drive.noise]
        return f"step {step}" + (f" with {', '.join(listed)}" if listed else "")
