"""Figures in three dimensions."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LightSource, ListedColormap, Normalize, to_rgb
from matplotlib.ticker import MaxNLocator

from scanner.cube.format import Regime
from scanner.job.figures import FigureSpec
from scanner.plots import colours
from scanner.plots.diagrams import limits, samples_of
from scanner.plots.heatmaps import colour_bar, colour_scale
from scanner.plots.labels import figure_number, name_axes, set_label
from scanner.plots.quantities import exponents
from scanner.plots.typeset import label_of
from scanner.plots.view import View

_BAR: dict[str, Any] = {"shrink": 0.62, "pad": 0.1, "aspect": 18}
_MOST_TICKED = 8  # diagrams of a stack that each get a tick


def bare_box(ax: Any, zoom: float = 1.05) -> None:
    """No grid and no walls, and as large as its labels allow."""
    ax.view_init(26, -66)
    ax.set_box_aspect((1.25, 1, 0.85), zoom=zoom)
    ax.grid(False)
    ax.patch.set_visible(False)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.pane.set(facecolor="none", edgecolor="0.75", linewidth=0.5)
        axis.set_tick_params(pad=1, labelsize="small")


def _along(ax: Any, view: View) -> tuple[list[np.ndarray], list[str]]:
    """The two axes' values and names. Matplotlib has no log scale in space, so there the logarithm is drawn."""
    logs = {axis: view.scale(axis) == "log" for axis in view.axes}
    names = [f"log₁₀ {label_of(axis)}" if log else axis for axis, log in logs.items()]
    name_axes(ax, *names)
    bare_box(ax)
    return [np.log10(view.coordinates(axis)) if log else view.coordinates(axis) for axis, log in logs.items()], names


def _mark_diverged(ax: Any, *places: Any, label: str) -> None:
    ax.plot(*places, "s", color=colours.REGIMES[Regime.DIVERGED], markersize=3, label=label, rasterized=True)
    ax.legend(loc="upper left", fontsize="small", frameon=False, markerscale=2)


def draw_stack(ax: Any, view: View, spec: FigureSpec) -> None:
    (state, samples), ((x, depths), names), regimes = samples_of(view, spec), _along(ax, view), view.regimes()
    kept, inks = (
        max(400_000 // regimes.size, 8),
        ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.85, len(depths)))),
    )
    for index, depth in enumerate(depths):
        values = samples[:, index, -kept:]
        style = {"linestyle": "", "marker": ".", "markersize": 0.7, "markeredgewidth": 0, "rasterized": True}
        ax.plot(np.repeat(x, values.shape[1]), depth, values.ravel(), color=inks(index), zorder=-index, **style)
    if len(lost := np.argwhere(regimes == Regime.DIVERGED)):
        _mark_diverged(ax, x[lost[:, 0]], depths[lost[:, 1]], limits(samples)[0], label="diverged")
    ticked = np.unique(np.linspace(0, len(depths) - 1, min(len(depths), _MOST_TICKED)).round().astype(int))
    norm: Normalize = BoundaryNorm(np.arange(len(depths) + 1) - 0.5, len(depths))
    bar = ax.figure.colorbar(ScalarMappable(norm, inks), ax=ax, **_BAR)
    bar.set_ticks(ticked, labels=[figure_number(depth, 4) for depth in depths[ticked]])
    bar.minorticks_off()
    set_label(bar.set_label, names[1])
    set_label(ax.set_zlabel, state)


def draw_surface(ax: Any, view: View, spec: FigureSpec) -> None:
    ((x, y), _), whole = _along(ax, view), view.read(exponents)
    norm, colormap = colour_scale(whole, spec.model_copy(update={"kind": "lyapunov"}))
    strides = [-(-len(axis) // 160) for axis in (x, y)]
    values = np.clip(whole, norm.vmin, norm.vmax)[:: strides[0], :: strides[1]]
    faces = colormap(np.asarray(norm(np.nan_to_num(values))) - 1e-9)
    circling = view.regimes()[:: strides[0], :: strides[1]] == Regime.QUASIPERIODIC
    faces[circling] = (*to_rgb(colours.REGIMES[Regime.QUASIPERIODIC]), 1)
    faces[np.isnan(values)] = (*to_rgb(colours.REGIMES[Regime.DIVERGED]), 1)
    grid, heights = np.meshgrid(x[:: strides[0]], y[:: strides[1]], indexing="ij"), np.nan_to_num(values)
    # Slopes as they are drawn: in the data's own units they would be all flat or all steep.
    drawn = 0.7 * (heights - heights.min()) / (np.ptp(heights) or 1)
    light = LightSource(200, 60).hillshade(drawn, dx=1 / drawn.shape[1], dy=1 / drawn.shape[0])
    faces[..., :3] *= 0.6 + 0.37 * light[..., None]
    style = {"rstride": 1, "cstride": 1, "linewidth": 0, "antialiased": False, "rasterized": True, "shade": False}
    ax.plot_surface(*grid, heights, facecolors=faces, **style)
    if circling.any():
        ax.plot(
            [],
            [],
            [],
            "s",
            color=colours.REGIMES[Regime.QUASIPERIODIC],
            markeredgecolor="0.5",
            markersize=3,
            label="quasiperiodic",
        )
        ax.legend(loc="upper left", fontsize="small", frameon=False, markerscale=2)
    if np.isnan(values).any():
        _mark_diverged(ax, [], [], [], label="diverged (drawn at 0)")
    set_label(ax.set_zlabel, "λ")
    colour_bar(ax, whole, "largest Lyapunov exponent", norm, colormap, **_BAR)
