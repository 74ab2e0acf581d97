"""Read the periods whose bifurcations are asked for."""

import re
from collections.abc import Iterable
from typing import Any

from scanner import limits
from scanner.errors import InputError, shorten

AUTO = "auto"
Periods = tuple[int, ...] | str  # ascending, or AUTO


def read_periods(given: Any) -> Periods:
    """Read the periods from "1-8", "1,2,4", "auto", a number or several."""
    if isinstance(given, str) and given.strip().lower() == AUTO:
        return AUTO
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    periods: set[int] = set()
    for part in map(str, parts):
        match = re.fullmatch(r"\s*([0-9]{1,6})(?:\.0)?\s*(?:[-–]\s*([0-9]{1,6})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last or last - first >= limits.ANALYSED_PERIOD:
            raise InputError(
                f"the period must be from 1 to {limits.ANALYSED_PERIOD}, and is {shorten(part)!r}. "
                "Several are written as 1-8, 1,2,4 or auto."
            )
        periods.update(range(first, last + 1))
    if not periods:
        raise InputError("name at least one period.")
    return tuple(sorted(periods))


def in_periods(periods: Periods, span: int) -> list[int]:
    """Return the periods in units of a forcing of `span` steps.

    If they are not all multiples of `span`, they are taken to be in those units already.
    """
    numbers = [period for period in periods if isinstance(period, int)]
    return [period // span for period in numbers] if all(period % span == 0 for period in numbers) else numbers
