"""Find out how much more memory this process can get, on the host and on a GPU."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
# For each version of Linux's control groups, by the name of its controller: their root, and the file of a limit.
_GROUP_LIMITS = {
    "": (Path("/sys/fs/cgroup"), "memory.max"),
    "memory": (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes"),
}


def _group_limits() -> Iterator[int]:
    """Yield the limits that a container or a batch system has set."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, place = line.split(":", 2)
        if controller in _GROUP_LIMITS:
            root, name = _GROUP_LIMITS[controller]
            group = Path(place.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # it has no limit
                    yield int((root / folder / name).read_text())


def free_memory() -> int:
    """Return the bytes that the machine has free, or fewer if a limit on this process leaves fewer."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    amounts = [psutil.virtual_memory().available, *(limit - used.rss for limit in _group_limits())]
    if sys.platform == "linux" and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        amounts.append(limit - used.vms)
    return max(min(amounts), 0)


def free_on_the_gpu(ordinal: int) -> int:
    """Return the bytes that no program holds on an NVIDIA GPU that JAX has opened. JAX itself does not tell."""
    driver = ctypes.CDLL("libcuda.so.1")
    device = ctypes.c_int()
    primary, before = ctypes.c_void_p(), ctypes.c_void_p()
    free, total = ctypes.c_size_t(), ctypes.c_size_t()
    driver.cuDeviceGet(ctypes.byref(device), ordinal)
    driver.cuDevicePrimaryCtxRetain(ctypes.byref(primary), device)
    driver.cuCtxGetCurrent(ctypes.byref(before))
    driver.cuCtxSetCurrent(primary)
    driver.cuMemGetInfo_v2(ctypes.byref(free), ctypes.byref(total))
    driver.cuCtxSetCurrent(before)  # XLA remembers each thread's context
    return free.value
