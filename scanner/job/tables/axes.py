"""Read the axes of a scan."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from scanner import limits
from scanner.console import warn
from scanner.errors import InputError, shorten
from scanner.formula.expressions import number
from scanner.keys import Integer, JobTable, Number, Word, validate

_FEWEST_OF_A_RANGE = 10  # values; (1, 2, 4) is more likely a list


class Range(JobTable):
    start: Number = Field(alias="from", description="The first value of the axis.")
    to: Number = Field(description="The last value of the axis.")
    n: Integer = Field(ge=1, le=limits.AXIS_VALUES, description="The number of values, with both ends included.")
    scale: Annotated[Literal["linear", "log"], Word] = Field("linear", description="How the values are spaced.")


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    values: np.ndarray
    scale: str
    entry: Any  # as a job file has it

    @cached_property
    def ends(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())


def read_axis(name: str, entry: Any) -> Axis:
    if isinstance(entry, Mapping):
        span = validate(Range, entry, "axes", name)
        if span.scale == "log" and min(span.start, span.to) <= 0:
            raise InputError("a log axis needs positive ends.")
        if (span.n == 1) != (span.start == span.to):
            raise InputError(
                "both ends are included, so they must differ and n must be 2 or more. List a single value."
            )
        with np.errstate(all="ignore"):
            values = (np.geomspace if span.scale == "log" else np.linspace)(span.start, span.to, span.n)
        axis = Axis(name, values, span.scale, span.given())
    else:
        values = _listed(entry)
        _mind_tuple(name, entry)
        axis = Axis(name, values, "log" if _is_geometric(values) else "linear", values.tolist())
    if not np.isfinite(values).all():
        raise InputError("every value must be finite.")
    if len(np.unique(values)) < len(values):
        raise InputError("a value occurs twice. Each must be different.")
    return axis


def _listed(entry: Any) -> np.ndarray:
    if isinstance(entry, str) or not hasattr(entry, "__len__") or getattr(entry, "ndim", 1) != 1:
        raise InputError(
            f"an axis is {{ from = 0, to = 1, n = 256 }} or a list of values, and this is {shorten(repr(entry))}. "
            "A single value belongs in [parameters]."
        )
    if not 1 <= len(entry) <= limits.AXIS_VALUES:
        raise InputError(f"an axis has 1 to {limits.AXIS_VALUES:,} values, and this one has {len(entry):,}.")
    if hasattr(entry, "dtype") and np.asarray(entry).dtype.kind in "iuf":
        return np.array(entry, float)
    return np.array([number(value) for value in entry])


def _mind_tuple(name: str, entry: Any) -> None:
    """Warn of a tuple that looks like the arguments of np.linspace."""
    if not (isinstance(entry, tuple) and len(entry) == 3 and isinstance(entry[2], int | np.integer)):
        return
    start, end, count = entry
    if count >= _FEWEST_OF_A_RANGE or (count > 2 and any(isinstance(value, float) for value in entry)):
        warn(
            f"axes.{name}: ({start}, {end}, {count}) is read as these three values. For a range, write "
            f'{{"from": {start}, "to": {end}, "n": {count}}}.'
        )


def _is_geometric(values: np.ndarray) -> bool:
    """Tell whether values grow by a fixed factor, as from np.geomspace, and so were meant for a log axis."""
    if len(values) < 8 or not (np.isfinite(values).all() and values.min() > 0 and values.max() / 2 > values.min()):
        return False
    steps = np.diff(np.log(values))
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))
