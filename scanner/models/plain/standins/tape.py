"""Record the operations that a function applies to stand-ins, and answer the questions that it asks of them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from scanner import limits
from scanner.formula.operations import COMPARISONS
from scanner.models.plain.refusals import NeedsValues, TooManyWays, Untraceable
from scanner.models.plain.standins.handlers import note_computation
from scanner.models.python.ranges import DOMAINS, ValueRange, ends_after

_DEEPEST = 400  # decisions on one way through a function
_MOST_TERMS = 10 * limits.OPERATIONS  # over all ways, most of which are merged


@dataclass(frozen=True, eq=False, slots=True)
class TapeTerm:
    """A term is a name, or a function of terms and numbers. Equal terms of one tape are the same object."""

    function: str  # "" for a name
    operands: tuple[Any, ...]
    names: frozenset[str]  # that it depends on
    whole: bool  # it is surely an integer
    ends: ValueRange
    may_be_nan: bool  # since a function in it may be taken outside its domain


Value = TapeTerm | float


class Hazard(NamedTuple):
    """The function raises an error where `test` is 1. One of the `signs`, if there are any, is NaN there."""

    test: Value
    signs: Sequence[Value] = ()


@dataclass
class Way:
    """This is one way through a function. It begins with the `given` answers, and takes True from there on."""

    given: list[bool]
    is_last: bool = False  # there have been too many ways, so it ends at its last given answer
    answers: dict[TapeTerm, bool] = field(default_factory=dict)
    index_test: TapeTerm | None = None  # the last decision, if it was whether an index has some value
    hazards: list[Hazard] = field(default_factory=list)


_KEEP_WHOLE = {"+", "-", "*", "negate", "mod", "abs", "minimum", "maximum"}
_GIVE_WHOLE = {"floor", "ceil", "round", "sign", *COMPARISONS}
_NEVER_RAISE = {"where", "minimum", "maximum", "abs", "negate", *COMPARISONS}
# Each comparison as one that decides it too: the function, whether to swap the operands, and whether to negate it.
_ASKED_AS = {">": ("<", True, False), ">=": ("<", False, True), "<=": ("<", True, True), "!=": ("==", False, True)}


def is_whole(value: Any) -> bool:
    return value.whole if isinstance(value, TapeTerm) else isinstance(value, float) and value.is_integer()


def ends_of(value: Any) -> ValueRange:
    if isinstance(value, TapeTerm):
        return value.ends
    return ValueRange(value, value) if isinstance(value, float) and not math.isnan(value) else ValueRange()


def leaves_domain(function: str, operands: Sequence[Any]) -> bool:
    """Tell whether a function may be NaN at these operands, though none of them is."""
    if function not in DOMAINS or (function == "^" and is_whole(operands[1])):
        return False
    return not ends_of(operands[0]).lie_within(*DOMAINS[function])


def _may_be_nan(value: Any) -> bool:
    return value.may_be_nan if isinstance(value, TapeTerm) else isinstance(value, float) and math.isnan(value)


def _new_term(function: str, operands: tuple[Any, ...]) -> TapeTerm:
    kept = operands[1:] if function == "where" else operands if function in _KEEP_WHOLE else None
    whole = function in _GIVE_WHOLE or (kept is not None and all(map(is_whole, kept)))
    ends = ends_after(function, [ends_of(part) for part in operands])
    if function == "mod" and whole:
        ends = ends._replace(high=ends.high - 1)
    if function == "*" and operands[0] is operands[1]:
        ends = ends._replace(low=max(ends.low, 0.0))
    takes_nan = function not in COMPARISONS and any(map(_may_be_nan, operands))
    names = frozenset[str]().union(*(part.names for part in operands if isinstance(part, TapeTerm)))
    return TapeTerm(function, operands, names, whole, ends, may_be_nan=takes_nan or leaves_domain(function, operands))


class Tape:
    def __init__(self, fixed: Collection[str] = ()) -> None:
        self.fixed = frozenset(fixed)  # the parameters that have one value
        self._terms: dict[tuple[Any, ...], TapeTerm] = {}
        self.ways: list[Way] = []  # that of the function, and then those of the helpers that are running
        self.failure: Untraceable | None = None  # kept, since a bare `except` can swallow it

    def fail(self, failure: Untraceable) -> NoReturn:
        self.failure = self.failure or failure.here()
        raise failure

    def name(self, name: str, counts_to: float | None = None) -> TapeTerm:
        """Return the term of a real number, or of a count that runs from 0 up to `counts_to`."""
        ends = ValueRange() if counts_to is None else ValueRange(0.0, counts_to)
        term = TapeTerm("", (name,), frozenset([name]), whole=counts_to is not None, ends=ends, may_be_nan=False)
        return self._terms.setdefault(("", name), term)

    def term(self, function: str, *operands: Any) -> TapeTerm:
        note_computation(can_raise=function not in _NEVER_RAISE)
        key = (function, *(repr(part) if isinstance(part, float) else part for part in operands))  # -0.0 == 0.0
        if key not in self._terms:
            if len(self._terms) > _MOST_TERMS:
                self.fail(Untraceable(f"needs more than {limits.OPERATIONS:,} operations, which is the limit"))
            self._terms[key] = _new_term(function, operands)
        return self._terms[key]

    def raises_where(self, test: Value, signs: Sequence[Value] = ()) -> None:
        """Note that the function raises an error where the `test` is 1, though its copy goes on."""
        if test != 0:
            self.ways[-1].hazards.append(Hazard(test=test, signs=signs))

    def _known(self, test: TapeTerm) -> bool | None:
        """Return the answer to a test, if it or its opposite has been decided. NaN fails both a < b and a >= b."""
        forms = {test: False}
        has_opposite = test.function in ("==", "!=") or not any(map(_may_be_nan, test.operands))
        asked, is_swapped, is_negated = _ASKED_AS.get(test.function, (test.function, False, False))
        for function, (plain, swapped, negated) in [*_ASKED_AS.items(), ("<", ("<", False, False))]:
            if plain == asked and function != test.function and (has_opposite or negated == is_negated):
                operands = test.operands[:: -1 if swapped != is_swapped else 1]
                forms[self.term(function, *operands)] = negated != is_negated
        found = (way.answers[form] != flip for way in self.ways for form, flip in forms.items() if form in way.answers)
        return next(found, None)

    def decide(self, test: TapeTerm, of_index: bool = False) -> bool:
        if (known := self._known(test)) is not None:
            return known
        way = self.ways[-1]
        if way.is_last and len(way.answers) + 1 >= len(way.given):
            self.fail(TooManyWays())
        if (count := len(way.answers)) >= _DEEPEST:
            latest = list(way.answers)[-_DEEPEST // 2 :]
            self.fail(NeedsValues(frozenset[str]().union(*(asked.names for asked in latest))))
        way.answers[test] = way.given[count] if count < len(way.given) else True
        way.index_test = test if of_index else None
        return way.answers[test]
