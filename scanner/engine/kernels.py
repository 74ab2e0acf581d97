"""The compiled stages of one map."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from scanner_kernels import xla
from scanner_kernels.cellmap import Family
from scanner_kernels.native import cpu
from scanner_kernels.native.lower import lower, obstacle
from scanner_kernels.stage import Stage, outline
from scanner_kernels.table import Schema

from scanner.engine.cache import cached
from scanner.engine.compiling import Waiter, started
from scanner.models.definition import Model
from scanner.models.tracing import traced

# One stage is traced while another is with the compiler. Traced side by side, all would be ready late.
_tracing = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """How the stages are compiled."""

    backend: str
    lanes: int  # cells in one batch of XLA's; the native back end takes any number
    on_card: bool = False


class Kernels:
    """Each stage is compiled on first use, and kept for every later model that traces to the same graph."""

    def __init__(self, model: Model, precision: str) -> None:
        self.size, self.wrapped, self.wait = len(model.states), model.wrapped, Waiter(model.name)
        with self.wait.announced():
            self.families = {name: Family(traced(model, name), model.wrapped) for name in {"float64", precision}}
            self.digest = self.families["float64"].traced.digest()

    def obstacle(self) -> str | None:
        """What keeps this map from the native back end, as a noun."""
        key = "obstacle", self.digest, self.wrapped, tuple(sorted(self.families))

        def find() -> bytes:
            return next(filter(None, map(obstacle, self.families.values())), "").encode()

        return self.wait([started(key, lambda: cached(key, find))])[0].decode() or None

    def program(self, stage: Stage, schema: Schema, precision: str, plan: Plan, device: Any) -> Future:
        key = stage.name, self.digest, self.wrapped, precision
        if plan.backend == "native":
            style = cpu.style_for(cpu.this_processor(), stage, self.families[precision].traced)
            return started(
                (*key, style, cpu.this_processor()), lambda: self._native(stage, schema, precision, style, key)
            )
        return started((*key, plan.lanes, device), lambda: self._xla(stage, schema, precision, plan.lanes, device))

    def _native(
        self, stage: Stage, schema: Schema, precision: str, style: cpu.Style, key: object
    ) -> Callable[..., int]:
        processor = cpu.this_processor()

        def build() -> bytes:
            with _tracing:
                source = cpu.source(lower(stage, outline(stage, self.families[precision], schema), schema), style.lanes)
            return cpu.assemble(source, processor, style.optimise)

        return cpu.Loaded(cached((key, style, processor), build))

    def _xla(self, stage: Stage, schema: Schema, precision: str, lanes: int, device: Any) -> Callable[..., int]:
        with _tracing:
            traced = outline(stage, self.families[precision], schema)
        return xla.Compiled(stage, traced, schema, lanes, device)
