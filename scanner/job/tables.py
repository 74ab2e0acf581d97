"""The tables of a job whose keys are fixed, and their validation."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from scanner import limits
from scanner.errors import InputError, blame, shorten, suggest
from scanner.models.expressions import number
from scanner.models.names import canonical


def count(value: Any) -> int:
    result = number(value)
    if not result.is_integer():
        raise InputError(f"expected a whole number, got {result:g}.")
    return int(result)


def word(value: Any) -> Any:
    """One of a few fixed words, in any letter case."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(number)]
Count = Annotated[int, BeforeValidator(count)]
Name = Annotated[str, BeforeValidator(lambda value: canonical(str(value)))]
Word = BeforeValidator(word)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def given(self) -> dict[str, Any]:
        """The entries that the user wrote."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True, serialize_as_any=True)


class Orbit(Table):
    transient: Count = Field(2000, ge=0, le=limits.STEPS)
    steps: Count = Field(8000, ge=1, le=limits.STEPS)
    max_period: Count = Field(1024, ge=1, le=limits.PERIOD)
    samples: Count = Field(0, ge=0, le=limits.SAMPLES)
    trace: Count = Field(0, ge=0, le=limits.SAMPLES)
    precision: Annotated[Literal["float64", "float32"], Word] = "float64"
    escape: Number | None = Field(None, gt=0)
    extra: Count = Field(14, ge=0, le=10_000)  # the most extra steps for a cell in doubt, in multiples of `steps`
    nudge: bool = True  # move an orbit off a repelling cycle or plane that it rests on exactly

    def keeping(self, needs: Collection[str], has_axes: bool) -> dict[str, int]:
        """Return the numbers of states to keep for figures with these needs."""
        counts = {}
        if {"samples", "many samples"} & set(needs):
            counts["samples"] = min(8000 if "many samples" in needs else 400, self.steps)
        if "trace" in needs:
            counts["trace"] = min(self.transient + self.steps + 1, 10_001 if has_axes else 200_001)
        return counts


T = TypeVar("T", bound=Table)


def fixed_keys(entries: Any, known: Iterable[str], *entry: str) -> dict[str, Any]:
    """`entries` with its keys in lower case, all of them `known`."""
    if not isinstance(entries, Mapping):
        with blame(*entry):
            raise InputError(f"expected a table of keys and values, got {shorten(repr(entries))}.")
    known, result = list(known), {}
    for key, value in entries.items():
        lowered = str(key).strip().lower().replace("-", "_")
        with blame(*entry, str(key)):
            if lowered not in known:
                raise InputError(f"unknown key. {suggest(lowered, known)}")
            if lowered in result:
                raise InputError("it is given twice. Remove one.")
        result[lowered] = value
    return result


def validate(kind: type[T], entries: Any, *entry: str) -> T:
    known = [field.alias or name for name, field in kind.model_fields.items()]
    try:
        return kind.model_validate(fixed_keys(entries, known, *entry))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if first["type"] == "missing":
            cause = "it is missing. Add it."
        with blame(*entry, *(str(part) for part in first["loc"][:1])):
            wanted = first["msg"].replace("Input should be", "it must be")
            raise InputError(str(cause or f"{wanted}, and is {shorten(repr(first['input']))}.")) from None
