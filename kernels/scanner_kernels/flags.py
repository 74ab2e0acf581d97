"""The XLA settings that cannot be given per `jit`."""

import re
from importlib.metadata import version

# Before 0.12, XLA does not tell LLVM that the results of one loop lie apart in memory, so LLVM checks at run time.
CHECKS_OVERLAP = tuple(map(int, version("jaxlib").split(".")[:2])) < (0, 12)

_OPTIONS = "--xla_backend_extra_options="
# Below the first, a CPU loop is compiled as one function. Above the second, it is not vectorised. LLVM ends the process
# on an option that it does not know, so that one is kept to the versions that need it.
_SETTINGS = {"xla_cpu_small_while_loop_byte_threshold": 10**8} | (
    {"-vectorize-memory-check-threshold": 4096} if CHECKS_OVERLAP else {}
)


def with_whole_loops(flags: str) -> str:
    """`flags`, plus the settings that make CPU loops fast. The user's own values win."""
    options = ",".join(f"{name}={value}" for name, value in _SETTINGS.items() if name not in flags)
    if not options:
        return flags
    if _OPTIONS in flags:
        return re.sub(f"({_OPTIONS}[\"']?)", rf"\g<1>{options},", flags)
    return f"{flags} {_OPTIONS}{options}".strip()
