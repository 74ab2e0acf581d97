"""Plan which values a GPU thread holds in registers, and which wait in its own memory.

A GPU runs as many threads as its registers hold, so what only waits during an innermost loop is parked in memory. So is
what the registers cannot hold: the assembler's own spilling takes minutes where thousands of values are alive.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import count, pairwise
from math import inf
from typing import NamedTuple

from scanner_kernels.native.gpu.rolling import Fragment, alike_together, fragments_of, with_readers
from scanner_kernels.native.gpu.runs import Nest, Runs, Stretch
from scanner_kernels.native.gpu.slots import Life, Slot, merge_if_apart, place_all
from scanner_kernels.native.gpu.steps import (
    LONGEST_FUNCTION,
    Copies,
    Fetch,
    Guarded,
    Rolled,
    Straight,
    ThreadStep,
    in_functions,
)
from scanner_kernels.native.ir.program import Item, Loop, Program, Scalar

_ROOM = 96  # values at hand. Each takes two of a thread's 255 registers, and the assembler needs some of its own.
_SPARE = 8  # values that are dropped at once, so that they are seldom sorted
_SHORT = 400  # operations in a run, up to which loops would save next to nothing
# Straight-line code is faster than a loop over fragments. A run stays so up to a size that grows with each loop around
# it. These numbers just admit the step and the orthogonalisation of a window, for the most states that we compile.
_WRITTEN_OUT, _PER_LOOP = 60, 3
_ONE_FUNCTION = 3000  # operations in a stage, up to which functions would save next to nothing
_FEWEST_PASSES, _LEAST_ROLLED = 4, 32  # a loop over fewer fragments, or fewer operations, is no shorter than they are


class Parked(NamedTuple):
    """A value that has a slot is written there as soon as it is computed."""

    steps: list[ThreadStep]
    slots: dict[Scalar, Slot]
    places: int


def park(program: Program, needed: set[Item]) -> Parked:
    runs = Runs(program.root.items, needed)
    parking = _Parking(runs)
    steps = parking.steps(runs.parts)
    for slot, source in parking.copies:
        merge_if_apart(slot, parking.slots[source])
    if sum(run.size for run in runs.all) > _ONE_FUNCTION:
        steps = in_functions(steps)
    slots = sorted(dict.fromkeys(parking.slots.values()), key=lambda slot: slot.age)
    return Parked(steps, parking.slots, place_all(slots))


def _is_hot(run: Stretch) -> bool:
    """Tell whether a run is worth writing out: it is deep in loops, and mostly arithmetic, which reuses operands."""
    arithmetic = sum(isinstance(item, Scalar) and item.op in ("fma", "mul", "add", "sub") for item in run.items)
    return run.size <= _WRITTEN_OUT * _PER_LOOP**run.depth and 2 * arithmetic > len(run.items)


class _Parking:
    def __init__(self, runs: Runs) -> None:
        self.runs, self.clock = runs, count()
        self.born: dict[Scalar, tuple[int, Hashable]] = {}  # the time, and the family of its slot
        self.lives: dict[Scalar, Life] = {}
        self.slots: dict[Scalar, Slot] = {}
        self.copies: list[tuple[Slot, Scalar]] = []  # those of inner loops first, since they matter most
        self.loops: list[tuple[int, list[Life]]] = []  # the start of each open loop, and what must outlast it

    def steps(self, parts: Sequence[Stretch | Nest]) -> list[ThreadStep]:
        steps: list[ThreadStep] = []
        for part in parts:
            if isinstance(part, Nest):
                steps += self._loop(part, part.owner) if isinstance(part.owner, Loop) else self._branch(part)
            else:
                steps += self._run(part)
        return steps

    def _read(self, value: Scalar, time: int) -> None:
        if value.op == "constant":
            return
        if value not in self.lives:
            start, family = self.born[value]
            self.lives[value] = Life(start, time)
            self.slots[value] = Slot([self.lives[value]], family, start)
        life = self.lives[value]
        life.end = max(life.end, time)
        for start, outlasting in self.loops:
            if start > life.start:
                outlasting.append(life)
                break

    def _run(self, run: Stretch) -> list[ThreadStep]:
        if run.size <= _SHORT:
            return self._straight(run.items)
        fragments, steps, waiting = fragments_of(run.items, self.runs), list[ThreadStep](), list[Item]()
        for group in (
            [[fragment] for fragment in fragments]
            if _is_hot(run)
            else alike_together(list(with_readers(fragments, self.runs)))
        ):
            if len(group) < _FEWEST_PASSES or len(group) * (len(group[0].items) + len(group[0].inputs)) < _LEAST_ROLLED:
                waiting += [item for fragment in group for item in fragment.items]
            else:
                steps += [*self._straight(waiting), self._rolled(group)]
                waiting = []
        return steps + self._straight(waiting)

    def _straight(self, items: Sequence[Item]) -> list[ThreadStep]:
        """Cut the items into even shares, none of which is too long for a function."""
        shares = -(-len(items) // LONGEST_FUNCTION)
        cuts = [k * len(items) // shares for k in range(shares)] + [len(items)]
        for k in range(1, shares):
            while getattr(items[cuts[k]], "op", None) == "part":  # the results of a call cannot wait in memory as one
                cuts[k] -= 1
        return [self._share(items[first:last]) for first, last in pairwise(cuts)]

    def _share(self, items: Sequence[Item]) -> Straight:
        """Fetch each operand that is not at hand. When the room is full, drop what is needed last (Belady's rule)."""
        uses = defaultdict[Scalar, list[float]](lambda: [inf])
        for i in reversed(range(len(items))):
            for operand in self.runs.operands[items[i]]:
                uses[operand].append(i)
        code, at_hand = list[Item | Fetch](), dict[Scalar, None]()
        for item in items:
            if len(at_hand) > _ROOM:
                at_hand = dict.fromkeys(sorted(at_hand, key=lambda x: uses[x][-1])[: _ROOM - _SPARE])
            for operand in self.runs.operands[item]:
                uses[operand].pop()
                if operand not in at_hand and operand.op != "constant":
                    code.append(self._fetch(operand))
                    at_hand[operand] = None
            code.append(item)
            if isinstance(item, Loop):
                at_hand.clear()
            time = next(self.clock)
            for result in self.runs.results(item):
                self.born[result], at_hand[result] = (time, item), None
        return Straight(code, len(code) - len(items) + sum(map(self.runs.size, items)))

    def _fetch(self, value: Scalar) -> Fetch:
        self._read(value, next(self.clock))
        return Fetch(value)

    def _ending_with(self, steps: list[ThreadStep], condition: Scalar) -> list[ThreadStep]:
        """Return the steps, with one more unless the last has just computed the condition."""
        last = steps[-1] if steps else None
        if condition.op == "constant" or (isinstance(last, Straight) and last.items[-1] is condition):
            return steps
        return [*steps, Straight([self._fetch(condition)], 1)]

    def _rolled(self, fragments: list[Fragment]) -> Rolled:
        for fragment in fragments:
            time = next(self.clock)
            for value in fragment.inputs:
                self._read(value, time)
            self.born.update({value: (time, (fragments[0], k)) for k, value in enumerate(fragment.outputs)})
        return Rolled(fragments)

    def _copy(self, slots: Sequence[Slot], sources: Sequence[Scalar], values: Sequence[Scalar]) -> Copies:
        """Copy the sources to the slots, where they become the `values`."""
        time = next(self.clock)
        for source in sources:
            self._read(source, time)
        for slot, value in zip(slots, values, strict=True):
            self.slots[value], self.lives[value] = slot, Life(time, time + 1)
            slot.lives.append(self.lives[value])
        return Copies(list(zip(slots, sources, strict=True)))

    def _new_slots(self, nest: Nest, number: int) -> list[Slot]:
        """Return slots that are older than those of plain values, so that an array keeps its order in a loop."""
        return [Slot([], nest, next(self.clock) - 2**62) for _ in range(number)]

    def _prefer(self, *copies: Copies) -> None:
        self.copies += [pair for one in copies for pair in one.pairs if pair[1].op != "constant"]

    def _loop(self, nest: Nest, loop: Loop) -> list[ThreadStep]:
        passed = self.runs.passed(loop)
        slots, carried = self._new_slots(nest, len(passed)), [loop.carried[i] for i, _, _ in passed]
        entry = self._copy(slots, [first for _, first, _ in passed], carried)
        self.loops.append((self.lives[carried[0]].start if carried else next(self.clock), []))
        tests = self._ending_with(self.steps(nest.tests), loop.condition)
        tested = next(self.clock)
        for value in carried:
            self._read(value, tested)
        body = self.steps(nest.body)
        back = self._copy(slots, [last for _, _, last in passed], [loop.results[i] for i, _, _ in passed])
        end = next(self.clock)
        for life in self.loops.pop()[1]:
            life.end = end
        self._prefer(back, entry)
        return [entry, Guarded(tests, loop.condition, [*body, back], repeats=True)]

    def _branch(self, nest: Nest) -> list[ThreadStep]:
        passed, condition = self.runs.passed(nest.owner), nest.owner.condition
        slots, results = self._new_slots(nest, len(passed)), [nest.owner.results[i] for i, _, _ in passed]
        entry = self._copy(slots, [old for _, old, _ in passed], results)
        tests = self._ending_with([entry], condition)
        tested = next(self.clock)
        for value in results:
            self._read(value, tested)
        body = [*self.steps(nest.body), back := self._copy(slots, [new for _, _, new in passed], results)]
        self._prefer(entry, back)
        return [Guarded(tests, condition, body, repeats=False)]
