"""Give the job of a cube from an earlier version the meaning that it had."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from scanner.formula.doubts import reading_stored
from scanner.formula.expressions import parse
from scanner.formula.tokens import EQUALS

_FIRST_WITH_REAL_ROOTS = 7  # the method version from which an odd root of a negative number is real
_ROOT = re.compile(r"\\sqrt\s*\[([^][]*)\]\s*\{")


def has_former_roots(attributes: Mapping[str, Any]) -> bool:
    """Tell whether a cube's job has a root with an index, which its scan took as a power."""
    return attributes.get("method_version") in range(_FIRST_WITH_REAL_ROOTS) and has_roots_with_an_index(attributes)


def has_roots_with_an_index(attributes: Mapping[str, Any]) -> bool:
    return bool(_ROOT.search(str(attributes.get("job"))))


def with_roots_as_powers(entry: Any) -> Any:
    """Return tables in which each root with an index is written as a power."""
    if isinstance(entry, Mapping):
        return {key: own if key in ("title", "labels") else with_roots_as_powers(own) for key, own in entry.items()}
    while isinstance(entry, str) and (root := _ROOT.search(entry)) and (end := _closing(entry, root.end())):
        entry = f"{entry[: root.start()]}\\left({{{entry[root.end() : end]}^{{1/({root[1]})}}\\right){entry[end:]}"
    return entry


def _closing(text: str, start: int) -> int | None:
    """Return the place after the brace that closes the one before `start`."""
    depth = 1
    for place in range(start, len(text)):
        depth += (text[place] == "{") - (text[place] == "}")
        if not depth:
            return place + 1
    return None


def with_one_reading(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out the formulas of a job's figures and domain, which a figure reads without the rest of the job."""
    return {key: _spelled_out(table, key) if key in ("figure", "domain") else table for key, table in tables.items()}


def _spelled_out(entry: Any, key: str) -> Any:
    if isinstance(entry, list):
        return [_spelled_out(own, key) for own in entry]
    if isinstance(entry, Mapping):
        return {
            name: _spelled_out(own, "expression" if key in ("expressions", "domain") else name)
            for name, own in entry.items()
        }
    if not isinstance(entry, str) or key not in ("expression", "curve"):
        return entry
    with reading_stored(sides := EQUALS.split(entry)):
        return "=".join(parse(side).text for side in sides)


def texts_of(entry: Any) -> Iterator[str]:
    """Yield all texts in a job's tables. Any may be a formula with two readings, of which its scan took one."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, Mapping | list):
        for own in entry.values() if isinstance(entry, Mapping) else entry:
            yield from texts_of(own)
