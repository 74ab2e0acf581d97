"""The fields of one tile, as they are filled in."""

import numpy as np

from scanner.cube.format import FIELDS, Fields, Regime
from scanner.dynamics.cycles import Cycles
from scanner.dynamics.verdict import Verdict, kaplan_yorke


class Results:
    """Cell axis last. A cell counts as diverged until something else is stored for it."""

    def __init__(self, size: int, count: int) -> None:
        self.arrays = {
            name: np.full((size, count) if field.extra else count, field.blank, field.dtype)
            for name, field in FIELDS.items()
        }
        self.arrays["regime"][:] = Regime.DIVERGED
        # The final state lies `lead` steps after `mark`; on a cycle, less any whole laps.
        self.mark, self.lead = np.full((size, count), np.nan), np.zeros(count, np.int64)
        self.nudged = np.zeros(count, bool)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def store(self, cells: np.ndarray, **fields: np.ndarray | float) -> None:
        for name, values in fields.items():
            self.arrays[name][..., cells] = values

    def store_diverged(self, cells: np.ndarray) -> None:
        self.store(cells, **{name: field.blank for name, field in FIELDS.items()} | {"regime": Regime.DIVERGED})

    def store_cycles(self, cells: np.ndarray, cycles: Cycles, steps_left: int) -> None:
        regime = np.where(cycles.period == 1, Regime.FIXED, Regime.PERIODIC)
        self.store(cells, regime=regime, period=cycles.period, lyapunov_error=0, state_final=cycles.point)
        self._store_attractor(cells, cycles, 1e-12)
        self.mark[:, cells], self.lead[cells] = cycles.point, steps_left

    def store_verdict(
        self, cells: np.ndarray, verdict: Verdict, first: np.ndarray, final: np.ndarray, steps: int
    ) -> None:
        """The final state stays that of an earlier window if the orbit had reached the same attractor by then."""
        shift = np.abs(self["state_min"][:, cells] - verdict.low) + np.abs(self["state_max"][:, cells] - verdict.high)
        new = ~(shift <= 0.01 * (verdict.high - verdict.low)).all(axis=0) | self.nudged[cells]
        self.store(cells, regime=verdict.regime, lyapunov_error=verdict.error)
        self._store_attractor(cells, verdict, verdict.noise)
        self.store(cells[new], state_final=final[:, new])
        self.mark[:, cells[new]], self.lead[cells[new]] = first[:, new], steps

    def store_nudged(self, cells: np.ndarray) -> None:
        """What was measured ended on a repelling cycle, so it proves nothing."""
        self.store(cells, regime=Regime.UNDECIDED)
        self.nudged[cells] = True

    def _store_attractor(self, cells: np.ndarray, found: Cycles | Verdict, noise: np.ndarray | float) -> None:
        dimension = kaplan_yorke(np.where(np.abs(found.spectrum) <= noise, 0, found.spectrum))
        self.store(cells, lyapunov=found.spectrum[0], spectrum=found.spectrum, dimension=dimension)
        self.store(cells, state_min=found.low, state_max=found.high, state_mean=found.mean)

    def fields(self) -> Fields:
        """With the cell axis first, and one bit pattern for NaN."""
        clean = {name: np.where(x == x, x, np.nan) if x.dtype.kind == "f" else x for name, x in self.arrays.items()}
        return {name: np.moveaxis(values, -1, 0) for name, values in clean.items()}
