"""Evaluate a piecewise map with chosen branches, so that each of its pieces goes on smoothly across its borders.

Each comparison, `min`, `max`, `abs` and `sign` in a step is a switch. Its switching function is positive on one side of
its border and negative on the other.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.graph import bound, called, evaluated

from scanner.bifurcation.calculus import Calculus, Varying, joined, with_derivatives
from scanner.models.definition import Model

_MOST_SUBSTEPS = 32  # that are written out; the switches inside a loop are not seen
_MOST_SWITCHES = 256
# From the operands: the switching function, and the results where it is positive and where it is not.
_SWITCHES: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    **dict.fromkeys(("gt", "ge"), lambda a, b: (a - b, True, False)),
    **dict.fromkeys(("lt", "le"), lambda a, b: (b - a, True, False)),
    "max": lambda a, b: (a - b, a, b),
    "min": lambda a, b: (a - b, b, a),
    "abs": lambda a: (a, a, -a),
    "sign": lambda a: (a, 1.0, -1.0),
}


def _apply(signs: Array | None, functions: list[Array], equation: Any, operands: list[Any]) -> list[Any]:
    """Run one equation of a step, and add any switching function to `functions`. A sign of 0 leaves its switch free."""
    # A remainder only puts a state on its circle.
    if (inner := called(equation)) is not None and equation.params.get("name") != "remainder":
        return evaluated(inner, operands, partial(_apply, signs, functions))
    name = equation.primitive.name
    results = bound(equation, operands)
    if name not in _SWITCHES or not jnp.issubdtype(equation.invars[0].aval.dtype, jnp.floating):
        return results
    function, above, below = _SWITCHES[name](*map(jnp.asarray, operands))
    first = sum(map(len, functions))
    functions.append(function.ravel())
    if signs is None:
        return results
    sign = signs[first : first + function.size].reshape(function.shape)
    return [jnp.where(sign == 0, results[0], jnp.where(sign > 0, above, below)).astype(results[0].dtype)]


def _written_out(model: Model, state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
    if not (substep := model.substep) or substep.repeats > _MOST_SUBSTEPS:
        return model.step(state, values)
    for tick in range(substep.repeats):
        state = substep.function([*state, *([float(tick)] if substep.ticks else [])], [*values, substep.repeats])
    return state


class Switches:
    def __init__(self, calculus: Calculus) -> None:
        self.calculus = calculus
        with own_settings():
            state, values = [0.0] * calculus.size, [0.0] * len(calculus.model.parameters)
            self._step = jax.make_jaxpr(partial(_written_out, calculus.model))(state, values)
            self.count = len(jax.eval_shape(partial(self._one_step, None), [*state, *values])[1])
        self._compiled = cache(lambda varying: calculus.compiled(self._with_derivatives, varying, self.count))

    def _one_step(self, signs: Array | None, arguments: Sequence[Any]) -> tuple[Array, Array]:
        functions = list[Array]()
        image = evaluated(self._step, arguments, partial(_apply, signs, functions))
        return jnp.stack([jnp.asarray(x, float).reshape(()) for x in image]), jnp.hstack([np.zeros(0), *functions])

    def _with_derivatives(self, varying: Varying, x: Array, values: Array, count: Array, signs: Array) -> Array:
        def function(point: Array) -> Array:
            parameters, changes = list(values[: len(self.calculus.model.parameters)]), point[len(x) :]
            for i, change in zip(varying, changes, strict=True):
                parameters[i] += change
            image, switching = self._one_step(signs, [*point[: len(x)], *parameters])
            return jnp.append(self.calculus.iterate(varying, values, count - 1, jnp.append(image, changes)), switching)

        return with_derivatives(function, x, varying)

    def linear(self, states: np.ndarray, values: np.ndarray, count: int, signs: np.ndarray, varying: Varying) -> Any:
        """Return the image after `count` steps and then the first step's switching functions, each with derivatives.

        `signs` chooses the branches of the first step. The result has the axes (row, quantity, value or derivative).
        """
        return self._compiled(varying)(joined(len(states), states, values, count, signs))


@lru_cache(maxsize=8)
def switches_of(calculus: Calculus) -> Switches | None:
    if calculus.smooth:
        return None
    switches = Switches(calculus)
    return switches if 0 < switches.count <= _MOST_SWITCHES else None
