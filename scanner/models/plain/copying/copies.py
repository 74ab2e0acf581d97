"""Copy a function and all that it uses, with the libraries in the copy swapped. The originals stay as they are."""

import array
import collections
import contextlib
import copy
import functools
import inspect
import io
import random
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from scanner.models.definition import Model
from scanner.models.plain.copying import classes, libraries
from scanner.models.plain.copying.convolutions import convolution
from scanner.models.plain.copying.flattening import flattened, helpers_for
from scanner.models.plain.copying.helpers import call_merging
from scanner.models.plain.copying.memory import Memory, NamedAttributes
from scanner.models.plain.refusals import DrawsRandomly, KeepsState, Untraceable
from scanner.models.plain.standins.arrays import PickableList, PickableTuple, as_stand_in, entrywise
from scanner.models.plain.standins.tape import Tape
from scanner.models.python.functions import with_function
from scanner.models.python.origins import CACHED, is_users, origin_of, undecorated, wrapped_by_a_library

RANDOM_MODULES = ("numpy.random", "random", "secrets")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_SEEDED = {"default_rng", "RandomState", "Random", "Generator", "PCG64", "MT19937"}  # with a seed, these give constants
_DRAWS = ("rvs", "sample", "resample")
_COLLECTIONS = (list, set, collections.deque, bytearray, array.array)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _swapped_module(module: types.ModuleType, members: dict[str, Any], copier: "Copier") -> Any:
    """Return a module whose `members` are copied when they are asked for."""

    class Swapped:
        def __getattr__(self, name: str) -> Any:
            if name not in members:
                members[name] = copier(getattr(module, name))
                copier.memory.watch(members, name, anew=True)  # an import may have put it there only now
            return members[name]

        def __setattr__(self, name: str, value: Any) -> None:
            getattr(self, name, None)
            copier.memory.watch(members, name)
            members[name] = value

    return Swapped()


class _Refusing:
    """This takes the place of something that must not be used. `failure` makes the refusal from the name used."""

    def __init__(self, tape: Tape, failure: Callable[[str], Untraceable], name: str = "") -> None:
        self.__tape, self.__failure, self.__name = tape, failure, name

    def __getattr__(self, name: str) -> "_Refusing":
        return _Refusing(self.__tape, self.__failure, name)

    def __call__(self, *_: Any, **__: Any) -> Any:
        self.__tape.fail(self.__failure(self.__name))

    __iter__ = __next__ = __call__


class _Distribution:
    """This takes the place of one of SciPy's distributions, and refuses to draw from it."""

    def __init__(self, real: Any, tape: Tape) -> None:
        self.__real, self.__tape = real, tape

    def __getattr__(self, name: str) -> Any:
        return _Refusing(self.__tape, DrawsRandomly, name) if name in _DRAWS else getattr(self.__real, name)

    def __call__(self, *arguments: Any, **options: Any) -> "_Distribution":
        return _Distribution(self.__real(*arguments, **options), self.__tape)


def _is_distribution(value: Any) -> bool:
    kind = value if isinstance(value, type) else type(value)
    return kind.__module__.startswith("scipy.stats") and any(hasattr(kind, name) for name in _DRAWS)


def _lost_decorator(inner: types.FunctionType) -> Untraceable:
    place = f"{inner.__code__.co_filename}, line {inner.__code__.co_firstlineno}"
    return Untraceable(
        f"has '{inner.__name__}' ({place}) inside a decorator that is not traced. Take that off, or write the whole "
        "map with jax.numpy"
    )


def _is_iterator(value: Any) -> bool:
    """Tell whether taking from a value changes it. The user's own classes are copied, and a log is only written to."""
    if isinstance(value, io.IOBase):
        return not value.closed and not value.writable()
    return isinstance(value, Iterator) and not is_users(value)


