"""The entries `time` and `[scheme]` of a job."""

from collections.abc import Mapping
from typing import Any

from scanner import limits
from scanner.errors import InputError, blame, shorten, suggest
from scanner.models.definition import Clock, Scheme, expression
from scanner.models.expressions import number
from scanner.models.names import canonical

_METHODS = ("euler", "exponential", "rk4")


def _entries(given: Any, known: tuple[str, ...], table: str, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{table}: expected {example}, got {shorten(repr(given))}.", (table,))
    entries = {str(key).strip().lower(): value for key, value in given.items()}
    for key in entries.keys() - known:
        with blame(table, key):
            raise InputError(f"unknown key. {suggest(key, known)}")
    if len(entries) < len(given):
        raise InputError(f"{table}: a key is given twice. Remove one.", (table,))
    return entries


def read_clock(given: Any) -> Clock | None:
    if given is None:
        return None
    example = 'a name such as "n", or { name = "n", period = 12 }'
    entries = _entries({"name": given} if isinstance(given, str) else given, ("name", "period"), "time", example)
    with blame("time"):
        if not isinstance(entries.get("name"), str):
            raise InputError(f"expected {example}.")
        return Clock(
            name=canonical(entries["name"]), period=expression(entries["period"]) if "period" in entries else None
        )


def read_scheme(given: Any) -> Scheme | None:
    if given is None:
        return None
    entries = _entries(given, ("method", "step", "substeps"), "scheme", "a table with `method` and `step`")
    with blame("scheme", "method"):
        if (method := str(entries.get("method", "")).strip().lower()) not in _METHODS:
            raise InputError(f"name one of {', '.join(_METHODS)}.")
    with blame("scheme", "substeps"):
        substeps = number(entries.get("substeps", 1))
        if not (substeps.is_integer() and 1 <= substeps <= limits.SUBSTEPS):
            raise InputError(f"expected a whole number from 1 to {limits.SUBSTEPS:,}.")
    with blame("scheme", "step"):
        if "step" not in entries:
            raise InputError("it is missing. Give the time that one step of the map spans.")
        return Scheme(method=method, step=expression(entries["step"]), substeps=int(substeps))


def timing_tables(clock: Clock | None, scheme: Scheme | None) -> dict[str, Any]:
    """As a job file has them."""
    tables: dict[str, Any] = {}
    if clock:
        tables["time"] = {"name": clock.name, "period": clock.period.text} if clock.period else clock.name
    if scheme:
        tables["scheme"] = scheme._asdict() | {"step": scheme.step.text}
    return tables
