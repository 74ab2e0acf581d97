"""Check the keys of a job's tables, and the values of those tables whose keys are fixed."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from scanner.errors import InputError, blame, shorten, suggest
from scanner.formula.expressions import expression, number
from scanner.formula.names import canonical

_QUOTED = "'([^']*)'"  # as pydantic lists the words that a key takes


GROUPED = re.compile(r"[1-9][0-9]{0,2}\.000")  # much of the world writes ten thousand as 10.000


class GroupedNumber(float):
    """This is a number that was typed like 10.000, in which the point may set thousands apart."""


def integer(value: Any) -> int:
    result = number(value)
    if isinstance(value, GroupedNumber) or (isinstance(value, str) and GROUPED.fullmatch(value)):
        raise InputError(f"{result:.3f} has two readings. Write {result:g}000 for that many thousands, or {result:g}.")
    if not result.is_integer():
        raise InputError(f"expected a whole number, got {result:g}.")
    return int(result)


def word(value: Any) -> Any:
    """Return the one spelling of a value that is one of a few fixed words."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def fixed_key(key: object) -> str:
    """Return the one spelling of a key that is ours, and not a name of the user's."""
    return str(key).strip().lower().replace("-", "_")


Number = Annotated[float, BeforeValidator(number)]
Integer = Annotated[int, BeforeValidator(integer)]
Name = Annotated[str, BeforeValidator(lambda value: canonical(str(value)))]
Formula = Annotated[Any, BeforeValidator(expression)]
Word = BeforeValidator(word)


class JobTable(BaseModel):
    """A table of a job has fixed keys, whose descriptions make up the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def given(self) -> dict[str, Any]:
        """Return the entries that the user wrote."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True, serialize_as_any=True)


Checked = TypeVar("Checked", bound=JobTable)


def checked_keys(entries: Any, spell: Callable[[str], str], *entry: str) -> dict[str, Any]:
    """Return the keys of the table `entry` as they were typed, each under the spelling that `spell` gives it.

    Every table of a job goes through here. `spell` raises an InputError for a key that the table cannot have.
    """
    if not isinstance(entries, Mapping):
        fix = f" Start it with the line [{entry[0]}]." if len(entry) == 1 else ""
        with blame(*entry):
            raise InputError(f"it must be a table of keys and values, and is {shorten(repr(entries))}.{fix}")
    typed: dict[str, Any] = {}
    for key in entries:
        with blame(*entry, str(key)):
            if (name := spell(str(key))) in typed:
                greek = "" if f"{key}{typed[name]}".isascii() else " A Greek letter and its spelling are one name."
                raise InputError(f"'{name}' is given twice. Remove one.{greek}")
        typed[name] = key
    return typed


def fixed_keys(entries: Any, known: Iterable[str], *entry: str) -> dict[str, Any]:
    """Return a table with its keys in lower case, and refuse any key that is not `known`."""
    allowed = list(known)

    def spell(key: str) -> str:
        if (name := fixed_key(key)) not in allowed:
            raise InputError(f"unknown key. {suggest(name, allowed)}")
        return name

    return {name: entries[key] for name, key in checked_keys(entries, spell, *entry).items()}


def named(entries: Any, table: str, convert: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
    """Return a table of the user's own names, with each name in its one spelling and each value converted."""
    result = {}
    for name, key in checked_keys(entries, canonical, table).items():
        with blame(table, str(key)):
            result[name] = convert(entries[key])
    return result


def validate(kind: type[Checked], entries: Any, *entry: str) -> Checked:
    """Return the table `entry` as a record of this kind, or raise an InputError that names the key at fault."""
    fields = {field.alias or name: field for name, field in kind.model_fields.items()}
    try:
        return kind.model_validate(fixed_keys(entries, fields, *entry))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if first["type"] == "missing":
            meaning = fields[str(first["loc"][0])].description
            cause = f"it is missing. {meaning}" if len(first["loc"]) == 1 else "a value is missing. Add it."
        elif not cause:
            given = shorten(repr(first["input"]))
            cause = f"{first['msg'].replace('Input should be', 'it must be')}, and is {given}."
            if first["type"] == "string_pattern_mismatch":
                cause = f"it is {given}. Use up to 80 letters, digits, _, - and ., and no folder."
            if first["type"] == "literal_error":
                cause = f"it is {given}. Choose from: {', '.join(re.findall(_QUOTED, first['msg']))}."
        with blame(*entry, *(str(part) for part in first["loc"][:1])):
            raise InputError(str(cause)) from None
