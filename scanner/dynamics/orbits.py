"""Some orbits of one map, and the means to run a stage on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scanner_kernels.stage import Round
from scanner_kernels.structure import Structure
from scanner_kernels.table import Table

from scanner.cube.format import Fields

CAREFUL = "careful"  # in place of a precision: double, with derivatives that get past overflow
Launch = Callable[[Table, Sequence[Round]], None]


@dataclass(frozen=True)
class Orbits:
    """The arrays have the cell axis last. For a map that depends on time, a start ends with the count of steps."""

    launch: Launch
    structure: Structure
    wrapped: tuple[int, ...]
    values: np.ndarray
    start: np.ndarray

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def clocked(self) -> bool:
        return self.size > self.structure.size

    @property
    def count(self) -> int:
        return self.start.shape[1]


def final_states(fields: Fields) -> np.ndarray:
    """As starts for further steps, with the cell axis first."""
    return np.column_stack([fields[name] for name in ("state_final", "final_step") if name in fields])
