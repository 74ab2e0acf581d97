"""Follow every orbit of a tile until its regime is known.

Cells that have escaped or reached a cycle are retired after each stage, and the rest are packed together again.
"""

from dataclasses import dataclass

import numpy as np

from scanner.cube.format import Fields, Regime
from scanner.dynamics.centres import find_centres
from scanner.dynamics.creeping import LONGEST_PROBED, creeps_to
from scanner.dynamics.cycles import NEAR, Cycles, find_cycles
from scanner.dynamics.orbits import Orbits, pick, pick_all
from scanner.dynamics.results import Results
from scanner.dynamics.rotation import store_rotation
from scanner.dynamics.samples import store_samples, store_trace
from scanner.dynamics.verdict import Verdict, judge
from scanner.dynamics.window import Span, measure, spans
from scanner.job.tables import Orbit

_OPENING, _GLANCE, _LEG = 8, 40, 576  # steps
_RETURN = {"float64": 1e-6, "float32": 1e-5}  # in units: a return this close is worth Newton's method
_RUNAWAY = 1e8  # still growing at the end, and this far beyond the start


def follow(orbits: Orbits, settings: Orbit) -> Fields:
    results = Results(orbits.size, orbits.count)
    tile = _Tile(orbits, results, settings, np.full_like(orbits.start, np.nan))
    with np.errstate(all="ignore"):
        windows = spans(settings, orbits.size)
        cells = tile.transient(settings.transient - windows[0].warm)
        for index, span in enumerate(windows):
            if len(cells):
                cells = tile.window(cells, span, first=index == 0, last=index == len(windows) - 1)
            orbits.precision = "float64"
        store_rotation(orbits, results, tile.centre, settings.steps)
        store_samples(orbits, results, settings.samples)
        store_trace(orbits, results, settings.trace)
    return results.fields()


