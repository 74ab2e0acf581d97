"""From the inputs of some cells to their fields, on one device."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from scanner_kernels.launch import Plan

from scanner.console import warn
from scanner.cube.format import Fields
from scanner.dynamics.follow import follow
from scanner.dynamics.kernels import Kernels
from scanner.dynamics.orbits import Orbits
from scanner.dynamics.window import spans
from scanner.engine.coexistence import from_many_starts, swept
from scanner.engine.tiles import Tile
from scanner.errors import InputError
from scanner.job.job import Job


class Solver:
    def __init__(self, job: Job, kernels: Kernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        self.job, self.kernels, self.plan = job, kernels, plan
        self.stop = threading.Event()
        self.cancel = cancel or self.stop

    def __call__(self, device: Any, tile: Tile) -> Fields:
        job, make = self.job, partial(self.orbits, device)
        if tile.carried is not None:
            return swept(job, make, tile.cells, tile.carried)
        fields = follow(make(*job.inputs(tile.cells)), job.orbit)
        with np.errstate(all="ignore"):
            return fields | from_many_starts(job, make, tile.cells, fields) if job.starts else fields

    def orbits(self, device: Any, values: np.ndarray, start: np.ndarray) -> Orbits:
        return Orbits(partial(self._launch, device), self.kernels.wrapped, values, start)

    def _launch(self, device: Any, kernel: str, precision: str, *arrays: np.ndarray, **counts: int) -> Any:
        while True:
            plan = self.plan
            try:
                return self.kernels.run(kernel, precision, plan, device, arrays, counts, self._pause)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self._shrink(plan)

    def _pause(self) -> None:
        if self.stop.is_set() or self.cancel.is_set():
            raise CancelledError

    def _shrink(self, failed: Plan) -> None:
        if failed.lanes <= 64:
            raise InputError("the device is out of memory even for 64 cells. Free its memory, or use --device cpu.")
        if self.plan is failed:
            self.plan = replace(failed, lanes=failed.lanes // 2, narrow=failed.narrow // 2)
            warn(f"the device ran out of memory, so it now takes {self.plan.lanes:,} cells at a time.")

    def compile(self, device: Any, threads: int) -> None:
        """Compile the usual kernels side by side, the slowest first. They would otherwise wait for each other."""
        values, state = (rows[:, :0] for rows in self.job.inputs(np.zeros(1, int)))
        one, precision = state[0], self.job.orbit.precision
        window = spans(self.job.orbit, len(state))[0].counts()
        calls = [
            ("volumes" if len(state) <= 3 else "basis", precision, (state, state), window),
            ("lap", "float64", (state, one, state, state), {}),
            ("search", precision, (state, state), {"steps": 0}),
            ("approach", "float64", (state, one, state, one, state), {"steps": 0}),
            ("opening", "float64", (state,), {"steps": 0}),
            ("advance", "float64", (state, one), {}),
        ]
        if len(state) == 2 or self.kernels.wrapped:
            calls.insert(2, ("winding", "float64", (state, one, state, state), {"steps": 0}))
        with ThreadPoolExecutor(threads) as pool:
            jobs = [
                pool.submit(self._launch, device, name, kind, values, *arrays, **counts)
                for name, kind, arrays, counts in calls
            ]
        for job in jobs:
            job.result()
