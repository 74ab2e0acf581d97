"""Divide a program into segments, which are the stretches of code between the loops and branches that use memory.

Within a segment, a loop or branch that fits a GPU thread's registers counts as one operation with many operands.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from scanner_kernels.native.ir.program import Branch, Item, Loop, Scalar, operands_of

# A thread's registers hold about 120 numbers. With a third more, the assembler's own spills still cost less than ours.
_MOST_HELD = 160
_MOST_INSIDE = 1500  # operations. The assembler's time for spilling grows with the square of this.


@dataclass(eq=False)
class Segment:
    items: list[Item]
    depth: int  # the loops around it, or 0 in a branch, which is rarely taken
    size: int  # in operations


@dataclass(eq=False)
class Nest:
    """A nest is a loop or a branch whose values are spilled. Only a loop has a `header`."""

    owner: Loop | Branch
    header: list["Segment | Nest"]
    body: list["Segment | Nest"]


class Segmented:
    """This is a program divided into `parts`, with the operands and results of the items in its segments."""

    def __init__(self, items: Sequence[Item], live: set[Item]) -> None:
        self.live = live
        self.operands: dict[Item, Sequence[Scalar]] = {}
        self.uses = Counter[Scalar]()
        self.total_size = 0  # of all the segments
        self.parts = self._divide(items, 0, rare=False)

    def results(self, item: Item) -> Sequence[Scalar]:
        return (item,) if isinstance(item, Scalar) else [x for x in item.results if x in self.live]

    def _within(self, item: Item) -> Iterator[Item]:
        yield item
        if not isinstance(item, Scalar):
            for inner in filter(self.live.__contains__, item.region.items):
                yield from self._within(inner)

    def _live_in(self, owner: Loop | Branch) -> list[Scalar]:
        """Return the values from outside that a loop or branch reads, apart from constants."""
        read = dict.fromkeys(x for item in self._within(owner) for x in operands_of(item, self.live))
        return [x for x in read if x.region.depth < owner.region.depth and x.op != "constant"]

    def size(self, item: Item) -> int:
        return 1 if isinstance(item, Scalar) else sum(1 for _ in self._within(item))

    def _fits(self, owner: Loop | Branch) -> bool:
        if isinstance(owner, Loop) and any(isinstance(x, Loop) and x in self.live for x in owner.region.items):
            return False
        held = max(len(self._live_in(owner)), len(owner.phis(self.live)))
        return held <= _MOST_HELD and self.size(owner) <= _MOST_INSIDE

    def _kind(self, item: Item) -> str:
        """Classify an item. The cell's loads get a segment of their own, so that no store can move before them."""
        if isinstance(item, Scalar):
            return "loads" if item.op == "load" else "code"
        return "code" if self._fits(item) else "nest"

    def _divide(self, items: Sequence[Item], depth: int, rare: bool) -> list[Segment | Nest]:
        parts: list[Segment | Nest] = []
        for kind, group in groupby(filter(self.live.__contains__, items), self._kind):
            if kind == "nest":
                parts += [self._nest(owner, depth, rare) for owner in group if not isinstance(owner, Scalar)]
            else:
                parts.append(self._segment(list(group), 0 if rare else depth))
        return parts

    def _segment(self, items: list[Item], depth: int) -> Segment:
        for item in items:
            self.operands[item] = item.args if isinstance(item, Scalar) else self._live_in(item)
        self.uses.update(x for item in items for x in self.operands[item])
        segment = Segment(items, depth, sum(map(self.size, items)))
        self.total_size += segment.size
        return segment

    def _nest(self, owner: Loop | Branch, depth: int, rare: bool) -> Nest:
        self.uses.update(operands_of(owner, self.live))
        items = owner.region.items
        if isinstance(owner, Branch):
            return Nest(owner, [], self._divide(items, depth, rare=True))
        header = self._divide(items[: owner.header], depth + 1, rare)
        return Nest(owner, header, self._divide(items[owner.header :], depth + 1, rare))
