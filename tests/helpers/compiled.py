"""Run any function of one cell on the native back end."""

import ctypes
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.native.lower import lower
from scanner_kernels.stages.cellmap import Evaluator
from scanner_kernels.stages.stage import Stage, outline
from scanner_kernels.stages.table import Schema, Table, reals
from scanner_kernels.tracing.rewrite import trace_map


class Record(NamedTuple):
    values: Any
    given: Any
    found: Any


def natively(function, *arrays, lanes=None):
    """As `jax.vmap(function)`. Whatever the types inside, numbers go in and come out as float64."""
    shapes = [reals(*array.shape[1:]) for array in arrays]
    with jax.enable_x64(True):
        evaluator = Evaluator(trace_map(lambda state, _: state, 1, 0, jnp.float64), ())
        found = jax.tree.map(lambda leaf: reals(*leaf.shape), jax.eval_shape(function, *shapes))

    def apply(f, record):
        return record._replace(found=function(*record.given))

    stage, schema = Stage(apply), Schema(Record(reals(0), shapes, found))
    table = Table(schema, len(arrays[0]))
    for rows, array in zip(table.cells.given, arrays, strict=True):
        rows[:] = np.moveaxis(array, 0, -1)
    source = machine_code.source(lower(stage, outline(stage, evaluator, schema), schema), lanes or Lanes(4, 1))
    machine_code.Loaded(machine_code.assemble(source, machine_code.this_processor(), True))(
        table, np.arange(table.count), [], None, ctypes.c_bool()
    )
    return jax.tree.map(lambda rows: np.moveaxis(rows, -1, 0), table.cells.found)


def with_xla(function, *arrays):
    with jax.enable_x64(True):
        return jax.tree.map(lambda found: np.asarray(found, float), jax.jit(jax.vmap(function))(*arrays))
