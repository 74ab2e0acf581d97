"""Compile the stages with XLA, vectorised by `jax.vmap`. This back end takes any map that JAX can differentiate.

Cells go through in batches of a wide and a narrow shape, so a stage is compiled twice at most. Each of those programs
is checked against a plain evaluation before its first cells are kept.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import Var, jaxpr_as_fun

from scanner_kernels.settings import XLA_OPTIONS, own_settings
from scanner_kernels.stages.stage import Outline, Stage
from scanner_kernels.stages.table import Schema, Table
from scanner_kernels.xla.callbacks import widened_function, widened_jaxpr
from scanner_kernels.xla.fusion import fused
from scanner_kernels.xla.witness import Miscompiled, Probe, agrees, cells_to_try

_PIECE = 128  # steps of a stream in one call
_NARROWER = 16  # a wide batch has so many times the cells of a narrow one
_NARROWEST = 16  # cells; a smaller batch is not compiled
_LEAST_EFFORT = 8  # steps; all else in a stage costs about as much
_NARROW_BATCHES = 5  # more of them take longer than one wide batch
# Higher levels take three times as long to compile, and run no faster.
_CPU_OPTIONS = XLA_OPTIONS | {"xla_backend_optimization_level": 1}
# In a probe, these settings and these numbers of a record are cut down, so that a plain evaluation is quick and chaos
# cannot blow up its rounding. A window is tried with a step in each of its batches, and with one block of three steps.
_BRIEF = {"steps": 3, "warm": 1, "block": 3, "transient": 3, "samples": 1, "max_period": 4}
_BRIEF_BATCHES = _BRIEF | {"steps": 32, "block": 1}
_BRIEF_COUNTS = {"period": 4, "lead": 3, "stride": 3, "wait": 0}
_BRIEF_STREAM = 3


def lanes_for(most: int, stage: Stage, table: Table, cells: np.ndarray) -> int:
    """Return the size of the next batch of `cells`, which are sorted by their effort.

    A batch takes as long as its slowest cell. The last few cells run longest, and must not drag a wide batch along.
    """
    narrow = most // _NARROWER
    batch = cells[:most]
    efforts = stage.effort(table.cells)[batch] if stage.effort else np.zeros(len(batch))
    if narrow < _NARROWEST or not (stage.long or efforts[-1] > _LEAST_EFFORT):
        return most
    costs = np.fmax(efforts, _LEAST_EFFORT)
    return narrow if costs[::-narrow].sum() <= _NARROW_BATCHES * costs[-1] else most


def _is_cpu(device: Any) -> bool:
    return device is not None and device.platform == "cpu"


def _leaves_read(traced: Outline, schema: Schema) -> list[int]:
    jaxpr = traced.jaxpr.jaxpr
    atoms = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
    used = {atom for atom in atoms if isinstance(atom, Var)}
    return [i for i in range(len(schema.leaves)) if jaxpr.invars[i] in used or i in traced.changed]


def _batched(stage: Stage, traced: Outline, schema: Schema, piece: int) -> Callable[..., list[Array]]:
    """Return the function from the leaves that a stage reads and its settings to the leaves that change."""
    read = _leaves_read(traced, schema)

    def once(inputs: dict[int, Array], settings: list[Array]) -> list[Array]:
        leaves = [inputs.get(i, np.zeros(leaf.shape, leaf.dtype)) for i, leaf in enumerate(schema.leaves)]
        return jaxpr_as_fun(traced.jaxpr)(*leaves, *settings)

    def streamed(inputs: dict[int, Array], settings: list[Array]) -> list[Array]:
        def step(before: list[Array], k: Array) -> tuple[list[Array], Array]:
            *after, written = once(inputs | dict(zip(traced.changed, before, strict=True)), settings[:-1])
            return [lax.select(k < settings[-1], new, old) for new, old in zip(after, before, strict=True)], written

        final, written = lax.scan(step, [inputs[i] for i in traced.changed], lax.iota(np.int64, piece))
        return [*final, written]

    def one_cell(leaves: list[Array], settings: list[Array]) -> list[Array]:
        return (streamed if stage.streams else once)(dict(zip(read, leaves, strict=True)), settings)

    return jax.vmap(one_cell, in_axes=(-1, None), out_axes=-1)


def lower(stage: Stage, traced: Outline, schema: Schema, lanes: int, device: Any, **options: Any) -> Any:
    """Return XLA's program for a batch of so many lanes."""
    shaped = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.make_single_device_sharding(device))
    leaves = [shaped((*schema.leaves[i].shape, lanes), schema.leaves[i].dtype) for i in _leaves_read(traced, schema)]
    settings = [shaped((), dtype) for dtype in (*stage.settings.values(), *[np.int64] * stage.streams)]
    batched = _batched(stage, traced, schema, _PIECE)

    def for_the_cpu(*arguments: Any) -> list[Array]:
        return fused(widened_jaxpr(jax.make_jaxpr(batched)(*arguments)), lanes, jax.tree.leaves(arguments))

    with own_settings():
        function = for_the_cpu if _is_cpu(device) else widened_function(batched)
        return jax.jit(function, keep_unused=True).trace(leaves, settings).lower(**options)


