"""Write the test of a divergent loop, which is one that the lanes leave at different times.

The loop runs until its last lane has left. A lane's results are saved when it leaves, and what it computes
afterwards is ignored, so the loop's own arithmetic needs no mask.
"""

from collections.abc import Callable, Sequence

import numpy as np

from scanner_kernels.native.ir.program import BOOL, INT, Loop, Phi
from scanner_kernels.native.llvm.builder import Builder, Mask
from scanner_kernels.native.llvm.instructions import type_of

_LIMITS = np.iinfo(INT)


def _is_counted(code: Builder, loop: Loop) -> bool:
    """Tell whether all lanes compare one counter with limits of their own, which the loop does not change."""
    test = loop.condition
    header = [item for item in loop.region.items[: loop.header] if item in code.live]
    if code.width == 1 or header != [test] or test.op != "lt" or test.args[0].dtype != INT:
        return False
    return test.args[0] not in code.varying and test.args[1].region is not loop.region


class DivergentLoop:
    """A counted loop looks at its lanes only when the counter reaches the least of their limits."""

    def __init__(self, code: Builder, loop: Loop, exits: Sequence[Phi], *, body: str, end: str) -> None:
        """Reserve memory for the results of the `exits`. `body` and `end` are the labels to which the test leads."""
        self.code = code
        self.loop = loop
        self.body = body
        self.end = end
        self.counted = _is_counted(code, loop)
        self.mask_type = type_of(BOOL, code.width)
        self.active = [f"%{body}.going{copy}" for copy in code.copies]
        self.slots = {(phi, copy): "%" + code.label() for phi in exits for copy in code.copies}
        for (phi, copy), slot in self.slots.items():
            kind = type_of(phi.value.dtype, code.width)
            code.prologue[slot] = f"alloca {kind}"
            code.lines.append(f"store {kind} {code.vector(phi.before, copy)}, ptr {slot}")

    def arriving(self, mask: Mask, before: str, latch: str) -> Mask:
        """Return the lanes that arrive at the test, from the block `before` the loop or from its `latch`."""
        code = self.code
        if self.counted:
            code.lines.append(f"%{self.body}.due = phi i64 [{_LIMITS.min}, %{before}], [%{self.body}.next, %{latch}]")
        pairs = zip(mask, self.active, strict=True)
        return [code.new(f"phi {self.mask_type} [{first}, %{before}], [{later}, %{latch}]") for first, later in pairs]

    def test(self, arriving: Mask, write_header: Callable[[Mask], None]) -> Mask:
        """Write the test, enter the loop's body, and return the lanes that go on."""
        code = self.code

        def evaluate_condition() -> Mask:
            write_header(arriving)
            return code.combine("and", arriving, code.vectors(self.loop.condition))

        if self.counted:
            all_stay = code.new(f"icmp slt i64 {code.name(self.loop.condition.args[0], 0)}, %{self.body}.due")
        else:
            staying = evaluate_condition()
            all_stay = code.new(f"xor i1 {code.in_any_lane(code.combine('xor', arriving, staying))}, true")
        tested = code.block
        parting = code.label()
        code.branch(all_stay, self.body, parting, then=parting, metadata="!prof !1")
        if self.counted:
            staying = evaluate_condition()
            least = self._least_limit(staying)
        self._save_results(code.combine("xor", arriving, staying))
        code.branch(code.in_any_lane(staying), self.body, self.end, then=self.body)
        for name, all_lanes, the_rest in zip(self.active, arriving, staying, strict=True):
            code.lines.append(f"{name} = phi {self.mask_type} [{all_lanes}, %{tested}], [{the_rest}, %{parting}]")
        if self.counted:
            code.lines.append(f"%{self.body}.next = phi i64 [%{self.body}.due, %{tested}], [{least}, %{parting}]")
        return self.active

    def _least_limit(self, mask: Mask) -> str:
        code = self.code
        kind = type_of(INT, code.width)
        least = f"splat (i64 {_LIMITS.max})"
        for lanes, limit in zip(mask, code.vectors(self.loop.condition.args[1]), strict=True):
            (lower,) = code.combine("and", [lanes], [code.new(f"icmp slt {kind} {limit}, {least}")])
            least = code.new(f"select {self.mask_type} {lower}, {kind} {limit}, {kind} {least}")
        reduction = f"i64 @llvm.vector.reduce.smin.v{code.width}i64"
        code.declared.add(f"declare {reduction}({kind})")
        return code.new(f"call {reduction}({kind} {least})")

    def _save_results(self, leaving: Mask) -> None:
        code = self.code
        for (phi, copy), slot in self.slots.items():
            kind = type_of(phi.value.dtype, code.width)
            current = code.vector(phi.value, copy)
            saved = code.new(f"load {kind}, ptr {slot}")
            result = code.new(f"select {self.mask_type} {leaving[copy]}, {kind} {current}, {kind} {saved}")
            code.store(kind, result, slot)
