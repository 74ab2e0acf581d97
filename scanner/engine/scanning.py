"""Run the loop of a scan. Workers compute tiles while this thread stores them."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scanner.console import note, progress
from scanner.cube.format import Fields, Layout, size_in_words
from scanner.cube.output import amend, unfinished_scan, write_cube
from scanner.cube.stores import MemoryStore, Store
from scanner.engine.coexistence import store_basins
from scanner.engine.dealing import finished_count, waves
from scanner.engine.devices.choice import hardware_for
from scanner.engine.devices.discovery import Hardware, cpu_hardware
from scanner.engine.following.follower import Follower, FollowRequest
from scanner.engine.following.systems import AnyKernels, follower_of, kernels_of
from scanner.engine.layout import cut_spectrum, description, layout_of
from scanner.engine.sizing.tiles import Tile, TileSize
from scanner.engine.workers import Workers, local_workers
from scanner.errors import InputError
from scanner.files.durable import beside
from scanner.files.outputs import Guard
from scanner.job.inputs import given_for
from scanner.job.job import Job
from scanner.job.tables.domain import domain_text
from scanner.job.writing import job_digest
from scanner.models.python.mismatch import MismatchError
from scanner.option_names import OVERWRITE

if TYPE_CHECKING:  # it is slow to import, and a scan does not wait for it
    import xarray as xr

_MOST_IN_MEMORY = 4 * 10**9  # bytes
_GLANCE = 0.004  # seconds between two looks at whether the scan is cancelled; the explorer's next view waits so long


@dataclass(frozen=True)
class Resources:
    """These say where a scan runs. Only the back end, and under XLA the device, changes the last bits of a cell."""

    device: str | Hardware = "auto"
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    verbose: bool = False
    cancel: threading.Event | None = None  # when set, the scan ends with CancelledError
    backend: str = "auto"
    gpu: int | None = None  # the only one that may be used, by its place among them
    largest_tile: int | None = None  # in cells


@dataclass(frozen=True)
class _Scan:
    job: Job
    kernels: AnyKernels
    workers: Workers
    resources: Resources
    layout: Layout

    def fill(self, store: Store) -> None:
        job = self.job
        began = time.perf_counter()
        _fill(store, job, self.workers, self.resources)
        if job.model.python:
            from scanner.engine.checks.python_maps import hold_against_the_function

            seconds = time.perf_counter() - began
            hold_against_the_function(job.uncontrolled or job, self.kernels, store, self._to_their_ends, seconds)
        if job.has_basins:
            store_basins(*self._on_the_cpu(), store)

    def _on_the_cpu(self) -> tuple[Follower, Any]:
        cpu = cpu_hardware(self.workers.plan.backend, self.kernels, self.job.cells)
        return follower_of(self.job, self.kernels, cpu.plan, self.resources.cancel), cpu.devices[0]

    def _to_their_ends(self, cells: np.ndarray) -> Fields:
        follower, device = self._on_the_cpu()
        return follower.follow(
            device, given_for(self.job, cells), FollowRequest(self.job.followed.with_fields("state_final"))
        )

    def objection(self, cube: xr.Dataset) -> str | None:
        from scanner.engine.checks.reuse import objection_to

        return objection_to(cube, self.layout.attributes, self.job, self.kernels)


@contextmanager
def _prepared(job: Job, resources: Resources, output: Path | None = None) -> Iterator[_Scan]:
    job.check_names()
    assert job.uncontrolled or not job.control, "the job has not been put under its control"
    kernels = kernels_of(job)
    with _workers(job, kernels, resources, output) as workers:
        layout = layout_of(job, kernels.digest, workers.device, workers.plan.backend)
        if resources.verbose:
            cells = f"{' × '.join(map(str, job.shape))} cells" if job.axes else "one cell"
            cells += job.network.after(" of ")
            note(f"{job.name}: {cells} on {workers.device}; the cube takes {size_in_words(layout.bytes)}")
            if job.exponents < job.dimension:
                note(cut_spectrum(job))
        yield _Scan(job=job, kernels=kernels, workers=workers, resources=resources, layout=layout)


def scan_to_file(job: Job, output: Path, overwrite: bool, resources: Resources) -> None:
    """Scan a job into a cube's file, or resume that, unless the file holds the scan already."""
    guard = Guard(inputs=job.files)
    guard.spare_inputs(output)
    if overwrite:  # otherwise an unfinished scan only goes on
        guard.spare_inputs(Path(f"{output}.partial"))
    with _prepared(job, resources, output) as scan:
        try:
            is_new = write_cube(output, scan.layout, overwrite, scan.fill, scan.objection)
            if not is_new and _has_other_exits(output, scan.layout.attributes):
                note(f"{output} was scanned for another domain, so it is scanned again")
                is_new = write_cube(output, scan.layout, True, scan.fill, scan.objection)
        except MismatchError:
            beside(output, "partial").unlink(missing_ok=True)
            raise
        if not is_new:
            _reuse(output, scan.job, scan.layout.attributes, resources.verbose)


