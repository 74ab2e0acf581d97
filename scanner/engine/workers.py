"""Define what a scan needs of its workers, and provide those of this process."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from scanner.cube.format import Fields
from scanner.engine.coexistence import fields_of_tile
from scanner.engine.devices.discovery import Hardware
from scanner.engine.following.follower import Follower
from scanner.engine.following.systems import AnyKernels, follower_of
from scanner.engine.sizing.plan import Plan
from scanner.engine.sizing.tiles import Tile
from scanner.job.job import Job

_WORTH_COMPILING_AHEAD = 1024  # cells; a smaller scan often needs only a few of the stages


class Workers(NamedTuple):
    submit: Callable[[Tile], "Future[tuple[Fields, float]]"]  # gives its fields, and the seconds taken
    headcount: Callable[[], int]  # raises if the workers are out of reach
    plan: Plan
    device: str


def timed(follower: Follower, device: object, tile: Tile) -> tuple[Fields, float]:
    start = time.perf_counter()
    return fields_of_tile(follower, device, tile), time.perf_counter() - start


@contextmanager
def local_workers(
    job: Job, kernels: AnyKernels, hardware: Hardware, cancel: threading.Event | None
) -> Iterator[Workers]:
    follower = follower_of(job, kernels, hardware.plan, cancel)
    devices = itertools.cycle(hardware.devices)
    this_thread = threading.local()
    ready = job.cells < _WORTH_COMPILING_AHEAD

    def take_device() -> None:
        this_thread.device = next(devices)

    def submit(tile: Tile) -> "Future[tuple[Fields, float]]":
        nonlocal ready
        if not ready:
            follower.compile(hardware.devices[0])
            ready = True
        return pool.submit(lambda: timed(follower, this_thread.device, tile))

    pool = ThreadPoolExecutor(hardware.threads, "scanner", take_device)
    try:
        yield Workers(submit, lambda: hardware.threads, hardware.plan, hardware.name)
    finally:
        follower.stop()
        pool.shutdown(cancel_futures=True)
