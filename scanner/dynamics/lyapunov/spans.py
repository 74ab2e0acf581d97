"""Divide the steps after the transient into windows, batches and blocks.

A window is a warm-up that only aligns the tangents, then `BATCHES` equal batches of blocks, then the steps that are
left over. A block ends with a renormalisation of the tangents. Weighted Birkhoff averages converge slowly if the
rotation number resonates with the length of a block, so each further window has another length.
"""

from typing import Any, NamedTuple

from scanner.dynamics.thresholds import FEW_STEPS
from scanner.job.tables.orbit import Orbit

BATCHES = 32
MOST_FOR_VOLUMES = 3  # states; with more, the tangents are a basis
QR_STEPS = {"float64": 5, "float32": 1}  # the most steps between orthogonalisations: more drown the weak directions
_LONGEST_BLOCK = {"float64": (32, 25), "float32": (8, 4)}  # for volumes, and for a basis
_FURTHER_BLOCKS = (19, 29, 23, 31, 17, 13, 11, 7, 5, 3, 2)
_LARGE_BLOCKS = (32, 31, 29, 23), (4, 5, 3, 7)  # of a large system's windows: with one tangent, and with several
_LARGE_WAITS = (1, 2)  # before its second and third window, in multiples of `steps`; the fourth gets what is left
_LONGER = 3  # a lengthened window has so many times the steps
_STEP_COST = 3  # a step with a tangent costs as much as so many without


class Span(NamedTuple):
    """The numbers of steps of one window. For a small map, `warm` is a multiple of `block`."""

    warm: Any
    steps: Any
    block: Any


def spans(settings: Orbit, states: int) -> list[Span]:
    """Return a small map's windows: the one that was asked for, then ever longer ones while the extra steps last."""
    steps = settings.steps
    has_basis = states > MOST_FOR_VOLUMES
    blocks = max(-(-steps // (BATCHES * _LONGEST_BLOCK[settings.precision][has_basis])), 2)
    block = max(steps // (BATCHES * blocks), 1)
    windows = [Span(warm=min(settings.transient // 2, FEW_STEPS) // block * block, steps=steps, block=block)]
    left = settings.extra if steps >= FEW_STEPS else 0
    while left:
        multiple = 3 ** (len(windows) - 1) if left >= 4 * 3 ** (len(windows) - 1) else left
        left -= multiple
        longest = min(_LONGEST_BLOCK["float64"][has_basis], multiple * steps // (4 * BATCHES))
        block = next((n for n in _FURTHER_BLOCKS if n <= longest and all(n != span.block for span in windows)), 1)
        batch = multiple * steps // ((BATCHES + 2) * block) * block
        windows.append(Span(warm=2 * batch, steps=BATCHES * batch or multiple * steps, block=block))
    return windows


def large_system_spans(orbit: Orbit, exponents: int) -> list[tuple[int, Span]]:
    """Return each window with the wait before it. Most extra steps go to the waits, which need no tangents."""
    waits = [orbit.transient]
    left = orbit.extra if orbit.steps >= FEW_STEPS else 0
    for wait in (*_LARGE_WAITS, left):
        if left:
            wait = wait if left > 2 * wait + 1 else left - 1
            waits.append(wait * orbit.steps)
            left -= wait + 1
    windows = []
    for wait, longest in zip(waits, _LARGE_BLOCKS[exponents > 1], strict=False):
        warm = min(wait // 2, FEW_STEPS)
        windows.append((wait - warm, Span(warm, orbit.steps, max(min(longest, orbit.steps // (2 * BATCHES)), 1))))
    return windows


def lengthened(wait: int, span: Span) -> tuple[int, Span] | None:
    """Return a shorter wait with a longer window at about the same cost, if the wait is long enough to pay for that."""
    more = (_LONGER - 1) * span.steps
    return (wait - _STEP_COST * more, span._replace(steps=span.steps + more)) if wait > _STEP_COST * more else None
