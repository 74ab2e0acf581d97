"""Divide the measured steps into windows, batches and blocks.

A window is a warm-up that only aligns the tangents, then `BATCHES` equal batches of blocks, then the steps that are
left over. A block ends with a renormalisation of the tangents.
"""

from typing import Any, NamedTuple

from scanner.job.tables.orbit import Orbit

BATCHES = 32
FEW_STEPS = 256  # a shorter run is taken as a request for exactly those steps; also the longest warm-up
MOST_FOR_VOLUMES = 3  # states
STRETCH = {"float64": 5, "float32": 1}  # the most steps between orthogonalisations: more drown the weak directions
_LONGEST_BLOCK = {"float64": (32, 25), "float32": (8, 4)}  # for volumes, and for a basis
# Weighted Birkhoff averages converge slowly if the rotation number resonates with the block length, so each further
# window uses another prime.
_FURTHER_BLOCKS = (19, 29, 23, 31, 17, 13, 11, 7, 5, 3, 2)


class Span(NamedTuple):
    """A span holds the numbers of steps of one window. `warm` is a multiple of `block`."""

    warm: Any
    steps: Any
    block: Any


def spans(settings: Orbit, states: int) -> list[Span]:
    """Return the window that was asked for, then ever longer ones while the extra steps last."""
    steps, basis = settings.steps, states > MOST_FOR_VOLUMES
    blocks = max(-(-steps // (BATCHES * _LONGEST_BLOCK[settings.precision][basis])), 2)
    block = max(steps // (BATCHES * blocks), 1)
    result = [Span(warm=min(settings.transient // 2, FEW_STEPS) // block * block, steps=steps, block=block)]
    left = settings.extra if steps >= FEW_STEPS else 0
    while left:
        multiple = 3 ** (len(result) - 1) if left >= 4 * 3 ** (len(result) - 1) else left
        left, longest = left - multiple, min(_LONGEST_BLOCK["float64"][basis], multiple * steps // (4 * BATCHES))
        block = next((n for n in _FURTHER_BLOCKS if n <= longest and all(n != span.block for span in result)), 1)
        batch = multiple * steps // ((BATCHES + 2) * block) * block
        result.append(Span(warm=2 * batch, steps=BATCHES * batch or multiple * steps, block=block))
    return result
