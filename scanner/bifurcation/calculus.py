"""A map's iterates and their derivatives, by autodiff. NumPy in and out."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.scaled import scaled

from scanner.models.definition import Model
from scanner.models.platforms import cpu_device
from scanner.models.tracing import traced

_BATCH = 256
_KEPT = 32


def on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled, in float64. These problems are too small for a GPU."""
    compiled, cpu = jax.jit(function), cpu_device()

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True), jax.default_device(cpu):
            return jax.tree.map(np.asarray, compiled(*arguments))

    return call


class Calculus:
    """`values` holds the parameters and then the circumferences. `count` is the number of steps."""

    def __init__(self, model: Model) -> None:
        self.size, self.wrapped, parameters = len(model.states), list(model.wrapped), len(model.parameters)

        structure = traced(model).structure
        formula = (
            scaled(model.step, parameters_vary=True) if structure.saturates or not structure.smooth else model.step
        )

        def step(x: Array, values: Array) -> Array:
            image = [jnp.asarray(part, float).reshape(()) for part in formula(list(x), list(values[:parameters]))]
            for row, i in enumerate(self.wrapped, parameters):
                image[i] %= lax.stop_gradient(values[row])
            return jnp.stack(image)

        def iterate(x: Array, values: Array, count: Array) -> Array:
            return lax.fori_loop(0, count, lambda _, x: step(x, values), x)

        def linear(x: Array, values: Array, count: Array) -> tuple[Array, Array]:
            return iterate(x, values, count), jax.jacfwd(iterate)(x, values, count)

        def sloped(x: Array, values: Array, count: Array, directions: Array) -> tuple[Array, ...]:
            slopes = jax.jacfwd(lambda t: iterate(x, values + t @ directions, count))(jnp.zeros(2))
            return *linear(x, values, count), slopes

        def forms(x: Array, values: Array, count: Array, u: Array, v: Array, w: Array) -> tuple[Array, Array]:
            def along(function: Callable[[Array], Array], direction: Array) -> Callable[[Array], Array]:
                return lambda y: jax.jvp(function, (y,), (direction,))[1]

            return jax.jvp(along(along(lambda y: iterate(y, values, count), u), v), (x,), (w,))

        def mixed(x: Array, values: Array, count: Array, direction: Array) -> Array:
            return jax.jvp(lambda values: linear(x, values, count)[1], (values,), (direction,))[1]

        self.step = step
        self.sloped = on_cpu(sloped)  # the image, the Jacobian, and the slopes along two directions of `values`
        self.mixed = on_cpu(mixed)  # how the Jacobian changes along a direction of `values`
        self._linear = on_cpu(jax.vmap(linear, (0, 0, None)))
        self._forms = on_cpu(jax.vmap(forms, (None, None, None, 0, 0, 0)))

    def linear(self, states: np.ndarray, values: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The images and Jacobians of many states, one to a row."""
        values = np.broadcast_to(values, (len(states), values.shape[-1]))
        parts = []
        for first in range(0, len(states), _BATCH):
            rows = np.minimum(first + np.arange(_BATCH), len(states) - 1)
            parts.append(self._linear(states[rows], values[rows], count))
        images, jacobians = (np.concatenate(part)[: len(states)] for part in zip(*parts, strict=True))
        return images, jacobians

    def forms(self, x: np.ndarray, values: np.ndarray, count: int, *vectors: np.ndarray) -> np.ndarray:
        """The second derivative B(u, v) or the third C(u, v, w), for complex vectors."""
        padded = [*vectors, np.zeros(self.size)][:3]
        picks = np.array(list(itertools.product((0, 1), repeat=3)))
        parts = [np.array([np.real(vector), np.imag(vector)], float)[picks[:, k]] for k, vector in enumerate(padded)]
        second, third = self._forms(x, values, count, *parts)
        weights = 1j ** picks.sum(axis=1)
        return weights @ third if len(vectors) == 3 else weights[::2] @ second[::2]

    def gap(self, left: np.ndarray, right: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`left - right`, the short way round for wrapped states."""
        gap = left - right
        if self.wrapped:
            length = values[..., -len(self.wrapped) :]
            gap[..., self.wrapped] -= length * np.round(gap[..., self.wrapped] / length)
        return gap


_known: dict[object, Calculus] = {}


def calculus_of(model: Model) -> Calculus:
    key = traced(model).key, model.wrapped
    if key not in _known:
        if len(_known) >= _KEPT:
            _known.clear()
        _known[key] = Calculus(model)
    return _known[key]
