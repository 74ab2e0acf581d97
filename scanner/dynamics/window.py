"""Measure a window of steps, with care where the fast way would leave the floating-point range."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.measure import BATCHES, Window

from scanner.dynamics.orbits import Orbits, pick
from scanner.job.tables import Orbit

FEW_STEPS = 256  # a shorter run is taken as a request for exactly those steps
_WARM_UP = 256
_LONGEST_BLOCK = {"float64": 32, "float32": 8}
_LONGEST_BASIS_BLOCK = {"float64": 5, "float32": 1}
_SAFE_GROWTH = {"float64": 320, "float32": 35}  # log growth in a block whose square is still a normal number
_SAFE_SPREAD = {"float64": 18, "float32": 6}  # in log growth: beyond it, the weakest direction is lost to rounding
_RARE_SPREAD = 10  # this much more in the worst block still leaves a mean over thousands of steps eight digits
# A circle that turns in step with the blocks defeats the smooth weights, so each further window has another length.
_FURTHER_BLOCKS = (19, 29, 23, 31)


class Span(NamedTuple):
    """The steps of one window."""

    warm: int  # these only align the tangent
    steps: int
    block: int

    def counts(self) -> dict[str, int]:
        blocks, rest = divmod(self.steps, BATCHES * self.block)
        short = max(length for length in range(1, min(self.block, 8) + 1) if rest % length == 0)
        main = {"warm": self.warm // self.block, "blocks": blocks, "length": self.block}
        return main | {"rest": rest // short, "rest_length": short}


def spans(settings: Orbit, states: int) -> list[Span]:
    """The window that was asked for, then ever longer ones while the extra steps last."""
    steps = settings.steps
    longest = _LONGEST_BLOCK if states <= 3 else _LONGEST_BASIS_BLOCK
    blocks = max(-(-steps // (BATCHES * longest[settings.precision])), 2)
    block = max(steps // (BATCHES * blocks), 1)
    result = [Span(min(settings.transient // 2, _WARM_UP) // block * block, steps, block)]
    left = settings.extra if steps >= FEW_STEPS else 0
    while left:
        index = len(result) - 1
        multiple = 3**index if left >= 4 * 3**index else left
        left -= multiple
        block = max(min(_FURTHER_BLOCKS[index % 4], longest["float64"], multiple * steps // (4 * BATCHES)), 1)
        batch = multiple * steps // ((BATCHES + 2) * block) * block
        result.append(Span(2 * batch, BATCHES * batch or multiple * steps, block))
    return result


def measure(orbits: Orbits, cells: np.ndarray, span: Span) -> Window:
    """Exponents are -inf along a direction that the Jacobian annihilates, and NaN if it is not finite."""
    precision = orbits.precision
    start, units = pick(orbits.state, cells), orbits.units(cells)
    kernel = "volumes" if orbits.size <= 3 else "basis"
    window: Window = orbits.run(kernel, cells, start, units, **span.counts())
    unsafe = np.maximum(-window.least, window.most).max(axis=0) > _SAFE_GROWTH[precision]
    if orbits.size == 3:
        unsafe |= 2 * window.plain[0] - window.plain[1] - window.plain[2] > _SAFE_SPREAD[precision]
    elif orbits.size > 3:
        usual, worst = np.ptp(window.plain, axis=0) * span.block, window.most.max(axis=0) - window.least.min(axis=0)
        unsafe |= np.maximum(usual, worst - _RARE_SPREAD) > _SAFE_SPREAD[precision]
    again = np.flatnonzero(unsafe & np.isfinite(window.state).all(axis=0))
    if len(again):
        kernel = "volumes" if orbits.size <= 2 else "basis"
        careful = orbits.run(
            kernel, cells[again], pick(start, again), pick(units, again), **span._replace(block=1).counts()
        )
        limits = np.finfo(precision)
        lost, broken = careful.least < np.log(limits.tiny) + 1, careful.most > np.log(limits.max) - 1
        if kernel == "volumes":  # with the length goes the area
            lost, broken = np.logical_or.accumulate(lost), np.logical_or.accumulate(broken)
        for exponents in (careful.plain, careful.weighted):
            exponents[..., lost], exponents[..., broken] = -np.inf, np.nan
        for whole, part in zip(window, careful, strict=True):
            whole[..., again] = part
    return window
