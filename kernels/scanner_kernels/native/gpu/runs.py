"""Divide a program into runs, which are the stretches between the loops and branches that work in memory.

Within a run, a loop or branch that fits a GPU thread's registers counts as one operation with many operands.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from scanner_kernels.native.ir.program import Branch, Item, Loop, Scalar

# A thread's registers hold about 120 numbers. With a third more, the assembler's own spills still cost less than ours.
_MOST_HELD = 160
_MOST_INSIDE = 1500  # operations. The assembler's time for spilling grows with the square of this.


@dataclass(eq=False)
class Stretch:
    items: list[Item]
    depth: int  # the loops around it, or 0 in a branch, which is rarely taken
    size: int  # in operations


@dataclass(eq=False)
class Nest:
    """A nest is a loop or a branch whose values wait in memory. Only a loop has `tests`."""

    owner: Loop | Branch
    tests: list["Stretch | Nest"]
    body: list["Stretch | Nest"]


class Runs:
    """The runs of a program, with what each of their items reads and gives."""

    def __init__(self, items: Sequence[Item], needed: set[Item]) -> None:
        self.needed, self.all = needed, list[Stretch]()
        self.operands: dict[Item, Sequence[Scalar]] = {}
        self.uses = Counter[Scalar]()
        self.parts = self._divide(items, 0, rare=False)

    def results(self, item: Item) -> Sequence[Scalar]:
        return (item,) if isinstance(item, Scalar) else [x for x in item.results if x in self.needed]

    def passed(self, owner: Loop | Branch) -> list[tuple[int, Scalar, Scalar]]:
        """Return the place of each value that is carried or joined, with its sources before and after the region."""
        if isinstance(owner, Loop):
            return [(i, owner.first[i], owner.following[i]) for i, x in enumerate(owner.carried) if x in self.needed]
        return [(i, owner.skipped[i], owner.taken[i]) for i, x in enumerate(owner.results) if x in self.needed]

    def _own_operands(self, item: Item) -> Sequence[Scalar]:
        if isinstance(item, Scalar):
            return item.args
        return [item.condition, *(x for _, *sources in self.passed(item) for x in sources)]

    def _within(self, item: Item) -> Iterator[Item]:
        yield item
        if not isinstance(item, Scalar):
            for inner in filter(self.needed.__contains__, item.region.items):
                yield from self._within(inner)

    def _from_outside(self, owner: Loop | Branch) -> list[Scalar]:
        read = dict.fromkeys(x for item in self._within(owner) for x in self._own_operands(item))
        return [x for x in read if x.region.depth < owner.region.depth and x.op != "constant"]

    def size(self, item: Item) -> int:
        return 1 if isinstance(item, Scalar) else sum(1 for _ in self._within(item))

    def _fits(self, owner: Loop | Branch) -> bool:
        if isinstance(owner, Loop) and any(isinstance(x, Loop) and x in self.needed for x in owner.region.items):
            return False
        held = max(len(self._from_outside(owner)), len(self.passed(owner)))
        return held <= _MOST_HELD and self.size(owner) <= _MOST_INSIDE

    def _kind(self, item: Item) -> str:
        """Return what a run has in common. The cell is read in a run of its own, so that no store can come first."""
        if isinstance(item, Scalar):
            return "loads" if item.op == "load" else "run"
        return "run" if self._fits(item) else "nest"

    def _divide(self, items: Sequence[Item], depth: int, rare: bool) -> list[Stretch | Nest]:
        parts: list[Stretch | Nest] = []
        for kind, group in groupby(filter(self.needed.__contains__, items), self._kind):
            if kind == "nest":
                parts += [self._nest(owner, depth, rare) for owner in group if not isinstance(owner, Scalar)]
            else:
                parts.append(self._run(list(group), 0 if rare else depth))
        return parts

    def _run(self, items: list[Item], depth: int) -> Stretch:
        for item in items:
            self.operands[item] = item.args if isinstance(item, Scalar) else self._from_outside(item)
        self.uses.update(x for item in items for x in self.operands[item])
        self.all.append(run := Stretch(items, depth, sum(map(self.size, items))))
        return run

    def _nest(self, owner: Loop | Branch, depth: int, rare: bool) -> Nest:
        self.uses.update(self._own_operands(owner))
        items = owner.region.items
        if isinstance(owner, Branch):
            return Nest(owner, [], self._divide(items, depth, rare=True))
        tests, body = (self._divide(part, depth + 1, rare) for part in (items[: owner.tests], items[owner.tests :]))
        return Nest(owner, tests, body)
