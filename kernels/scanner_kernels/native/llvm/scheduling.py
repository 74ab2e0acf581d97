"""Order the operations of straight-line code that several vectors go through.

LLVM keeps much of the order that it is given, and a processor looks only about a hundred operations ahead. So the order
decides how many values wait in registers, and whether a long chain, as through a division and a logarithm, stalls the
rest. It never changes a result.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from scanner_kernels.native.ir.program import Scalar

# Cycles from the operands to the result, as on recent processors within a cycle or two. Any other operation takes one.
_LATENCY = {"sqrt": 20, "div": 13, "fma": 4, "mul": 3, "add": 3, "sub": 3, "floor": 3, "rint": 3}
_LATENCY |= dict.fromkeys(("bitcast", "copy", "neg", "reload"), 0)
_PER_CYCLE = 3  # operations
_LOOKAHEAD = 40  # cycles of waiting that a processor fills with what follows


def _latency(value: Scalar) -> int:
    return _LATENCY.get(value.op, 1)


def _dependencies(values: Sequence[Scalar]) -> dict[Scalar, list[Scalar]]:
    """Return what each operation must follow: its operands, and the earlier uses of its slot of memory."""
    dependencies: dict[Scalar, list[Scalar]] = {}
    users = defaultdict[int, list[Scalar]](list)
    for value in values:
        dependencies[value] = [arg for arg in value.args if arg in dependencies]
        if value.op in ("spill", "reload"):
            dependencies[value] += users[value.data]
            users[value.data].append(value)
    return dependencies


def _start_times(values: Sequence[Scalar]) -> dict[Scalar, float]:
    """Return the cycle in which each operation starts: as late as its users allow, or with none as early as it can."""
    dependencies = _dependencies(values)
    times: dict[Scalar, float] = {}
    for value in values:
        times[value] = max((times[other] + _latency(other) for other in dependencies[value]), default=0)
    latest: dict[Scalar, float] = {}
    for value in reversed(values):
        for other in dependencies[value]:
            latest[other] = min(latest.get(other, inf), latest.get(value, times[value]) - _latency(other))
    return times | latest


def _busy_cycles(values: Sequence[Scalar]) -> float:
    return sum(_latency(value) > 0 for value in values) / _PER_CYCLE


def is_latency_bound(values: Sequence[Scalar]) -> bool:
    """Tell whether the operations mostly wait for each other, for longer than a processor looks ahead."""
    return max(_start_times(values).values(), default=0) > _LOOKAHEAD + _busy_cycles(values)


def interleaved(values: Sequence[Scalar], varying: set[Scalar], copies: int) -> list[tuple[Scalar, int]]:
    """Return each operation with each copy, in the order in which to write them. Those that all lanes share are first.

    Latency-bound copies go side by side. Otherwise each begins as the last one ends, which needs few registers.
    """
    per_lane = [value for value in values if value in varying]
    times = _start_times(per_lane)
    lag = 0 if is_latency_bound(per_lane) else _busy_cycles(per_lane)
    pairs = [(value, copy) for copy in range(copies) for value in per_lane]
    return [(x, 0) for x in values if x not in varying] + sorted(pairs, key=lambda pair: times[pair[0]] + pair[1] * lag)
