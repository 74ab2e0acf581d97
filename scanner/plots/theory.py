"""Bifurcation curves over a plane, and thresholds along an axis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from scanner.errors import InputError
from scanner.plots.colours import ACCENT
from scanner.plots.labels import figure_number, legend_above, legend_below
from scanner.plots.stored import result
from scanner.plots.view import View
from scanner.reports import kind_name

_DASHES = {"neimark_sacker": "-", "flip": "--", "fold": "-.", "branch_point": ":"}
_SHORT = {
    "chenciner": "CH",
    "generalised_flip": "GF",
    "cusp": "CP",
    "fold_flip": "FF",
    **{f"resonance_1_{order}": f"1:{order}" for order in (1, 2, 3, 4)},
}
_HALO = [withStroke(linewidth=2.6, foreground="white")]


def overlay(ax: Axes, view: View, named: bool) -> None:
    """Only where stability is lost: the bifurcations of unstable points leave no trace in a scan."""
    analysis = result(view.cube, "analysis")
    if not set(view.axes) <= analysis["axes"].keys():
        raise InputError("curves are drawn over parameters, and an axis of this figure is an initial value.")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if len(view.axes) == 2:
        _curves(ax, view, analysis)
    else:
        style: dict[str, Any] = {"color": ACCENT, "linewidth": 0.8}
        lines = [
            ax.axvline(value, linestyle=_DASHES[kind], label=f"{kind_name(kind)} at {figure_number(value)}", **style)
            for kind, value in _thresholds(view, analysis)
            if limits["xlim"][0] <= value <= limits["xlim"][1]
        ]
        if named and lines:
            legend_above(ax, lines)
    ax.set(**limits)


def _thresholds(view: View, analysis: dict) -> list[tuple[str, float]]:
    axis = view.axes[0]
    if "curves" not in analysis:
        return [
            (event["kind"], event["parameters"][axis])
            for event in analysis["bifurcations"]
            if event["bounds_stability"]
        ]
    other, found = next(name for name in analysis["axes"] if name != axis), []
    for curve in analysis["curves"]:
        x, height = np.array(curve["parameters"][axis]), np.array(curve["parameters"][other]) - view.at[other]
        height[np.abs(height) < 1e-9 * np.ptp(analysis["axes"][other])] = 0
        for i in np.flatnonzero(
            (height[:-1] * height[1:] <= 0) & (height[:-1] != height[1:]) & curve["bounds_stability"][1:]
        ):
            found.append((curve["kind"], float(x[i] + (x[i + 1] - x[i]) * height[i] / (height[i] - height[i + 1]))))
    return list(dict.fromkeys(found))


def _curves(ax: Axes, view: View, analysis: dict) -> None:
    handles: dict[str, Line2D] = {}
    for curve in analysis["curves"]:
        x, y = (np.where(curve["bounds_stability"], curve["parameters"][axis], np.nan) for axis in view.axes)
        if np.isfinite(x).sum() > 1:
            style: dict[str, Any] = {
                "color": "black",
                "linewidth": 1.2,
                "linestyle": _DASHES[curve["kind"]],
                "path_effects": _HALO,
            }
            (handles[curve["kind"]],) = ax.plot(x, y, label=kind_name(curve["kind"]), **style)
    for point in analysis["codimension_two"]:
        if point["bounds_stability"] and point["kind"] in _SHORT:
            place = tuple(point["parameters"][axis] for axis in view.axes)
            ax.plot(*place, "o", color="white", markeredgecolor="black", markersize=4.5)
            ax.annotate(
                _SHORT[point["kind"]], place, (4, 4), textcoords="offset points", fontsize="small", path_effects=_HALO
            )
    if handles:
        legend_below(ax, list(handles.values()))
