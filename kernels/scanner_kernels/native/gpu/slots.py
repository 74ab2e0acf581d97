"""Give the values that wait in a GPU thread's memory their places there.

A value shares its place with its copy if it can, so that no copy is made. A place is used again once it is free, since
the driver reserves a thread's memory for every thread that the GPU can hold.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(eq=False, slots=True)
class Life:
    """A value is written at the time `start`, and last read at `end`. At one time, reading comes before writing."""

    start: int
    end: int


@dataclass(eq=False, slots=True)
class Slot:
    """The slots of one `family` lie side by side, so that a loop over them needs no table."""

    lives: list[Life]
    family: Hashable
    age: int  # of two slots that merge, the older stays
    merged: "Slot | None" = None
    place: int = -1

    def final(self) -> "Slot":
        return self.merged.final() if self.merged else self


def merge_if_apart(first: Slot, second: Slot) -> None:
    older, younger = sorted((first.final(), second.final()), key=lambda slot: slot.age)
    if older is not younger and not any(
        a.start < b.end and b.start < a.end for a in older.lives for b in younger.lives
    ):
        older.lives += younger.lives
        younger.merged = older


def place_all(slots: Iterable[Slot]) -> int:
    """Give each family the first gap that holds it, and return the number of places."""
    families = defaultdict[Hashable, list[Slot]](list)
    for slot in slots:
        if not slot.merged:
            families[slot.family].append(slot)
    events = []
    for number, members in enumerate(families.values()):
        events.append((min(life.start for slot in members for life in slot.lives), True, number, members))
        events += [(max(life.end for life in slot.lives), False, number, [slot]) for slot in members]
    taken = bytearray()
    for _, begins, _, members in sorted(events, key=lambda event: event[:3]):
        if not begins:
            taken[members[0].place] = 0
            continue
        first = (taken + bytes(len(members))).find(bytes(len(members)))
        taken[first : first + len(members)] = b"\1" * len(members)
        for place, slot in enumerate(members, first):
            slot.place = place
    return len(taken)


class Copying(NamedTuple):
    """Each pair is a target and a source. Those that are `held` are read before the others, and written after them."""

    in_turn: list[tuple[int, int]]
    held: list[tuple[int, int]]


def one_by_one(sources: dict[int, int]) -> Copying:
    """Order copies that are meant to happen at once, so that no place is written before it has been read."""
    sources = {target: source for target, source in sources.items() if target != source}
    readers, copying = defaultdict[int, int](int), Copying([], [])
    for source in sources.values():
        readers[source] += 1
    while sources:
        free = [target for target in sources if not readers[target]]
        for target in free or [next(iter(sources))]:
            readers[sources[target]] -= 1
            (copying.in_turn if free else copying.held).append((target, sources.pop(target)))
    return copying
