"""Call a helper from numbers to numbers with its branches merged at once, so that they do not multiply."""

from collections.abc import Callable
from typing import Any

from scanner.models.plain.standins.arrays import holds_stand_in
from scanner.models.plain.standins.branches import Results, as_part_of_a_way, merged_ways
from scanner.models.plain.standins.handlers import may_be_caught
from scanner.models.plain.standins.numbers import StandIn, is_scalar, plain_value
from scanner.models.plain.standins.tape import Tape, TapeTerm


class _NotNumbers(BaseException):
    """A helper returns something that cannot be chosen by a formula."""


def call_merging(tape: Tape, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    given = [*arguments, *options.values()]
    if not (holds_stand_in(given) and all(map(is_scalar, given))):
        return function(*arguments, **options)
    results: list[Any] = []

    def run() -> Results | None:
        result = function(*arguments, **options)
        parts = result if type(result) is tuple else [result]
        if not all(isinstance(part, StandIn | float | int) for part in parts):
            raise _NotNumbers
        results.append(result)
        return [plain_value(part) for part in parts]

    try:
        merged = merged_ways(tape, run)
    except _NotNumbers:
        merged = None
    if not merged or (merged.errors.hidden != 0 and may_be_caught()):  # its own error must reach the caller's handler
        return function(*arguments, **options)
    values = as_part_of_a_way(tape, merged)
    if len(results) == 1 and not holds_stand_in(results):  # an integer stays one
        return results[0]
    parts = [StandIn(tape, value) if isinstance(value, TapeTerm) else value for value in values]
    return tuple(parts) if type(results[0]) is tuple else parts[0]
