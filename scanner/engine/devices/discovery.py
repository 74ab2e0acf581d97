"""Find the devices, and the plans that suit them."""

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

from scanner.callers import ON_CPU, Option
from scanner.console import note, warn
from scanner.cube.origin import Attributes
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.devices.advice import driver_error, gpu_advice
from scanner.engine.following.systems import AnyKernels
from scanner.engine.sizing.pace import Pace, Work
from scanner.engine.sizing.plan import NATIVE_PLAN, Plan
from scanner.engine.sizing.tiles import TILE_SECONDS, kept_bytes
from scanner.errors import DeviceError, InputError, suggest
from scanner.job.job import Job
from scanner.runtime.memory import free_on_the_gpu
from scanner.runtime.platforms import cpu_device, start_failure
from scanner.runtime.process import cores

_DEVICES, _BACKENDS = ("auto", "cpu", "gpu"), ("auto", "native", "xla")
_THREADS_PER_GPU = 3  # two prepare or fetch their tiles while the third has the GPU
_TILE_BYTES = 2**28  # that the host holds of a GPU's tile; a scan has five tiles in flight for each GPU
_TABLES = 3  # the room on a GPU for a tile's table, what makes it, and the fields that wait to be fetched
_XLA_LANES, _FEWEST_LANES = 2**18, 256
_CACHED_NUMBERS = 2**14  # in the matrices of one batch
_CLASHING_LANES = 128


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
    visible, count = os.environ.get("CUDA_VISIBLE_DEVICES"), len(ask_driver("index"))
    return count if visible is None or not count else sum(name not in ("", "-1") for name in visible.split(","))


def is_nvidia(gpu: Any) -> bool:
    return "cuda" in gpu.client.platform_version.lower()


def visible_gpus() -> list[Any]:
    cpu_device()
    try:
        return jax.local_devices(backend="gpu")
    except RuntimeError:
        return []


def _power_of_two(at_least: int) -> int:
    return 2 ** (at_least - 1).bit_length()


def _fitting(most: float) -> int:
    return 2 ** (max(int(most), _FEWEST_LANES).bit_length() - 1)


def _room(gpu: Any, backend: str) -> int:
    """Return the bytes that a scan may have of a GPU.

    After one request that fails, JAX's pool takes all that is free, and the driver has no room for a kernel. So our own
    kernels mind what other programs hold. XLA's batches do not, since their size decides their last bits.
    """
    stats = gpu.memory_stats() or {}
    if backend == "native" and "pool_bytes" in stats:
        unused = stats["pool_bytes"] - stats["bytes_in_use"]
        return min(stats["bytes_limit"], unused + free_on_the_gpu(gpu.local_hardware_id))
    return stats.get("bytes_limit", 2**32)


def _gpu_plan(gpus: Sequence[Any], backend: str, job: Job, kernels: AnyKernels) -> Plan:
    """Plan as many lanes as half a GPU's free memory and the host's share hold, and as the scan can fill.

    The more cells a tile has, the better its few slow ones fill the GPU. So only a tile that would take longer than a
    kill may cost is smaller.
    """
    memory = min(_room(gpu, backend) for gpu in gpus) // 2
    pace, work = min(map(Pace.of, gpus), key=lambda pace: pace.rate), Work.of(job, kernels.step_cost)
    if backend == "native" and isinstance(kernels, Kernels):
        in_time = max(TILE_SECONDS * pace.rate / work.each, 2 * pace.threads)
        if share := work.left_to_the_cpu(pace):
            in_time = min(in_time, TILE_SECONDS * work.passes * work.orbits / (share * work.on_cpu(backend, cores())))
        on_host = _TILE_BYTES / kept_bytes(job) * job.orbits_in_a_cell
        on_gpu = memory / (8 * _TABLES * kernels.schema(job).edges[-1] + kept_bytes(job) / job.orbits_in_a_cell)
        most = min(on_gpu, on_host, in_time)
    else:
        most = min(memory / (8 * (300 * kernels.size + 8 * kernels.size**2) * _THREADS_PER_GPU), _XLA_LANES)
    orbits = -(-work.orbits // len(gpus))
    lanes = min(_fitting(most), _power_of_two(max(orbits, _FEWEST_LANES)))
    return kernels.suited(Plan(backend=backend, lanes=lanes, pace=pace), orbits)


def cpu_xla_plan(states: int, cells: int) -> Plan:
    """Plan the batches for XLA on the CPU.

    XLA starts each operation of a loop by itself. Wide batches repay that, as long as they stay in the cache.
    """
    fitting = _power_of_two(min(max(_CACHED_NUMBERS // states**2, 16), 512))
    lanes = min(fitting, _power_of_two(max(cells // 2, 4)))
    # Rows that lie a power of two apart would push each other out of the cache.
    return Plan(backend="xla", lanes=lanes + 8 if lanes >= _CLASHING_LANES else lanes)


def _option(kind: str, given: str, choices: tuple[str, ...]) -> str:
    if (choice := str(given).lower()) not in choices:
        raise InputError(f"there is no {kind} '{given}'. {suggest(choice, choices)}")
    return choice


def gpus_for(device: str) -> list[Any]:
    """Return the GPUs that a choice of device allows, and explain one that JAX cannot use."""
    if (device := _option("device", device, _DEVICES)) == "cpu":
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


def _obstacle(kernels: AnyKernels, gpus: Sequence[Any]) -> str | None:
    if not all(map(is_nvidia, gpus)):
        return "a GPU that is not NVIDIA's"
    return kernels.obstacle(bool(gpus)) if this_processor().suits else "a processor with neither AVX2 nor NEON"


def _backend(asked: str, kernels: AnyKernels, gpus: Sequence[Any]) -> tuple[str, str | None]:
    """Return the back end, and what forces it to be XLA."""
    if _option("back end", asked, _BACKENDS) == "xla":
        return "xla", None
    obstacle = _obstacle(kernels, gpus)
    return "xla" if obstacle else "native", obstacle


def on_the_gpus(gpus: Sequence[Any], backend: str, job: Job, kernels: AnyKernels, workers: int | None) -> Hardware:
    backend, obstacle = _backend(backend, kernels, gpus)
    plan, threads = _gpu_plan(gpus, backend, job, kernels), workers or _THREADS_PER_GPU * len(gpus)
    return Hardware(devices=tuple(gpus), plan=plan, threads=threads, obstacle=obstacle)


def on_the_cpu(backend: str, kernels: AnyKernels, cells: int, workers: int | None = None) -> Hardware:
    backend, obstacle = _backend(backend, kernels, ())
    # Native code needs no device of JAX's. To ask for one would start JAX, which opens every GPU.
    plan, cpu = (NATIVE_PLAN, None) if backend == "native" else (cpu_xla_plan(kernels.size, cells), cpu_device())
    plan = kernels.suited(plan, cells)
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
