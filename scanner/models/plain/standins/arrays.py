"""Stand in for arrays, whose entries may be stand-ins, and for lists that a stand-in picks from."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from scanner import limits
from scanner.formula.operations import ENTRY
from scanner.models.plain.refusals import NeedsValues, Untraceable
from scanner.models.plain.standins.elementwise import ELEMENTWISE
from scanner.models.plain.standins.handlers import note_computation
from scanner.models.plain.standins.numbers import (
    Arithmetic,
    ComplexStandIn,
    StandIn,
    cast_to,
    computed,
    is_scalar,
    plain_value,
)


def holds_stand_in(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_stand_in, value.flat))
    if isinstance(value, list | tuple | dict):
        return any(map(holds_stand_in, value.values() if isinstance(value, dict) else value))
    return isinstance(value, StandIn | ComplexStandIn)


def as_numbers(value: Any) -> Any:
    """Return a value that holds no stand-in as NumPy itself would have it."""
    if isinstance(value, StandInArray):
        return np.array(value.tolist()).reshape(value.shape) if value.dtype == object else value.view(np.ndarray)
    return type(value)(map(as_numbers, value)) if type(value) in (list, tuple) else value


def as_objects(value: Any) -> np.ndarray:
    return np.array(value, object)


def as_stand_in(value: Any) -> Any:
    """Return an array as one that can take stand-ins. An array of integers keeps its type, so that it can index."""
    if not isinstance(value, np.ndarray):
        return type(value)(map(as_stand_in, value)) if type(value) in (list, tuple) else value
    if not value.ndim:
        return value[()]
    return (value.astype(object) if value.dtype.kind in "fc" else value).view(StandInArray)


def entrywise(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Apply a function of single numbers to arrays, which are broadcast."""
    parts = np.broadcast_arrays(*map(as_objects, [*arguments, *options.values()]))
    result = np.empty(parts[0].shape, object)
    for place in np.ndindex(result.shape):
        entries = [part[place] for part in parts]
        keywords = dict(zip(options, entries[len(arguments) :], strict=True))
        result[place] = function(*entries[: len(arguments)], **keywords)
    return as_stand_in(result)


def write_into(out: Any, result: Any, mask: Any = True) -> Any:
    """Put a result into the array that was given as `out`, where the mask holds."""
    if not isinstance(out, StandInArray):
        raise Untraceable("writes a state or a parameter into an array of plain numbers. Make that with np.zeros")
    out[...] = result if mask is True else entrywise(ELEMENTWISE["where"], mask, result, out)
    return out


def through_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
    rest = dict(options)
    (out,) = rest.pop("out", (None,))
    mask = rest.pop("where", True) if method == "__call__" else True
    if method == "at":
        return _in_turn(ufunc, *inputs)
    if holds_stand_in([inputs, rest]):
        dtype = rest.pop("dtype", None)
        result = _on_stand_ins(ufunc, method, inputs, rest)
        result = result if dtype is None else entrywise(lambda x: cast_to(x, dtype), result)
    else:
        with np.errstate(all="ignore"):
            result = getattr(ufunc, method)(*map(as_numbers, inputs), **{key: as_numbers(x) for key, x in rest.items()})
    return as_stand_in(result) if out is None else write_into(out, result, mask)


def _in_turn(ufunc: np.ufunc, array: Any, key: Any, *others: Any) -> None:
    """Do as `ufunc.at` does, which changes an entry as often as the key names it."""
    places = np.arange(array.size).reshape(array.shape)[as_numbers(key)]
    for place, *operands in np.broadcast(places, *map(as_objects, others)):
        index = np.unravel_index(place, array.shape)
        array[index] = ufunc(array[index], *operands)


def _on_stand_ins(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: dict[str, Any]) -> Any:
    if ufunc.signature:  # matmul, matvec and their kin take any objects that can be added and multiplied
        return ufunc(*map(as_objects, inputs), **options)
    if ufunc.__name__ not in ELEMENTWISE:
        raise Untraceable(f"calls {ufunc.__name__}, which is not among the functions that a map can have")
    function = ELEMENTWISE[ufunc.__name__]
    if method == "__call__":
        if option := min(options.keys() - {"casting", "order", "subok"}, default=None):
            raise Untraceable(f"gives {ufunc.__name__} the option `{option}`, which is not traced. Leave it out")
        return entrywise(function, *inputs)
    if (mask := options.pop("where", True)) is not True:
        if (neutral := options.get("initial") if ufunc.identity is None else ufunc.identity) is None:
            raise Untraceable(f"reduces by {ufunc.__name__} with `where` and no `initial`. Give it one")
        inputs = [entrywise(ELEMENTWISE["where"], mask, inputs[0], neutral)]
    pairwise: Any = np.frompyfunc(function, 2, 1, identity=None)
    return getattr(pairwise, method)(*map(as_objects, inputs), **options)


