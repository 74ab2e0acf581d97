"""Keep what a loop carries in memory, where a processor's registers cannot hold it all.

Left to itself, LLVM keeps some carried values in registers, spills the loop's intermediate results instead, and copies
values from one place in memory to another between nested loops. Stores then bound the loop. Here each carried value has
one slot through all the loops around it. It is read by the operation `reload`, and written once in a pass, by `spill`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count

from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.ir.program import BOOL, Branch, Item, Loop, Program, Region, Scalar
from scanner_kernels.native.llvm.scheduling import is_one_long_chain


def spill(program: Program, room: int) -> None:
    """Change the program in place. An innermost loop keeps up to `room` carried values in registers."""
    program.root.items = _Spilling(program, room).rewritten(program.root, program.root.items).items


class _Run:
    """A run collects the new items of a region, and remembers what it has reloaded since the last loop or branch."""

    def __init__(self, region: Region, slots: dict[Scalar, int]) -> None:
        self.region, self.slots = region, slots
        self.items: list[Item] = []
        self.reloaded: dict[Scalar, Scalar] = {}

    def read(self, value: Scalar) -> Scalar:
        if value in self.slots and value not in self.reloaded:
            self.reloaded[value] = Scalar("reload", (), value.dtype, self.region, self.slots[value])
            self.items.append(self.reloaded[value])
        return self.reloaded.get(value, value)

    def write(self, values: dict[int, Scalar]) -> None:
        """Put values into their slots. All are read before any slot is overwritten."""
        moved = {slot: self.read(value) for slot, value in values.items() if self.slots.get(value) != slot}
        spills = [Scalar("spill", (value,), BOOL, self.region, slot) for slot, value in moved.items()]
        self.items += spills
        self.region.program.effects += spills


class _Spilling:
    def __init__(self, program: Program, room: int) -> None:
        self.room, self.fresh, self.slots = room, count(), dict[Scalar, int]()
        self.needed, self.varying = analyse(program.effects)
        self.uses = Counter(operand for item in self.needed for operand in self._operands(item))

    def _live(self, values: Sequence[Scalar]) -> list[int]:
        return [i for i, value in enumerate(values) if value in self.needed]

    def _operands(self, item: Item) -> Iterator[Scalar]:
        if isinstance(item, Scalar):
            yield from item.args
            return
        yield item.condition
        if isinstance(item, Loop):
            yield from (side[i] for i in self._live(item.carried) for side in (item.first, item.following))
        else:
            yield from (side[i] for i in self._live(item.results) for side in (item.taken, item.skipped))

    def rewritten(self, region: Region, items: Sequence[Item]) -> _Run:
        run = _Run(region, self.slots)
        for item in filter(self.needed.__contains__, items):
            if isinstance(item, Scalar):
                item.args = tuple(map(run.read, item.args))
            else:
                self._loop(item, run) if isinstance(item, Loop) else self._branch(item, run)
                run.reloaded.clear()
            run.items.append(item)
        return run

    def _read(self, run: _Run, values: Sequence[Scalar], which: Sequence[int]) -> list[Scalar]:
        return [run.read(value) if i in which else value for i, value in enumerate(values)]

    def _branch(self, branch: Branch, outer: _Run) -> None:
        live, inner = self._live(branch.results), self.rewritten(branch.region, branch.region.items)
        branch.condition, branch.skipped = outer.read(branch.condition), self._read(outer, branch.skipped, live)
        branch.taken, branch.region.items = self._read(inner, branch.taken, live), inner.items

    def _to_spill(self, loop: Loop) -> list[int]:
        """Choose the carried numbers that go to memory. Lanes that leave a loop apart need their values at hand."""
        own = [i for i in self._live(loop.carried) if loop.carried[i] in self.varying and loop.carried[i].dtype != BOOL]
        if loop.condition in self.varying:
            return []
        items = [item for item in loop.region.items if item in self.needed]
        operations = [item for item in items if isinstance(item, Scalar)]
        return [] if operations == items and (len(own) <= self.room or is_one_long_chain(operations)) else own

    def _slot(self, first: Scalar, outer: Region) -> int:
        """Return the slot of a loop's first value if nothing else needs that value, and otherwise a new one."""
        spare = first in self.slots and first.region is outer and self.uses[first] == 1
        return self.slots[first] if spare else next(self.fresh)

    def _loop(self, loop: Loop, outer: _Run) -> None:
        slots = {i: self._slot(loop.first[i], loop.outer) for i in self._to_spill(loop)}
        others = [i for i in self._live(loop.carried) if i not in slots]
        loop.first = self._read(outer, loop.first, others)
        outer.write({slot: loop.first[i] for i, slot in slots.items()})
        self.slots.update({values[i]: slot for i, slot in slots.items() for values in (loop.carried, loop.results)})
        tests = self.rewritten(loop.region, loop.region.items[: loop.tests])
        loop.condition = tests.read(loop.condition)
        body = self.rewritten(loop.region, loop.region.items[loop.tests :])
        loop.following = self._read(body, loop.following, others)
        body.write({slot: loop.following[i] for i, slot in slots.items()})
        loop.region.items, loop.tests = tests.items + body.items, len(tests.items)
