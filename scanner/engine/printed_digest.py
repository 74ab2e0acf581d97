"""The digests that method version 3 first gave a graph. They only serve to recognise the cubes that hold them.

They hashed the printed text of loops and branches, which JAX colours in a terminal, so a graph could have two.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from scanner_kernels.rewrite import ONCE, Traced
from scanner_kernels.settings import own_settings


def printed_digest(traced: Traced, coloured: bool) -> str:
    outputs = [*traced.state, *traced.parameters, *traced.image, *traced.jacobian.values()]
    digest = hashlib.sha256(repr(outputs).encode())
    with own_settings():
        for node in traced.graph.nodes:
            digest.update(f"{node.primitive}{node.inputs}".encode())
            for part in _contents([node.constant, *_settings(node)], coloured):
                digest.update(part)
    return digest.hexdigest() + ("" if traced.timing == ONCE else str(tuple(traced.timing)))


def _settings(operation: Any) -> list[Any]:
    return [operation.params[name] for name in sorted(operation.params)]


def _contents(value: Any, coloured: bool) -> Iterator[bytes]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _contents(item, coloured)
    elif isinstance(value, np.ndarray | jax.Array):
        yield np.asarray(value).tobytes()
    elif hasattr(value, "eqns"):
        yield from _contents(list(getattr(value, "consts", ())), coloured)
        for equation in value.eqns:
            yield equation.primitive.name.encode()
            literals = [np.asarray(atom.val) for atom in equation.invars if isinstance(atom, Literal)]
            yield from _contents([literals, _settings(equation)], coloured)
        lines = value.pretty_print(use_color=coloured).splitlines()
        yield "".join(line for line in lines if " at 0x" not in line).encode()
    elif value is not None and " at 0x" not in repr(value):
        yield repr(value).encode()