class Copier:
    """Called with any value of the user's, this returns a copy that works on stand-ins."""

    built_ins: Mapping[str, Any] = libraries.BUILT_INS

    def __init__(self, tape: Tape, flatten: bool = False) -> None:
        self.tape, self.flatten = tape, flatten
        self.memory = Memory()
        self.merges = True  # the branches of a helper, as soon as it is called
        self.meant_for_jax = False  # it has met JAX, or a float32, whose rounding only JAX's own trace keeps
        self._copies: dict[int, tuple[Any, Any]] = {}  # each with its original, so that no id is used again
        self._globals: dict[int, dict[str, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self.kept(value, self._copy(value))
        return self._copies[id(value)][1]

    def kept(self, value: Any, made: Any) -> Any:
        """Note a copy before its parts are made, since they may lead back to it."""
        self._copies[id(value)] = value, made
        return made

    @property
    def originals(self) -> list[Any]:
        """Return all that the function has been seen to use."""
        return [value for value, _ in self._copies.values()]

    def _copy(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return _swapped_module(value, self._globals.setdefault(id(vars(value)), {}), self)
        self.meant_for_jax |= str(getattr(value, "dtype", "")) == "float32" or origin_of(value).startswith("jax")
        if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
            return _Refusing(self.tape, DrawsRandomly, getattr(value, "__name__", ""))
        if _is_distribution(value):
            return _Distribution(value, self.tape)
        if _is_distribution(owner := getattr(value, "__self__", None)):
            return getattr(_Distribution(owner, self.tape), value.__name__)
        if _is_iterator(value):
            return _Refusing(self.tape, lambda _: KeepsState())
        if callable(value):
            return self._callable(value)
        if hasattr(value, "__array__") and hasattr(value, "dtype"):
            made = self._array(value)
            return self.memory.watch(made) if isinstance(made, np.ndarray) else made
        if isinstance(value, (tuple, dict, *_COLLECTIONS)):
            return self._container(value)
        is_own = is_users(value) or type(value).__name__.endswith("Namespace")
        return classes.copied_object(value, self) if is_own else value

    def _array(self, value: Any) -> Any:
        return as_stand_in(np.array(value))

    def _sequence(self, value: list[Any] | tuple[Any, ...]) -> Any:
        return (PickableList if isinstance(value, list) else PickableTuple)(map(self, value))

    def _container(self, value: Any) -> Any:
        if type(value) is tuple:
            return self._sequence(value)
        if type(value) is list:
            return self.memory.watch(self._sequence(value))
        if isinstance(value, tuple):
            return self(type(value))._make(map(self, value)) if hasattr(value, "_make") else value
        made = self.kept(value, copy.copy(value))
        for key, entry in value.items() if isinstance(value, dict) else ():
            made[key] = self(entry)
        return self.memory.watch(made)

    def _callable(self, value: Any) -> Any:
        owner = getattr(value, "__self__", None)
        if isinstance(value, types.MethodType) and (is_users(owner) or is_users(value.__func__)):
            return types.MethodType(self(value.__func__), self(owner))
        if _is_iterator(owner) or isinstance(owner, (dict, np.ndarray, *_COLLECTIONS)):
            return getattr(self(owner), value.__name__)
        if is_users(value):
            if isinstance(value, types.FunctionType):
                return self._function(value)
            return (classes.copied_class if isinstance(value, type) else classes.copied_object)(value, self)
        if isinstance(value, Model) and value.python and not value.python.is_read:
            return with_function(value, self(value.python.function))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if isinstance(value, np.vectorize) or type(value).__name__ == "DUFunc":  # the latter is numba's
            return self._vectorized(value, self(getattr(value, "pyfunc", None) or value.__wrapped__))
        if inner := wrapped_by_a_library(value):
            return self._decorated(value, inner)
        return self._of_library(value, origin_of(value), getattr(value, "__name__", ""))

    def _vectorized(self, value: Any, function: Callable[..., Any]) -> Any:
        return functools.partial(entrywise, function)

    def _decorated(self, value: Any, inner: types.FunctionType) -> Any:
        self.meant_for_jax |= type(value).__module__.startswith("jax")
        if isinstance(value, CACHED):
            return self._cached(value, self(undecorated(value)))
        if undecorated(value) is not value:
            return self(undecorated(value))
        if origin_of(value) == "contextlib" and inspect.isgeneratorfunction(inner):
            return contextlib.contextmanager(self(inner))
        return self._of_decorator(value, _lost_decorator(inner))

    def _cached(self, value: Any, uncached: Callable[..., Any]) -> Any:
        """Return the copy of a cached function. Its results for constants outlive the call, so they are watched."""

        def call(*arguments: Any, **options: Any) -> Any:
            are_constants = all(isinstance(x, int | float | str | None) for x in (*arguments, *options.values()))
            return self(value(*arguments, **options)) if are_constants else uncached(*arguments, **options)

        return call

    def _of_decorator(self, value: Any, failure: Untraceable) -> Any:
        return lambda *_, **__: self.tape.fail(failure)

    def _of_library(self, value: Any, origin: str, name: str) -> Any:
        if origin.startswith(RANDOM_MODULES):
            dice = _Refusing(self.tape, DrawsRandomly, name)
            return (lambda seed=None: dice() if seed is None else value(seed)) if name in _SEEDED else dice
        if origin.startswith("jax") and not name.startswith(("float", "int", "bool", "complex")):
            return libraries.of_jax(value, name)
        if origin.startswith("jax"):
            value = getattr(np, name, value)
        if name == "prange":
            return range
        if origin in ("math", "cmath"):
            return (libraries.of_math if origin == "math" else libraries.of_cmath)(value, name)
        if convolve := convolution(origin, name):
            return libraries.of_convolution(value, convolve)
        if isinstance(value, type) and not issubclass(value, np.number):
            return value
        return libraries.of_numpy(value, name) if origin.startswith(("numpy", "scipy.special", "jax")) else value

    def _globals_of(self, function: types.FunctionType) -> dict[str, Any]:
        def imported(name: str, _: Any = None, __: Any = None, members: Any = (), level: int = 0) -> Any:
            return self(function.__builtins__["__import__"](name, function.__globals__, None, members, level))  # type: ignore[attr-defined]

        names = self._globals.setdefault(id(function.__globals__), {})
        names.setdefault("__builtins__", {**self.built_ins, "__import__": imported, **helpers_for(self.tape)})
        return names

    def _function(self, function: types.FunctionType) -> Any:
        namespace = self._globals_of(function)
        closure = function.__closure__ or ()
        new_cells = [cell for cell in closure if id(cell) not in self._copies]
        for cell in new_cells:
            self.kept(cell, types.CellType())
        code = flattened(function) if self.flatten else function.__code__
        made = types.FunctionType(code, namespace, function.__name__, None, tuple(map(self, closure)))
        merging = self.kept(function, lambda *arguments, **options: self._call(made, arguments, options))
        for name in [*_names_in(function.__code__), "__name__"]:
            if name in function.__globals__ and name not in namespace:
                namespace[name] = self(function.__globals__[name])
            self.memory.watch(namespace, name)
        for name, cell in zip(function.__code__.co_freevars, closure, strict=True):
            if any(cell is new for new in new_cells):
                self._fill(cell, is_class=name == "__class__")
        made.__defaults__ = function.__defaults__ and tuple(map(self, function.__defaults__))
        made.__kwdefaults__ = function.__kwdefaults__ and self(function.__kwdefaults__)
        merging.__name__ = function.__name__
        vars(merging).update({name: self(entry) for name, entry in vars(function).items() if name[0] != "_"})
        self.memory.watch(vars(merging))
        return merging

    def _fill(self, cell: types.CellType, is_class: bool) -> None:
        """Fill the copy of a closure's cell. The cell that `super()` reads keeps the original class."""
        with contextlib.suppress(ValueError):  # it is empty
            self(cell).cell_contents = cell.cell_contents if is_class else self(cell.cell_contents)
        self.memory.watch(NamedAttributes(self(cell), ["cell_contents"]))

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        return call_merging(self.tape, function, arguments, options) if self.merges else function(*arguments, **options)
