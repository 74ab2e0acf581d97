"""Find which items of a program are needed (liveness), and which values differ from lane to lane (divergence)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scanner_kernels.native.ir.program import Item, Loop, Scalar

_PER_LANE = ("parameter", "call", "load", "store", "stream", "reload", "spill", "load_vector", "store_vector")


class Analysis(NamedTuple):
    live: set[Item]
    varying: set[Scalar]  # the others, such as counters, are the same in every lane


def _sources(value: Scalar) -> Iterator[Scalar]:
    yield from value.args
    match value.op, value.data:
        case "carried", (loop, i):
            yield from (loop.initial[i], loop.updated[i])
        case "result", (Loop() as loop, i):
            yield from (loop.carried[i], loop.condition)
        case "result", (branch, i):
            yield from (branch.taken[i], branch.skipped[i], branch.condition)


def analyse(roots: Iterable[Scalar]) -> Analysis:
    """Follow the operands back from `roots`, and then the uses forward from whatever is read for each lane."""
    live: set[Item] = set()
    users = defaultdict(list)
    pending = list(roots)
    while pending:
        value = pending.pop()
        if value in live:
            continue
        live.add(value)
        owner = value.region.owner
        while owner and owner not in live:  # a loop may hold nothing but another loop
            live.add(owner)
            pending.append(owner.condition)
            owner = owner.outer.owner
        if value.op == "result":
            live.add(value.data[0])
        for source in _sources(value):
            users[source].append(value)
            pending.append(source)
    varying: set[Scalar] = set()
    pending = [item for item in live if isinstance(item, Scalar) and item.op in _PER_LANE]
    while pending:
        value = pending.pop()
        if value not in varying:
            varying.add(value)
            pending.extend(users[value])
    return Analysis(live, varying)
