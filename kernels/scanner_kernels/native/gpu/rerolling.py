"""Find repeated patterns in straight-line code, so that they can be rolled back into loops (rerolling).

A program has its matrices written out entry by entry, so a long segment repeats a few small patterns hundreds of times.
The assembler's time grows with the length of the text, and a pattern in a loop is written once. No result changes.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from graphlib import TopologicalSorter

from scanner_kernels.native.gpu.segments import Segmented
from scanner_kernels.native.ir.program import Item, Scalar

_FULL = 20  # operations at which a fragment ends. Larger ones are seldom alike, and a row times a column is smaller.
_FEW = 4  # readers, which is enough to swap two keys and what they belong to
_WIDE = 8  # fragments that are ready together, and so make a loop whose passes do not wait for each other
ROW_ACCESS = ("load", "store")  # their rows may differ between fragments that are alike


@dataclass(eq=False)
class Fragment:
    """A fragment is an operation with those that only it needs. Fragments of one `shape` differ only in inputs."""

    items: list[Item] = field(default_factory=list)
    inputs: list[Scalar] = field(default_factory=list)  # with the constants
    outputs: list[Scalar] = field(default_factory=list)
    shape: Hashable = None

    @property
    def length(self) -> int:
        return len(self.items) + len(self.inputs)


def fragments_of(items: Sequence[Item], code: Segmented) -> list[Fragment]:
    """Divide a segment into fragments, each of which comes after those that it reads."""
    ends = _ends(items, code)
    homes: dict[Item, Fragment] = {}  # of the items that end a fragment
    readers = defaultdict[Item, list[Fragment]](list)
    for item in reversed(items):
        if isinstance(item, Scalar) and item.op == "extract":  # it stays with its call
            fragment = homes[item] = homes.setdefault(item.args[0], Fragment())
            fragment.outputs.append(item)
        elif item in homes:
            fragment = homes[item]
        elif item not in ends and len(set(readers[item])) == 1:
            fragment = readers[item][0]
        else:
            fragment = homes[item] = Fragment(outputs=list(code.results(item)))
        fragment.items.insert(0, item)
        for operand in code.operands[item]:
            readers[operand].append(fragment)
    return [_described(fragment, code) for fragment in dict.fromkeys(homes[item] for item in items if item in homes)]


def joined_to_readers(fragments: Sequence[Fragment], code: Segmented) -> Iterator[Fragment]:
    """Join each fragment to its readers if they are few and wait for nothing else, as a comparison to its two swaps."""
    places = {value: i for i, fragment in enumerate(fragments) for value in fragment.outputs}
    readers = defaultdict[Scalar, list[Fragment]](list)
    merged: set[Fragment] = set()
    for fragment in fragments:
        for value in fragment.inputs:
            readers[value].append(fragment)
    for i, fragment in enumerate(fragments):
        if fragment in merged:
            continue
        others = readers[fragment.outputs[0]] if len(fragment.outputs) == 1 else []
        items = [item for part in (fragment, *others) for item in part.items] if 1 < len(others) <= _FEW else []
        is_small = 0 < len(items) <= _FULL and all(isinstance(item, Scalar) for item in items)
        if is_small and all(places.get(x, i) <= i for other in others for x in other.inputs):
            merged.update(others)
            inside = Counter(operand for item in items for operand in code.operands[item])
            outputs = [x for part in (fragment, *others) for x in part.outputs if code.uses[x] > inside[x]]
            yield _described(Fragment(items, outputs=outputs), code)
        else:
            yield fragment


def _ends(items: Sequence[Item], code: Segmented) -> set[Item]:
    """Return the items that must end a fragment.

    An item ends one when it post-dominates enough others, which means that their every use passes through it. So a long
    chain, such as the largest entry of a matrix, is cut between its links.
    """
    readers = defaultdict[Item, list[int]](list)
    dominators = [len(items)] * len(items)  # the immediate post-dominator of each item, or the end of the segment
    for i, item in reversed(list(enumerate(items))):
        if isinstance(item, Scalar):
            if readers[item] and len(readers[item]) == code.uses[item]:
                dominators[i] = reduce(partial(_common_dominator, dominators), readers[item])
            for operand in item.args:
                readers[operand].append(i)
    sizes = [1] * len(items)
    for i, dominator in enumerate(dominators):
        if dominator < len(items) and sizes[i] < _FULL:
            sizes[dominator] += sizes[i]
    return {item for i, item in enumerate(items) if dominators[i] == len(items) or sizes[i] >= _FULL}


def _common_dominator(dominators: Sequence[int], a: int, b: int) -> int:
    """Return the first item that post-dominates both, or the segment's length if there is none nearby."""
    for _ in range(2 * _FULL):
        if a == b or len(dominators) in (a, b):
            return max(a, b)
        a, b = dominators[min(a, b)], max(a, b)
    return len(dominators)


def _described(fragment: Fragment, code: Segmented) -> Fragment:
    """Fill in the inputs and the shape of a fragment."""
    places: dict[Item, int] = {}
    shape: list[Hashable] = []
    for item in fragment.items:
        for operand in code.operands[item]:
            if operand not in places:
                places[operand] = len(places)
                fragment.inputs.append(operand)
                shape.append((operand.op == "constant", operand.dtype))
        places[item] = len(places)
        if isinstance(item, Scalar):
            data = None if item.op in ROW_ACCESS else item.data
            shape.append((item.op, item.dtype, data, *map(places.get, item.args)))
        else:
            shape.append(item)
    fragment.shape = *shape, *map(places.get, fragment.outputs)
    return fragment


def grouped_by_shape(fragments: Sequence[Fragment]) -> Iterator[list[Fragment]]:
    """Yield the fragments in groups of one shape, and in an order in which they can run."""
    makers = {value: fragment for fragment in fragments for value in fragment.outputs}
    sorter = TopologicalSorter({user: {makers[x] for x in user.inputs if x in makers} for user in fragments})
    sorter.prepare()
    ready = defaultdict[Hashable, list[Fragment]](list)
    remaining = {fragment: i for i, fragment in enumerate(fragments)}

    def wave(shape: Hashable) -> list[Fragment]:
        """Take the fragments of this shape that are ready, in their order, out of those `remaining`."""
        for fragment in sorter.get_ready():
            ready[fragment.shape].append(fragment)
        taken = sorted(ready.pop(shape, ()), key=remaining.pop)
        sorter.done(*taken)
        return taken

    for first in filter(remaining.__contains__, fragments):
        group = wave(first.shape)
        if len(group) < _WIDE:
            while more := wave(first.shape):
                group += more
        yield group
