"""Read the tables of a job that look for more than one attractor."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from scanner import limits
from scanner.errors import InputError, blame, suggest
from scanner.job.tables.axes import Axis
from scanner.keys import Integer, JobTable, Name, Number, Word, validate
from scanner.models.definition import Model, require_known

# The last axis of a cube that was swept both ways.
DIRECTIONS = Axis("sweep", np.array([1.0, -1.0]), "linear", None)


class Starts(JobTable):
    """Every cell gets more starts, with each node's drawn from a box. A state that is not in it keeps its own."""

    box: dict[Name, tuple[Number, Number]] = Field(
        min_length=1, description="The lower and the upper end for each state that is drawn, as in `{ x = [0, 1] }`."
    )
    count: Integer = Field(16, ge=1, le=limits.STARTS, description="The number of starts.")
    seed: Integer = Field(0, ge=0, description="The seed from which they are drawn.")

    def draw(self, states: tuple[str, ...], nodes: int) -> np.ndarray:
        """Return the starts as (start, node, state), the same for every cell, and NaN for a state left alone."""
        low, high = np.array([self.box.get(state, (np.nan, np.nan)) for state in states]).T
        return low + np.random.default_rng(self.seed).random((self.count, nodes, len(states))) * (high - low)


class Sweep(JobTable):
    """Each cell starts where its neighbour along `axis` ended."""

    axis: Name | None = Field(None, description="The axis that is swept. The default is the first that is a parameter.")
    direction: Annotated[Literal["up", "down", "both"], Word] = Field("both", description="Which way it is swept.")


def read_starts(entries: Any, model: Model) -> Starts:
    starts = validate(Starts, entries, "starts")
    with blame("starts", "box"):
        for state, (low, high) in starts.box.items():
            require_known(state, model.states, "a state")
            if low >= high:
                raise InputError(f"give the lower end of '{state}' first.")
    return starts


def read_sweep(entries: Any, model: Model, axes: tuple[Axis, ...]) -> Sweep:
    sweep = validate(Sweep, entries, "sweep")
    names = [axis.name for axis in axes if axis.name not in model.states]
    with blame("sweep"):
        if not names:
            raise InputError("a sweep needs an axis that is a parameter.")
        if sweep.axis and sweep.axis not in names:
            raise InputError(f"'{sweep.axis}' is not one of the parameter axes. {suggest(sweep.axis, names)}")
    return sweep.model_copy(update={"axis": sweep.axis or names[0]})
