"""Hold the records of many cells in one array, with a row for each number of a record and a column for each cell."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any, Generic, TypeVar

import jax
import numpy as np

Record = TypeVar("Record")


def reals(*shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, np.float64)


def integer_leaf() -> Any:
    return jax.ShapeDtypeStruct((), np.int64)


@dataclass(frozen=True)
class Schema(Generic[Record]):
    """A schema lays out a record of `reals` and integers, which has the map's parameters as its field `values`."""

    record: Record
    given: int | None = None  # the number of leading leaves that the stages start from; a GPU is sent only those
    results: int | None = None  # the number of trailing leaves that are read afterwards; a GPU returns only those
    # The leaves that are not wanted, by their first rows. Stages read them as zeros and never write them, so that the
    # code that only they need is eliminated.
    unwanted: frozenset[int] = frozenset()

    @property
    def given_rows(self) -> int:
        return self.edges[self.given or -1]

    @property
    def first_result_row(self) -> int:
        return self.edges[-1 - self.results] if self.results else 0

    @cached_property
    def rows(self) -> Any:
        """Return a record in which each leaf is replaced by the index of its first row."""
        return self.tree.unflatten(self.edges[:-1])

    @cached_property
    def status_row(self) -> int:
        return getattr(self.rows, "status", 0)

    @cached_property
    def leaves(self) -> Sequence[Any]:
        return jax.tree.leaves(self.record)

    @cached_property
    def tree(self) -> Any:
        return jax.tree.structure(self.record)

    @cached_property
    def edges(self) -> Sequence[int]:
        """Return the first row of each leaf, and then the number of rows."""
        return list(accumulate((prod(leaf.shape) for leaf in self.leaves), initial=0))


class Table(Generic[Record]):
    """A table starts with whatever was in memory. Its `cells` are a record of arrays whose last axis is the cell."""

    def __init__(self, schema: Schema[Record], count: int) -> None:
        self.schema = schema
        self.count = count
        # Rows that lie a power of two apart would push each other out of the cache.
        self.stride = (count + 7) // 16 * 16 + 8
        self.rows = np.empty((schema.edges[-1], self.stride))
        self.leaves = [
            self.rows[first:last].view(leaf.dtype).reshape(*leaf.shape, self.stride)[..., :count]
            for leaf, first, last in zip(schema.leaves, schema.edges, schema.edges[1:], strict=False)
        ]
        self.cells: Record = schema.tree.unflatten(self.leaves)

    def part(self, first: int, count: int) -> "Table[Record]":
        """Return a table of some of the cells, which shares this one's memory."""
        part = copy(self)
        part.count = min(count, self.count - first)
        part.rows = self.rows[:, first:]
        part.leaves = [leaf[..., first : first + count] for leaf in self.leaves]
        part.cells = self.schema.tree.unflatten(part.leaves)
        return part

    def stream(self, steps: int, numbers: int) -> np.ndarray:
        """Return an array for what a stage writes in each step, with the axes (step, number, cell)."""
        return np.full((steps, numbers, self.stride), np.nan)
