"""Run a function once for each way through its branches, and merge the results into one formula."""

import dis
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from scanner import limits
from scanner.formula.operations import ENTRY
from scanner.models.plain.refusals import Untraceable
from scanner.models.plain.standins.handlers import is_fault_under_way
from scanner.models.plain.standins.hazards import Errors, errors_of, nan_where
from scanner.models.plain.standins.tape import Tape, TapeTerm, Value, Way

Results = list[Value]
_Pair = tuple[Any, Any]


class Merged(NamedTuple):
    """These are the results of some ways through a function, and where those ways raise an error."""

    values: Results
    errors: Errors


def _is_own_refusal(error: Exception) -> bool:
    """Tell whether the function itself has no value on this way: by `raise`, `assert`, a missing `else` or 1/0."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if not last or last.tb_frame.f_builtins is __builtins__:  # type: ignore[comparison-overlap]
        return False
    raised = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return raised or isinstance(error, UnboundLocalError | ZeroDivisionError)


def _merged(tape: Tape, test: TapeTerm, yes: Merged | None, no: Merged | None) -> Merged | None:
    """Choose by `test` between the results of two ways. Operations that both share are written only once."""

    @cache
    def difference(a: Any, b: Any) -> _Pair:
        if isinstance(a, TapeTerm) and isinstance(b, TapeTerm) and a.function == b.function and a.function:
            pairs = [(x, y) for x, y in zip(a.operands, b.operands, strict=True) if x != y]
            fixed = {ENTRY: 0, "^": 1}.get(a.function)  # a table, or an exponent that may be an integer
            alike = fixed is None or a.operands[fixed] == b.operands[fixed]
            if alike and len(found := {difference(*pair) for pair in pairs}) == 1:
                return found.pop()
        return a, b

    @cache
    def joined(a: Any, b: Any) -> Any:
        if a == b:
            return a
        if difference(a, b) == (a, b):
            return tape.term("where", test, a, b)
        return tape.term(a.function, *map(joined, a.operands, b.operands))

    def choice(a: Value, b: Value) -> Value:
        with suppress(RecursionError):
            return joined(a, b)  # type: ignore[no-any-return]
        return tape.term("where", test, a, b)

    def either(a: Value, b: Value) -> Value:
        return a if a == b else tape.term("where", test, a, b)

    if not (known := yes or no):
        return None
    failed = Merged(values=known.values, errors=Errors(hidden=1.0, shown=0.0))
    yes, no = yes or failed, no or failed
    if len(yes.values) != len(no.values):
        raise Untraceable(f"returns {len(yes.values)} value(s) in one branch and {len(no.values)} in another")
    return Merged(values=list(map(choice, yes.values, no.values)), errors=Errors(*map(either, yes.errors, no.errors)))


class _Explorer:
    def __init__(self, tape: Tape, run: Callable[[], Results | None]) -> None:
        self.tape, self.run = tape, run
        self.count = 0
        self.refusal: Exception | None = None

    def _one_way(self, way: Way) -> tuple[Merged | None, bool]:
        """Return the result, or None if there is none, and whether an index has run past the end of its list."""
        self.tape.ways.append(way)
        try:
            if (values := self.run()) is None:
                return None, False
            return Merged(values=values, errors=errors_of(self.tape, way.hazards, values)), False
        except Exception as error:
            beyond = isinstance(error, IndexError) and way.index_test is not None
            if self.tape.failure or is_fault_under_way() or not (beyond or _is_own_refusal(error)):
                raise
            self.refusal = self.refusal or error
            return None, beyond
        finally:
            self.tape.ways.pop()
            if self.tape.failure:
                raise self.tape.failure

    def result(self, given: list[bool]) -> Merged | None:
        """Return the merged result of all ways that begin with these answers."""
        self.count += 1
        way = Way(given, is_last=self.count > limits.BRANCHES)
        values, beyond = self._one_way(way)
        tests, answers = list(way.answers), list(way.answers.values())
        for depth in reversed(range(len(given), len(tests) - beyond)):
            values = _merged(self.tape, tests[depth], values, self.result([*answers[:depth], False]))
        return values


def merged_ways(tape: Tape, run: Callable[[], Results | None]) -> Merged | None:
    """Return what `run` gives on all ways through it. A way that gives None counts as one that raises an error."""
    explorer = _Explorer(tape, run)
    if (merged := explorer.result([])) is None and explorer.refusal:
        raise explorer.refusal
    return merged


def as_part_of_a_way(tape: Tape, merged: Merged) -> Results:
    """Return the results of a part of a function, and have the whole raise an error where that part does."""
    tape.raises_where(merged.errors.hidden)
    tape.raises_where(merged.errors.shown, [value for value in merged.values if isinstance(value, TapeTerm)])
    return merged.values


def over_all_ways(tape: Tape, run: Callable[[], Results | None]) -> Results | None:
    """Return what a whole function gives on all ways through it, which is NaN where it raises an error."""
    merged = merged_ways(tape, run)
    return [nan_where(tape, merged.errors.hidden, value) for value in merged.values] if merged else None
