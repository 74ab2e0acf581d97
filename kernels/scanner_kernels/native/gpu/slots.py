"""Give the spilled values of a GPU thread their places in its local memory.

A value is coalesced with its copy if it can be, so that no copy is made. A place is used again once it is free, since
the driver reserves a thread's memory for every thread that the GPU can hold.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(eq=False, slots=True)
class LiveRange:
    """A value is written at the time `start`, and last read at `end`. At one time, reading comes before writing."""

    start: int
    end: int


@dataclass(eq=False, slots=True)
class Slot:
    """The slots of one `family` lie side by side, so that a loop over them needs no table."""

    ranges: list[LiveRange]
    family: Hashable
    age: int  # of two slots that are coalesced, the one with the lower number stays
    merged: "Slot | None" = None
    place: int = -1

    def final(self) -> "Slot":
        return self.merged.final() if self.merged else self


def coalesce(first: Slot, second: Slot) -> None:
    """Merge two slots, unless their live ranges overlap."""
    older, younger = sorted((first.final(), second.final()), key=lambda slot: slot.age)
    overlaps = (a.start < b.end and b.start < a.end for a in older.ranges for b in younger.ranges)
    if older is not younger and not any(overlaps):
        older.ranges += younger.ranges
        younger.merged = older


def place_all(slots: Iterable[Slot]) -> int:
    """Give each family the first gap that holds it, and return the number of places."""
    families = defaultdict[Hashable, list[Slot]](list)
    for slot in slots:
        if not slot.merged:
            families[slot.family].append(slot)
    events = []
    for number, members in enumerate(families.values()):
        events.append((min(span.start for slot in members for span in slot.ranges), True, number, members))
        events += [(max(span.end for span in slot.ranges), False, number, [slot]) for slot in members]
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


def sequentialise(sources: dict[int, int]) -> Copying:
    """Order a set of parallel copies, so that no place is written before it has been read."""
    sources = {target: source for target, source in sources.items() if target != source}
    readers = Counter(sources.values())
    copying = Copying([], [])
    while sources:
        free = [target for target in sources if not readers[target]]
        for target in free or [next(iter(sources))]:
            readers[sources[target]] -= 1
            (copying.in_turn if free else copying.held).append((target, sources.pop(target)))
    return copying