class Compiled:
    def __init__(self, stage: Stage, traced: Outline, schema: Schema, lanes: int, device: Any) -> None:
        self.stage = stage
        self.lanes = lanes
        self.device = device
        self.read = _leaves_read(traced, schema)
        self.changed = traced.changed
        self._brief = _batched(stage, traced, schema, _BRIEF_STREAM)
        self._checking = threading.Lock()
        self._sound: bool | None = None
        options = _CPU_OPTIONS if _is_cpu(device) else XLA_OPTIONS
        with own_settings():
            self._program = lower(stage, traced, schema, lanes, device).compile(options)

    def vouch(
        self, table: Table, cells: np.ndarray, settings: Sequence[float], host: Any, pause: Callable[[], None]
    ) -> None:
        """Raise Miscompiled unless the program agreed with a plain evaluation, on the first cells that it was given."""
        with self._checking:
            if self._sound is None:
                chosen = cells[cells_to_try(len(cells), table.schema.edges[-1], self.lanes)]
                self._sound = agrees(self._probe(settings), self._brief_cells(table, chosen), host, pause)
        if not self._sound:
            raise Miscompiled(f"the stage '{self.stage.name}' for {self.lanes:,} cells at a time")

    def _brief_cells(self, table: Table, cells: np.ndarray) -> list[np.ndarray]:
        names = [getattr(path[-1], "name", "") for path, _ in jax.tree.leaves_with_path(table.schema.record)]
        leaves = [(names[i], table.leaves[i][..., cells]) for i in self.read]
        return [np.fmin(x, _BRIEF_COUNTS[name]) if name in _BRIEF_COUNTS else x for name, x in leaves]

    def _probe(self, settings: Sequence[float]) -> Probe:
        named = dict(zip(self.stage.settings, settings, strict=True))

        def compiled(*arguments: Any) -> list[Any]:
            *leaves, last = self._program(*arguments)
            return [*leaves, np.asarray(last)[:_BRIEF_STREAM] if self.stage.streams else last]

        def cut(most: dict[str, int]) -> list[np.ndarray]:
            numbers = self._typed([min(value, most.get(name, value)) for name, value in named.items()])
            return [*numbers, np.asarray(_BRIEF_STREAM, np.int64)] if self.stage.streams else numbers

        limits = (_BRIEF, _BRIEF_BATCHES) if "block" in named else (_BRIEF,)
        return Probe(compiled=compiled, function=self._brief, lanes=self.lanes, shared=[[cut(most)] for most in limits])

    def _typed(self, settings: Sequence[float]) -> list[np.ndarray]:
        return [np.asarray(value, dtype) for value, dtype in zip(settings, self.stage.settings.values(), strict=True)]

    def __call__(
        self, table: Table, cells: np.ndarray, settings: Sequence[float], stream: np.ndarray | None, stop: ctypes.c_bool
    ) -> int:
        """Run the first batch of `cells`, and return its size. `stop` may be set by another thread."""
        numbers = self._typed(settings)
        batch = cells[: self.lanes]
        if stream is None:
            self._batch(table, batch, numbers)
            return len(batch)
        for piece in np.split(stream, range(_PIECE, len(stream), _PIECE)):
            if not stop:
                (written,) = self._batch(table, batch, [*numbers, np.asarray(len(piece), np.int64)])
                piece[..., batch] = written[: len(piece)]
        return len(batch)

    def _batch(self, table: Table, cells: np.ndarray, numbers: list[np.ndarray]) -> list[np.ndarray]:
        # Spare lanes repeat a real cell, so they are never the slowest.
        padded = cells[np.minimum(np.arange(self.lanes), len(cells) - 1)]
        with own_settings():
            results = self._program([table.leaves[i][..., padded] for i in self.read], numbers)
            results = [np.asarray(result)[..., : len(cells)] for result in results]
        for i, result in zip(self.changed, results, strict=False):
            table.leaves[i][..., cells] = result
        return results[len(self.changed) :]
