"""Some orbits of one map, and the means to run a stage on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scanner_kernels.stage import Round
from scanner_kernels.structure import Structure
from scanner_kernels.table import Table

CAREFUL = "careful"  # in place of a precision: double, with derivatives that get past overflow
Launch = Callable[[Table, Sequence[Round]], None]


@dataclass(frozen=True)
class Orbits:
    """The arrays have the cell axis last."""

    launch: Launch
    structure: Structure
    wrapped: tuple[int, ...]
    values: np.ndarray
    start: np.ndarray

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def count(self) -> int:
        return self.start.shape[1]
