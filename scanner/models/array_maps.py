"""Make the map of a Python function whose states are arrays. It is written with jax.numpy or with NumPy."""

from collections.abc import Callable, Collection, Sequence
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scanner_kernels.callbacks import jitted
from scanner_kernels.digest import digest_of
from scanner_kernels.network.arrays import ArrayMap
from scanner_kernels.settings import own_settings
from scanner_kernels.table import reals

from scanner.errors import InputError, first_line, line_at_fault
from scanner.models.coupling import cell_values, in_season, on_their_circles
from scanner.models.definition import Model
from scanner.models.functions import as_arguments, next_values
from scanner.models.plain.mutable import on_mutable_arrays
from scanner.models.plain.tape import DrawsRandomly, Untraceable

_SAME = 1e-9  # relative to the largest entry of a state
_TRIES = 4  # points at which a trace is held against its function
_Caller = Callable[[Sequence[Any], dict[str, Any]], Any]  # from the states, and the other arguments by name


def _caller(model: Model, vector: Callable[[Any], Any]) -> _Caller:
    python = model.python
    assert python
    function = getattr(python.function, "py_func", python.function)
    return lambda state, known: python.call(function, state, known | as_arguments(model.constants), vector)


def _image(
    model: Model, call: _Caller, shapes: Sequence[tuple[int, ...]], state: Any, values: Any, time: Any
) -> list[Any]:
    """Return the next value of each state, from the state as (node, state), in which a lone number is repeated."""
    parts = [column.reshape(shape) if shape else column[0] for column, shape in zip(state.T, shapes, strict=True)]
    known = dict(zip(model.parameters, values, strict=False)) | ({model.clock.name: time} if model.clock else {})
    returned = call(parts, known)
    if returned is None:
        raise InputError(f"the map '{model.name}' returns nothing. End it with `return` and the next state.")
    image = (
        [returned]
        if len(parts) == 1 and (hasattr(returned, "shape") or np.shape(returned) == shapes[0])
        else next_values(model.states, returned, parts)
    )
    if [np.shape(part) for part in image] != list(shapes):
        given, found = (", ".join(map(str, own)) for own in (shapes, [np.shape(part) for part in image][:8]))
        raise InputError(f"the map '{model.name}' takes states of the shape(s) {given}, and returns {found}.")
    return image


def _as_array_map(model: Model, call: _Caller, shapes: Sequence[tuple[int, ...]]) -> ArrayMap:
    def step(state: Any, rows: Any, time: Any, _: Any) -> Any:
        values = cell_values(model, list(rows))
        season = (x.astype(int) for x in in_season(values, time))
        image = on_their_circles(
            model, _image(model, call, shapes, state, values.parameters, next(season, None)), values
        )
        return jnp.stack([jnp.broadcast_to(part.ravel(), len(state)) for part in image], axis=1)

    return ArrayMap(step=step, wrapped=model.wrapped)


def _trace(array_map: ArrayMap, values: np.ndarray, state: np.ndarray) -> Any:
    with own_settings():
        return jax.make_jaxpr(lambda *given: array_map.step(*given, ()))(
            reals(*state.shape), reals(len(values)), reals()
        )


def _differs(
    model: Model, array_map: ArrayMap, shapes: Sequence[tuple[int, ...]], values: np.ndarray, state: np.ndarray
) -> bool:
    """Tell whether a trace gives other results than its function does on NumPy's own arrays, near the start."""
    from scanner.runtime.platforms import cpu_device

    chance, plain = np.random.default_rng(0), _caller(model, np.array)
    with own_settings(), jax.default_device(cpu_device()), np.errstate(all="ignore"):
        step = jitted(lambda x: array_map.step(x, values, 0.0, ()))
        for _ in range(_TRIES):
            image = _image(model, plain, shapes, state.copy(), values, 0)
            image = on_their_circles(model, image, cell_values(model, list(values)))
            theirs = np.column_stack([np.broadcast_to(np.ravel(part), len(state)) for part in image])
            if (np.abs(np.asarray(step(state)) - theirs) > _SAME * np.abs(theirs).max(axis=0)).any():
                return True
            state = theirs * np.where([bool(shape) for shape in shapes], chance.uniform(0.9, 1, state.shape), 1)
    return False


def array_map_of(
    model: Model, shape: tuple[int, ...], arrays: Collection[str], values: np.ndarray, state: np.ndarray
) -> tuple[ArrayMap, str, bool]:
    """Return the map, a hash of its trace, and whether that calls back into Python.

    `values` and `state` are those of one cell, near which the trace is checked.
    """
    assert model.python and prod(shape) == len(state)
    shapes = [shape if name in arrays else () for name in model.states]
    array_map = _as_array_map(model, _caller(model, jnp.array), shapes)
    try:
        try:
            closed = _trace(array_map, values, state)
        except InputError:
            raise
        except Exception:  # it is written with NumPy, or assigns to entries
            array_map = _as_array_map(model, on_mutable_arrays(model), shapes)
            closed = _trace(array_map, values, state)
    except InputError:
        raise
    except DrawsRandomly:
        raise InputError(
            f"the map '{model.name}' draws random numbers. For noise, type the equations with [network]."
        ) from None
    except (Exception, Untraceable) as error:
        cause = f"failed with {type(error).__name__}: {first_line(error).rstrip('.')}"
        if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.NonConcreteBooleanIndexError):
            cause = "branches on a state or a parameter, or picks entries by them. Use np.where(test, a, b)"
        raise InputError(f"the map '{model.name}' {cause}.{line_at_fault(error)}") from error
    if _differs(model, array_map, shapes, values, state):
        raise InputError(
            f"the map '{model.name}' could not be traced faithfully. A step must depend on its arguments alone, "
            "with no random numbers, and must not write into one array through a view of it."
        )
    return array_map, digest_of(closed), "callback" in str(closed)
