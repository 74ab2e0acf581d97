"""Give the functions of NumPy, `math`, SciPy, `jax.numpy` and Python itself versions that also take stand-ins."""

import builtins
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from scanner.models.plain.copying.convolutions import ArrayKit
from scanner.models.plain.refusals import Untraceable
from scanner.models.plain.standins.arrays import (
    PickableList,
    PickableTuple,
    StandInArray,
    as_numbers,
    as_objects,
    as_stand_in,
    entrywise,
    holds_stand_in,
    write_into,
)
from scanner.models.plain.standins.elementwise import ELEMENTWISE, IN_MATH
from scanner.models.plain.standins.numbers import ComplexStandIn, StandIn, cast_to, computed, truncated

_LARGEST_SOLVED = 4  # rows; Cramer's rule needs no pivots, but its cost is a factorial
_ASKS_TYPE = "asks whether a whole number is an int or a float, which a trace does not keep. Test its value"


def _array(entries: Any, dtype: Any = None, *, copy: bool | None = True, order: Any = None, ndmin: int = 0) -> Any:
    if not copy and isinstance(entries, StandInArray) and entries.ndim >= ndmin:
        return entries if dtype is None else entries.astype(dtype, copy=False)
    made = np.array(entries, object, ndmin=ndmin)
    return as_stand_in(made) if dtype is None else entrywise(lambda x: cast_to(x, dtype), made)


def _filled(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(as_objects(fill_value), shape), dtype)


def _without_nan(x: Any, copy: bool = True, **replacements: Any) -> Any:
    result = entrywise(ELEMENTWISE["nan_to_num"], x, **replacements)
    return result if copy or not isinstance(x, np.ndarray) else write_into(x, result)


def _interpolated(x: Any, xp: Sequence[Any], fp: Sequence[Any], left: Any = None, right: Any = None) -> Any:
    def at(point: Any) -> Any:
        value = computed("where", point > xp[-1], fp[-1] if right is None else right, fp[-1])
        for i in reversed(range(len(xp) - 1)):
            line = (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]) * (point - xp[i]) + fp[i]
            value = computed("where", point < xp[i + 1], line, value)
        return computed("where", point < xp[0], fp[0] if left is None else left, value)

    return entrywise(at, x)


def _selected(tests: Sequence[Any], choices: Sequence[Any], default: Any = 0) -> Any:
    pairs = reversed(list(zip(tests, choices, strict=True)))
    return reduce(lambda rest, pair: entrywise(ELEMENTWISE["where"], *pair, rest), pairs, default)


def _piecewise(x: Any, tests: Sequence[Any], pieces: Sequence[Any]) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    return _selected(tests[::-1], values[: len(tests)][::-1], *values[len(tests) :])


def _determinant(matrix: Any) -> Any:
    rows = as_objects(matrix)
    if len(rows) > _LARGEST_SOLVED:
        raise Untraceable(f"factorises a matrix of more than {_LARGEST_SOLVED} rows. Write the map with jax.numpy")
    minors = (_determinant(np.delete(rows[1:], j, axis=1)) if len(rows) > 1 else 1 for j in range(len(rows)))
    return sum((-1) ** j * rows[0, j] * minor for j, minor in enumerate(minors))


def _inverse(matrix: Any) -> Any:
    rows = as_objects(matrix)

    def cofactor(i: int, j: int) -> Any:
        return (-1) ** (i + j) * _determinant(np.delete(np.delete(rows, i, 0), j, 1)) if len(rows) > 1 else 1

    return _array([[cofactor(j, i) for j in range(len(rows))] for i in range(len(rows))]) / _determinant(rows)