def scan_job(job: Job, output: Path | None, overwrite: bool, resources: Resources) -> xr.Dataset:
    """Scan a job, into a file or else in memory, and return the cube."""
    from scanner.cube.reader import load

    if output:
        scan_to_file(job, output, overwrite, resources)
        return load(output)
    with _prepared(job, resources) as scan:
        if scan.layout.bytes > _MOST_IN_MEMORY:
            size = size_in_words(scan.layout.bytes)
            raise InputError(f"the cube needs {size}, which is too much for memory. Give a file as `output`.")
        scan.fill(memory := MemoryStore(scan.layout))
    return memory.dataset()


def _has_other_exits(path: Path, ours: Mapping[str, Any]) -> bool:
    """Tell whether a cube that holds the same cells needs another `left_domain`. An older version's is left alone."""
    from scanner.cube.reader import read_attributes
    from scanner.engine.checks.reuse import has_other_origin

    stored = read_attributes(path)
    if "domain" not in ours and stored.get("domain") == domain_text(None):  # a report has inferred it, and it holds
        return False
    return stored.get("domain") != ours.get("domain") and not has_other_origin(stored, ours)


def _reuse(path: Path, job: Job, ours: Mapping[str, Any], verbose: bool) -> None:
    from scanner.cube.reader import read_attributes
    from scanner.engine.checks.reuse import has_other_origin

    stored = read_attributes(path)
    amend(path, description(job), owner=stored)
    if has_other_origin(stored, ours):
        note(
            f"{path} already holds this scan, from another version of scanner or JAX, so it is only redrawn. "
            f"Pass {OVERWRITE} to compute it again."
        )
    elif verbose:
        note(f"{path} already holds this scan")


def _workers(
    job: Job, kernels: AnyKernels, resources: Resources, output: Path | None
) -> AbstractContextManager[Workers]:
    device = resources.device
    if resources.scheduler or resources.client:
        from scanner.engine.cluster.dispatch import cluster_workers

        return cluster_workers(
            job,
            kernels.digest,
            str(device),
            resources.backend,
            resources.scheduler,
            resources.client,
            resources.workers,
        )
    if not isinstance(device, Hardware):
        seat = None if (gpu := resources.gpu) is None else lambda: gpu
        begun = unfinished_scan(output, job_digest(job)) if output else None
        device = hardware_for(
            job, kernels, device, resources.backend, resources.workers, seat, resources.largest_tile, begun
        )
    if resources.verbose and device.remark:
        note(device.remark)
    return local_workers(job, kernels, device, resources.cancel)


def _fill(store: Store, job: Job, workers: Workers, resources: Resources) -> None:
    verbose = resources.verbose
    done = finished_count(store, job.cells)
    if done and verbose:
        note(f"resuming: {done:,} of {job.cells:,} cells are done")
    size = TileSize(job, workers.plan)
    size.most = min(size.most, resources.largest_tile or size.most)
    noted = time.perf_counter()
    with progress(job.cells, done, verbose) as advance:
        for queue in waves(job, store, workers.headcount, size):
            for tile, fields, seconds in _results(queue, workers, resources.cancel):
                store.write(tile.cells.ravel(), fields)
                size.observe(tile.cost, seconds)
                advance(tile.pending)
                if (now := time.perf_counter()) > noted + 5:
                    store.add_seconds(now - noted)
                    noted = now
    store.add_seconds(time.perf_counter() - noted)


def _results(
    queue: Iterator[Tile], workers: Workers, cancel: threading.Event | None
) -> Iterator[tuple[Tile, Fields, float]]:
    """Yield the tiles in the order in which they finish, with a bounded number in flight."""
    running: dict[Future, Tile] = {}
    while True:
        room = workers.headcount() * 3 // 2 + 1  # some tiles wait, so that no worker idles while this thread writes
        while len(running) < room and (tile := next(queue, None)) is not None:
            running[workers.submit(tile)] = tile
        if not running:
            return
        if cancel and cancel.is_set():
            raise CancelledError
        for future in wait(running, timeout=_GLANCE if cancel else 1, return_when=FIRST_COMPLETED).done:
            fields, seconds = future.result()
            yield running.pop(future), fields, seconds
