"""Find single precision in a Python map. JAX makes float32 arrays unless it is told otherwise."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.graph import equations_in

from scanner.console import warn
from scanner.errors import InputError
from scanner.models.definition import Model
from scanner.models.tracing import traced

_SHORT_BITS = 12  # a constant with at most so many bits, such as 2**-20, is probably exact
_FEW_POWERS = 3  # so is a sum of at most so many powers of two, such as 1 - 2**-20
_LOOKED_AT = 10_000  # entries of an array
_ROUNDING = {"div", "exp", "log", "sqrt", "pow", "sin", "cos", "tanh"}
_FIX = (
    "Outside the function, jnp.array and its kin give float32. Use NumPy there, or move the constant into the function."
)


def _is_rounded(value: float) -> bool:
    """Tell whether `value` is the float32 nearest to some other number, as 3.700000047683716 is."""
    with np.errstate(over="ignore"):
        narrow = np.float32(value)
    if not (math.isfinite(value) and float(narrow) == value != float(str(narrow))):
        return False
    digits = int(abs(math.frexp(value)[0]) * 2**53)
    powers = (digits ^ 3 * digits).bit_count()  # the fewest powers of two that add up to it, each with either sign
    return digits % 2 ** (53 - _SHORT_BITS) != 0 and powers > _FEW_POWERS


def narrow_constants(used: Sequence[Any]) -> list[np.ndarray]:
    """Return those of the values that a function uses that are JAX's arrays in float32."""
    return [np.asarray(value) for value in used if isinstance(value, jax.Array) and value.dtype == np.float32]


def rounded_constant(used: Sequence[Any], also_floats: bool = False) -> str:
    """Describe a constant among these values that JAX has rounded, with the fix. Return "" if there is none.

    A float32 array of NumPy's is the user's own choice, and a constant that float32 holds exactly has lost nothing.
    """
    numbers = [x for array in narrow_constants(used) for x in np.ravel(array)[:_LOOKED_AT].tolist()]
    numbers += [value for value in used if also_floats and type(value) is float]
    rounded = next(filter(_is_rounded, numbers), None)
    return f"a float32 constant, {np.float32(rounded)!s}, which is really {rounded!r}. {_FIX}" if rounded else ""


def refuse_rounded_constants(model: Model, used: Sequence[Any]) -> None:
    """Refuse a map that uses a constant which JAX has rounded, be it still an array or made a float since."""
    if found := rounded_constant(used, also_floats=_has_jax_at_hand(model)):
        raise InputError(f"the map '{model.name}' has {found}")


def _has_jax_at_hand(model: Model) -> bool:
    names = getattr(model.python and model.python.function, "__globals__", {})
    return any(value is jax or value is jax.numpy for value in names.values())


def rounds_in_float32(model: Model) -> InputError:
    """Return the refusal of a map whose constants are exact, but pass their float32 on to what is made of them."""
    return InputError(f"the map '{model.name}' computes with a float32 constant, which rounds the result. {_FIX}")


def _constants(closed: Any) -> Iterator[float]:
    equations = list(equations_in(closed))
    arrays = [atom.val for equation in equations for atom in equation.invars if isinstance(atom, Literal)]
    for holder in (closed, *(setting for equation in equations for setting in equation.params.values())):
        arrays += getattr(holder, "consts", ())
    for array in arrays:
        if str(getattr(array, "dtype", "float")).startswith("float"):
            yield from np.ravel(array)[:_LOOKED_AT].tolist()


def warn_of_single_precision(model: Model) -> None:
    """Warn of the float32 that a map has by its own choice: a cast, or an array of NumPy's."""
    if model.typed:
        return
    scalar = jax.ShapeDtypeStruct((), np.float64)
    size = len(traced(model).state) + bool(model.clock)
    with own_settings():
        closed = jax.make_jaxpr(model.step)([scalar] * size, [scalar] * len(model.parameters))
    if rounded := next(filter(_is_rounded, _constants(closed)), None):
        found = f"has a float32 constant, {np.float32(rounded)!s}, which is really {rounded!r}"
    elif any(
        equation.primitive.name in _ROUNDING and equation.outvars[0].aval.dtype == np.float32
        for equation in equations_in(closed)
    ):
        found = "computes partly in float32"
    else:
        return
    warn(f"the map '{model.name}' {found}, so its results are not good to float64.")
