"""Make the formulas NaN where the function raises an error, so that its orbit diverges there."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from scanner.formula.operations import COMPARISONS, ENTRY
from scanner.models.plain.standins.tape import Hazard, Tape, TapeTerm, Value

_HIDE_NAN = {"where", "sign", ENTRY, *COMPARISONS}


class Errors(NamedTuple):
    """Each of these is 1 where a function raises an error, and 0 elsewhere."""

    hidden: Value  # its results are numbers all the same
    shown: Value  # one of its results is NaN


def _passed_on(results: Sequence[Value]) -> set[TapeTerm]:
    """Return the terms whose NaN would reach one of the results."""
    found: set[TapeTerm] = set()
    waiting = list(results)
    while waiting:
        term = waiting.pop()
        if isinstance(term, TapeTerm) and term not in found:
            found.add(term)
            waiting += () if term.function in _HIDE_NAN else term.operands
    return found


def _any_of(tape: Tape, tests: Sequence[Value]) -> Value:
    return reduce(lambda a, b: tape.term("maximum", a, b), dict.fromkeys(tests)) if tests else 0.0


def errors_of(tape: Tape, hazards: Sequence[Hazard], results: Sequence[Value]) -> Errors:
    passed = _passed_on(results) if hazards else set()
    shown = [hazard.test for hazard in hazards if hazard.signs and passed.issuperset(hazard.signs)]
    hidden = [hazard.test for hazard in hazards if not (hazard.signs and passed.issuperset(hazard.signs))]
    return Errors(hidden=_any_of(tape, hidden), shown=_any_of(tape, shown))


def nan_where(tape: Tape, test: Value, value: Value) -> Value:
    """Return `value`, or NaN where the `test` is 1. A test that is a chain of choices is written as that chain."""
    chain = []
    while isinstance(test, TapeTerm) and test.function == "where" and 1 in test.operands[1:]:
        condition, yes, no = test.operands
        chain.append((condition, yes == 1))
        test = no if yes == 1 else yes
    if test != 0:
        chain.append((test, True))
    for condition, raises in reversed(chain):
        value = tape.term("where", condition, *((math.nan, value) if raises else (value, math.nan)))
    return value
