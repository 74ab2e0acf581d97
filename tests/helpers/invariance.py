"""Write a generated map in other coordinates, and count the cells whose answer changes."""

import re
from collections import Counter

import numpy as np

from helpers.long_runs import scan

WAYS = ("last digits", "other units", "shifted origin", "swapped", "mixed", "unread state", "unread filter")


def _linear(made, matrix, shift):
    """Return the map in the coordinates matrix @ x + shift."""
    inverse, states = np.linalg.inv(matrix), [f"(x{j} - {float(c)!r})" if c else f"x{j}" for j, c in enumerate(shift)]

    def combined(weights, terms):
        return " + ".join(
            term if w == 1 else f"{float(w)!r}*({term})" for w, term in zip(weights, terms, strict=True) if w
        )

    own = [re.sub(r"\bx(\d)", lambda m: f"({combined(inverse[int(m[1])], states)})", text) for text in made.equations]
    equations = [combined(row, own) + f" + {float(c)!r}" * bool(c) for row, c in zip(matrix, shift, strict=True)]
    return made._replace(equations=equations, start=(matrix @ made.start + shift).tolist())


def rewritten(made, way, rng):
    """Counters and angles keep their coordinates, since only those make them what they are."""
    n = len(made.start)
    free = np.array([i not in made.counters and not text.endswith("% 1") for i, text in enumerate(made.equations)])
    matrix, shift = np.eye(n), np.zeros(n)
    if way == "last digits":
        return made._replace(
            start=(made.start * (1 + 1e-13 * free * rng.normal() + 1e-13 * ~free * (not made.counters))).tolist()
        )
    if way.startswith("unread"):
        memory = f" + 0.6*x{n}" if way == "unread filter" else ""
        return made._replace(equations=[*made.equations, f"x0*x0 + 0.7*x{n - 1}{memory}"], start=[*made.start, 0.1])
    if way == "other units":
        matrix = np.diag(np.where(free, 10 ** rng.uniform(-6, 6, n), 1))
    elif way == "shifted origin":
        shift = free * rng.uniform(-2, 2, n)
    elif way == "swapped":
        matrix = matrix[::-1]
    elif way == "mixed":
        matrix += np.outer(free, free) * rng.uniform(-0.6, 0.6, (n, n)) / np.sqrt(n)
    return _linear(made, matrix, shift)


def changes(made, across, seed, ways=WAYS):
    """Count, for each way, the cells with another regime or period, and those with another dimension."""
    rng, plain, counts = np.random.default_rng(seed), scan(made, across), Counter(cells=across**2)
    for way in ways:
        if way == "mixed" and 0 in made.start:  # rounded, an absent species would start at a negative number
            made = made._replace(start=[x or 1e-3 * (i not in made.counters) for i, x in enumerate(made.start)])
            plain = scan(made, across)
        cube = scan(rewritten(made, way, rng), across)
        differs = (cube.regime != plain.regime) | (cube.period != plain.period)
        # The dimension's error is that of the exponents, over the one that divides.
        divisor = np.take_along_axis(
            plain.spectrum.values,
            plain.dimension.fillna(0).values[..., None].astype(int).clip(0, len(made.start) - 1),
            -1,
        )
        error = 6 * np.hypot(cube.lyapunov_error, plain.lyapunov_error) / np.abs(divisor[..., 0]).clip(1e-9) + 0.01
        counts[way] += int(differs.sum())
        # A filter with a memory does raise the Kaplan-Yorke dimension, as in the baker's map.
        if way != "unread filter":
            counts[way, "dimension"] += int((~differs & (abs(cube.dimension - plain.dimension) > error)).sum())
    return counts
