"""Turn a near return into a cycle by Newton's method, and reduce it to its least period."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.lap import Lap

from scanner.dynamics.multipliers import cycle_spectrum
from scanner.dynamics.orbits import Orbits, pick, pick_all

_EPS = np.finfo(float).eps
_ITERATIONS = 60  # enough for a double root, where each only halves the error
_NEUTRAL = 1e-10  # a log multiplier below this does not repel
_HALF_THE_DIGITS = 1e-6
NEAR = 1e-3  # in units: farther than this from a cycle, its linearisation is not trusted


class Cycles(NamedTuple):
    found: np.ndarray
    stable: np.ndarray  # found, and not repelling
    captured: np.ndarray  # stable, and the start is so near that it must converge to it
    landed: np.ndarray  # repelling, and the start is exactly on it
    point: np.ndarray
    period: np.ndarray
    spectrum: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of (row, column, cell). Not finite where there is none."""
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stacked = np.moveaxis(matrix, -1, 0)
    regular = np.abs(np.linalg.det(stacked)) > 0
    inverse = np.linalg.inv(np.where(regular[:, None, None], stacked, np.eye(len(matrix))))
    return np.where(regular, np.moveaxis(inverse, 0, -1), np.nan)


def _newton(lap: Lap, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step, and by how much the solve magnifies rounding errors."""
    inverse = _inverse(
        np.eye(len(units))[..., None] - lap.monodromy * np.ldexp(1.0, np.clip(lap.power, -1000, 100).astype(np.int32))
    )
    step = sum(inverse[:, j] * (lap.gap[j] / units[j]) for j in range(len(units))) * units
    return np.asarray(step), np.fmin(np.abs(inverse).max(axis=(0, 1)), np.inf)


class _Search(NamedTuple):
    """Newton's method in the cells where it still runs."""

    index: np.ndarray
    point: np.ndarray
    period: np.ndarray
    units: np.ndarray
    tolerance: np.ndarray  # of an earlier return
    last_step: np.ndarray  # in units
    polished: np.ndarray  # the last step was too small to matter
    last_mean: np.ndarray
    moved: np.ndarray


def find_cycles(orbits: Orbits, cells: np.ndarray, start: np.ndarray, period: np.ndarray, reach: float) -> Cycles:
    """Newton's method from `start` for cycles of about `period`, giving up beyond `reach` (in units)."""
    count, units = len(cells), orbits.units(cells)
    result = Cycles(*np.zeros((4, count), bool), start.copy(), period.copy(), *np.full((4, *start.shape), np.nan))
    now = _Search(
        np.arange(count), start, period, units, 1e-4 * units, np.full(count, np.inf), result.found, start, 0 * start
    )
    now = pick_all(now, np.argsort(period, kind="stable"))  # lanes wait for the longest lap beside them
    on_it, distance, remainder, first_mean = np.zeros(count, bool), np.zeros(count), np.zeros(count), start.copy()
    blurred = np.zeros(count, bool)
    for iteration in range(_ITERATIONS):
        if not len(now.index):
            break
        here = cells[now.index]
        lap: Lap = orbits.run("lap", here, now.point, now.period, now.units, now.tolerance)
        size = np.where(orbits.wrapped, now.units, np.maximum(-lap.low, lap.high))
        # A population in a deep trough is compared with itself. Rounding in a state that changes sign is absolute.
        own = np.where(((lap.low > 0) | (lap.high < 0)) & ~orbits.wrapped, np.abs(now.point), size)
        # Beside a living state, a dying one can hover on rounding errors, as y does in 1 - exp(-y).
        nothing = np.where((size > 1e-6 * now.units).any(axis=0), 1e-13, 1e-17) * now.units
        extinct = np.where(size <= nothing, nothing, 0)
        noise, gap, scale = _EPS * (8 + 2 * now.period), np.abs(lap.gap), size + 1e-6 * now.units
        steady = (gap <= 1e-9 * scale) & (orbits.wrapped | (np.abs(lap.mean - now.last_mean) <= 1e-9 * scale))
        closed = (gap <= noise * own + extinct).all(axis=0) | (now.polished & steady.all(axis=0))
        if iteration == 0:
            on_it[now.index], first_mean[:, now.index] = (gap <= 4 * noise * own).all(axis=0), lap.mean
        elif iteration == 1:
            remainder[now.index] = (gap / now.units).max(axis=0)

        step, gain = _newton(lap, now.units)
        length = np.abs(step / now.units).max(axis=0)
        # At a bifurcation the root is double, and rounding stops Newton's method at about half the digits.
        stalled = ~closed & (iteration > 2) & ~(length < now.last_step) & (now.last_step < _HALF_THE_DIGITS)
        stalled &= (gap <= noise * now.units).all(axis=0)
        closed |= stalled
        blurred[now.index[stalled]] = True

        # The tolerance was set a lap ago, and must have known of every state that has died out since.
        done = closed & (lap.least_period == now.period) & ((extinct <= now.tolerance).all(axis=0) | (now.period == 1))
        if done.any():
            ended, last = pick_all(now, done), pick_all(lap, done)
            distance[ended.index] = np.abs(ended.moved).max(axis=0)
            result.found[ended.index] = True
            spectrum = cycle_spectrum(orbits, here[done], ended.point, ended.period, last)
            for target, value in zip(
                result[4:], (ended.point, ended.period, spectrum, last.low, last.high, last.mean), strict=True
            ):
                target[..., ended.index] = value

        step = np.where(closed, 0, step)
        moved = now.moved + step / now.units
        shorter = closed & (iteration > 0)  # the first lap's tolerance is too wide to prove a shorter period
        hopeful = (np.abs(moved).max(axis=0) <= reach) & (lap.power < 30) & ((length < now.last_step) | (iteration < 2))
        now = _Search(
            now.index,
            orbits.wrap(here, now.point + step),
            np.where(shorter, lap.least_period, now.period),
            now.units,
            np.clip(30 * gain * noise, 2e-10, 1e-4) * own + extinct,
            np.where(stalled, 0, np.where(closed, np.inf, 0.9 * length)),
            (np.abs(step) <= 1e-10 * scale).all(axis=0) & ~closed,
            lap.mean,
            moved,
        )
        now = pick_all(now, ~done & (closed | hopeful))

    growth = result.spectrum[0] * period  # over a lap of the period that was tried
    stable = result.found & (result.spectrum[0] * result.period <= np.where(blurred, _HALF_THE_DIGITS, _NEUTRAL))
    # What the linearisation leaves out must be small beside what it contracts.
    linear = (distance <= 1e-9) | ((distance <= NEAR) & (remainder <= -0.1 * np.expm1(growth) * distance))
    same = (orbits.wrapped | (np.abs(result.mean - first_mean) <= 10 * NEAR * units)).all(axis=0)
    return result._replace(stable=stable, captured=stable & linear & same, landed=result.found & ~stable & on_it)


def fixed_point_within(orbits: Orbits, cells: np.ndarray, mean: np.ndarray) -> Cycles:
    """The fixed point that an orbit goes round, if Newton's method finds one from the orbit's mean."""
    start = np.where(orbits.wrapped, pick(orbits.state, cells), mean)
    fixed = find_cycles(orbits, cells, start, np.ones(len(cells)), 4)
    return fixed._replace(captured=np.zeros_like(fixed.found))  # the mean is near it, which says nothing of the orbit
