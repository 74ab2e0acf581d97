"""Send tiles to the workers of a Dask cluster. Only this process writes."""

import logging
import multiprocessing
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from multiprocessing import resource_tracker
from typing import Any

import jax
import numpy as np

from scanner.console import note
from scanner.cube.format import Fields
from scanner.engine.cluster.seats import seat_of
from scanner.engine.devices.choice import hardware_for
from scanner.engine.devices.discovery import Hardware, gpu_count, on_the_cpu, visible_gpus
from scanner.engine.following.follower import Follower
from scanner.engine.following.systems import follower_of, kernels_of
from scanner.engine.sizing.plan import Plan
from scanner.engine.sizing.tiles import Tile
from scanner.engine.workers import Workers, timed
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.option_names import ON_CPU, Option
from scanner.runtime.interrupts import starting_processes
from scanner.runtime.process import cores
from scanner.runtime.startup import open_no_gpu, open_one_gpu, take_memory_as_needed
from scanner.version import METHOD_VERSION

try:
    import distributed

    from scanner.engine.cluster.packing import packed_job
except ImportError:
    raise InputError("a cluster needs Dask: install map-scanner with its `cluster` extra.") from None

_CONNECT_SECONDS = 5
_GPU_LANES = 2**18  # since a tile crosses the network, and may go to a worker with no GPU
_RESUME = "Run the same command again to carry on from the finished cells."
_DESERTED = (
    "warning: the cluster has no workers left, perhaps because their wall time has ended. The scan waits for a new "
    f"one. If none will come, stop it with Ctrl-C. {_RESUME}"
)


@contextmanager
def cluster_workers(
    job: Job, digest: str, device: str, backend: str, scheduler: str | None, client: Any, count: int | None
) -> Iterator[Workers]:
    with ExitStack() as stack:
        if not client and str(scheduler).lower() == "local":
            client = _start_local(stack, _local_count(job, device, backend, count))
        client = client or _connect(stack, str(scheduler))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        try:
            headcount = _Headcount(client)
            settings = digest, device, backend, (METHOD_VERSION, jax.__version__)
            task, (plan, name) = _first_task(job, settings, executor, headcount)
            yield Workers(partial(executor.submit, _solve, task, _kind(plan, name)), headcount, plan, name)
        except distributed.KilledWorker:
            raise InputError(f"a tile ended several workers in turn, perhaps for lack of memory. {_RESUME}") from None
        except (CancelledError, ConnectionError, distributed.client.ClosedClientError):
            raise InputError(f"the connection to the scheduler was lost. {_RESUME}") from None


def _first_task(job: Job, settings: tuple, executor: Any, headcount: Callable[[], int]) -> tuple[tuple, Any]:
    """Return the task, and a worker's plan and device for it. A package that the worker lacks is sent along."""
    missing: list[str] = []
    while True:
        task = packed_job(job, missing), *settings
        reply = executor.submit(_plan_and_device, task)
        while not wait([reply], timeout=1).done:
            headcount()
        try:
            return task, reply.result()
        except ModuleNotFoundError as error:
            package = str(error.name).partition(".")[0]
            if package in missing:
                raise InputError(f"a worker lacks '{package}', which the map needs. Install it there.") from None
            missing.append(package)


def _local_cluster(count: int) -> Any:
    """Start a local cluster, each of whose workers imports the user's script again."""
    if multiprocessing.parent_process() is None and multiprocessing.current_process().name != "MainProcess":
        sys.exit(1)  # this is a worker whose import of that script began a scan; its parent explains the failure
    try:
        return distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise InputError(
            f"the local workers did not start ({error}). Each imports your script again, so put the scan under "
            '`if __name__ == "__main__":`. Or leave `scheduler` out, which uses all cores too.'
        ) from None


def _local_count(job: Job, device: str, backend: str, asked: int | None) -> int:
    count = asked or (device != "cpu" and (gpu_count() or len(visible_gpus()))) or cores()
    return on_the_cpu(backend, kernels_of(job), job.cells, count).threads


def _start_local(stack: ExitStack, count: int) -> Any:
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # if it started later, it would let Ctrl-C through to the workers again
    with starting_processes():
        cluster = stack.enter_context(_local_cluster(count))
        return stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _connect(stack: ExitStack, scheduler: str) -> Any:
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}).",
            fix=("Check the address, or use ", Option("scheduler", "local"), "."),
        ) from None
    stack.callback(client.close, timeout=_CONNECT_SECONDS)
    return client


class _Headcount:
    """A call gives the number of worker threads, asked of the scheduler now and then."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.count = sum(client.nthreads().values())
        self.asked = -np.inf
        if not self.count:
            note("waiting for a worker to join the cluster")

    def __call__(self) -> int:
        if self.client.status != "running":
            raise CancelledError
        if time.monotonic() > self.asked + 2:
            try:
                threads = self.client.sync(self.client.scheduler.ncores, callback_timeout=30)
            except (OSError, AttributeError):
                raise CancelledError from None
            if bool(threads) != bool(self.count):
                note("a worker has joined, and the scan goes on" if threads else _DESERTED)
            self.count = sum(threads.values())
            self.asked = time.monotonic()
        return max(self.count, 1)


def _seat(worker: Any) -> int:
    """Return a number that no other worker of this machine has, so that they take the GPUs in turn."""
    return worker.name if isinstance(worker.name, int) else seat_of(worker.address)


def _confine(device: str, worker: Any) -> None:
    """Let a worker with a process of its own open one GPU, or none."""
    if worker.address.startswith("inproc"):
        return
    if device.lower() == "cpu":
        open_no_gpu()
        return
    take_memory_as_needed()
    if count := gpu_count():
        open_one_gpu(_seat(worker) % count)


@lru_cache(maxsize=4)
def _unpack(task: tuple) -> tuple[Follower, Hardware]:
    packed, digest, device, backend, versions = task
    worker = distributed.get_worker()
    _confine(device, worker)
    job = pickle.loads(packed)
    kernels = kernels_of(job)
    if (kernels.digest, (METHOD_VERSION, jax.__version__)) != (digest, versions):
        raise InputError("a worker has another version of scanner, JAX or the map. Give all the same environment.")
    seat = partial(_seat, worker)
    hardware = hardware_for(job, kernels, device, backend, workers=1, seat=seat, most_lanes=_GPU_LANES)
    return follower_of(job, kernels, hardware.plan), hardware


def _plan_and_device(task: tuple) -> tuple[Plan, str]:
    _, hardware = _unpack(task)
    return hardware.plan, hardware.name


def _kind(plan: Plan, device: str) -> str:
    """Name the kind of a worker's code. Workers of one kind give a cell the same bits."""
    return plan.backend if plan.backend == "native" else f"XLA on {device}"


def _solve(task: tuple, kind: str, tile: Tile) -> tuple[Fields, float]:
    follower, hardware = _unpack(task)
    if kind == "native" and hardware.plan.backend != kind:  # its GPU failed the check, but its CPU gives the same bits
        follower, hardware = _unpack((*task[:2], "cpu", *task[3:]))
    kind_here = _kind(hardware.plan, hardware.name)
    if kind_here != kind:
        raise InputError(f"the cluster mixes {kind} and {kind_here} code. Use one kind of device, or {ON_CPU}.")
    return timed(follower, hardware.devices[0], tile)
