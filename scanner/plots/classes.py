"""Planes of classes, such as periods, regimes and basins."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea, TextArea, VPacker
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from scanner.cube.format import Regime
from scanner.job.figures import FigureSpec
from scanner.plots import colours
from scanner.plots.heatmaps import Entry, as_bytes, paint, patch
from scanner.plots.labels import typeset_entries
from scanner.plots.view import View

MOST_LISTED = 16  # entries of a legend
_OTHERS = -1000  # the code of the classes that a legend has no room for
_KEY_WIDTH, _KEY_HEIGHT, _KEY_STEPS = 5.5, 0.75, 24  # of the scale of rare periods, in the font's size


class Classes(NamedTuple):
    codes: np.ndarray
    entries: Mapping[int, Entry]  # in the legend's order
    rare: Mapping[int, Any] = {}  # the colours of periods that the legend does not list


def regime_entries() -> dict[int, Entry]:
    """Under negative codes, pending last."""
    return {
        -1 - regime: (colours.REGIMES[regime], regime.name.lower()) for regime in (*list(Regime)[1:], Regime.PENDING)
    }


def regime_classes(view: View) -> Classes:
    return Classes(-1 - view.regimes().astype(int), regime_entries())


def _commonest(codes: np.ndarray, most: int) -> list[int]:
    """Of the positive ones, as many as the legend has room for."""
    present, counts = np.unique(codes, return_counts=True)
    ranked = [int(code) for code in present[np.argsort(-counts, kind="stable")] if code > 0]
    return sorted(ranked[: min(most - (present < 0).sum(), len(colours.CLASSES))])


def period_classes(view: View) -> Classes:
    period, regimes = view.field("period"), view.regimes().astype(int)
    codes = np.where(np.isin(regimes, (Regime.FIXED, Regime.PERIODIC)), period, -1 - regimes)
    listed = colours.of_periods(_commonest(codes, MOST_LISTED - 1))
    others = [int(code) for code in np.unique(codes) if code > 0 and code not in listed]
    rare = dict(zip(others, colours.RARE(colours.rare_scale(others)(np.array(others))), strict=True)) if others else {}
    return Classes(codes, {period: (colour, str(period)) for period, colour in listed.items()} | regime_entries(), rare)


def class_pixels(classes: Classes) -> tuple[np.ndarray, list[Entry]]:
    """Also the legend. The classes that it has no room for share one colour."""
    codes, entries = classes.codes, dict(classes.entries)
    if len(np.unique(codes)) > MOST_LISTED and not classes.rare:
        kept = _commonest(codes, MOST_LISTED - 1)
        codes = np.where((codes <= 0) | np.isin(codes, kept), codes, _OTHERS)
        entries[_OTHERS] = colours.RARE(0.5), "others"
    present, index = np.unique(codes, return_inverse=True)
    palette = np.array([as_bytes(classes.rare[code] if code in classes.rare else entries[code][0]) for code in present])
    return palette[index.reshape(codes.shape)], [entry for code, entry in entries.items() if code in present]


def _rare_key(periods: list[int]) -> VPacker:
    size, scale = mpl.rcParams["font.size"], colours.rare_scale(periods)
    width, height, area = _KEY_WIDTH * size, _KEY_HEIGHT * size, DrawingArea(_KEY_WIDTH * size, 2 * size)
    for k in range(_KEY_STEPS):
        colour = colours.RARE((k + 0.5) / _KEY_STEPS)
        area.add_artist(
            Rectangle(
                (k * width / _KEY_STEPS, 1.15 * size), width * (1 - k / _KEY_STEPS), height, color=colour, linewidth=0
            )
        )
    area.add_artist(Rectangle((0, 1.15 * size), width, height, fill=False, edgecolor="0.3", linewidth=0.4))
    for share, side in ((0, "left"), (0.5, "center"), (1, "right")):
        area.add_artist(Text(share * width, 0.2 * size, f"{scale.inverse(share):.0f}", ha=side, fontsize="x-small"))
    return VPacker(children=[TextArea("other periods", textprops={"fontsize": "small"}), area], sep=0.2 * size, pad=0)


def draw_classes(ax: Axes, view: View, classes: Classes, title: str = "") -> None:
    pixels, entries = class_pixels(classes)
    paint(ax, view, pixels)
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.1, "handletextpad": 0.5}
    style |= {"labelspacing": 0.3, "alignment": "left", "borderaxespad": 0, "borderpad": 0}
    handles = [patch(*entry) for entry in entries]
    typeset_entries(
        ax.legend(handles=handles, title=title or None, loc="upper left", bbox_to_anchor=(1.03, 1), **style)
    )
    if classes.rare:
        place: dict[str, Any] = {"bbox_to_anchor": (1.03, 0), "bbox_transform": ax.transAxes, "pad": 0, "borderpad": 0}
        ax.add_artist(
            AnchoredOffsetbox("lower left", child=_rare_key(list(classes.rare)), frameon=False, **place)
        ).set_clip_on(False)


def draw_regimes(ax: Axes, view: View, spec: FigureSpec) -> None:
    draw_classes(ax, view, regime_classes(view))


def draw_periods(ax: Axes, view: View, spec: FigureSpec) -> None:
    draw_classes(ax, view, period_classes(view), "period")
