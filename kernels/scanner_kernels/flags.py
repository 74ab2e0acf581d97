"""The one XLA setting that cannot be given per `jit`."""

import re

_OPTIONS = "--xla_backend_extra_options="
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold"


def with_whole_loops(flags: str) -> str:
    """`flags`, plus the threshold under which XLA compiles a CPU loop as one function. The user's own value wins."""
    if _THRESHOLD in flags:
        return flags
    option = f"{_THRESHOLD}=100000000"
    if _OPTIONS in flags:
        return re.sub(f"({_OPTIONS}[\"']?)", rf"\g<1>{option},", flags)
    return f"{flags} {_OPTIONS}{option}".strip()
