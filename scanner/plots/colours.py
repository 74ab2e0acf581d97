"""Colours that mean the same in every figure."""

from functools import cache
from itertools import product

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_rgb, to_rgba_array

from scanner.cube.format import Regime

Colour = tuple[float, float, float]

REGIMES = {
    Regime.PENDING: "#ffffff",
    Regime.FIXED: "#a9cdea",
    Regime.PERIODIC: "#1f78b4",
    Regime.QUASIPERIODIC: "#f3ecd6",
    Regime.CHAOTIC: "#141414",
    Regime.HYPERCHAOTIC: "#4d3b52",
    Regime.DIVERGED: "#b8b8b8",
    Regime.UNDECIDED: "#6f7a73",
}
INK = "#1b3a5c"
ACCENT = "#d1362f"
# A period and its double are neighbours in most planes, so their hues are far apart.
_PERIODS = [
    "#a9cdea", "#f28e1c", "#2ca02c", "#d62728", "#7b4fb3", "#14b8c4", "#f06eb4", "#f5d800",
    "#1f4fbf", "#8c564b", "#9bd43a", "#0b6b53", "#ff9d8a", "#8f0f52", "#c9a2f0", "#b8860b",
    "#5ce0a8", "#e619d8", "#6b7f12", "#4f9dff", "#b84a00", "#2b1a80", "#ffc7e8", "#007a99",
]  # fmt: skip

NEGATIVE = LinearSegmentedColormap.from_list("negative", ["#08204d", "#1d5fa8", "#6aaed6", "#c6dbef", "#f4f7fa"])
POSITIVE = LinearSegmentedColormap.from_list("positive", ["#ffd84d", "#f98e2b", "#dc2f1f", "#67000d"])


@cache
def _further_periods() -> np.ndarray:
    """Each is the colour farthest from all before it. Whole numbers make the choice the same on every machine."""
    cube = np.array(list(product(range(30, 231, 10), repeat=3)))
    # Greys belong to the regimes, and the purest colours glare in print.
    choices = cube[(np.ptp(cube, axis=1) >= 50) & (np.ptp(cube, axis=1) <= 170)]
    channels = np.ascontiguousarray(choices.T, np.int32)

    def distance(colour: np.ndarray) -> np.ndarray:
        red, green, blue = np.square(channels - colour.astype(np.int32)[:, None])
        return red + green + blue

    named = np.round(255 * to_rgba_array([*REGIMES.values(), *_PERIODS])[:, :3]).astype(int)
    nearest, chosen = np.min([distance(colour) for colour in named], axis=0), []
    for _ in range(2048):
        chosen.append(choices[nearest.argmax()])
        nearest = np.minimum(nearest, distance(chosen[-1]))
    return np.array(chosen) / 255


def of_period(period: int) -> Colour:
    if period <= len(_PERIODS):
        return to_rgb(_PERIODS[period - 1])
    further = _further_periods()
    return to_rgb(further[(period - len(_PERIODS) - 1) % len(further)])


def two_sided() -> ListedColormap:
    """Pale blue just below the middle and yellow just above it."""
    ramp = np.linspace(0, 1, 128)
    return ListedColormap(np.concatenate([NEGATIVE(ramp), POSITIVE(ramp)]))