def _like(make: Callable[..., Any]) -> Callable[..., Any]:
    def make_like(like: Any, dtype: Any = None, *, shape: Any = None) -> Any:
        kind = float if dtype is None or np.dtype(dtype) == object else dtype
        return make(np.shape(as_objects(like)) if shape is None else shape, kind)

    return make_like


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("array", "copy", "float64", "double", "complex128"), _array),
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray"), partial(_array, copy=None)),
    **dict.fromkeys(("int64", "int32", "int_"), lambda x: _array(x, int)),
    "zeros_like": _like(np.zeros),
    "empty_like": _like(np.zeros),
    "ones_like": _like(np.ones),
    "full": _filled,
    "nan_to_num": _without_nan,
    "isscalar": lambda x: isinstance(x, StandIn | ComplexStandIn),
    "interp": _interpolated,
    "select": _selected,
    "piecewise": _piecewise,
    "norm": lambda vector: computed("sqrt", sum(x**2 for x in as_objects(vector).flat)),
    "det": _determinant,
    "inv": _inverse,
    "solve": lambda matrix, right: _inverse(matrix) @ _array(right),
}


def _as_argument(value: Any) -> Any:
    """Return a list of stand-ins as an array, so that NumPy hands its arithmetic back to us."""
    if isinstance(value, list | tuple) and holds_stand_in(value) and not any(np.ndim(part) for part in value):
        return _array(value)
    return value


