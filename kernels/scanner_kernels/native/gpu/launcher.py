"""Launch PTX kernels through XLA, so that JAX manages the GPU's buffers and streams.

A table stays on the GPU until its cells are finished. The call target is internal to XLA, so a caller must check the
results, and must be able to do without it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.native.gpu.ptx import BLOCK
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.given import Along, Given
from scanner_kernels.stages.table import Schema, Table

_TARGET = "__gpu$xla.gpu.ptx"
LEAST_SENT = 512  # numbers; on a full GPU, XLA never returns from a request for less than about 300


def launch(name: str, ptx: str, lanes: int, operands: Sequence[Array], new_shape: tuple[int, ...]) -> Sequence[Array]:
    """Call a kernel whose arguments are the operands, the last operand again as a result, and a new result."""
    escaped = ptx.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("\t", " ")
    count = len(operands)
    config = (
        f'{{name="{name}", kernel_type="ptx", kernel_data="{escaped}", shared_mem_bytes=0, '
        f"grid_x={-(-lanes // BLOCK)}, grid_y=1, grid_z=1, block_x={BLOCK}, block_y=1, block_z=1, "
        f"output_indices=[{count}, {count + 1}]}}"
    )
    results = [jax.ShapeDtypeStruct(shape, np.int64) for shape in (operands[-1].shape, new_shape)]
    call = jax.ffi.ffi_call(
        _TARGET, results, input_output_aliases={count - 1: 0}, custom_call_api_version=2, legacy_backend_config=config
    )
    return call(*operands)


def round_kernel(ptx: str) -> Any:
    """Return the function (script, order, table, rows of a stream) -> (table, stream). It works in place."""

    def run(script: Array, order: Array, table: Array, written: int) -> Sequence[Array]:
        return launch("round", ptx, len(order), [script, order, table], (written, len(order)) if written else (1,))

    return jax.jit(run, static_argnums=3, donate_argnums=2)


@partial(jax.jit, static_argnums=1)
def _with_rows(leading: Array, rows: int) -> Array:
    return jnp.pad(leading, ((0, rows - len(leading)), (0, 0)))


@partial(jax.jit, static_argnums=1)
def _rows_from(rows: Array, first: int) -> Array:
    return rows[first:]


def width_for(cells: int) -> int:
    """Return the width of a table on the GPU. It is a power of two, so that XLA sees few shapes."""
    return max(2 ** (cells - 1).bit_length(), BLOCK)


def upload(table: Table, rows: int, width: int, device: Any) -> Array:
    """Copy the first `rows` of a table to the GPU, and make room there for the others."""
    leading = np.zeros((rows, width), np.int64)
    leading[:, : table.count] = table.rows[:rows, : table.count].view(np.int64)
    return _with_rows(jax.device_put(leading, device), len(table.rows))


def download(rows: Array, table: Table, first: int) -> None:
    """Copy the rows from `first` on back into `table`."""
    table.rows[first:, : table.count] = np.asarray(_rows_from(rows, first))[:, : table.count].view(np.float64)


@partial(jax.jit, static_argnums=(1, 2, 3))
def expand(sent: Array, width: int, given: int, rows: int) -> Array:
    """Make a table of so many `rows` on the GPU. Its first `given` rows come from what `send_axes` has sent."""
    cells, recipes, numbers = jnp.split(sent, [width, width + 3 * given])
    first, stride, length = recipes.reshape(3, given, 1)
    along = lax.rem(lax.div(*jnp.broadcast_arrays(cells, jnp.maximum(stride, 1))), length)
    made = numbers.at[first + jnp.where(stride > 0, along, jnp.arange(width))].get(mode="clip")
    return jnp.pad(made, ((0, rows - given), (0, 0)))


def _recipe(row: Along | np.ndarray, cells: np.ndarray, width: int) -> tuple[np.ndarray, int]:
    """Return the numbers to send for a row and its stride, which is 0 where there is a number for each cell."""
    if isinstance(row, Along) and len(row.numbers) <= width:
        return row
    return _padded(row.at(cells) if isinstance(row, Along) else row, width), 0


def _padded(numbers: np.ndarray, length: int) -> np.ndarray:
    return np.pad(numbers, (0, length - len(numbers)))


def send_axes(given: Given, width: int, device: Any) -> Array:
    """Send the cells' numbers and the axes to the GPU. Their shape does not depend on the number of cells."""
    parts, strides = zip(*(_recipe(row, given.cells, width) for row in given.rows), strict=True)
    lengths = [len(part) for part in parts]
    recipes = np.cumsum([0, *lengths[:-1]]), strides, lengths
    numbers = np.concatenate(parts, dtype=float).view(np.int64)
    numbers = _padded(numbers, max(width_for(len(numbers)), LEAST_SENT))
    spare = np.zeros(width - len(given.cells), np.int64)
    return jax.device_put(np.concatenate([given.cells, spare, *recipes, numbers], dtype=np.int64), device)


def compile_finish(
    finish: Callable[[Any, Any], Any], schema: Schema, width: int, device: Any
) -> Callable[[Array], Any]:
    """Compile `finish(cells, jax.numpy)` for a table on the GPU. It gives arrays whose first axis is the cell."""

    def on_rows(rows: Array) -> Any:
        pairs = zip(jnp.split(rows, schema.edges[1:-1]), schema.leaves, strict=True)
        leaves = [lax.bitcast_convert_type(x, leaf.dtype).reshape(*leaf.shape, width) for x, leaf in pairs]
        return finish(schema.tree.unflatten(leaves), jnp)

    where = jax.sharding.make_single_device_sharding(device)
    with own_settings():
        table = jax.ShapeDtypeStruct((schema.edges[-1], width), np.int64, sharding=where)
        return jax.jit(on_rows).lower(table).compile()


def fetch(fields: dict[str, Array], count: int) -> dict[str, np.ndarray]:
    """Return the fields of the first cells, in pinned memory. A copy to other memory is twenty times as slow."""
    pinned = {name: jax.device_put(x, x.sharding.with_memory_kind("pinned_host")) for name, x in fields.items()}
    return {name: np.asarray(values)[:count] for name, values in pinned.items()}
