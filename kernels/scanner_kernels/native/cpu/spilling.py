"""Keep loop-carried values in memory, where a processor's registers cannot hold it all.

Left to itself, LLVM keeps some carried values in registers, spills the loop's intermediate results instead, and copies
values from one place in memory to another between nested loops. Stores then bound the loop. Here each carried value has
one slot through all the loops around it. It is read by the operation `reload`, and written once in a pass, by `spill`.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import count

from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.ir.program import BOOL, Branch, Item, Loop, Phi, Program, Region, Scalar, operands_of
from scanner_kernels.native.llvm.scheduling import is_latency_bound


def spill(program: Program, registers: int) -> None:
    """Change the program in place. An innermost loop keeps its carried values in so many `registers`, if they fit."""
    program.root.items = _Spiller(program, registers).rewritten(program.root, program.root.items).items


class _Rewritten:
    """This collects the new items of a region, and remembers what it has reloaded since the last loop or branch."""

    def __init__(self, region: Region, slots: dict[Scalar, int]) -> None:
        self.region = region
        self.slots = slots
        self.items: list[Item] = []
        self.reloaded: dict[Scalar, Scalar] = {}

    def read(self, value: Scalar) -> Scalar:
        if value in self.slots and value not in self.reloaded:
            self.reloaded[value] = Scalar("reload", (), value.dtype, self.region, self.slots[value])
            self.items.append(self.reloaded[value])
        return self.reloaded.get(value, value)

    def read_for(self, phis: Sequence[Phi], sources: Sequence[Scalar]) -> list[Scalar]:
        """Return the sources of a loop or a branch, with those of these phis read."""
        wanted = {phi.value.data[1] for phi in phis}
        return [self.read(value) if i in wanted else value for i, value in enumerate(sources)]

    def write(self, values: dict[int, Scalar]) -> None:
        """Put values into their slots. All are read before any slot is overwritten."""
        moved = {slot: self.read(value) for slot, value in values.items() if self.slots.get(value) != slot}
        spills = [Scalar("spill", (value,), BOOL, self.region, slot) for slot, value in moved.items()]
        self.items += spills
        self.region.program.effects += spills


class _Spiller:
    def __init__(self, program: Program, registers: int) -> None:
        self.registers = registers
        self.fresh = count()
        self.slots: dict[Scalar, int] = {}
        self.live, self.varying = analyse(program.effects)
        self.uses = Counter(operand for item in self.live for operand in operands_of(item, self.live))

    def rewritten(self, region: Region, items: Sequence[Item]) -> _Rewritten:
        code = _Rewritten(region, self.slots)
        for item in filter(self.live.__contains__, items):
            if isinstance(item, Scalar):
                item.args = tuple(map(code.read, item.args))
            else:
                self._loop(item, code) if isinstance(item, Loop) else self._branch(item, code)
                code.reloaded.clear()
            code.items.append(item)
        return code

    def _branch(self, branch: Branch, outer: _Rewritten) -> None:
        phis = branch.phis(self.live)
        inner = self.rewritten(branch.region, branch.region.items)
        branch.condition = outer.read(branch.condition)
        branch.skipped = outer.read_for(phis, branch.skipped)
        branch.taken = inner.read_for(phis, branch.taken)
        branch.region.items = inner.items

    def _to_spill(self, loop: Loop) -> list[Phi]:
        """Choose the carried numbers that go to memory. A divergent loop needs all its values in registers."""
        if loop.condition in self.varying:
            return []
        vectors = [phi for phi in loop.phis(self.live) if phi.value in self.varying and phi.value.dtype != BOOL]
        items = [item for item in loop.region.items if item in self.live]
        operations = [item for item in items if isinstance(item, Scalar)]
        is_innermost = operations == items
        return [] if is_innermost and (len(vectors) <= self.registers or is_latency_bound(operations)) else vectors

    def _slot(self, initial: Scalar, outer: Region) -> int:
        """Return the slot of a loop's initial value if nothing else needs that value, and otherwise a new one."""
        reusable = initial in self.slots and initial.region is outer and self.uses[initial] == 1
        return self.slots[initial] if reusable else next(self.fresh)

    def _loop(self, loop: Loop, outer: _Rewritten) -> None:
        slots = {phi: self._slot(phi.before, loop.outer) for phi in self._to_spill(loop)}
        in_registers = [phi for phi in loop.phis(self.live) if phi not in slots]
        loop.initial = outer.read_for(in_registers, loop.initial)
        outer.write({slot: phi.before for phi, slot in slots.items()})
        self.slots.update({value: slot for phi, slot in slots.items() for value in (phi.value, phi.result)})
        header = self.rewritten(loop.region, loop.region.items[: loop.header])
        loop.condition = header.read(loop.condition)
        body = self.rewritten(loop.region, loop.region.items[loop.header :])
        loop.updated = body.read_for(in_registers, loop.updated)
        body.write({slot: phi.after for phi, slot in slots.items()})
        loop.region.items = header.items + body.items
        loop.header = len(header.items)
