"""Make the map of a Python function whose states are arrays. It is written with jax.numpy or with NumPy."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scanner_kernels.network.arrays import ArrayMap
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.table import reals
from scanner_kernels.tracing.digest import digest_of

from scanner.errors import InputError, line_at_fault
from scanner.models.arrays.agreement import ArrayWitness, Shapes, array_image
from scanner.models.arrays.jax_copies import ArrayCopier, BareCopier, WideningCopier
from scanner.models.arrays.mutable import bare, lifted, mutable
from scanner.models.definition import Model
from scanner.models.networks.coupling import cell_values, in_season, on_their_circles
from scanner.models.networks.driving import Drive
from scanner.models.plain.copying.copies import Copier
from scanner.models.plain.refusals import DrawsRandomly, Unmodelled, Untraceable, cause_of
from scanner.models.plain.standins.tape import Tape
from scanner.models.plain.trials import refuse_unmodelled, tried
from scanner.models.python.functions import Caller, as_arguments, caller_of, with_function
from scanner.models.python.precision import narrow_constants, refuse_rounded_constants, rounds_in_float32


def shapes_of(model: Model, shape: tuple[int, ...], arrays: Collection[str]) -> Shapes:
    return [shape if name in arrays else () for name in model.states]


def _copy_caller(model: Model, copier: Copier | None = None) -> Caller:
    """Return a caller of a copy of the map's function. By default each call makes its own, on mutable arrays."""
    python = model.python
    assert python
    constants = as_arguments(model.constants)

    def call(state: Sequence[Any], known: dict[str, Any]) -> Any:
        copy = copier or ArrayCopier(Tape())
        function = copy(python.function)
        built_in = {name: copy(value) for name, value in constants.items()}
        if not isinstance(copy, ArrayCopier):
            return python.call(function, state, known | built_in, jnp.array)
        return bare(python.call(function, mutable(list(state)), mutable(known) | built_in, lifted(jnp.array)))

    return call


def _as_array_map(model: Model, call: Caller, shapes: Shapes) -> ArrayMap:
    def step(state: Any, rows: Any, time: Any, _: Any) -> Any:
        values = cell_values(model, list(rows))
        season = (x.astype(int) for x in in_season(values, time))
        image = array_image(model, call, shapes, state, values.parameters, next(season, None))
        image = on_their_circles(model, image, values)
        return jnp.stack([jnp.broadcast_to(part.ravel(), len(state)) for part in image], axis=1)

    return ArrayMap(step=step, wrapped=model.wrapped)


class _Tracer:
    """This traces a map's function in one way or another, for a state and values of the given shapes."""

    def __init__(self, drive: Drive, shapes: Shapes, values: np.ndarray, state: np.ndarray) -> None:
        self.drive, self.model, self.shapes = drive, drive.model, shapes
        self.given = reals(*state.shape), reals(len(values)), reals()

    def trace(self, call: Caller) -> Any:
        step = self.drive.on_arrays(_as_array_map(self.model, call, self.shapes), max(self.shapes)).step
        with own_settings():
            return jax.make_jaxpr(lambda *given: step(*given, ()))(*self.given)

    def _digest_of_copy(self, copier: Copier) -> str:
        return digest_of(self.trace(_copy_caller(self.model, copier)))

    def as_jax(self, copier: Copier) -> Caller | None:
        """Return a caller of the function itself, if JAX can trace that."""
        call = caller_of(self.model, jnp.array)
        refuse_unmodelled(copier, self._digest_of_copy)
        try:
            self.trace(call)
        except InputError:
            raise
        except Exception:
            return None
        return call

    def caller(self) -> tuple[Caller, list[Any]]:
        """Return the caller to scan with, and all that the function uses.

        A function in NumPy is copied, since JAX's own arrays have no views and are never changed in place.
        """
        copier, plain = ArrayCopier(Tape()), BareCopier(Tape())
        try:
            tried(copier, self._digest_of_copy)
        except (Unmodelled, DrawsRandomly):
            raise
        except (Exception, Untraceable):
            if not (call := self.as_jax(plain)):
                raise
            return call, plain.originals
        with suppress(InputError):
            if copier.meant_for_jax and (call := self.as_jax(plain)):
                return call, plain.originals
        return _copy_caller(self.model), copier.originals


def _cause(error: BaseException) -> str:
    if isinstance(error, DrawsRandomly):
        return 'draws random numbers. Take them as a keyword, with noise={"xi": "normal"}'
    if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.NonConcreteBooleanIndexError):
        return "branches on a state or a parameter, or picks entries by them. Use np.where(test, a, b)"
    return cause_of(error)


def array_map_of(
    drive: Drive, shape: tuple[int, ...], arrays: Collection[str], values: np.ndarray, state: np.ndarray
) -> tuple[ArrayMap, str, bool]:
    """Return the map without its drive, a hash of its trace, and whether that calls back into Python.

    `values` and `state` are those of one cell, near which the trace is checked.
    """
    model = drive.model
    assert model.python and prod(shape) == len(state)
    shapes = shapes_of(model, shape, arrays)
    tracer = _Tracer(drive, shapes, values, state)
    try:
        call, used = tracer.caller()
        closed = tracer.trace(call)
    except InputError:
        raise
    except (Exception, Untraceable) as error:
        raise InputError(f"the map '{model.name}' {_cause(error)}.{line_at_fault(error)}") from error
    refuse_rounded_constants(model, used)
    array_map = _as_array_map(model, call, shapes)
    driven = drive.on_arrays(array_map, shape)
    ArrayWitness(model, drive, driven, shapes).hold_near(values, state)
    if narrow_constants(used):
        with own_settings():
            widened = with_function(model, WideningCopier(Tape())(model.python.function))
        try:
            ArrayWitness(widened, drive, driven, shapes).hold_near(values, state)
        except InputError:
            raise rounds_in_float32(model) from None
    return array_map, digest_of(closed), "callback" in str(closed)
