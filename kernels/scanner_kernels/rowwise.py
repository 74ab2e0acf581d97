"""Compile a function of one vector for the rows of an array, such that a call costs microseconds."""

from collections.abc import Callable
from contextlib import suppress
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

_OPTIMISED = 6000  # lines of LLVM; with more, its better passes cost more time than they save
_BATCHES = (8, 256)  # the shapes that XLA compiles


def _native(closed: Any, processor: machine_code.Processor) -> Rowwise:
    (given,), (result,) = closed.in_avals, closed.out_avals
    source = machine_code.source(lower_function(closed), Lanes(width=processor.vector_bytes // 8, copies=1))
    loaded = machine_code.Loaded(machine_code.assemble(source, processor, source.count("\n") < _OPTIMISED))

    def call(rows: np.ndarray) -> np.ndarray:
        table = np.empty((given.size + result.size, len(rows)))
        table[: given.size] = rows.T
        loaded.on_columns(table)
        return table[given.size :].T.reshape(len(rows), *result.shape)

    return call


def by_xla(function: Callable[[Array], Array], device: Any) -> Rowwise:
    """Compile `function` with XLA, for batches of two fixed sizes on `device`."""
    compiled = jitted(jax.vmap(function))

    def call(rows: np.ndarray) -> np.ndarray:
        width, total = _BATCHES[len(rows) > 8 * _BATCHES[0]], len(rows)
        padded = np.resize(rows, (max(-(-total // width), 1), width, rows.shape[1]))
        with own_settings(), jax.default_device(device):
            return np.concatenate([np.asarray(compiled(batch)) for batch in padded])[:total]

    return call


def natively(function: Callable[[Array], Array], width: int) -> Rowwise | None:
    """Compile `function` of `width` numbers with the native back end, or return None if that does not cover it."""
    if machine_code.this_processor().suits:
        with own_settings(), suppress(Unsupported):
            return _native(jax.make_jaxpr(function)(reals(width)), machine_code.this_processor())
    return None
