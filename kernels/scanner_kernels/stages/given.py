"""Describe the rows that a table starts from, so that a device can make them itself from the axes of a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Along(NamedTuple):
    """This row changes along one axis at most. The cell numbered c has `numbers[c // stride % len(numbers)]`."""

    numbers: np.ndarray
    stride: int = 1

    def at(self, cells: np.ndarray) -> np.ndarray:
        """Return the numbers of these cells, or one number if that serves them all."""
        if len(self.numbers) == 1:
            return self.numbers
        places = cells // self.stride
        return self.numbers.take(places - places // len(self.numbers) * len(self.numbers))  # NumPy's % is far slower


@dataclass(frozen=True)
class Given:
    """These are the input rows of some `cells`. Each is `Along` an axis, or is an array with a number for each cell."""

    cells: np.ndarray  # their numbers in the scan, in row-major order
    rows: Sequence[Along | np.ndarray]

    @classmethod
    def of_arrays(cls, *arrays: np.ndarray) -> "Given":
        return cls(cells=np.arange(arrays[0].shape[1]), rows=[row for array in arrays for row in array])

    def some(self, which: Any) -> "Given":
        return Given(cells=self.cells[which], rows=[row if isinstance(row, Along) else row[which] for row in self.rows])

    def array(self, out: np.ndarray | None = None) -> np.ndarray:
        """Return the rows written out, with a column for each cell."""
        out = np.empty((len(self.rows), len(self.cells))) if out is None else out
        for numbers, row in zip(out, self.rows, strict=True):
            numbers[:] = row.at(self.cells) if isinstance(row, Along) else row
        return out
