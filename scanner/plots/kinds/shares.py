"""Draw the share of each regime against one axis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scanner.cube.summary import regime_counts, regimes_of
from scanner.job.figures.spec import FigureSpec
from scanner.plots import colours
from scanner.plots.data.view import View
from scanner.plots.legends.keys import list_in_key
from scanner.plots.text.labels import name_axes

_MARKERS = ".os^DvxPo"  # so that the lines differ in grey too
_MOST_MARKED = 40


def draw_shares(ax: Axes, view: View, spec: FigureSpec) -> None:
    (axis,), regimes = view.axes, view.cube[["regime"]]
    x, order = view.coordinates(axis), np.argsort(view.cube[axis].values)
    counts = np.array([list(regime_counts(regimes.isel({axis: i})).values()) for i in order])
    for regime, shares in zip(regimes_of(regimes), (counts / counts.sum(axis=1, keepdims=True)).T, strict=True):
        if shares.any():
            marker = _MARKERS[regime] if len(x) <= _MOST_MARKED else ""
            style: dict[str, Any] = {
                "color": colours.ON_WHITE[regime],
                "linewidth": 1.1,
                "marker": marker,
                "markersize": 3,
            }
            list_in_key(ax.plot(x, shares, label=regime.name.lower(), clip_on=bool(spec.xlim or spec.ylim), **style))
    ax.set(xscale=view.scale(axis), xlim=(x[0], x[-1]), ylim=(0, None))
    name_axes(ax, axis, "share of cells")
