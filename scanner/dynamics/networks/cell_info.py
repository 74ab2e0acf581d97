"""Hold what is known of each cell of a large system while it is followed."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.dynamics.networks.window import Window
from scanner.dynamics.thresholds import ESCAPE


def _is_integral(state: np.ndarray) -> np.ndarray:
    """Tell for each state whether it is a whole number in all nodes."""
    return (state == np.floor(state)).all(axis=0)


class Roles(NamedTuple):
    """Masks of the states that are not treated as populations."""

    tallies: np.ndarray  # they only add up what the others do
    countable: np.ndarray  # the step may keep them whole numbers, as an automaton's does


class CellInfo(NamedTuple):
    cells: np.ndarray  # their places in the tile
    forcing: np.ndarray  # the steps after which the clock starts again, or 1
    circumferences: np.ndarray  # (state, cell), and 0 for a state on no circle
    tallies: np.ndarray  # (state, cell)
    counting: np.ndarray  # (state, cell): they are countable, and have started as whole numbers
    transverse: np.ndarray  # the exponent across the synchronous orbit, where that is known
    bound: np.ndarray
    peak: np.ndarray  # of each state so far

    @classmethod
    def at(
        cls, start: Position, forcing: np.ndarray, circumferences: np.ndarray, roles: Roles, escape: float | None
    ) -> "CellInfo":
        peak = np.abs(start.state).max(axis=0)
        usual = np.minimum(ESCAPE * np.maximum(peak.max(axis=0), 1), np.finfo(float).max)
        return cls(
            cells=np.arange(len(forcing)),
            forcing=forcing,
            circumferences=circumferences,
            tallies=roles.tallies[:, None] & (circumferences == 0),
            counting=roles.countable[:, None] & _is_integral(start.state),
            transverse=np.full(len(forcing), np.nan),
            bound=np.full_like(usual, escape) if escape else usual,
            peak=peak,
        )

    @property
    def circular(self) -> np.ndarray:
        return self.circumferences > 0

    @property
    def units(self) -> np.ndarray:
        """Return the unit of each state: its peak so far, or its circumference."""
        return np.where(self.circular, self.circumferences, np.where(self.peak > 0, self.peak, 1))

    @property
    def units_of_a_return(self) -> np.ndarray:
        """Return the units in which two points are compared. A tally never returns, and does not count."""
        return np.where(self.tallies, np.inf, self.units)

    def movable(self, at: Position) -> np.ndarray:
        """Return the states that may be nudged. One that counts would belong to another map if it were."""
        return ~(self.tallies | (self.counting & _is_integral(at.state) & (self.peak > 0)))

    def some(self, cells: np.ndarray) -> "CellInfo":
        return CellInfo(*(part[..., cells] for part in self))

    def after(self, window: Window) -> "CellInfo":
        return self._replace(peak=np.maximum(self.peak, window.sizes.max(axis=0)))

    def is_bounded(self, at: Position) -> np.ndarray:
        sizes = np.maximum(np.abs(at.state).max(axis=0), self.peak)
        return (((sizes <= self.bound) | self.circular) & np.isfinite(sizes)).all(axis=0)
