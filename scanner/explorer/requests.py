"""Define all that the page may say: numbers, names, and formulas for the parser, but never code or a path."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

SHOWN_FIELDS = ("lyapunov", "period", "regime", "sync", "transverse", "dimension", "rotation", "survival", "basin")
READ_OUT = ("regime", "period", "lyapunov", "dimension", "rotation")  # the fields that are shown under the pointer
MOST_STEPS = 10**6

Reply = dict[str, Any]  # what the page gets back, as JSON


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Side(Request):
    name: Annotated[str, Field(max_length=200)]
    low: float
    high: float
    log: bool = False

    def entry(self, count: int) -> dict[str, object]:
        return {"from": self.low, "to": self.high, "n": count, "scale": "log" if self.log else "linear"}

    def centres(self, count: int) -> np.ndarray:
        """Return the centres of `count` cells that fill the side."""
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, 2 * count + 1)[1::2]


class Viewport(Request):
    x: Side
    y: Side
    values: dict[Annotated[str, Field(max_length=200)], float] = {}
    equations: Annotated[str, Field(max_length=30_000)] | None = None  # in place of the job's own
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = None
    transient: Annotated[int, Field(ge=0, le=MOST_STEPS)] | None = None


class TextRequest(Request):
    text: Annotated[str, Field(max_length=30_000)]


class LineRequest(Request):
    window: Viewport
    across: Annotated[int, Field(ge=2, le=1200)]
    state: Annotated[str, Field(max_length=200)] | None = None  # that is shown, in place of the first


class PlaneRequest(Request):
    window: Viewport
    across: Annotated[int, Field(ge=2, le=512)]
    field: Annotated[str, Field(max_length=200)]  # one of the fields above, or a measure


class OrbitRequest(Request):
    window: Viewport
    x: float
    y: float
    state: Annotated[str, Field(max_length=200)] | None = None
