"""Find which values of a program are needed (liveness), and which differ from lane to lane (divergence)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scanner_kernels.native.ir.program import Branch, Item, Loop, Scalar

_PER_LANE = ("load", "parameter", "call", "store", "write", "reload", "spill", "peek", "poke")


class Analysis(NamedTuple):
    needed: set[Item]
    varying: set[Scalar]  # the others, such as counters, are the same in every lane


def _sources(value: Scalar) -> Iterator[Scalar]:
    yield from value.args
    if value.op in ("carried", "left", "joined"):
        owner, i = value.data
        if value.op == "carried":
            yield from (owner.first[i], owner.following[i])
        elif value.op == "left":
            yield from (owner.carried[i], owner.condition)
        else:
            yield from (owner.taken[i], owner.skipped[i], owner.condition)


def _owners(value: Scalar) -> Iterator[Loop | Branch]:
    """Yield the loops and branches round a value, from the inside out."""
    owner = value.region.owner
    while owner:
        yield owner
        owner = owner.outer.owner


def analyse(roots: Iterable[Scalar]) -> Analysis:
    """Follow the operands back from `roots`, and then the uses forward from whatever is read for each lane."""
    needed: set[Item] = set()
    users, seeds, pending = defaultdict(list), [], list(roots)
    while pending:
        value = pending.pop()
        if value in needed:
            continue
        needed.add(value)
        if value.op in _PER_LANE:
            seeds.append(value)
        for owner in _owners(value):  # a loop may hold nothing but another loop
            if owner not in needed:
                needed.add(owner)
                pending.append(owner.condition)
        if value.op in ("left", "joined"):
            needed.add(value.data[0])
        for source in _sources(value):
            users[source].append(value)
            pending.append(source)
    varying: set[Scalar] = set()
    while seeds:
        value = seeds.pop()
        if value not in varying:
            varying.add(value)
            seeds.extend(users[value])
    return Analysis(needed, varying)
