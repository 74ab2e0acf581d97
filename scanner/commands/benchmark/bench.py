"""Scan on one device, and time it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from scanner.commands.benchmark.jobs import timed_plane
from scanner.engine.coexistence import fields_of_tile
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.devices.choice import hardware_for
from scanner.engine.following.small_maps import SmallMapFollower
from scanner.engine.scanning import Resources, scan_job
from scanner.engine.sizing.tiles import Tile
from scanner.job.job import Job

FIRST_ACROSS = 64  # cells of the first plane


class Timed(NamedTuple):
    cube: xr.Dataset
    seconds: float


@dataclass(frozen=True)
class Bench:
    """A bench holds one device to one back end, so that nothing falls back unseen."""

    gpu: int | None  # its place among the GPUs, or None for the CPU
    backend: str

    def scan(self, job: Job, output: Path | None = None) -> Timed:
        resources = Resources(device="cpu" if self.gpu is None else "gpu", backend=self.backend, gpu=self.gpu)
        start = time.perf_counter()
        return Timed(cube=scan_job(job, output, False, resources), seconds=time.perf_counter() - start)

    def compiled(self, job: Job) -> Timed:
        """Return the better of two scans, since the first may compile."""
        return min(self.scan(job), self.scan(job), key=lambda timed: timed.seconds)

    def largest_plane(self, most: int, seconds: float) -> tuple[int, Timed]:
        """Time ever larger planes, up to `most` cells across, while the next should take no more than `seconds`."""
        across = min(FIRST_ACROSS, most)
        while True:
            timed = self.compiled(timed_plane(across))
            wider = min(across * 2 ** int(np.log2(max(seconds / timed.seconds, 1)) / 2), most)
            if wider == across:
                return across, timed
            across = wider

    def rounds(self, job: Job) -> Iterator[dict[str, Any]]:
        """Yield what each round takes on a GPU, over a scan whose tiles go one after another."""
        kernels = Kernels(job.model, job.orbit.precision)
        hardware = hardware_for(job, kernels, "gpu", self.backend, seat=lambda: self.gpu or 0)
        solver, (gpu,) = SmallMapFollower(job, kernels, hardware.plan), hardware.devices
        for cells in np.array_split(np.arange(job.cells), -(-job.cells // hardware.plan.lanes)):
            fields_of_tile(solver, gpu, Tile(cells, len(cells)))
        for (_, stage, steps), spent in solver.on_gpu(gpu).use.spent.items():
            if spent.cells:
                yield {"stage": stage, "steps": steps, **vars(spent)}