class Tolerant:
    """This is a library's function or type. Without stand-ins among its arguments, the real one does the work."""

    def __init__(self, real: Any, on_stand_ins: Callable[..., Any]) -> None:
        self.real, self.on_stand_ins = real, on_stand_ins
        if isinstance(real, type):
            self.dtype = np.dtype(real)  # by which NumPy takes it for a type

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)

    def __or__(self, other: Any) -> tuple[Any, Any]:  # as in isinstance(x, int | float)
        return self, other

    __ror__ = __or__

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(self.real, np.ufunc) and ("out" in options or len(arguments) > self.real.nin):
            return self.on_stand_ins(*arguments, **options)
        if (out := options.pop("out", None)) is not None:
            return write_into(out, self(*arguments, **options))
        if holds_stand_in([arguments, options]):
            return as_stand_in(self.on_stand_ins(*arguments, **options))
        if getattr(options.get("dtype"), "kind", "") == "O":  # as in np.zeros(2, dtype=u.dtype)
            options["dtype"] = float
        return self._on_numbers(arguments, options)

    def _on_numbers(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Call the real function on plain copies of our arrays. If it changes or views one, do the same with ours."""
        numbers = as_numbers(arguments)
        result = self.real(*numbers, **{key: as_numbers(x) for key, x in options.items()})
        for ours, copied in zip(arguments, numbers, strict=True):
            if not (isinstance(ours, StandInArray) and ours.dtype == object):
                continue
            if copied.tobytes() != as_numbers(ours).tobytes():
                ours[...] = copied
            if result is copied:
                return ours
            if isinstance(result, np.ndarray) and np.may_share_memory(result, copied):
                return as_stand_in(self.on_stand_ins(*arguments, **options))
        return as_stand_in(result)


def of_numpy(real: Any, name: str) -> Tolerant:
    if name in _ON_ARRAYS:
        return Tolerant(real, _ON_ARRAYS[name])
    if name in ELEMENTWISE and not isinstance(real, np.ufunc):
        return Tolerant(real, partial(entrywise, ELEMENTWISE[name]))
    return Tolerant(real, lambda *arguments, **options: real(*map(_as_argument, arguments), **options))


def of_math(real: Any, name: str) -> Any:
    return Tolerant(real, IN_MATH[name]) if name in IN_MATH else real


def of_cmath(real: Any, name: str) -> Any:
    """Return the tolerant version of a function that takes a real number for a complex one."""
    if name not in ELEMENTWISE:
        return real
    if name not in ("sqrt", "log"):  # the others are real on real numbers, or are refused
        return Tolerant(real, ELEMENTWISE[name])
    return Tolerant(real, lambda z: ELEMENTWISE[name](ComplexStandIn(z.real, z.imag)))


def of_convolution(real: Any, convolve: Callable[..., Any]) -> Tolerant:
    """Return the tolerant version of one of SciPy's convolutions, which `convolve` writes as sums."""

    def on_stand_ins(*arguments: Any, output: Any = None, **options: Any) -> Any:
        result = convolve(_STAND_INS, *arguments, **options)
        return result if output is None else write_into(output, result)

    return Tolerant(real, on_stand_ins)


_STAND_INS = ArrayKit(of=_array, pad=lambda *given, **options: as_stand_in(np.pad(*given, **options)), exp=np.exp)


def of_jax(real: Any, name: str) -> Any:
    """Return what does for stand-ins the work of a function of JAX's."""
    if name in _IN_LAX:
        return _IN_LAX[name]
    if (same := getattr(np, name, None) or getattr(np.linalg, name, None)) is not None:
        return of_numpy(same, name)
    if name in ELEMENTWISE:
        return partial(entrywise, ELEMENTWISE[name])

    def refuse(*_: Any, **__: Any) -> None:
        raise Untraceable(f"calls JAX's {name}, which needs the whole map to be written with JAX")

    return refuse


_IN_LAX: dict[str, Callable[..., Any]] = {
    "cond": lambda test, yes, no, *operands: yes(*operands) if test else no(*operands),
    "fori_loop": lambda first, end, body, value: reduce(lambda carry, i: body(i, carry), range(first, end), value),
}


def _extreme(real: Any, of_two: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def extreme(*arguments: Any, **options: Any) -> Any:
        values = list(arguments[0]) if len(arguments) == 1 else arguments
        if options or not any(isinstance(value, StandIn) for value in values):
            return real(values, **options)
        return reduce(of_two, values)

    return extreme


def _first_unless_passed(function: str, first: Any, second: Any) -> Any:
    """Return the least or the greatest of two as Python does, for which a NaN that comes second does not count."""
    extreme = computed(function, first, second)
    may_be_nan = isinstance(second, StandIn) and second.term.may_be_nan
    return computed("where", second != second, first, extreme) if may_be_nan else extreme


def _real_kinds(kinds: Any) -> tuple[Any, ...]:
    if isinstance(kinds, tuple):
        return tuple(kind for entry in kinds for kind in _real_kinds(entry))
    if kinds is _type_of:
        return (type,)
    return (kinds.real if isinstance(kinds, Tolerant) else kinds,)


def _examples(value: Any) -> list[Any]:
    """Return a number of each type that a value may have in the function itself."""
    if isinstance(value, StandIn):
        return [0.0, 0] if value.term.whole else [0.0]
    return [0j if isinstance(value, ComplexStandIn) else value]


def _is_instance(value: Any, kinds: Any) -> bool:
    answers = {isinstance(example, _real_kinds(kinds)) for example in _examples(value)}
    if len(answers) > 1:
        value.tape.fail(Untraceable(_ASKS_TYPE))
    return answers.pop()


def _type_of(value: Any, *rest: Any) -> Any:
    """Return a type as the copy knows it by name, so that `type(x) is float` holds."""
    if rest:
        return type(value, *rest)
    if len(examples := _examples(value)) > 1:
        value.tape.fail(Untraceable(_ASKS_TYPE))
    kind = type(examples[0])
    kind = {StandInArray: np.ndarray, PickableList: list, PickableTuple: tuple}.get(kind, kind)
    return BUILT_INS[kind.__name__] if kind in (int, float, complex) else kind


BUILT_INS: dict[str, Any] = vars(builtins) | {
    "min": _extreme(min, partial(computed, "minimum")),
    "max": _extreme(max, partial(computed, "maximum")),
    "float": Tolerant(float, lambda x: x.item()),
    "int": Tolerant(int, lambda x: truncated(x.item())),
    "complex": Tolerant(complex, lambda real, imag=0.0: operator.add(real, 1j * imag)),
    "isinstance": _is_instance,
    "type": _type_of,
    "print": lambda *_, **__: None,
}
# A measure gets Python's own rule for NaN. It has no derivative for the added choice to spoil, and no orbit that
# would reveal a NaN by diverging.
BUILT_INS_OF_MEASURES = BUILT_INS | {
    "min": _extreme(min, partial(_first_unless_passed, "minimum")),
    "max": _extreme(max, partial(_first_unless_passed, "maximum")),
}