@dataclass
class _Tile:
    orbits: Orbits
    results: Results
    settings: Orbit
    centre: np.ndarray  # the fixed point within each orbit, where one was found
    time: int = 0

    def transient(self, steps: int) -> np.ndarray:
        """Returns the cells that are left to measure."""
        orbits, tolerance = self.orbits, _RETURN[self.settings.precision]
        # Short legs at both ends catch the quick cycles and the late ones. Equal legs compile once on a GPU.
        glances = 2 if steps >= _OPENING + 2 * _GLANCE else 0
        rest = max(steps - _OPENING - glances * _GLANCE, 0)
        count = min(-(-rest // _LEG), 16)
        legs = [(rest // count, tolerance)] * count if count else []
        if glances:
            legs = [*legs[:1], (_GLANCE, 100 * tolerance), *legs[1:], (_GLANCE, 100 * tolerance)]
        self.time = steps - sum(length for length, _ in legs)
        cells = orbits.begin(self.time, self.settings.escape)
        orbits.precision = self.settings.precision
        for length, tolerance in legs:
            cells, _ = self.leg(cells, length, tolerance * orbits.units(cells))
        return cells

    def leg(self, cells: np.ndarray, steps: int, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move on, and retire what has ended. Returns the cells that are left, and those that had to be nudged."""
        orbits = self.orbits
        self.time += steps
        if not len(cells):
            return cells, cells
        leg = orbits.run("search", cells, pick(orbits.state, cells), tolerance, steps=steps)
        left = self.move(cells, leg.state, leg.peak)
        back = np.flatnonzero(left & (leg.first_return > 0) & (leg.first_return <= self.settings.max_period))
        cycles = find_cycles(orbits, cells[back], pick(leg.state, back), leg.first_return[back], NEAR)
        left[back] = ~self.retire(cells[back], cycles, cycles.captured)
        landed = cells[back[cycles.landed]]
        orbits.nudge(landed)
        return cells[left], landed

    def move(self, cells: np.ndarray, state: np.ndarray, peak: np.ndarray) -> np.ndarray:
        bounded = self.orbits.move(cells, state, peak)
        self.results.store_diverged(cells[~bounded])
        return bounded

    def retire(self, cells: np.ndarray, cycles: Cycles, reached: np.ndarray) -> np.ndarray:
        steps_left = self.settings.transient + self.settings.steps - self.time
        self.results.store_cycles(cells[reached], pick_all(cycles, reached), steps_left)
        return reached

    def window(self, cells: np.ndarray, span: Span, first: bool, last: bool) -> np.ndarray:
        """Measure and judge. Returns the cells that are still in doubt."""
        orbits, results = self.orbits, self.results
        start = pick(orbits.state, cells)
        window, (warm, steps, _) = measure(orbits, cells, span), span
        self.time += warm + steps
        verdict = judge(window, orbits.wrapped, warm, steps, orbits.precision, last)
        peak = np.where(np.isnan(window.mean), np.nan, np.maximum(-verdict.low, verdict.high))
        if last and not self.settings.escape:
            size = np.abs(orbits.start).max(axis=0)[cells]
            peak[:, verdict.growing & (peak.max(axis=0) > _RUNAWAY * size) & (verdict.spectrum[0] * steps > 3)] = np.inf
        bounded = self.move(cells, window.state, peak)
        # Extra steps that decide nothing leave the values of the run that was asked for.
        keep = bounded & (first | (verdict.regime != Regime.UNDECIDED))
        results.store_verdict(
            cells[keep], pick_all(verdict, keep), pick(start, keep), pick(window.state, keep), warm + steps
        )
        cells, verdict = cells[bounded], pick_all(verdict, bounded)

        longest = min(self.settings.max_period, steps)
        tolerance = np.where(verdict.regime == Regime.QUASIPERIODIC, 1e-11, _RETURN[orbits.precision])
        left, landed = self.leg(cells, longest + 1, tolerance * orbits.units(cells))
        results.store_nudged(landed)
        verdict = pick_all(verdict, np.isin(cells, left))
        nudged = np.isin(left, landed)
        calm = ~verdict.expanding & ~nudged
        doubtful = ~verdict.settled | nudged
        # Most doubts about a first window concern a circle, and a second window settles those sooner than a search.
        suspect = ~verdict.settled & ((verdict.spectrum[0] < -verdict.error) | last | (not first))
        doubtful[calm] &= ~self.resolve(left[calm], pick_all(verdict, calm), suspect[calm], longest, steps)
        return left[doubtful]

    def resolve(self, cells: np.ndarray, verdict: Verdict, suspect: np.ndarray, longest: int, steps: int) -> np.ndarray:
        """Retire the orbits that are creeping towards a cycle, trying the short periods first. Returns which."""
        orbits = self.orbits
        ended, tried = np.zeros(len(cells), bool), np.zeros(len(cells))
        self.centre[:, cells], left, fixed = find_centres(orbits, cells, verdict.mean)
        ended[left] = self.retire(cells[left], fixed, creeps_to(orbits, cells[left], fixed, steps))
        state = pick(orbits.state, cells)
        extent = verdict.high - verdict.low + 1e-14 * orbits.units(cells)
        # A far return is tried only with a period that probes can confirm. The last tolerance is for populations
        # whose troughs are too deep to tell apart on the scale of their range.
        short = min(longest, LONGEST_PROBED)
        own = np.minimum(1e-6 * np.abs(state), extent) + 1e-300
        for tolerance, limit in (
            (0.1 * extent, short),
            (3e-3 * extent, short),
            (1e-4 * extent, longest),
            (own, longest),
        ):
            left = np.flatnonzero(~ended & suspect)
            if not len(left):
                break
            leg = orbits.run("search", cells[left], pick(state, left), pick(tolerance, left), steps=limit + 1)
            period = leg.first_return
            new = (period > 0) & (period != tried[left])
            tried[left], left = period, left[new]
            cycles = find_cycles(orbits, cells[left], pick(state, left), period[new], 0.5)
            ended[left] = self.retire(cells[left], cycles, creeps_to(orbits, cells[left], cycles, steps))
        return ended
