"""Run a kernel over any number of cells, in batches of one fixed shape.

One shape means one compilation, and the same machine code for a cell whatever its neighbours are.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.lanes import Lanes
from scanner_kernels.measure import BATCHES
from scanner_kernels.rewrite import Traced

Shapes = tuple[tuple[int, ...], ...]
_BATCH_STEPS = 16_000_000  # of all cells in one call, which cannot be interrupted


@dataclass(frozen=True)
class Plan:
    """How the kernels are laid out on a device."""

    lanes: int  # cells that move together
    groups: int  # rows of lanes in one call, run one after another
    unroll: int = 1  # steps in a pass of a loop
    static: bool = False  # compile the trip counts in
    narrow: int = 0  # a second, smaller number of lanes for when few cells are left

    def with_lanes(self, lanes: int) -> "Plan":
        """For a kernel that carries whole matrices: shorter rows and single steps. A plan of one row stays as it is."""
        return self if self.groups == 1 else Plan(lanes, 2 * self.groups)


# 64 lanes and their loop stay in the first-level cache. With fewer, LLVM finds that vectorising does not pay.
CPU_PLAN = Plan(lanes=64, groups=32, unroll=2)
# If XLA dispatches each operation by itself, only wide rows repay that.
WIDE_PLAN = Plan(lanes=2048, groups=1)
GPU_PLAN = Plan(lanes=2**18, groups=1, unroll=16, static=True, narrow=2**13)

# Higher levels unroll the loops over lanes, which takes three times as long to compile and runs no faster.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}


@cache
def compiles_loops_whole() -> bool:
    """False if an older JAX was started before this package could set its flag."""

    def loop(x: Array, count: Array) -> Array:
        return lax.fori_loop(0, count, lambda _, y: y * y - x, x)

    with jax.default_device(jax.devices("cpu")[0]):
        return "xla_cpu_small_call" in (jax.jit(loop).lower(np.zeros(4096, np.float32), 1).compile().as_text() or "")


def _unpack(rows: Any, shapes: Shapes) -> list[Any]:
    edges = list(accumulate(map(prod, shapes), initial=0))
    return [rows[a:b].reshape(*shape, rows.shape[-1]) for a, b, shape in zip(edges, edges[1:], shapes, strict=False)]


class Launcher:
    """One kernel of one map. Takes and returns float64 NumPy arrays whose last axis is the cell."""

    def __init__(
        self, kernel: Callable[..., Any], traced: Traced, wrapped: Sequence[int], plan: Plan, static: bool = False
    ) -> None:
        self.kernel, self.traced, self.wrapped, self.plan = kernel, traced, wrapped, plan
        self.static = static or plan.static
        self._compiled: dict[object, tuple[Any, Any, Shapes]] = {}
        self._lock = threading.Lock()

    def lower(self, shapes: Shapes, counts: dict[str, int], device: Any, **options: Any) -> tuple[Any, Any, Shapes]:
        """The lowered program, and the structure and the shapes of what it returns."""
        plan, found = self.plan, {}

        def group(rows: Array, numbers: Array) -> Array:
            values, *arrays = _unpack(rows, shapes)
            given = counts if self.static else dict(zip(counts, numbers[1:], strict=True))
            result = self.kernel(Lanes(self.traced, self.wrapped, values), plan.unroll, *arrays, **given)
            leaves, found["tree"] = jax.tree.flatten(result)
            found["shapes"] = tuple(leaf.shape[:-1] for leaf in leaves)
            return jnp.concatenate([leaf.reshape(-1, plan.lanes).astype(rows.dtype) for leaf in leaves])

        def batch(packed: Array, numbers: Array) -> Array:
            traced_once = jax.jit(group)
            if plan.groups == 1:
                return group(packed[0], numbers)[None]
            shape = traced_once.eval_shape(packed[0], numbers).shape
            empty = jnp.zeros((plan.groups, *shape), packed.dtype)

            def fill(i: Array, out: Array) -> Array:
                return lax.dynamic_update_index_in_dim(out, traced_once(packed[i], numbers), i, 0)

            return lax.fori_loop(0, numbers[0], fill, empty)

        where = jax.sharding.make_single_device_sharding(device)
        packed = jax.ShapeDtypeStruct(
            (plan.groups, sum(map(prod, shapes)), plan.lanes), self.traced.dtype, sharding=where
        )
        numbers = jax.ShapeDtypeStruct((1 + len(counts),), np.int64, sharding=where)
        with jax.enable_x64(True):
            lowered = jax.jit(batch, keep_unused=True).trace(packed, numbers).lower(**options)
        return lowered, found["tree"], found["shapes"]

    def _program(self, shapes: Shapes, counts: dict[str, int], device: Any) -> tuple[Any, Any, Shapes]:
        key = device, tuple(counts.items() if self.static else counts)
        with self._lock:
            if key not in self._compiled:
                lowered, tree, results = self.lower(shapes, counts, device)
                options = _CPU_OPTIONS if device.platform == "cpu" else {}
                self._compiled[key] = lowered.compile(options), tree, results
            return self._compiled[key]

    def __call__(
        self, device: Any, arrays: Sequence[np.ndarray], counts: dict[str, int], pause: Callable[[], None]
    ) -> Any:
        """`pause` is called between batches, and may raise to end the work."""
        lanes, groups, cells = self.plan.lanes, self.plan.groups, arrays[0].shape[-1]
        shapes = tuple(array.shape[:-1] for array in arrays)
        program, tree, results = self._program(shapes, counts, device)
        used = -(-cells // lanes)
        rows = np.empty((sum(map(prod, shapes)), used * lanes), self.traced.dtype)
        for target, array in zip(_unpack(rows, shapes), arrays, strict=True):
            target[..., :cells] = array
        rows[:, cells:] = rows[:, cells - 1 : cells]  # spare lanes repeat a real cell, so they are never the slowest
        by_group = rows.reshape(len(rows), used, lanes).swapaxes(0, 1)
        out = np.empty((sum(map(prod, results)), used, lanes))
        with jax.enable_x64(True):
            steps = counts.get("steps", BATCHES * counts.get("blocks", 0) * counts.get("length", 0))
            stride = min(max(_BATCH_STEPS // max(steps * lanes, 1), 1), groups)
            for first in range(0, used, stride):
                pause()
                count = min(stride, used - first)
                packed = np.empty((groups, len(rows), lanes), rows.dtype)
                packed[:count] = by_group[first : first + count]
                result = program(packed, np.array([count, *counts.values()], np.int64))
                out[:, first : first + count] = np.asarray(result)[:count].swapaxes(0, 1)
        return jax.tree.unflatten(tree, _unpack(out.reshape(len(out), used * lanes)[:, :cells], results))
