"""Watch all that outlives a call of the copied function, to see whether the function keeps something there."""

import sys
import types
from collections.abc import Callable, Hashable
from contextlib import suppress
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from scanner.models.plain.refusals import KeepsState
from scanner.models.python.origins import is_users_module

_ABSENT, _WHOLE = object(), object()
_Contents = dict[Any, Any]  # by key, index or attribute; what cannot be put back entry by entry is under `_WHOLE`


class _Forgotten:
    """This replaces what an earlier call has left. It can be added to, as a counter is, but reading it is refused."""

    def _read(self, *_: Any, **__: Any) -> NoReturn:
        raise KeepsState().here()

    def __add__(self, _: Any) -> "_Forgotten":
        return self

    __sub__ = __add__
    __bool__ = __eq__ = __ne__ = __hash__ = __array_ufunc__ = _read  # type: ignore[assignment]


_FORGOTTEN = _Forgotten()


class NamedAttributes:
    """These are the attributes of an object or a class that have the given names, as if they were a dictionary's."""

    def __init__(self, owner: Any, names: list[str]) -> None:
        self.owner, self.names = owner, names

    def contents(self) -> _Contents:
        return {name: getattr(self.owner, name) for name in self.names if _has(self.owner, name)}

    def __setitem__(self, name: str, value: Any) -> None:
        object.__setattr__(self.owner, name, value)

    def __delitem__(self, name: str) -> None:
        object.__delattr__(self.owner, name)


def _has(owner: Any, name: str) -> bool:
    with suppress(ValueError):  # from a cell that is empty
        return hasattr(owner, name)
    return False


def _contents(holder: Any, key: Hashable) -> _Contents:
    if key is not _WHOLE:
        return {key: holder[key]} if key in holder else {}
    if isinstance(holder, NamedAttributes):
        return holder.contents()
    if isinstance(holder, type):
        return {name: entry for name, entry in vars(holder).items() if not name.startswith("__")}
    if isinstance(holder, dict):
        return dict(holder)
    if isinstance(holder, list):
        return {_WHOLE: len(holder), **dict(enumerate(holder))}
    if isinstance(holder, np.ndarray):
        return dict(enumerate(holder.flat)) if holder.dtype == object else {_WHOLE: holder.tobytes()}
    return {_WHOLE: len(holder), **{(_WHOLE, i): entry for i, entry in enumerate(holder)}}


def _put(holder: Any, key: Any, value: Any) -> None:
    if isinstance(holder, type):
        delattr(holder, key) if value is _ABSENT else setattr(holder, key, value)
    elif value is _ABSENT:
        del holder[key]
    else:
        (holder.flat if isinstance(holder, np.ndarray) else holder)[key] = value


def _is_same(old: Any, new: Any) -> bool:
    return old is new or (type(old) is type(new) and type(old) in (int, float, str, bytes) and old == new)


def _is_scratch(key: Any, value: Any) -> bool:
    """Tell whether a change may be to scratch space, which holds numbers and is written before it is read."""
    if key is _WHOLE or (isinstance(key, tuple) and key and key[0] is _WHOLE) or isinstance(value, bool):
        return False
    return value is _FORGOTTEN or isinstance(value, Number) or hasattr(value, "shape")


class Memory:
    def __init__(self) -> None:
        self._watched: dict[tuple[int, Hashable], tuple[Any, _Contents]] = {}
        self._bytes: dict[int, bytes] = {}  # of each array, by its id; they are quicker to compare than its entries
        self.written: set[tuple[tuple[int, Hashable], Any]] = set()  # the places that calls have written to

    def watch(self, holder: Any, key: Hashable = _WHOLE, anew: bool = False) -> Any:
        """Watch a container as it is now, or only one key of a dictionary. Return the container."""
        if anew or (id(holder), key) not in self._watched:
            self._watched[id(holder), key] = holder, _contents(holder, key)
            if isinstance(holder, np.ndarray):
                self._bytes[id(holder)] = holder.tobytes()
        return holder

    def _changes(self) -> list[tuple[tuple[int, Hashable], Any, Any]]:
        changes = []
        for place, (holder, old) in self._watched.items():
            if id(holder) in self._bytes and holder.tobytes() == self._bytes[id(holder)]:
                continue
            new = _contents(holder, place[1])
            for key in old | new:
                if not _is_same(old.get(key, _ABSENT), value := new.get(key, _ABSENT)):
                    changes.append((place, key, value))
        return changes

    def restore(self) -> None:
        """Undo what a call has written, and refuse it if that was more than numbers."""
        for place, key, value in self._changes():
            if not _is_scratch(key, value):
                raise KeepsState
            holder, old = self._watched[place]
            _put(holder, key, old.get(key, _ABSENT))
            self.written.add((place, key))

    def forget(self) -> None:
        """Make every place that a call has written to unreadable, so that a later call which reads it is refused."""
        for place, key in self.written:
            holder, old = self._watched[place]
            self._bytes.pop(id(holder), None)
            old[key] = _FORGOTTEN
            _put(holder, key, _FORGOTTEN)

    def refuse_change(self, function: Callable[[], Any]) -> Any:
        """Call a function line by line, and refuse the first line that changes anything."""
        lines: dict[types.FrameType, int] = {}

        def trace(frame: types.FrameType, event: str, _: Any) -> Any:
            if not is_users_module(frame.f_globals.get("__name__", "")):
                return None
            if event != "call" and frame in lines and self._changes():
                failure = KeepsState()
                failure.frames = [(frame, lines[frame])]
                raise failure
            lines[frame] = frame.f_lineno
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            return function()
        finally:
            sys.settrace(before)
