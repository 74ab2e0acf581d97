"""Plan which values a GPU thread holds in registers, and which it spills to its local memory (register allocation).

A GPU runs as many threads as its registers hold, so a value that an innermost loop does not use is spilled. So is what
the registers cannot hold: the assembler's own spilling takes minutes where thousands of values are live.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import count, pairwise
from math import inf
from typing import NamedTuple

from scanner_kernels.native.gpu.rerolling import Fragment, fragments_of, grouped_by_shape, joined_to_readers
from scanner_kernels.native.gpu.segments import Nest, Segment, Segmented
from scanner_kernels.native.gpu.slots import LiveRange, Slot, coalesce, place_all
from scanner_kernels.native.gpu.statements import LONGEST_FUNCTION, Copies, Guarded, Reload, Rolled, Statement, Straight
from scanner_kernels.native.ir.program import Item, Loop, Phi, Program, Scalar

_REGISTERS = 96  # values in registers. Each takes two of a thread's 255, and the assembler needs some of its own.
_EVICTED = 8  # further values that are evicted at once, so that the others seldom need sorting
_SHORT = 400  # operations in a segment, up to which loops would save next to nothing
# Straight-line code is faster than a loop over fragments. A segment stays so up to a size that grows with each loop
# around it. These numbers just admit a window's step and orthogonalisation, for the most states that we compile.
_UNROLLED = 60
_GROWTH_PER_LOOP = 3
_FEWEST_PASSES = 4  # a loop over fewer fragments is no shorter than they are
_LEAST_ROLLED = 32  # nor is one over fewer operations


class Allocation(NamedTuple):
    """A value that has a slot is spilled as soon as it is computed."""

    statements: list[Statement]
    slots: dict[Scalar, Slot]
    places: int
    size: int  # in operations


def allocate(program: Program, live: set[Item]) -> Allocation:
    code = Segmented(program.root.items, live)
    allocator = _Allocator(code)
    statements = allocator.statements(code.parts)
    for slot, source in allocator.copies:
        if source.op != "constant":
            coalesce(slot, allocator.slots[source])
    slots = sorted(dict.fromkeys(allocator.slots.values()), key=lambda slot: slot.age)
    return Allocation(statements, allocator.slots, place_all(slots), code.total_size)


def _is_hot(segment: Segment) -> bool:
    """Tell whether a segment should stay unrolled: it is deep in loops, and mostly arithmetic that reuses operands."""
    arithmetic = sum(isinstance(item, Scalar) and item.op in ("fma", "mul", "add", "sub") for item in segment.items)
    return segment.size <= _UNROLLED * _GROWTH_PER_LOOP**segment.depth and 2 * arithmetic > len(segment.items)


class _Allocator:
    def __init__(self, code: Segmented) -> None:
        self.code = code
        self.clock = count()
        self.defined: dict[Scalar, tuple[int, Hashable]] = {}  # the time, and the family of its slot
        self.ranges: dict[Scalar, LiveRange] = {}
        self.slots: dict[Scalar, Slot] = {}
        self.copies: list[tuple[Slot, Scalar]] = []  # to coalesce; those of inner loops matter most, and come first
        self.loops: list[tuple[int, list[LiveRange]]] = []  # the start of each open loop, and what must outlast it

    def statements(self, parts: Sequence[Segment | Nest]) -> list[Statement]:
        statements: list[Statement] = []
        for part in parts:
            if isinstance(part, Nest):
                statements += self._loop(part) if isinstance(part.owner, Loop) else self._branch(part)
            else:
                statements += self._segment(part)
        return statements

    def _read(self, values: Sequence[Scalar]) -> int:
        """Note that some values are read from memory, all at the next time, and return that time."""
        time = next(self.clock)
        for value in (x for x in values if x.op != "constant"):
            if value not in self.ranges:
                start, family = self.defined[value]
                self.ranges[value] = LiveRange(start, time)
                self.slots[value] = Slot([self.ranges[value]], family, start)
            span = self.ranges[value]
            span.end = max(span.end, time)
            for start, outlasting in self.loops:
                if start > span.start:
                    outlasting.append(span)
                    break
        return time

    def _segment(self, segment: Segment) -> list[Statement]:
        if segment.size <= _SHORT:
            return self._straight(segment.items)
        fragments = fragments_of(segment.items, self.code)
        if _is_hot(segment):
            return self._straight([item for fragment in fragments for item in fragment.items])
        statements: list[Statement] = []
        waiting: list[Item] = []
        for group in grouped_by_shape(list(joined_to_readers(fragments, self.code))):
            if len(group) < _FEWEST_PASSES or len(group) * group[0].length < _LEAST_ROLLED:
                waiting += [item for fragment in group for item in fragment.items]
            else:
                statements += [*self._straight(waiting), self._rolled(group)]
                waiting = []
        return statements + self._straight(waiting)

    def _straight(self, items: Sequence[Item]) -> list[Statement]:
        """Cut the items into even chunks, none of which is too long for a function."""
        chunks = -(-len(items) // LONGEST_FUNCTION)
        cuts = [k * len(items) // chunks for k in range(chunks)] + [len(items)]
        for k in range(1, chunks):
            while getattr(items[cuts[k]], "op", None) == "extract":  # the results of a call cannot be spilled as one
                cuts[k] -= 1
        return [self._chunk(items[first:last]) for first, last in pairwise(cuts)]

    def _chunk(self, items: Sequence[Item]) -> Straight:
        """Reload each operand that is not in a register. If they are full, evict what is used last (Belady's rule)."""
        uses = defaultdict[Scalar, list[float]](lambda: [inf])
        for i in reversed(range(len(items))):
            for operand in self.code.operands[items[i]]:
                uses[operand].append(i)
        planned: list[Item | Reload] = []
        registers: dict[Scalar, None] = {}  # an ordered set
        for item in items:
            if len(registers) > _REGISTERS:
                registers = dict.fromkeys(sorted(registers, key=lambda x: uses[x][-1])[: _REGISTERS - _EVICTED])
            for operand in self.code.operands[item]:
                uses[operand].pop()
                if operand not in registers and operand.op != "constant":
                    self._read([operand])
                    planned.append(Reload(operand))
                    registers[operand] = None
            planned.append(item)
            if isinstance(item, Loop):
                registers.clear()
            time = next(self.clock)
            for result in self.code.results(item):
                self.defined[result] = time, item
                registers[result] = None
        return Straight(planned, len(planned) - len(items) + sum(map(self.code.size, items)))

    def _ending_with(self, statements: list[Statement], condition: Scalar) -> list[Statement]:
        """Return the statements, followed by a reload of the condition unless the last has just computed it."""
        last = statements[-1] if statements else None
        if condition.op == "constant" or (isinstance(last, Straight) and last.items[-1] is condition):
            return statements
        self._read([condition])
        return [*statements, Straight([Reload(condition)], 1)]

    def _rolled(self, fragments: list[Fragment]) -> Rolled:
        for fragment in fragments:
            time = self._read(fragment.inputs)
            self.defined.update({value: (time, (fragments[0], k)) for k, value in enumerate(fragment.outputs)})
        return Rolled(fragments)

    def _copy(self, slots: Sequence[Slot], sources: Sequence[Scalar], values: Sequence[Scalar]) -> Copies:
        """Copy the sources to the slots, where they become the `values`."""
        time = self._read(sources)
        for slot, value in zip(slots, values, strict=True):
            self.slots[value] = slot
            self.ranges[value] = LiveRange(time, time + 1)
            slot.ranges.append(self.ranges[value])
        return Copies(list(zip(slots, sources, strict=True)))

    def _enter(self, nest: Nest) -> tuple[list[Phi], list[Slot], Copies]:
        """Give each phi a slot, and fill it. It counts as older than plain values', so an array keeps its order."""
        phis = nest.owner.phis(self.code.live)
        slots = [Slot([], nest, next(self.clock) - 2**62) for _ in phis]
        return phis, slots, self._copy(slots, [phi.before for phi in phis], [phi.value for phi in phis])

    def _loop(self, nest: Nest) -> list[Statement]:
        phis, slots, entry = self._enter(nest)
        self.loops.append((self.ranges[phis[0].value].start if phis else next(self.clock), []))
        header = self._ending_with(self.statements(nest.header), nest.owner.condition)
        self._read([phi.value for phi in phis])
        body = self.statements(nest.body)
        back = self._copy(slots, [phi.after for phi in phis], [phi.result for phi in phis])
        end = next(self.clock)
        for span in self.loops.pop()[1]:
            span.end = end
        self.copies += back.pairs + entry.pairs
        return [entry, Guarded(header, nest.owner.condition, [*body, back], repeats=True)]

    def _branch(self, nest: Nest) -> list[Statement]:
        phis, slots, entry = self._enter(nest)
        header = self._ending_with([entry], nest.owner.condition)
        self._read([phi.value for phi in phis])
        body = self.statements(nest.body)
        leaving = self._copy(slots, [phi.after for phi in phis], [phi.result for phi in phis])
        self.copies += entry.pairs + leaving.pairs
        return [Guarded(header, nest.owner.condition, [*body, leaving], repeats=False)]
