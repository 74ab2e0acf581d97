"""Copy the user's classes and objects. The copy of a class is a subclass, with copies of its members."""

import abc
import copy
import enum
import functools
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from scanner.models.plain.copying.memory import Memory, NamedAttributes
from scanner.models.python.origins import is_users

# These make, find or store attributes, and work on the copy as they are.
_MACHINERY = {"__new__", "__init_subclass__", "__class_getitem__", "__setattr__", "__delattr__", "__getattribute__"}


class Copying(Protocol):
    """This copies any value, and knows the copies that are under way."""

    memory: Memory

    def __call__(self, value: Any) -> Any: ...
    def kept(self, value: Any, made: Any) -> Any: ...


def _is_plain_class(kind: type) -> bool:
    return type(kind) in (type, abc.ABCMeta)


def _member(name: str, member: Any, copier: Copying) -> Any:
    """Return the copy of a method, of a property or of a value that a class holds."""
    if isinstance(member, staticmethod | classmethod):
        return type(member)(copier(member.__func__))
    if isinstance(member, property):
        return property(*map(copier, (member.fget, member.fset, member.fdel)))
    if isinstance(member, functools.cached_property):
        compute = copier(member.func)
        return property(lambda instance: vars(instance)[name] if name in vars(instance) else compute(instance))
    return copier(member)


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """Yield the members to copy. A class that a library builds, as pydantic does, holds much of that library's own."""
    for name, member in vars(kind).items():
        is_code = isinstance(member, types.FunctionType | staticmethod | classmethod | property | np.ndarray)
        is_value = _is_plain_class(kind) and not name.startswith(("__", "_abc_"))
        if name not in _MACHINERY and (is_code or is_value):
            yield name, member


def copied_class(kind: type, copier: Copying) -> type:
    """Return the copy of a class. The copies of its bases come right after the class itself, where `super()` looks."""
    if issubclass(kind, BaseException | enum.Enum) or getattr(kind, "_is_protocol", False):
        return kind
    bases = [copier(base) for base in kind.__bases__ if is_users(base) and _is_plain_class(base)]
    try:
        made = types.new_class(
            kind.__name__,
            (kind, *(base for base in bases if base not in kind.__bases__)),
            exec_body=lambda body: body.update(__slots__=(), __module__=kind.__module__),
        )
    except TypeError:  # it is compiled, or takes no subclass
        return kind
    copier.kept(kind, made)
    for name, member in _members(kind):
        if (copied := _member(name, member, copier)) is not member:
            type.__setattr__(made, name, copied)
    copier.memory.watch(made)
    return made


def _slots(value: Any) -> list[str]:
    members = (pair for kind in type(value).__mro__ if is_users(kind) for pair in vars(kind).items())
    return [name for name, member in members if isinstance(member, types.MemberDescriptorType)]


def copied_object(value: Any, copier: Copying) -> Any:
    slots = _slots(value)
    if isinstance(value, int | float | str | enum.Enum) or not (hasattr(value, "__dict__") or slots):
        return value
    made = copier.kept(value, copy.copy(value))
    if made is value:
        return value
    in_slots = NamedAttributes(made, slots)
    for name, entry in in_slots.contents().items():
        in_slots[name] = copier(entry)
    copier.memory.watch(in_slots)
    if hasattr(value, "__dict__"):
        vars(made).update({name: copier(entry) for name, entry in vars(value).items()})
        copier.memory.watch(vars(made))
    if is_users(value):
        with suppress(TypeError):  # its class is compiled
            object.__setattr__(made, "__class__", copier(type(value)))
    return made
