"""The compiled kernels of one map."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scanner_kernels import averages, iterate, lap, measure, tangent
from scanner_kernels.launch import Launcher, Plan

from scanner.models.definition import Model
from scanner.models.tracing import traced

_KERNELS: dict[str, Any] = {
    "opening": iterate.opening,
    "search": iterate.search,
    "advance": iterate.advance,
    "record": iterate.record,
    "trace": iterate.trace,
    "visits": iterate.visits,
    "volumes": partial(measure.measure, tangent.VOLUMES),
    "basis": partial(measure.measure, tangent.BASIS),
    "lap": lap.lap,
    "factor": lap.factor,
    "winding": averages.winding,
    "approach": averages.approach,
}
_MATRIX_LANES = {"basis": 32, "lap": 32, "factor": 4}  # `factor` calls LAPACK for each lane, spare ones too
_KEPT = 256
_launchers: dict[object, Launcher] = {}
_lock = threading.Lock()


class Kernels:
    """Each kernel is compiled on first use, and kept for every later model that traces to the same graph."""

    def __init__(self, model: Model, precision: str) -> None:
        self.size, self.wrapped = len(model.states), model.wrapped
        self.traces = {name: traced(model, name) for name in {"float64", precision}}
        self.digest = self.traces["float64"].digest()

    def launcher(self, name: str, precision: str, plan: Plan) -> Launcher:
        key = self.digest, self.wrapped, name, precision, plan
        with _lock:
            launcher = _launchers.pop(key, None)
            launcher = launcher or Launcher(
                _KERNELS[name], self.traces[precision], self.wrapped, plan, name in ("record", "trace")
            )
            _launchers[key] = launcher
            if len(_launchers) > _KEPT:
                del _launchers[next(iter(_launchers))]
        return launcher

    def run(self, name: str, precision: str, plan: Plan, device: Any, arrays: Sequence[np.ndarray], *rest: Any) -> Any:
        """`rest` is what a `Launcher` takes after its arrays."""
        if name in _MATRIX_LANES:
            plan = plan.with_lanes(_MATRIX_LANES[name])
        if plan.narrow and arrays[0].shape[-1] <= 4 * plan.narrow:
            plan = replace(plan, lanes=plan.narrow)
        return self.launcher(name, precision, plan)(device, arrays, *rest)
