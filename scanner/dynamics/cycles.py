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


class _Search(NamedTuple):
    """Newton's method in the cells where it still runs."""

    place: np.ndarray  # among the cells that were given
    point: np.ndarray
    period: np.ndarray
    units: np.ndarray
    tolerance: np.ndarray  # of an earlier return
    moved: np.ndarray  # in units, as is the next
    last_step: np.ndarray
    polished: np.ndarray  # the last step was too small to matter
    last_mean: np.ndarray
    last_monodromy: np.ndarray


class _Sizes(NamedTuple):
    """What the errors of each state are measured against."""

    whole: np.ndarray  # its largest magnitude on the lap
    own: np.ndarray  # its magnitude at the start of the lap, which in a deep trough is far less
    extinct: np.ndarray  # positive where it has died out: the level below which it counts as zero


def _sizes(orbits: Orbits, lap: Lap, point: np.ndarray, units: np.ndarray) -> _Sizes:
    whole = np.where(orbits.wrapped, units, np.maximum(-lap.low, lap.high))
    # Rounding in a state that changes sign is absolute.
    own = np.where(((lap.low > 0) | (lap.high < 0)) & ~orbits.wrapped, np.abs(point), whole)
    # Beside a living state, a dying one can hover on rounding errors, as y does in 1 - exp(-y).
    nothing = np.where((whole > 1e-6 * units).any(axis=0), 1e-13, 1e-17) * units
    return _Sizes(whole + 1e-6 * units, own, np.where(whole <= nothing, nothing, 0))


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