def _check_index(index: StandIn, length: int) -> None:
    """Have the function raise an error where an index passes either end of its list."""
    note_computation()
    if not index.term.whole and index.term.names <= index.tape.fixed:
        index.tape.fail(NeedsValues(index.term.names))
    if index.term.ends.low < -length:
        index.tape.raises_where(plain_value(index < -length))
    if index.term.ends.high >= length:
        index.tape.raises_where(plain_value(index >= length))


def entry_at(entries: Sequence[Any], index: StandIn) -> Any:
    """Return the entry at a stand-in's place: from a table of values if all are numbers, or else by a choice."""
    if not all(map(is_scalar, entries)):
        return entrywise(lambda *column: entry_at(column, index), *entries)
    _check_index(index, len(entries))
    if holds_stand_in(list(entries)):
        place = index % len(entries) if index.term.ends.low < 0 else index
        choices = reversed(list(enumerate(entries))[:-1])
        return reduce(lambda rest, pair: computed("where", place == pair[0], pair[1], rest), choices, entries[-1])
    if len(entries) > limits.TABLE_VALUES:
        raise Untraceable(f"picks from more than {limits.TABLE_VALUES:,} values, which is the limit")
    term = index.term
    while term.function == "mod" and term.operands[1] == len(entries):  # a table wraps round by itself
        term = term.operands[0]
    return StandIn(index.tape, index.tape.term(ENTRY, tuple(map(float, entries)), term))


class StandInArray(np.ndarray):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return through_ufunc(ufunc, method, inputs, options)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        place = next((i for i, part in enumerate(keys) if isinstance(part, StandIn)), None)
        if place is None or not all(isinstance(part, int | slice | StandIn) for part in keys):
            return super().__getitem__(_decided(key))
        return entry_at([self[(*keys[:place], i, *keys[place + 1 :])] for i in range(self.shape[place])], keys[place])

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, np.ndarray) and key.dtype == object and key.shape == self.shape and is_scalar(value):
            key, value = ..., entrywise(ELEMENTWISE["where"], key, value, self)
        if self.dtype != object and holds_stand_in(value):
            raise Untraceable("writes a state or a parameter into an array of integers. Make that with dtype=float")
        super().__setitem__(_decided(key), value)

    def astype(self, dtype: Any, *_: Any, **options: Any) -> Any:
        if not options.get("copy", True) and self.dtype == object and np.dtype(dtype) in (np.float64, object):
            return self
        if not holds_stand_in(self):
            return as_stand_in(as_numbers(self).astype(dtype))
        return entrywise(lambda x: cast_to(x, dtype), self)

    real: Any = property(lambda self: entrywise(ELEMENTWISE["real"], self))
    imag: Any = property(lambda self: entrywise(ELEMENTWISE["imag"], self))

    values = iloc = property(lambda self: self)  # as a series of pandas has them

    @property
    def at(self) -> "_Update":
        return _Update(self)


def _decided(key: Any) -> Any:
    """Return a mask of stand-ins as one of truth values, which takes a branch for each."""
    if isinstance(key, np.ndarray) and key.dtype == object:
        return np.array([bool(entry) for entry in key.flat]).reshape(key.shape)
    return key


class _Update:
    """This is JAX's way to change an entry of an array."""

    def __init__(self, array: StandInArray, key: Any = None) -> None:
        self.array, self.key = array, key

    def __getitem__(self, key: Any) -> "_Update":
        return _Update(self.array, key)

    def set(self, value: Any) -> StandInArray:
        changed = self.array.copy()
        changed[self.key] = value
        return changed

    def add(self, value: Any) -> StandInArray:
        return self.set(self.array[self.key] + value)


class PickableList(list[Any]):
    def __getitem__(self, key: Any) -> Any:
        plain = isinstance(key, StandIn) and all(map(is_scalar, self))
        return entry_at(self, key) if plain else super().__getitem__(key)


class PickableTuple(tuple[Any, ...]):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        plain = isinstance(key, StandIn) and all(map(is_scalar, self))
        return entry_at(self, key) if plain else super().__getitem__(key)


Arithmetic.__array_ufunc__ = StandInArray.__array_ufunc__  # type: ignore[attr-defined]
