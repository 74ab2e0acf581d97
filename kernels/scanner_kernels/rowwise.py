"""Compile a function of one vector for the rows of an array, such that a call costs microseconds."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from scanner_kernels.native.cpu import machine_code
from scanner_kernels.native.ir.program import Unsupported
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.native.lower import lower_function
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.table import reals
from scanner_kernels.xla.callbacks import jitted

Rowwise = Callable[[np.ndarray], np.ndarray]

_MOST_OPTIMISED_LINES = 6000  # of LLVM; with more, its better passes cost more time than they save
_NARROW, _WIDE = 8, 256  # rows in the two sizes of batch that XLA compiles


def by_xla(function: Callable[[Array], Array], device: Any) -> Rowwise:
    """Compile `function` with XLA, for batches of two fixed sizes on `device`."""
    compiled = jitted(jax.vmap(function))

    def call(rows: np.ndarray) -> np.ndarray:
        width = _WIDE if len(rows) > 8 * _NARROW else _NARROW
        padded = np.resize(rows, (max(-(-len(rows) // width), 1), width, rows.shape[1]))
        with own_settings(), jax.default_device(device):
            return np.concatenate([np.asarray(compiled(batch)) for batch in padded])[: len(rows)]

    return call


def natively(function: Callable[[Array], Array], width: int) -> Rowwise | None:
    """Compile `function` of `width` numbers with the native back end, or return None if that does not cover it."""
    processor = machine_code.this_processor()
    if not processor.suits:
        return None
    try:
        with own_settings():
            closed = jax.make_jaxpr(function)(reals(width))
            source = machine_code.source(lower_function(closed), Lanes(width=processor.vector_bytes // 8, copies=1))
    except Unsupported:
        return None
    loaded = machine_code.Loaded(machine_code.assemble(source, processor, source.count("\n") < _MOST_OPTIMISED_LINES))
    (result,) = closed.out_avals

    def call(rows: np.ndarray) -> np.ndarray:
        table = np.empty((width + result.size, len(rows)))
        table[:width] = rows.T
        loaded.on_columns(table)
        return table[width:].T.reshape(len(rows), *result.shape)

    return call
