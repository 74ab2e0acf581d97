"""Evaluate a map outside a scan: for an analysis, for control, and for a look at one step.

A scan evaluates the rewritten trace of the same step (`scanner_kernels.stages.cellmap`), and wraps it by the
same functions.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from scanner_kernels import rowwise
from scanner_kernels.rowwise import Rowwise
from scanner_kernels.stages.circles import circle_of, wrap_state

from scanner.errors import InputError
from scanner.models.definition import Model
from scanner.runtime.platforms import cpu_device

_MOST_NATIVE = 8  # states; with more, the derivatives take too long to write out


def next_state(model: Model, state: Sequence[Any], values: Sequence[Any]) -> list[Array]:
    """Return the state after one step, on its circles.

    `values` holds the parameters, with any that a control derives from them, and then the circumferences.
    """
    count = len(values) - len(model.wrapped)
    image = [jnp.asarray(part, float).reshape(()) for part in model.step(list(state), list(values[:count]))]
    return list(wrap_state(image, dict(zip(model.wrapped, map(circle_of, values[count:]), strict=True))))


def compile_rows(model: Model, function: Callable[[Array], Array], width: int) -> Rowwise:
    """Compile a function that evaluates `model` from a row of `width` numbers. It runs on the CPU, in float64."""

    def explained(row: Array) -> Array:
        try:
            return function(row)
        except ValueError as error:
            if "callbacks do not support JVP" not in str(error):
                raise
            raise InputError(
                f"this needs higher derivatives of the map '{model.name}' than its callback has. Give each callback in "
                "the rule of its jax.custom_jvp such a rule too."
            ) from None

    native = rowwise.natively(explained, width) if len(model.states) <= _MOST_NATIVE else None
    return native or rowwise.by_xla(explained, cpu_device())
