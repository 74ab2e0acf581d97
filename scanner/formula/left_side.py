"""Read the left-hand side of an equation."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from scanner.errors import InputError, shorten
from scanner.formula.names import canonical
from scanner.formula.references import STEP, in_order
from scanner.formula.tokens import tokenize, with_round_subscripts

_DERIVATIVE = re.compile(r"d\s*(\S+?)\s*/\s*d\w|\\d?frac\{d\s*(.+)\}\{d\w\}|\\dot\{(.+)\}")


class LeftSide(NamedTuple):
    name: str
    letter: str = ""  # that counts the steps
    ahead: int = 1  # of that letter
    derivative: bool = False


def read_left_side(text: str, known: Collection[str] = ()) -> LeftSide:
    """Read a key such as x, x', x(n+1), x[n+1], x_{n+1}, x_(n+1) or dx/dt. The `known` names are kept whole."""
    text = text.strip().strip("$")
    with suppress(InputError):
        return LeftSide(canonical(text))
    if len(text) < 200 and (derivative := _DERIVATIVE.fullmatch(text)):
        return LeftSide(read_left_side(derivative[derivative.lastindex or 1]).name, derivative=True)
    with suppress(InputError):
        tokens = tokenize(text[:200].removesuffix("'").removesuffix("′"))
        first, *rest = with_round_subscripts(tokens, known.__contains__)
        name, after = first.text, "".join(token.text for token in rest)
        *labels, index = first.subscript.split(",")
        if after[:1] + after[-1:] in ("()", "[]"):
            labels, index = [*labels, index], after[1:-1]
        elif after == "+1" and not index:
            name, _, letter = name.rpartition("_")
            index = letter + after
        elif after:
            name = ""
        step = STEP.fullmatch(in_order(index))
        name = "_".join(filter(None, [name, "".join(labels if step else [*labels, index])])) if name else ""
        return LeftSide(canonical(name), step[1], int(step[2] or 0)) if step else LeftSide(canonical(name))
    raise InputError(f"'{shorten(text)}' is not a name. Use letters, digits and _, or a form such as \"x(n+1)\".")
