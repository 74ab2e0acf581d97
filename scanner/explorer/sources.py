"""Where the explorer's planes come from: new scans of a job, or a cube that cannot be scanned again."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from scanner.bifurcation.analysis import analyze_job
from scanner.cube.format import Regime
from scanner.cube.reader import axes_of
from scanner.engine.scanning import Resources, scan_job
from scanner.errors import InputError
from scanner.explorer.requests import Side, Window
from scanner.job.job import Job
from scanner.job.reader import read_job
from scanner.models.definition import require_known
from scanner.plots.stored import result
from scanner.reports import Report
from scanner.stabilization.controlled import apply_control

COARSEST = 32  # cells across in the first picture of a view


def _around(name: str, value: float) -> Side:
    return Side(name=name, low=value - (abs(value) / 2 or 1), high=value + (abs(value) / 2 or 1))


def _check(window: Window, known: Mapping[str, float]) -> None:
    for name in (window.x.name, window.y.name, *window.values):
        require_known(name, known, "a parameter or a state")
    if window.x.name == window.y.name:
        raise InputError("choose two different axes.")
    for side in (window.x, window.y):
        if not 1e-11 * abs(side.high) < side.high - side.low < 1e300 or (side.log and side.low <= 0):
            raise InputError(
                f"the range of {side.name} is empty, or too narrow for the numbers to tell apart. Zoom out."
            )


class Live:
    rescans = True

    def __init__(self, job: Job, device: str) -> None:
        self.job, self.device, self.title = job, device, job.title or job.name
        point = job.at_a_point()
        self.values = {**point.parameters, **dict(zip(job.model.states, point.start().tolist(), strict=True))}
        axes = [axis for axis in job.scanned if len(axis.values) > 1]
        self.sides = {
            axis.name: Side(name=axis.name, low=axis.ends[0], high=axis.ends[1], log=axis.scale == "log")
            for axis in axes
        }
        self.sides |= {name: _around(name, value) for name, value in self.values.items() if name not in self.sides}
        self._point = point

    def _job(self, window: Window, axes: Mapping[str, Any], **orbit: int) -> Job:
        _check(window, self.values)
        # An initial value that is an expression keeps following the parameters, unless the user changed it.
        changed = {name: value for name, value in window.values.items() if value != self.values[name]}
        tables = {
            key: value
            for key, value in self._point.tables().items()
            if key in ("title", "parameters", "initial", "control")
        }
        settings = self.job.orbit.model_dump(exclude_none=True) | {"samples": 0, "trace": 0} | orbit
        return read_job(tables | {"model": self.job.model, "orbit": settings}, changed | dict(axes))

    def plane(self, window: Window, across: int, cancel: threading.Event) -> xr.Dataset:
        _check(window, self.values)
        axes = {side.name: side.centres(across) for side in (window.x, window.y)}
        job = self._job(window, axes, **({"extra": 0} if across <= COARSEST else {}))
        return scan_job(job, None, False, Resources(self.device, cancel=cancel))

    def cell(self, window: Window, x: float, y: float) -> xr.Dataset:
        job = self._job(window, {window.x.name: x, window.y.name: y}, samples=min(4096, self.job.orbit.steps))
        return scan_job(job, None, False, Resources("cpu"))

    def analysis(self, window: Window) -> Report:
        job = self._job(window, {side.name: side.entry(2) for side in (window.x, window.y)})
        if {window.x.name, window.y.name} & set(job.model.states) or (job.control and job.control.aims):
            raise InputError("bifurcation curves need two parameters as axes, and a map with no feedback control.")
        return analyze_job(apply_control(job))

    def job_text(self, window: Window) -> str:
        return self._job(window, {side.name: side.entry(512) for side in (window.x, window.y)}).text(portable=True)


class Stored:
    rescans = False
    _REFUSAL = "this cube's map is Python code, which is never run from a cube. Start again with --job JOB"

    def __init__(self, cube: xr.Dataset) -> None:
        self.cube, self.title = cube, str(cube.attrs.get("title") or cube.attrs.get("model"))
        axes = {name: cube[name] for name in axes_of(cube)}
        self.values = {name: float(axis[len(axis) // 2]) for name, axis in axes.items()}
        self.sides = {
            name: Side(name=name, low=float(axis.min()), high=float(axis.max()), log=axis.attrs.get("scale") == "log")
            for name, axis in axes.items()
            if len(axis) > 1
        }

    def _nearest(self, name: str, wanted: np.ndarray) -> np.ndarray:
        values = self.cube[name].values
        order = np.argsort(values)
        return order[np.searchsorted((values[order][1:] + values[order][:-1]) / 2, wanted)]

    def _at(self, window: Window, **more: np.ndarray) -> xr.Dataset:
        _check(window, self.values)
        wanted = {name: np.array(value) for name, value in (self.values | window.values).items()} | more
        return self.cube.isel({name: self._nearest(name, value) for name, value in wanted.items()})

    def plane(self, window: Window, across: int, cancel: threading.Event) -> xr.Dataset:
        _check(window, self.values)
        centres = {side.name: side.centres(across) for side in (window.x, window.y)}
        part = (
            self._at(window, **centres)[["lyapunov", "period", "regime", "dimension", "rotation"]]
            .load()
            .assign_coords(centres)
        )
        x, y = ((part[name] >= self.sides[name].low) & (part[name] <= self.sides[name].high) for name in centres)
        blanks = {"period": 0, "regime": Regime.PENDING}
        return part.map(
            lambda field: field.where(x & y, blanks.get(str(field.name), np.nan)).astype(field.dtype)
        ).transpose(*centres)

    def cell(self, window: Window, x: float, y: float) -> xr.Dataset:
        if "samples" not in self.cube:
            raise InputError(f"the cube kept no orbits, and {self._REFUSAL} to follow one.")
        return self._at(window, **{window.x.name: np.array(x), window.y.name: np.array(y)})

    def analysis(self, window: Window) -> Report:
        if (
            "analysis" not in self.cube.attrs
            or {window.x.name, window.y.name} != result(self.cube, "analysis")["axes"].keys()
        ):
            raise InputError(f"the cube holds no such curves, and {self._REFUSAL} to find them.")
        return result(self.cube, "analysis")

    def job_text(self, window: Window) -> str:
        raise InputError(f"{self._REFUSAL} to save a view.")
