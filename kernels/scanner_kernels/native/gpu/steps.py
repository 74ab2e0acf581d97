"""Define the steps of a GPU thread, and gather those of a long stage into functions.

The assembler moves loads early and stores late, as far as a function reaches, and then spills what no longer fits.
Short functions bound that work. Values pass between them in the thread's memory.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from scanner_kernels.native.gpu.rolling import Fragment
from scanner_kernels.native.gpu.slots import Slot
from scanner_kernels.native.ir.program import Item, Scalar

LONGEST_FUNCTION = 1500  # instructions
_SHORTEST_FUNCTION = 100  # a call costs too much for fewer
_LOOP = 40  # instructions that find the addresses in a loop over fragments or copies, roughly


class Fetch(NamedTuple):
    value: Scalar


class Straight(NamedTuple):
    """Straight-line code fetches all that it reads."""

    items: list[Item | Fetch]
    length: int


class Rolled(NamedTuple):
    """Fragments of one shape run as a loop, which reads their inputs from memory and writes their outputs there."""

    fragments: list[Fragment]


class Copies(NamedTuple):
    """These copies happen at once. A source is a constant or a value in memory."""

    pairs: list[tuple[Slot, Scalar]]


class Guarded(NamedTuple):
    """The `body` runs if the condition holds after the `tests`. If it `repeats`, the tests then run again."""

    tests: list["ThreadStep"]
    condition: Scalar
    body: list["ThreadStep"]
    repeats: bool


class Called(NamedTuple):
    steps: list["ThreadStep"]


ThreadStep = Straight | Rolled | Copies | Guarded | Called


def _length(step: ThreadStep) -> int:
    if isinstance(step, Straight):
        return step.length
    if isinstance(step, Rolled):
        return _LOOP + len(step.fragments[0].items) + len(step.fragments[0].inputs)
    if isinstance(step, Guarded):
        return sum(map(_length, step.tests + step.body))
    return min(2 * len(step.pairs), _LOOP) if isinstance(step, Copies) else 1


def in_functions(steps: Sequence[ThreadStep]) -> list[ThreadStep]:
    """Return steps that do the same, but of which little is left outside functions."""
    result: list[ThreadStep] = []
    for too_long, group in groupby(steps, lambda one: isinstance(one, Guarded) and _length(one) > LONGEST_FUNCTION):
        alike = list(group)
        result += map(_opened, alike) if too_long else _calls(alike)
    return result


def _opened(step: ThreadStep) -> ThreadStep:
    """Keep the last of the tests out of functions, since it gives the condition."""
    assert isinstance(step, Guarded)
    return step._replace(tests=in_functions(step.tests[:-1]) + step.tests[-1:], body=in_functions(step.body))


def _calls(steps: Sequence[ThreadStep]) -> Iterator[ThreadStep]:
    shares, lengths = [list[ThreadStep]()], [0]
    for step in steps:
        if lengths[-1] + _length(step) > LONGEST_FUNCTION:
            shares.append([])
            lengths.append(0)
        shares[-1].append(step)
        lengths[-1] += _length(step)
    for share, length in zip(shares, lengths, strict=True):
        yield from share if length < _SHORTEST_FUNCTION else [Called(share)]
