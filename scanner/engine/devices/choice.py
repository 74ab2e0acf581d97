"""Choose where a scan runs: on the quickest device that is allowed, among those that pass their check."""

from collections.abc import Callable
from dataclasses import replace

from scanner.console import warn
from scanner.cube.origin import Attributes
from scanner.engine.devices.discovery import Hardware, announced, gpus_for, on_the_cpu, on_the_gpus
from scanner.engine.devices.selfcheck import UnsoundKernelError, checked, is_checked
from scanner.engine.following.systems import AnyKernels
from scanner.engine.sizing.pace import Work
from scanner.errors import DeviceError, InputError
from scanner.job.job import Job
from scanner.option_names import ON_CPU, Option
from scanner.runtime.process import cores

_MOST_WORKERS = 4096


def _seconds(hardware: Hardware, job: Job, kernels: AnyKernels) -> float:
    work = Work.of(job, kernels.step_cost)
    plan = hardware.plan
    if not plan.pace:
        return work.on_cpu(plan.backend, hardware.threads)
    # XLA's last bits differ between devices, so there the choice must not depend on what this process did before.
    start = 0 if plan.is_ptx and is_checked(hardware, job, kernels) else work.starting(plan.backend)
    beside = plan.is_ptx * work.left_to_the_cpu(plan.pace) * work.on_cpu(plan.backend, cores())
    return start + beside + work.on_gpus(plan.backend, plan.pace, len(hardware.devices), plan.lanes)


def hardware_for(
    job: Job,
    kernels: AnyKernels,
    device: str,
    backend: str,
    workers: int | None = None,
    seat: Callable[[], int] | None = None,
    most_lanes: int | None = None,
    begun: Attributes | None = None,
) -> Hardware:
    """Return the hardware for a job. With a `seat`, only one GPU is taken: that number modulo their count.

    If only one device can go on with a scan that was `begun`, "auto" takes that.
    """
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {_MOST_WORKERS}, and is {workers}.")
    needs_gpu = str(device).lower() == "gpu"
    needs_native = str(backend).lower() == "native"
    gpus = gpus_for(device)
    gpus = [gpus[seat() % len(gpus)]] if seat and gpus[1:] else gpus
    cpu = on_the_cpu(backend, kernels, job.cells, workers)
    if not gpus:
        return announced(cpu, backend)

    def chosen(asked: str) -> Hardware:
        gpu = on_the_gpus(gpus, asked, job, kernels, workers)
        gpu = replace(gpu, plan=replace(gpu.plan, lanes=min(gpu.plan.lanes, most_lanes or gpu.plan.lanes)))
        if needs_gpu:
            return checked(announced(gpu, backend), job, kernels)
        able = [hardware for hardware in (cpu, gpu) if begun and hardware.can_continue(begun)]
        if (needs_native and gpu.obstacle) or able == [cpu]:
            return announced(cpu, backend)
        if able != [gpu] and _seconds(cpu, job, kernels) < _seconds(gpu, job, kernels):
            insist = Option("device", "gpu")
            remark = f"the CPU is used, since it should be the quicker for this scan. Pass {insist} to insist."
            return announced(replace(cpu, remark=remark), backend)
        return announced(checked(gpu, job, kernels), backend)

    try:
        return chosen(backend) if needs_native else _or_xla(chosen, backend)
    except DeviceError as error:
        if needs_gpu:
            raise
        warn(f"{error.cause} So the CPU is used.")
        return announced(cpu, backend)


def _or_xla(chosen: Callable[[str], Hardware], backend: str) -> Hardware:
    """Return what is `chosen` for a back end, or for XLA if our own kernels fail their check."""
    try:
        return chosen(backend)
    except UnsoundKernelError as unsound:
        try:
            hardware = chosen("xla")
        except DeviceError as error:
            cause = f"{unsound.cause} XLA's own code fails too: {error.cause}"
            raise DeviceError(cause, "Use ", ON_CPU, ".") from error
        if not hardware.plan.on_gpu:
            raise
        cause = unsound.cause.removesuffix(".")
        warn(f"{cause}, so XLA is used. Please report what `scanner benchmark --full` prints.")
        return hardware
