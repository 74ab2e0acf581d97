"""Write the test of a loop whose lanes leave it at different times.

The loop runs until its last lane has left. A lane's results are put aside when it leaves, and what it computes
afterwards is ignored, so the loop's own arithmetic needs no mask.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from scanner_kernels.native.ir.program import BOOL, INT, Loop, Scalar
from scanner_kernels.native.llvm.instructions import type_of

if TYPE_CHECKING:
    from scanner_kernels.native.llvm.emit import Body, Mask

_LIMITS = np.iinfo(INT)


def _is_counted(code: "Body", loop: Loop) -> bool:
    """Tell whether all lanes hold one counter against limits of their own, which the loop does not change."""
    test, tests = loop.condition, [item for item in loop.region.items[: loop.tests] if item in code.needed]
    if code.width == 1 or tests != [test] or test.op != "lt" or test.args[0].dtype != INT:
        return False
    return test.args[0] not in code.varying and test.args[1].region is not loop.region


class UnevenLoop:
    """A counted loop looks at its lanes only when the counter reaches the least of their limits."""

    def __init__(self, code: "Body", loop: Loop, results: Sequence[Scalar], *, body: str, end: str) -> None:
        """Reserve memory for the `results`. `body` and `end` are the labels to which the test leads."""
        self.code, self.loop, self.body, self.end = code, loop, body, end
        self.counted, self.flags = _is_counted(code, loop), type_of(BOOL, code.width)
        self.going = [f"%{body}.going{copy}" for copy in code.copies]
        self.slots = {(result, copy): "%" + code.label() for result in results for copy in code.copies}
        for (result, copy), slot in self.slots.items():
            kind = type_of(result.dtype, code.width)
            code.slots[slot] = f"alloca {kind}"
            code.lines.append(f"store {kind} {code.vector(loop.first[result.data[1]], copy)}, ptr {slot}")

    def present(self, mask: "Mask", before: str, back: str) -> "Mask":
        """Return the lanes that come to the test, from the block `before` the loop or `back` from its body."""
        if self.counted:
            self.code.lines.append(
                f"%{self.body}.due = phi i64 [{_LIMITS.min}, %{before}], [%{self.body}.next, %{back}]"
            )
        pairs = zip(mask, self.going, strict=True)
        return [self.code.new(f"phi {self.flags} [{first}, %{before}], [{later}, %{back}]") for first, later in pairs]

    def test(self, present: "Mask") -> "Mask":
        """Write the test, enter the loop's body, and return the lanes that go on."""
        code, body = self.code, self.body
        if self.counted:
            all_stay = code.new(f"icmp slt i64 {code.name(self.loop.condition.args[0], 0)}, %{body}.due")
        else:
            staying = self._staying(present)
            all_stay = code.new(f"xor i1 {code.in_any_lane(code.combine('xor', present, staying))}, true")
        tested, parting = code.block, code.label()
        code.lines.append(f"br i1 {all_stay}, label %{body}, label %{parting}, !prof !1")
        code.enter(parting)
        if self.counted:
            least = self._least_limit(staying := self._staying(present))
        self._put_aside(code.combine("xor", present, staying))
        code.lines.append(f"br i1 {code.in_any_lane(staying)}, label %{body}, label %{self.end}")
        code.enter(body)
        for name, all_lanes, the_rest in zip(self.going, present, staying, strict=True):
            code.lines.append(f"{name} = phi {self.flags} [{all_lanes}, %{tested}], [{the_rest}, %{parting}]")
        if self.counted:
            code.lines.append(f"%{body}.next = phi i64 [%{body}.due, %{tested}], [{least}, %{parting}]")
        return self.going

    def _staying(self, present: "Mask") -> "Mask":
        self.code.items(self.loop.region.items[: self.loop.tests], present)
        return self.code.combine("and", present, self.code.vectors(self.loop.condition))

    def _least_limit(self, mask: "Mask") -> str:
        code, kind, least = self.code, type_of(INT, self.code.width), f"splat (i64 {_LIMITS.max})"
        for lanes, limit in zip(mask, code.vectors(self.loop.condition.args[1]), strict=True):
            (lower,) = code.combine("and", [lanes], [code.new(f"icmp slt {kind} {limit}, {least}")])
            least = code.new(f"select {self.flags} {lower}, {kind} {limit}, {kind} {least}")
        reduction = f"i64 @llvm.vector.reduce.smin.v{code.width}i64"
        code.module.declared.add(f"declare {reduction}({kind})")
        return code.new(f"call {reduction}({kind} {least})")

    def _put_aside(self, leaving: "Mask") -> None:
        code = self.code
        for (result, copy), slot in self.slots.items():
            kind, now = type_of(result.dtype, code.width), code.vector(self.loop.carried[result.data[1]], copy)
            old = code.new(f"load {kind}, ptr {slot}")
            code.store(kind, code.new(f"select {self.flags} {leaving[copy]}, {kind} {now}, {kind} {old}"), slot)
