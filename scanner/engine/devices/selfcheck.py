"""Try a GPU on some cells before a scan, with the very programs that the scan will run.

Our own kernels must give the CPU's bits. XLA's programs are each compared with a plain evaluation as they first run.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from scanner.cube.format import Fields, other_bits
from scanner.engine.coexistence import fields_of_tile
from scanner.engine.compiling.background import detached
from scanner.engine.devices.discovery import Hardware
from scanner.engine.following.systems import AnyKernels, follower_of
from scanner.engine.sizing.plan import ONE_VECTOR_PLAN, Plan
from scanner.engine.sizing.tiles import Tile
from scanner.engine.supervisor import Supervisor, error_text
from scanner.errors import DeviceError, GpuFaultError, InputError
from scanner.job.job import Job
from scanner.option_names import ON_CPU, Option

_ORBITS = 200  # more than a block of threads, and no whole number of them
_PROBE = 2**16  # bytes, fewer than the narrowest table has
_SHORT = {"transient": 1000, "steps": 1024, "max_period": 256, "extra": 1, "samples": 4, "trace": 4}
# XLA's steps are slow, so it gets fewer.
_SHORTER = {"transient": 64, "steps": 64, "max_period": 16, "extra": 0, "samples": 4, "trace": 4}
_passed: dict[object, Plan] = {}  # with the plan that the GPU had memory for
_unsound: dict[object, str] = {}  # with the cause


class UnsoundKernelError(DeviceError):
    """Our own kernels do not work on a GPU, though XLA's might."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause, "Use ", Option("backend", "auto"), ", or ", ON_CPU, ".")


def _shortened(job: Job, most: dict[str, int]) -> tuple[Job, Tile]:
    orbit = job.orbit.model_copy(update={key: min(getattr(job.orbit, key), limit) for key, limit in most.items()})
    cells = np.random.default_rng(0).integers(job.cells, size=-(-_ORBITS // job.orbits_in_a_cell))
    return replace(job, orbit=orbit), Tile(cells, len(cells))


def _against_the_cpu(gpu: Any, job: Job, kernels: AnyKernels, plan: Plan) -> Plan:
    """Compare the bits. The CPU compiles its part while the GPU's driver assembles, which nothing can interrupt."""
    short, tile = _shortened(job, _SHORT)
    host = follower_of(short, kernels, ONE_VECTOR_PLAN)
    follower = follower_of(short, kernels, plan)
    subject = f"the native code for gpu ({gpu.device_kind})"

    def on_the_gpu() -> Fields:
        try:
            return fields_of_tile(follower, gpu, tile)
        except GpuFaultError as error:
            raise UnsoundKernelError(f"{subject} could not be launched ({error.reason}).") from error
        except InputError:
            raise
        except Exception as error:  # the way to launch it is internal to XLA, and can fail in any manner
            raise UnsoundKernelError(f"{subject} could not be launched ({error_text(error)}).") from error

    try:
        computed, expected = kernels.wait([detached(on_the_gpu), detached(lambda: fields_of_tile(host, None, tile))])
    finally:
        host.stop()
        follower.stop()
    if names := other_bits(computed, expected):
        raise UnsoundKernelError(f"{subject} does not give the CPU's bits in {', '.join(names)}.")
    return follower.plan


def _tried(gpu: Any, job: Job, kernels: AnyKernels, plan: Plan) -> Plan:
    with Supervisor(replace(plan, lanes=1)).attempt():  # a full GPU says so once, and not for each smaller plan
        jax.device_put(np.zeros(_PROBE, np.int8), gpu).block_until_ready()
    if plan.is_ptx:
        return _against_the_cpu(gpu, job, kernels, plan)
    short, tile = _shortened(job, _SHORTER)
    follower = follower_of(short, kernels, plan)
    fields_of_tile(follower, gpu, Tile(tile.cells[: plan.lanes], 0))
    return follower.plan


def _key(gpu: Any, job: Job, kernels: AnyKernels, plan: Plan) -> tuple[object, ...]:
    """Return all that decides which programs a scan runs."""
    extras = job.observed, *job.noise.items(), bool(job.orbit.replicates), bool(job.starts)
    wanted = bool(job.orbit.samples), bool(job.orbit.trace), bool(job.orbit.escape), job.followed.fields
    return gpu, kernels.digest, job.model.wrapped, job.orbit.precision, wanted, extras, plan


def is_checked(hardware: Hardware, job: Job, kernels: AnyKernels) -> bool:
    return all(_key(gpu, job, kernels, hardware.plan) in _passed for gpu in hardware.devices)


def checked(hardware: Hardware, job: Job, kernels: AnyKernels) -> Hardware:
    """Return some GPUs with a plan that they have memory for, or raise DeviceError. Each is tried once for a map."""
    plan = hardware.plan
    for gpu in hardware.devices:
        key = _key(gpu, job, kernels, plan)
        if key in _unsound:
            raise UnsoundKernelError(_unsound[key])
        try:
            plan = _passed[key] = _passed.get(key) or _tried(gpu, job, kernels, plan)
        except UnsoundKernelError as error:
            _unsound[key] = error.cause
            raise
    return replace(hardware, plan=plan)
