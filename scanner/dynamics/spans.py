"""How the measured steps are divided.

A window is a warm-up that only aligns the tangent, then `BATCHES` equal batches of blocks, then the steps that are left
over. A block ends with a renormalisation.
"""

from enum import IntFlag
from typing import NamedTuple

from scanner.job.tables import Orbit

BATCHES = 32
FEW_STEPS = 256  # a shorter run is taken as a request for exactly those steps
MOST_FOR_VOLUMES = 3  # states
_WARM_UP = 256
_LONGEST_BLOCK = {"float64": 32, "float32": 8}
_LONGEST_BASIS_BLOCK = {"float64": 25, "float32": 4}
# A circle that turns in step with the blocks defeats the smooth weights, so each further window has another length.
_FURTHER_BLOCKS = (19, 29, 23, 31)


class Span(NamedTuple):
    """The steps of one window. `warm` is a whole number of blocks."""

    warm: int
    steps: int
    block: int


class Place(IntFlag):
    """Of a window among its cell's."""

    FIRST = 1
    LAST = 2
    RUNAWAY = 4  # steady growth counts as an escape
    TRACED = 8  # the trace reaches its end
    MAY_NUDGE = 16


def spans(settings: Orbit, states: int) -> list[Span]:
    """The window that was asked for, then ever longer ones while the extra steps last."""
    steps = settings.steps
    longest = _LONGEST_BLOCK if states <= MOST_FOR_VOLUMES else _LONGEST_BASIS_BLOCK
    blocks = max(-(-steps // (BATCHES * longest[settings.precision])), 2)
    block = max(steps // (BATCHES * blocks), 1)
    result = [Span(warm=min(settings.transient // 2, _WARM_UP) // block * block, steps=steps, block=block)]
    left = settings.extra if steps >= FEW_STEPS else 0
    while left:
        index = len(result) - 1
        multiple = 3**index if left >= 4 * 3**index else left
        left -= multiple
        block = max(min(_FURTHER_BLOCKS[index % 4], longest["float64"], multiple * steps // (4 * BATCHES)), 1)
        batch = multiple * steps // ((BATCHES + 2) * block) * block
        result.append(Span(warm=2 * batch, steps=BATCHES * batch or multiple * steps, block=block))
    return result
