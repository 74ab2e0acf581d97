"""Define the statements in the plan of a GPU thread, and gather those of a long stage into functions.

The assembler moves loads early and stores late, as far as a function reaches, and then spills what does not fit.
Short functions bound that work. Values pass between them in the thread's memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from scanner_kernels.native.gpu.rerolling import Fragment
from scanner_kernels.native.gpu.slots import Slot
from scanner_kernels.native.ir.program import Item, Scalar

LONGEST_FUNCTION = 1500  # instructions
_SHORTEST_FUNCTION = 100  # a call costs too much for fewer
_LOOP = 40  # instructions that find the addresses in a loop over fragments or copies, roughly


class Reload(NamedTuple):
    value: Scalar


class Straight(NamedTuple):
    """Straight-line code reloads all that it reads."""

    items: list[Item | Reload]
    length: int


class Rolled(NamedTuple):
    """Fragments of one shape run as a loop, which reads their inputs from memory and writes their outputs there."""

    fragments: list[Fragment]


class Copies(NamedTuple):
    """These copies happen in parallel. A source is a constant or a value in memory."""

    pairs: list[tuple[Slot, Scalar]]


class Guarded(NamedTuple):
    """The `body` runs if the condition holds after the `header`. If it `repeats`, the header then runs again."""

    header: list["Statement"]
    condition: Scalar
    body: list["Statement"]
    repeats: bool


class Called(NamedTuple):
    statements: list["Statement"]


Statement = Straight | Rolled | Copies | Guarded | Called


def _length(statement: Statement) -> int:
    if isinstance(statement, Straight):
        return statement.length
    if isinstance(statement, Rolled):
        return _LOOP + statement.fragments[0].length
    if isinstance(statement, Guarded):
        return sum(map(_length, statement.header + statement.body))
    return min(2 * len(statement.pairs), _LOOP) if isinstance(statement, Copies) else 1


def split_into_functions(statements: Sequence[Statement]) -> list[Statement]:
    """Return statements that do the same, but of which little is left outside functions."""
    result: list[Statement] = []
    for too_long, group in groupby(statements, lambda x: isinstance(x, Guarded) and _length(x) > LONGEST_FUNCTION):
        result += (_split_inside if too_long else _calls)(group)
    return result


def _split_inside(statements: Iterable[Any]) -> Iterator[Statement]:
    """Split the parts of each loop or branch. A header's last statement stays, since it gives the condition."""
    for guarded in statements:
        header = split_into_functions(guarded.header[:-1]) + guarded.header[-1:]
        yield guarded._replace(header=header, body=split_into_functions(guarded.body))


def _calls(statements: Iterable[Statement]) -> Iterator[Statement]:
    chunks: list[list[Statement]] = [[]]
    for statement in statements:
        if sum(map(_length, [*chunks[-1], statement])) > LONGEST_FUNCTION:
            chunks.append([])
        chunks[-1].append(statement)
    for chunk in chunks:
        yield from chunk if sum(map(_length, chunk)) < _SHORTEST_FUNCTION else [Called(chunk)]