def newton_step(lap: Lap, units: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step in units, the monodromy matrix M, and the inverse of I - M."""
    monodromy = lap.monodromy * np.ldexp(1.0, np.clip(lap.power, -1000, 100).astype(np.int32))
    inverse = _inverse(np.eye(len(units))[..., None] - monodromy)
    return np.asarray(sum(inverse[:, j] * (lap.gap[j] / units[j]) for j in range(len(units)))), monodromy, inverse


class _Attempt(NamedTuple):
    """One lap, and what Newton's method makes of it."""

    closed: np.ndarray
    stalled: np.ndarray  # closed only as well as a double root allows
    step: np.ndarray
    noise: np.ndarray  # the relative rounding error of a lap
    gain: np.ndarray  # by how much the solve magnifies it
    monodromy: np.ndarray


def _attempt(orbits: Orbits, now: _Search, lap: Lap, sizes: _Sizes, iteration: int) -> _Attempt:
    step, monodromy, inverse = newton_step(lap, now.units)
    gain = np.fmin(np.abs(inverse).max(axis=(0, 1)), np.inf)
    noise, gap = _EPS * (8 + 2 * now.period), np.abs(lap.gap)
    # In a trough any gap and any step is small, so the whole lap and its derivative must have stopped changing too.
    change = np.where(orbits.wrapped, 0, np.abs(lap.mean - now.last_mean))
    rigid = (np.abs(monodromy - now.last_monodromy) <= 1e-5 * (1 + np.abs(monodromy))).all(axis=(0, 1))
    converged = now.polished & rigid & (np.maximum(gap, change) <= 1e-9 * sizes.whole).all(axis=0)
    closed = converged | (gap <= noise * sizes.own + sizes.extinct).all(axis=0)
    # At a bifurcation the root is double, and rounding stops Newton's method at about half the digits.
    stalled = (
        ~closed & (iteration > 2) & ~(np.abs(step).max(axis=0) < now.last_step) & (now.last_step < _HALF_THE_DIGITS)
    )
    stalled &= rigid & (gain > 1e4) & (gap <= noise * now.units).all(axis=0)
    return _Attempt(closed | stalled, stalled, np.where(closed | stalled, 0, step), noise, gain, monodromy)


def find_cycles(orbits: Orbits, cells: np.ndarray, start: np.ndarray, period: np.ndarray, reach: float) -> Cycles:
    """Newton's method from `start` for cycles of about `period`, giving up beyond `reach` (in units)."""
    count, units = len(cells), orbits.units(cells)
    found, on_it, blurred, repeats, never = np.zeros((5, count), bool)
    spectrum, low, high, mean, first_mean = np.full((5, *start.shape), np.nan)
    point, least, (distance, remainder) = start.copy(), period.copy(), np.zeros((2, count))
    unknown = np.full((orbits.size, *start.shape), np.nan)
    now = _Search(
        np.arange(count), start, period, units, 1e-4 * units, 0 * start, np.full(count, np.inf), never, start, unknown
    )
    now = pick_all(now, np.argsort(period, kind="stable"))  # lanes wait for the longest lap beside them
    for iteration in range(_ITERATIONS):
        if not len(now.place):
            break
        here = cells[now.place]
        lap: Lap = orbits.run("lap", here, now.point, now.period, now.units, now.tolerance)
        sizes = _sizes(orbits, lap, now.point, now.units)
        closed, stalled, step, noise, gain, monodromy = _attempt(orbits, now, lap, sizes, iteration)
        if iteration == 0:
            on_it[now.place] = (np.abs(lap.gap) <= 4 * noise * sizes.own).all(axis=0)
            first_mean[:, now.place], repeats[now.place] = lap.mean, lap.least_period < now.period
        elif iteration == 1:
            remainder[now.place] = np.abs(lap.gap / now.units).max(axis=0)

        # The tolerance was set a lap ago, and must have known of every state that has died out since.
        informed = (sizes.extinct <= now.tolerance).all(axis=0) | (now.period == 1)
        done = closed & informed & (lap.least_period == now.period)
        if done.any():
            ended, last = pick_all(now, done), pick_all(lap, done)
            at = ended.place
            found[at], blurred[at], least[at], distance[at] = (
                True,
                stalled[done],
                ended.period,
                np.abs(ended.moved).max(axis=0),
            )
            spectrum[:, at] = cycle_spectrum(orbits, here[done], ended.point, ended.period, last)
            states = np.where(pick(sizes.extinct, done) > 0, 0, [ended.point, last.low, last.high, last.mean])
            point[:, at], low[:, at], high[:, at], mean[:, at] = states

        length, moved = np.abs(step).max(axis=0), now.moved + step
        hopeful = (np.abs(moved).max(axis=0) <= reach) & (lap.power < 30) & ((length < now.last_step) | (iteration < 2))
        now = _Search(
            now.place,
            orbits.wrap(here, now.point + step * now.units),
            # The first lap's tolerance is too wide to prove a shorter period.
            np.where(closed & (iteration > 0), lap.least_period, now.period),
            now.units,
            np.clip(30 * gain * noise, 2e-10, 1e-4) * sizes.own + sizes.extinct,
            moved,
            np.where(stalled, 0, np.where(closed, np.inf, 0.9 * length)),
            (np.abs(step * now.units) <= 1e-10 * sizes.whole).all(axis=0) & ~closed,
            lap.mean,
            monodromy,
        )
        now = pick_all(now, ~done & (closed | hopeful))

    stable = found & (spectrum[0] * least <= np.where(blurred, _HALF_THE_DIGITS, _NEUTRAL))
    doubtful = np.flatnonzero(stable & (repeats | (distance > 1e-5)) & (least > 1))
    least[doubtful] = _without_repeats(
        orbits, cells[doubtful], pick(point, doubtful), least[doubtful], pick(spectrum, doubtful)
    )
    # What the linearisation leaves out must be small beside what it contracts in a lap.
    linear = (distance <= 1e-9) | ((distance <= NEAR) & (remainder <= -0.1 * np.expm1(spectrum[0] * period) * distance))
    same = (orbits.wrapped | (np.abs(mean - first_mean) <= 10 * NEAR * units)).all(axis=0)
    return Cycles(
        found, stable, stable & linear & same, found & ~stable & on_it, point, least, spectrum, low, high, mean
    )


def _without_repeats(
    orbits: Orbits, cells: np.ndarray, point: np.ndarray, period: np.ndarray, spectrum: np.ndarray
) -> np.ndarray:
    """Magnified rounding errors can make one cycle pass for a longer one. Then a part of the lap has all its exponents.

    It keeps them under Newton's method. After a true doubling it may have them by chance, but Newton's method then
    leads to the cycle that has become repelling.
    """
    if not len(cells):
        return period
    lengths, index = np.unique(period, return_inverse=True)
    divisors = np.arange(1, lengths[-1] // 2 + 1)
    divides = (lengths[:, None] % divisors == 0) & (divisors < lengths[:, None])
    # The divisors in ascending order, which also keeps short laps together.
    pairs = [(np.flatnonzero(divides[index, k]), divisors[k]) for k in np.flatnonzero(divides.any(axis=0))]
    each, part = np.concatenate([own for own, _ in pairs]), np.concatenate([np.full(len(own), q) for own, q in pairs])
    start = pick(point, each)
    for _ in range(3):
        units, whole = orbits.units(cells[each]), pick(spectrum, each)
        lap: Lap = orbits.run("lap", cells[each], start, part, units, 0 * units)
        sizes = _sizes(orbits, lap, start, units)
        same = (np.abs(lap.gap) <= NEAR * sizes.own + sizes.extinct).all(axis=0) & (whole[0] < 0) & (whole[0] > -np.inf)
        own = cycle_spectrum(orbits, cells[each[same]], pick(start, same), part[same], pick_all(lap, same))
        whole = pick(whole, same)
        same[same] = ((np.abs(own - whole) < 0.01 * np.abs(whole)) | (own == whole)).all(axis=0)
        start = orbits.wrap(cells[each], start + newton_step(lap, units)[0] * units)
        each, part, start = each[same], part[same], pick(start, same)
        if not len(each):
            break
    least = period.copy()
    np.minimum.at(least, each, part)
    return least
