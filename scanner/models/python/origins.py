"""Tell the user's own code from that of the libraries, and see through the decorators that change no result."""

import functools
import sys
import types
from typing import Any

KNOWN_LIBRARIES = {"numpy", "scipy", "jax", "jaxlib", "numba", "pandas", "scanner", "scanner_kernels"}
CACHED = type(functools.cache(len))


def origin_of(value: Any) -> str:
    """Return the module that a function, a class or an object comes from. A wrapper comes from its decorator's."""
    if isinstance(value, types.FunctionType) and hasattr(value, "__wrapped__"):
        return str(value.__globals__.get("__name__", ""))
    module = getattr(value, "__module__", None)
    return module if isinstance(module, str) else str(type(value).__module__)


def is_users_module(name: str) -> bool:
    package = name.partition(".")[0]
    return package not in KNOWN_LIBRARIES and package not in sys.stdlib_module_names


def is_users(value: Any) -> bool:
    """Tell whether a function or a class is the user's, or an object's class is."""
    if isinstance(value, types.FunctionType):
        return is_users_module(value.__globals__.get("__name__", ""))
    if isinstance(value, type):
        return is_users_module(origin_of(value))
    return is_users_module(origin_of(value)) and is_users(type(value))


def uncompiled(function: Any) -> Any:
    """Return the function that numba was given, or else `function` itself."""
    is_numbas = type(function).__module__.startswith("numba")
    return getattr(function, "py_func", function) if is_numbas else function


def as_run(function: Any) -> Any:
    """Return the function without numba, which is slow to compile, unless numba was told to use narrower types."""
    if uncompiled(function) is function:
        return function
    narrows = any("32" in str(typed) or "int" in str(typed.return_type) for typed in function.nopython_signatures)
    return function if narrows else function.py_func


def undecorated(function: Any) -> Any:
    """Return the function inside a decorator that only compiles it, caches it or silences it, or else `function`."""
    is_silenced = isinstance(function, types.FunctionType) and origin_of(function).endswith("._ufunc_config")
    if isinstance(function, CACHED) or type(function).__name__ == "PjitFunction" or is_silenced:
        return getattr(function, "__wrapped__", function)
    return uncompiled(function)


def wrapped_by_a_library(function: Any) -> types.FunctionType | None:
    """Return the user's function that lies inside a library's decorators, if there is one."""
    inner = function
    while not is_users(inner) and hasattr(inner, "__wrapped__"):
        inner = inner.__wrapped__
    return inner if inner is not function and isinstance(inner, types.FunctionType) and is_users(inner) else None
