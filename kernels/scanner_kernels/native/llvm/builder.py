"""Collect the instructions of one LLVM function, and name its values, blocks and masks."""

from collections.abc import Sequence
from itertools import count

from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.ir.program import BOOL, Scalar
from scanner_kernels.native.llvm.instructions import literal, type_of

Mask = Sequence[str]  # for each copy, the name of a vector that tells which lanes are active


class Builder:
    """A varying value has several copies, each a vector of `width` lanes. Any other value is one scalar."""

    def __init__(self, width: int, copies: int, roots: Sequence[Scalar], declared: set[str]) -> None:
        self.width = width
        self.copies = range(copies)
        self.declared = declared  # the declarations of the whole module
        self.live, self.varying = analyse(roots)
        self.all_lanes: Mask = ["true" if width == 1 else "splat (i1 true)"] * copies
        self.prologue: dict[str, str] = {}  # the instructions that reserve memory, by the names of their results
        self.lines: list[str] = []
        self.block = "entry"
        self._numbers: dict[Scalar, int] = {}
        self._fresh = count()

    def text(self) -> str:
        return "\n".join(["entry:", *(f"{name} = {code}" for name, code in self.prologue.items()), *self.lines])

    def label(self) -> str:
        return f"t{next(self._fresh)}"

    def new(self, right_side: str) -> str:
        name = "%" + self.label()
        self.lines.append(f"{name} = {right_side}")
        return name

    def element(self, kind: str, base: str, index: object) -> str:
        """Return the address of an element of the array at `base`."""
        return self.new(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def store(self, kind: str, value: str, address: str) -> None:
        """Store a value. Unless it is volatile, LLVM may make it a masked store, which is very slow on AMD's chips."""
        self.lines.append(f"store {'volatile ' if self.width > 1 else ''}{kind} {value}, ptr {address}")

    def enter(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def jump(self, label: str, then: str | None = None) -> None:
        """End the current block with a jump, and enter its target or else the block `then`."""
        self.lines.append(f"br label %{label}")
        self.enter(then or label)

    def branch(self, condition: str, yes: str, no: str, then: str, metadata: str = "") -> None:
        """End the current block with a conditional jump, and enter the block `then`."""
        self.lines.append(f"br i1 {condition}, label %{yes}, label %{no}" + (f", {metadata}" if metadata else ""))
        self.enter(then)

    def name(self, value: Scalar, copy: int) -> str:
        """Return LLVM's name for a value, which is a vector if it differs between lanes and else a scalar."""
        if value.op == "constant":
            return literal(value, 1)
        number = self._numbers.setdefault(value, len(self._numbers))
        return f"%v{number}.{copy}" if value in self.varying else f"%v{number}"

    def vector(self, value: Scalar, copy: int) -> str:
        """Return the name of a value as a vector, even if all lanes share it."""
        if value.op == "constant":
            return literal(value, self.width)
        return self.name(value, copy) + ("" if value in self.varying or self.width == 1 else ".all")

    def vectors(self, value: Scalar) -> list[str]:
        return [self.vector(value, copy) for copy in self.copies]

    def combine(self, op: str, left: Mask, right: Mask) -> list[str]:
        return [self.new(f"{op} {type_of(BOOL, self.width)} {a}, {b}") for a, b in zip(left, right, strict=True)]

    def in_any_lane(self, mask: Mask) -> str:
        union = mask[0]
        for other in mask[1:]:
            (union,) = self.combine("or", [union], [other])
        if self.width == 1:
            return union
        bits = self.new(f"bitcast {type_of(BOOL, self.width)} {union} to i{self.width}")
        return self.new(f"icmp ne i{self.width} {bits}, 0")
