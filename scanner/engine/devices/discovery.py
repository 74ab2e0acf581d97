"""Find the devices, and the back end that each can use."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
from scanner_kernels.native.cpu.machine_code import this_processor

from scanner.console import note, warn
from scanner.cube.origin import Attributes
from scanner.engine.devices.gpu_advice import driver_error, gpu_advice
from scanner.engine.devices.plans import THREADS_PER_GPU, cpu_xla_plan, gpu_plan
from scanner.engine.following.systems import AnyKernels
from scanner.engine.sizing.plan import NATIVE_PLAN, Plan
from scanner.errors import DeviceError, InputError, suggest
from scanner.job.job import Job
from scanner.option_names import ON_CPU, Option
from scanner.runtime.platforms import cpu_device, start_failure
from scanner.runtime.process import cores

_DEVICES = ("auto", "cpu", "gpu")
_BACKENDS = ("auto", "native", "xla")


@dataclass(frozen=True)
class Hardware:
    devices: tuple[Any, ...]
    plan: Plan
    threads: int
    obstacle: str | None = None  # what keeps it from the native back end, as a noun
    remark: str = ""  # why a GPU is left idle

    @property
    def name(self) -> str:
        return f"gpu ({self.devices[0].device_kind})" if self.plan.on_gpu else "cpu"

    def can_continue(self, begun: Attributes) -> bool:
        """Tell whether this gives the same bits as what began an unfinished scan."""
        backend = self.plan.backend
        return backend == begun.get("backend") and (backend == "native" or self.name == begun.get("device"))


def nvidia_gpu_present() -> bool:
    return Path("/dev/nvidia0").exists() or shutil.which("nvidia-smi") is not None


def ask_driver(quantity: str) -> list[str]:
    """Ask nvidia-smi for a quantity of each GPU, which opens none of them."""
    with suppress(OSError, subprocess.SubprocessError):
        command = ["nvidia-smi", f"--query-gpu={quantity}", "--format=csv,noheader"]
        return subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.split()
    return []


def gpu_count() -> int:
    """Count the NVIDIA GPUs that this process may use."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = len(ask_driver("index"))
    return count if visible is None or not count else sum(name not in ("", "-1") for name in visible.split(","))


def is_nvidia(gpu: Any) -> bool:
    return "cuda" in gpu.client.platform_version.lower()


def visible_gpus() -> list[Any]:
    cpu_device()
    try:
        return jax.local_devices(backend="gpu")
    except RuntimeError:
        return []


def _option(kind: str, given: str, choices: tuple[str, ...]) -> str:
    choice = str(given).lower()
    if choice not in choices:
        raise InputError(f"there is no {kind} '{given}'. {suggest(choice, choices)}")
    return choice


def gpus_for(device: str) -> list[Any]:
    """Return the GPUs that a choice of device allows, and explain one that JAX cannot use."""
    device = _option("device", device, _DEVICES)
    if device == "cpu":
        return []
    if gpus := visible_gpus():
        return gpus
    present = nvidia_gpu_present()
    if device == "gpu" or present:
        fix = driver_error() + gpu_advice(start_failure(), ask_driver("compute_cap"), ask_driver("driver_version"))
        cause = "an NVIDIA GPU is present, but JAX cannot use it" if present else "JAX finds no GPU"
        if device == "gpu":
            raise DeviceError(f"{cause}. {fix}", "Or use ", ON_CPU, ".")
        warn(f"{cause}, so the CPU is used. {fix}")
    return []


def _backend(asked: str, kernels: AnyKernels, gpus: Sequence[Any]) -> tuple[str, str | None]:
    """Return the back end, and what forces it to be XLA."""
    if _option("back end", asked, _BACKENDS) == "xla":
        return "xla", None
    if not all(map(is_nvidia, gpus)):
        return "xla", "a GPU that is not NVIDIA's"
    obstacle = kernels.obstacle(bool(gpus)) if this_processor().suits else "a processor with neither AVX2 nor NEON"
    return "xla" if obstacle else "native", obstacle


def on_the_gpus(gpus: Sequence[Any], backend: str, job: Job, kernels: AnyKernels, workers: int | None) -> Hardware:
    backend, obstacle = _backend(backend, kernels, gpus)
    plan = gpu_plan(gpus, backend, job, kernels)
    threads = workers or THREADS_PER_GPU * len(gpus)
    return Hardware(devices=tuple(gpus), plan=plan, threads=threads, obstacle=obstacle)


def on_the_cpu(backend: str, kernels: AnyKernels, cells: int, workers: int | None = None) -> Hardware:
    backend, obstacle = _backend(backend, kernels, ())
    # Native code needs no device of JAX's. To ask for one would start JAX, which opens every GPU.
    cpu = None if backend == "native" else cpu_device()
    plan = kernels.suited(NATIVE_PLAN if backend == "native" else cpu_xla_plan(kernels.size, cells), cells)
    threads = kernels.workers_with_room(plan, workers or cores())
    return Hardware(devices=(cpu,), plan=plan, threads=threads, obstacle=obstacle)


def announced(hardware: Hardware, backend: str) -> Hardware:
    """Return the hardware, and say so if it cannot have the native back end. That is an error if it was asked for."""
    if hardware.obstacle and str(backend).lower() == "native":
        raise InputError(
            f"the native back end does not cover {hardware.obstacle}.", fix=("Use ", Option("backend", "auto"), ".")
        )
    if hardware.obstacle:
        note(f"the native back end does not cover {hardware.obstacle}, so XLA is used.")
    return hardware


def cpu_hardware(backend: str, kernels: AnyKernels, cells: int) -> Hardware:
    """Return the CPU, for work beside a scan."""
    return announced(on_the_cpu(backend, kernels, cells), backend)
