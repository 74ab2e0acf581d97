"""Notice where a cycle ends by shrinking onto a shorter one: at that one's flip, or at the tip of a tongue."""

from functools import lru_cache

import numpy as np

from scanner.bifurcation.problem.family import Family

_SMALLEST = 2e-3  # relative amplitude; the parameters are then within about its square of the end
_OF_SEED = 0.03  # deep in a cascade, all amplitudes are small
_FASTEST = 0.3  # the least share of its amplitude that a cycle keeps in one step


class Collapse:
    """This watches the distance of a cycle from each shorter period that divides its own."""

    def __init__(self, family: Family, seed: np.ndarray) -> None:
        period = family.period
        primes = [p for p in range(2, period + 1) if period % p == 0 and all(p % q for q in range(2, p))]
        self.family, self.shifts, self._cached = family, [period // p for p in primes], lru_cache(8)(self._offsets)
        self.floor = np.clip(_OF_SEED * self.amplitudes(seed), 1e-6, _SMALLEST)

    def _offsets(self, key: bytes) -> np.ndarray:
        family, z = self.family, np.frombuffer(key)
        cycle, values = family.cycle(z), family.values(family.shares(z)[None])[0]
        offsets = [family.calculus.difference(np.roll(cycle, -shift, axis=0), cycle, values) for shift in self.shifts]
        return (np.array(offsets) / np.hypot(cycle, family.units)).reshape(len(offsets), -1)

    def offsets(self, z: np.ndarray) -> np.ndarray:
        return self._cached(z.tobytes()) if self.shifts else np.zeros((0, 1))

    def amplitudes(self, z: np.ndarray) -> np.ndarray:
        return np.abs(self.offsets(z)).max(axis=1)

    def has_ended(self, z: np.ndarray, margin: float = 1) -> bool:
        return bool((self.amplitudes(z) < margin * self.floor).any())

    def allows(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Refuse a step through the end, beyond which the cycle would come back as itself in another phase."""
        before, after = self.offsets(first), self.offsets(second)
        return bool(((before * after).sum(axis=1) >= _FASTEST * (before * before).sum(axis=1)).all())

    def end(self, before: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Extrapolate to the end. The state is linear in the amplitude, and the parameters in its square."""
        which, size = self.amplitudes(last).argmin(), len(self.family.units)
        far, near = self.amplitudes(before)[which], self.amplitudes(last)[which]
        powers = np.where(np.arange(len(last)) < size, 1, 2)
        return last + (last - before) * near**powers / (far**powers - near**powers) if far > 1.05 * near else last
