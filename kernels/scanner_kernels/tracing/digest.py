"""Hash a traced map by its structure: its operations, how they are wired, their settings and their constants."""

import hashlib
from collections.abc import Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, Primitive

from scanner_kernels.tracing.graph import called


def digest_of(value: Any) -> str:
    """Return a hash that is the same in any process for values of the same structure."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Enum | Primitive | np.dtype):
        yield value.name.encode()
    elif value is None or isinstance(value, str | int):
        yield str(value).encode()
    elif isinstance(value, list | tuple):
        yield b"%d items" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, Mapping):
        yield from _parts(sorted(value.items()))
    elif isinstance(value, Set):
        yield from _parts(sorted(map(digest_of, value)))
    elif hasattr(value, "eqns"):
        yield from _parts(_description(value))
    elif is_dataclass(value) and not isinstance(value, type):
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, float | complex) or (hasattr(value, "__array__") and not isinstance(value, type)):
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        yield from (*_parts((array.dtype, array.shape)), array.tobytes())
    else:  # An object such as a sharding is known only by its repr. An address in that would differ in each process.
        yield (type(value).__name__ if " at 0x" in repr(value) else repr(value)).encode()


def _description(closed: Any) -> list[Any]:
    """Describe a jaxpr with its variables numbered, and each call by what it calls, whatever its name."""
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers: dict[Any, int] = {}

    def describe(atoms: Any) -> Iterator[tuple[Any, ...]]:
        for atom in atoms:
            identity = np.asarray(atom.val) if isinstance(atom, Literal) else numbers.setdefault(atom, len(numbers))
            yield identity, getattr(atom.aval, "shape", None), getattr(atom.aval, "dtype", None)

    parts = [list(getattr(closed, "consts", ())), list(describe(jaxpr.constvars)), list(describe(jaxpr.invars))]
    for equation in jaxpr.eqns:
        operation = called(equation) or (equation.primitive, equation.params)
        parts.append([operation, list(describe(equation.invars)), list(describe(equation.outvars))])
    return [*parts, list(describe(jaxpr.outvars))]
