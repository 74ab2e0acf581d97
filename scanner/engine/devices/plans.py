"""Plan how many cells a device takes at a time."""

from collections.abc import Sequence
from typing import Any

from scanner.engine.compiling.kernels import Kernels
from scanner.engine.following.systems import AnyKernels
from scanner.engine.sizing.pace import Pace, Work
from scanner.engine.sizing.plan import Plan
from scanner.engine.sizing.tiles import TILE_SECONDS, kept_bytes
from scanner.job.job import Job
from scanner.runtime.memory import free_on_the_gpu
from scanner.runtime.process import cores

THREADS_PER_GPU = 3  # two prepare or fetch their tiles while the third has the GPU
_HOST_BYTES = 2**28  # that the host holds of a GPU's tile; a scan has five tiles in flight for each GPU
_TABLES = 3  # a GPU needs room for a tile's table, for what makes it, and for the fields that wait to be fetched
_FEWEST_LANES = 256
_MOST_XLA_LANES = 2**18
_CACHED_NUMBERS = 2**14  # in the matrices of one batch
_CLASHING_LANES = 128  # from this width on, rows that lie a power of two apart push each other out of the cache


def _power_of_two(at_least: int) -> int:
    return 2 ** (at_least - 1).bit_length()


def _room(gpu: Any, backend: str) -> int:
    """Return the bytes that a scan may have of a GPU.

    After one request that fails, JAX's pool takes all that is free, and the driver has no room for a kernel. So our own
    kernels allow for what other programs hold. XLA's batches do not, since their size decides their last bits.
    """
    stats = gpu.memory_stats() or {}
    if backend == "native" and "pool_bytes" in stats:
        unused = stats["pool_bytes"] - stats["bytes_in_use"]
        return min(stats["bytes_limit"], unused + free_on_the_gpu(gpu.local_hardware_id))
    return stats.get("bytes_limit", 2**32)


def gpu_plan(gpus: Sequence[Any], backend: str, job: Job, kernels: AnyKernels) -> Plan:
    """Plan as many lanes as half a GPU's free memory and the host's share hold, and as the scan can fill.

    The more cells a tile has, the better its few slow ones fill the GPU. So a tile is made smaller only if it would
    take longer than `TILE_SECONDS`.
    """
    memory = min(_room(gpu, backend) for gpu in gpus) // 2
    pace = min(map(Pace.of, gpus), key=lambda pace: pace.rate)
    work = Work.of(job, kernels.step_cost)
    if backend == "native" and isinstance(kernels, Kernels):
        in_time = max(TILE_SECONDS * pace.rate / work.orbit_cost, 2 * pace.threads)
        if share := work.left_to_the_cpu(pace):
            in_time = min(in_time, TILE_SECONDS * work.passes * work.orbits / (share * work.on_cpu(backend, cores())))
        on_host = _HOST_BYTES / kept_bytes(job) * job.orbits_in_a_cell
        on_gpu = memory / (8 * _TABLES * kernels.schema(job).edges[-1] + kept_bytes(job) / job.orbits_in_a_cell)
        most = min(on_gpu, on_host, in_time)
    else:
        most = min(memory / (8 * (300 * kernels.size + 8 * kernels.size**2) * THREADS_PER_GPU), _MOST_XLA_LANES)
    fitting = 2 ** (max(int(most), _FEWEST_LANES).bit_length() - 1)  # rounded down to a power of two
    orbits = -(-work.orbits // len(gpus))
    lanes = min(fitting, _power_of_two(max(orbits, _FEWEST_LANES)))
    return kernels.suited(Plan(backend=backend, lanes=lanes, pace=pace), orbits)


def cpu_xla_plan(states: int, cells: int) -> Plan:
    """Plan the batches for XLA on the CPU.

    XLA starts each operation of a loop by itself. Wide batches repay that, as long as they stay in the cache.
    """
    fitting = _power_of_two(min(max(_CACHED_NUMBERS // states**2, 16), 512))
    lanes = min(fitting, _power_of_two(max(cells // 2, 4)))
    return Plan(backend="xla", lanes=lanes + 8 if lanes >= _CLASHING_LANES else lanes)
