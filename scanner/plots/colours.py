"""Colours that mean the same in every figure."""

import colorsys

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_rgb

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


def of_period(period: int) -> Colour:
    if period <= len(_PERIODS):
        return to_rgb(_PERIODS[period - 1])
    # Irrational strides fill the space of colours evenly and never repeat.
    hue, saturation, value = (period * stride % 1 for stride in (0.6180339887, 0.4142135624, 0.7320508076))
    return colorsys.hsv_to_rgb(hue, 0.45 + 0.5 * saturation, 0.55 + 0.45 * value)


def two_sided() -> ListedColormap:
    """Pale blue just below the middle and yellow just above it."""
    ramp = np.linspace(0, 1, 128)
    return ListedColormap(np.concatenate([NEGATIVE(ramp), POSITIVE(ramp)]))
