"""Plan the windows of a network's orbit."""

from scanner.dynamics.lyapunov.spans import BATCHES, FEW_STEPS, Span
from scanner.job.tables.orbit import Orbit

# Steps between two orthonormalisations, for one tangent and for several. Each window has another, against resonances.
_BLOCKS = {False: (32, 31, 29, 23), True: (4, 5, 3, 7)}
_WAITS = (1, 2)  # before the second and the third window, in multiples of `steps`; the fourth gets what is left
_LONGER, _DEARER = 3, 3  # the steps of a long window over those of another; a step with a tangent over one without


def lengthened(wait: int, span: Span) -> tuple[int, Span] | None:
    """Return a shorter wait with a longer window at about the same cost, if the wait is long enough to pay for that."""
    more = (_LONGER - 1) * span.steps
    return (wait - _DEARER * more, span._replace(steps=span.steps + more)) if wait > _DEARER * more else None


def windows_of(orbit: Orbit, exponents: int) -> list[tuple[int, Span]]:
    """Return the windows, each after the steps that pass before it. Most extra steps pass so, at half the cost."""
    steps, waits, left = orbit.steps, [orbit.transient], orbit.extra if orbit.steps >= FEW_STEPS else 0
    for wait in (*_WAITS, left):
        if left:
            wait = wait if left > 2 * wait + 1 else left - 1
            waits, left = [*waits, wait * steps], left - wait - 1
    windows = []
    for wait, block in zip(waits, _BLOCKS[exponents > 1], strict=False):
        warm = min(wait // 2, FEW_STEPS)
        windows.append((wait - warm, Span(warm=warm, steps=steps, block=max(min(block, steps // (2 * BATCHES)), 1))))
    return windows
