"""Wrap JAX's arrays so that they can be written to as NumPy's are: by index, in place, by `out` and through views."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner.models.plain.refusals import Untraceable
from scanner.models.plain.standins.handlers import note_computation

_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or", "xor")
_OTHERS = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert")
# The methods and functions of NumPy's that may give a view.
VIEWS = {"reshape", "ravel", "transpose", "swapaxes", "squeeze", "moveaxis", "expand_dims", "flip", "fliplr", "flipud"}
_Take = Callable[[Any], Any]  # makes a view, of an array of NumPy's or of JAX's


def bare(value: Any) -> Any:
    return jax.tree.map(lambda x: x.array if isinstance(x, Mutable) else x, value)


def mutable(value: Any) -> Any:
    return jax.tree.map(lambda x: Mutable(x) if isinstance(x, jax.Array) else x, value)


def holds_mutable(value: Any) -> bool:
    return any(isinstance(leaf, Mutable) for leaf in jax.tree.leaves(value))


def lifted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of JAX's as one of mutable arrays, which also takes `out`."""

    def call(*arguments: Any, out: Any = None, **options: Any) -> Any:
        note_computation()
        result = mutable(function(*bare(arguments), **bare(options)))
        return result if out is None else assigned(out, result)

    return call


def assigned(out: Any, value: Any, mask: Any = True) -> "Mutable":
    """Write a value into all of an array, or where the mask holds."""
    if not isinstance(out, Mutable):
        raise Untraceable("writes a state or a parameter into an array of plain numbers. Make that with np.zeros")
    new = bare(value) if mask is True else jnp.where(bare(mask), bare(value), out.array)
    out.array = jnp.broadcast_to(new, out.array.shape).astype(out.array.dtype)
    return out


class Mutable:
    """This holds an array of JAX's, which an assignment replaces."""

    __array_ufunc__ = None  # so that NumPy's arrays leave their operators to this class

    def __init__(self, array: Any) -> None:
        self.array = array

    def _probe(self) -> np.ndarray:
        """Return a NumPy array of the same layout, to ask NumPy which operations give a view, and which an error."""
        return np.empty(self.array.shape, bool)

    def taken(self, take: _Take) -> "Mutable":
        """Return a part or a rearrangement of the array, as a view if it is one in NumPy."""
        probe = self._probe()
        return _View(self, take) if np.may_share_memory(take(probe), probe) else Mutable(take(self.array))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "array":
            raise AttributeError(name)
        if name in VIEWS:
            return lambda *arguments, **options: self.taken(operator.methodcaller(name, *arguments, **options))
        if name == "T":
            return self.transpose()
        found = getattr(self.array, name)
        return lifted(found) if callable(found) else mutable(found)

    def fill(self, value: Any) -> None:
        assigned(self, value)

    def sort(self, axis: int = -1) -> None:
        assigned(self, jnp.sort(self.array, axis))

    def __getitem__(self, index: Any) -> "Mutable":
        if holds_mutable(index):  # past the end lies NaN, and not the last entry
            note_computation()
            return Mutable(self.array.at[bare(index)].get(mode="fill"))
        return self.taken(operator.itemgetter(np.array(index) if isinstance(index, list) else index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if not holds_mutable(index):
            self._probe()[index]
        index, value = bare((np.array(index) if isinstance(index, list) else index, value))
        if getattr(index, "dtype", None) == np.dtype(bool) and not np.ndim(value):
            assigned(self, value, index.reshape(index.shape + (1,) * (self.array.ndim - index.ndim)))
        else:
            self.array = self.array.at[index].set(jnp.asarray(value).astype(self.array.dtype))

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Any:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.array)

    def __index__(self) -> int:
        return operator.index(self.array)


class _View(Mutable):
    """This is a part of another array. It shows what is written to that one, and writes to it."""

    def __init__(self, base: Mutable, take: _Take) -> None:
        self._base, self._take = base, take

    def _probe(self) -> Any:
        return self._take(self._base._probe())

    @property
    def array(self) -> Any:
        return self._take(self._base.array)

    @array.setter
    def array(self, value: Any) -> None:
        whole = self._base.array
        places = self._take(np.arange(whole.size).reshape(whole.shape))
        self._base.array = whole.ravel().at[places].set(value).reshape(whole.shape)


def _reflected(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda right, left: function(left, right)


def _in_place(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Return the operator that changes an array, and so all its other names. A single number is not changed."""
    return lambda array, other: assigned(array, function(array, other)) if array.ndim else function(array, other)


for _name in (*_BINARY, *_OTHERS):
    setattr(Mutable, f"__{_name}__", lifted(getattr(operator, f"__{_name}__")))
for _name in _BINARY:
    setattr(Mutable, f"__r{_name}__", lifted(_reflected(getattr(operator, f"__{_name}__"))))
    setattr(Mutable, f"__i{_name}__", _in_place(getattr(Mutable, f"__{_name}__")))
