"""Define what all records share: the types of their numbers, the way to JSON, and the way back."""

import json
import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, TypeAdapter

from scanner.errors import InputError

_Stored = TypeVar("_Stored")


def _array(dtype: type, dimensions: int, value: Any) -> np.ndarray:
    """Read an array from NumPy or from JSON. What is not finite becomes NaN, so that storing it changes nothing."""
    if dtype is complex:
        pairs = np.stack([value.real, value.imag], -1) if isinstance(value, np.ndarray) else value
        return _array(float, dimensions + 1, pairs).reshape(-1, 2).view(complex)[:, 0]
    array: np.ndarray = np.array(value, dtype, order="C")
    if array.size and array.ndim != dimensions:
        raise ValueError(f"expected an array with {dimensions} axes")
    return np.where(np.isfinite(array), array, np.nan) if dtype is float else array


def _real(value: Any) -> float:
    return float(value) if value is not None and math.isfinite(value) else math.nan


def _number(value: Any) -> complex:
    if isinstance(value := plain(value), list):
        real, imaginary = map(_real, value)
        return complex(real, imaginary)
    return value if isinstance(value, int) else _real(value)


Real = Annotated[float, PlainValidator(_real)]
RealOrNone = Annotated[float | None, PlainValidator(lambda value: plain(_real(value)))]  # None in place of NaN
Number = Annotated[complex, PlainValidator(_number)]  # it stays whole, real or complex, as it was given
Flags = Annotated[np.ndarray, PlainValidator(partial(_array, bool, 1))]
Vector = Annotated[np.ndarray, PlainValidator(partial(_array, float, 1))]
ComplexVector = Annotated[np.ndarray, PlainValidator(partial(_array, complex, 1))]
Matrix = Annotated[np.ndarray, PlainValidator(partial(_array, float, 2))]


class Record(BaseModel):
    """The JSON of a record has the fields that were given or assigned, in the order in which they are declared.

    So a field that keeps its default is absent. A stored key that this version does not know is kept.
    """

    # The checks are built on first use, since most commands need none of them.
    model_config = ConfigDict(extra="allow", validate_assignment=True, defer_build=True)

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}

    def updated(self, other: "Record") -> Self:
        """Return a copy that also has the fields that were given to `other`."""
        return self.model_copy(update=other.as_dict())


def plain(value: Any) -> Any:
    """Return a value fit for JSON: a complex number becomes [re, im], and what is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Record):
        value = value.as_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return plain([value.real, value.imag]) if isinstance(value, complex) else value


def to_json(value: object) -> str:
    return json.dumps(plain(value))


def from_json(kind: type[_Stored], text: str) -> _Stored:
    """Read a record, or a list or a dictionary of them, from an attribute of a cube."""
    try:
        return TypeAdapter(kind).validate_python(json.loads(text))
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise InputError(
            "the theory that is stored in this cube is damaged, or comes from a later version of scanner. "
            "`scanner run JOB --overwrite` makes the cube again."
        ) from error
