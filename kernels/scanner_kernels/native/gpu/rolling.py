"""Find the loops in straight-line code.

A program has its matrices written out entry by entry, so a long run repeats a few small patterns hundreds of times.
The assembler's time goes with the length of the text, and a pattern in a loop is written once. No result changes.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

from scanner_kernels.native.gpu.runs import Runs
from scanner_kernels.native.ir.program import Item, Scalar

_FULL = 20  # operations at which a fragment ends. Larger ones are seldom alike, and a row times a column is smaller.
_FEW = 4  # readers, which is enough to swap two keys and what they belong to
_WIDE = 8  # fragments that are ready together, and so make a loop whose passes do not wait for each other
ROW_ACCESS = ("load", "store")  # their rows may differ between fragments that are alike


@dataclass(eq=False)
class Fragment:
    """A fragment is an operation with those that serve it alone. Fragments of one `shape` differ only in inputs."""

    items: list[Item] = field(default_factory=list)
    inputs: list[Scalar] = field(default_factory=list)  # with the constants
    outputs: list[Scalar] = field(default_factory=list)
    shape: Hashable = None


def fragments_of(items: Sequence[Item], runs: Runs) -> list[Fragment]:
    """Divide a run into fragments, each of which comes after those that it reads."""
    homes, ends = dict[Item, Fragment](), _ends(items, runs)
    readers = defaultdict[Item, list[Fragment]](list)
    for item in reversed(items):
        if isinstance(item, Scalar) and item.op == "part":  # it stays with its call
            fragment = homes[item] = homes.setdefault(item.args[0], Fragment())
            fragment.outputs.append(item)
        elif item in homes:
            fragment = homes[item]
        elif item not in ends and len(set(readers[item])) == 1:
            fragment = readers[item][0]
        else:
            fragment = homes[item] = Fragment(outputs=list(runs.results(item)))
        fragment.items.append(item)
        for operand in runs.operands[item]:
            readers[operand].append(fragment)
    fragments = list(dict.fromkeys(homes[item] for item in items if item in homes))
    for fragment in fragments:
        fragment.items.reverse()
        _describe(fragment, runs)
    return fragments


def with_readers(fragments: Sequence[Fragment], runs: Runs) -> Iterator[Fragment]:
    """Join each fragment to its readers if they are few and wait for nothing else, as a comparison to its two swaps."""
    places = {value: i for i, fragment in enumerate(fragments) for value in fragment.outputs}
    readers, gone = defaultdict[Scalar, list[Fragment]](list), set[Fragment]()
    for fragment in fragments:
        for value in fragment.inputs:
            readers[value].append(fragment)
    for i, fragment in enumerate(fragments):
        if fragment in gone:
            continue
        others = readers[fragment.outputs[0]] if len(fragment.outputs) == 1 else []
        items = [item for one in (fragment, *others) for item in one.items] if 1 < len(others) <= _FEW else []
        is_small = 0 < len(items) <= _FULL and all(isinstance(item, Scalar) for item in items)
        if is_small and all(places.get(x, i) <= i for one in others for x in one.inputs):
            gone.update(others)
            yield _union([fragment, *others], items, runs)
        else:
            yield fragment


def _union(fragments: Sequence[Fragment], items: list[Item], runs: Runs) -> Fragment:
    inside = Counter(operand for item in items for operand in runs.operands[item])
    union = Fragment(items, outputs=[x for fragment in fragments for x in fragment.outputs if runs.uses[x] > inside[x]])
    _describe(union, runs)
    return union


def _ends(items: Sequence[Item], runs: Runs) -> set[Item]:
    """Return the items that must end a fragment.

    An item is served by those whose every use passes through it (it post-dominates them). It ends a fragment when it
    has enough of them, so a long chain, such as the largest entry of a matrix, is cut between its links.
    """
    readers, served, ends = defaultdict[Item, list[int]](list), [len(items)] * len(items), set[Item]()
    for i, item in reversed(list(enumerate(items))):
        if isinstance(item, Scalar) and readers[item] and len(readers[item]) == runs.uses[item]:
            served[i] = reduce(partial(_meeting, served), readers[item])
        if isinstance(item, Scalar):
            for operand in item.args:
                readers[operand].append(i)
    sizes = [1] * len(items)
    for i, item in enumerate(items):
        if served[i] == len(items) or sizes[i] >= _FULL:
            ends.add(item)
        else:
            sizes[served[i]] += sizes[i]
    return ends


def _meeting(served: Sequence[int], a: int, b: int) -> int:
    """Return the first item that both serve, or the run's length if there is none nearby."""
    for _ in range(2 * _FULL):
        if a == b or len(served) in (a, b):
            return max(a, b)
        a, b = served[min(a, b)], max(a, b)
    return len(served)


def _describe(fragment: Fragment, runs: Runs) -> None:
    places: dict[Item, int] = {}
    shape: list[Hashable] = []
    for item in fragment.items:
        for operand in runs.operands[item]:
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


def alike_together(fragments: Sequence[Fragment]) -> Iterator[list[Fragment]]:
    """Yield the fragments in groups of one shape, and in an order in which they can run."""
    makers = {value: fragment for fragment in fragments for value in fragment.outputs}
    awaited = {fragment: {makers[x] for x in fragment.inputs if x in makers} for fragment in fragments}
    followers, ready = defaultdict[Fragment, list[Fragment]](list), defaultdict[Hashable, list[Fragment]](list)
    order = {fragment: i for i, fragment in enumerate(fragments)}
    for fragment in fragments:
        for maker in awaited[fragment]:
            followers[maker].append(fragment)
        if not awaited[fragment]:
            ready[fragment.shape].append(fragment)

    def wave(shape: Hashable) -> list[Fragment]:
        taken = sorted(ready.pop(shape, ()), key=order.__getitem__)
        for fragment in taken:
            del order[fragment]
            for follower in followers[fragment]:
                awaited[follower].remove(fragment)
                if not awaited[follower]:
                    ready[follower.shape].append(follower)
        return taken

    for first in filter(order.__contains__, fragments):
        group = wave(first.shape)
        if len(group) < _WIDE:
            while more := wave(first.shape):
                group += more
        yield group
