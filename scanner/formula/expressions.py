"""Read arithmetic that a user has typed. It is parsed into a list of operations, and never run as Python."""

from collections.abc import Collection
from typing import Any

import numpy as np

from scanner import limits
from scanner.errors import InputError, shorten
from scanner.formula.grammar import Parser
from scanner.formula.operations import Expression
from scanner.formula.readings import TwoReadingsError, is_stored_text
from scanner.formula.scope import OPEN_SCOPE, Scope


def parse(text: str, scope: Scope = OPEN_SCOPE) -> Expression:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}. "
            "Move parts of it to [definitions]."
        )
    is_stored = is_stored_text(text)
    for _ in range(len(text)):  # each pass spells out one doubt
        try:
            return Parser(text, scope).whole()
        except TwoReadingsError as doubt:
            if not is_stored:
                raise
            text = doubt.as_stored
        except RecursionError:
            raise InputError("the expression is nested too deeply. Move parts of it to [definitions].") from None
    return Parser(text, scope).whole()


def with_pi(formula: Expression, known: Collection[str]) -> Expression:
    """Read `Pi` and `PI` as the number, now that the names that have a value are `known`."""
    constants = {"Pi", "PI"} - set(known)
    if constants.isdisjoint(formula.names):
        return formula
    return parse(formula.text, Scope(valued=frozenset({*known, *formula.names} - constants), partial=True))


def number(value: Any) -> float:
    """Return a finite number, given as one or as text such as "8/3"."""
    if isinstance(value, str):
        expression = with_pi(parse(value), ())
        if expression.names:
            raise InputError(f"expected a number, but '{shorten(value)}' holds the name '{expression.names[0]}'.")
        value = expression.evaluate({})
    if isinstance(value, bool | np.bool_) or not (hasattr(value, "__float__") and getattr(value, "shape", ()) == ()):
        raise InputError(f"expected a number, got {shorten(repr(value))}.")
    if np.iscomplexobj(value) or not abs(value) <= np.finfo(float).max.item():
        raise InputError("expected a finite, real number.")
    return float(value)


def expression(value: Any) -> Expression:
    """Return the expression for a text or a number."""
    if isinstance(value, Expression):
        return value
    return parse(value if isinstance(value, str) else repr(number(value)))
