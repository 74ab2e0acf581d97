"""Orbit diagrams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource, to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from scanner.cube.format import Regime
from scanner.job.figures import FigureSpec
from scanner.models.names import symbol
from scanner.plots import colours
from scanner.plots.curves import frame
from scanner.plots.heatmaps import colour_scale, edges, show_pixels
from scanner.plots.labels import figure_number, legend_below, name_axes
from scanner.plots.quantities import exponents, state_of
from scanner.plots.view import View

_COLUMNS, _ROWS = 1400, 420


def _samples(view: View, spec: FigureSpec) -> tuple[str, np.ndarray]:
    state = state_of(view.cube, spec)
    return state, view.read(lambda cube: cube["samples"].sel(state=state))


def limits(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1
    return low - margin, high + margin


def draw_diagram(ax: Axes, view: View, spec: FigureSpec) -> None:
    state, samples = _samples(view, spec)
    x = edges(frame(ax, view, state), view.scale(view.axes[0]))
    layers = {colours.INK: samples}
    if view.returning:
        layers = {colours.ACCENT: _samples(view.returning, spec)[1], **layers}
        keys = [
            Line2D([], [], color=colour, label=name)
            for colour, name in ((colours.INK, "swept up"), (colours.ACCENT, "swept down"))
        ]
        legend_below(ax, keys)
    ends = {"xlim": ax.get_xlim(), "ylim": spec.ylim or limits(np.concatenate(list(layers.values())))}
    for colour, values in layers.items():
        _density(ax, x, values, *ends["ylim"], colour)
    ax.set(**ends)


def _density(ax: Axes, x: np.ndarray, samples: np.ndarray, low: float, high: float, colour: str) -> None:
    """As an image, so that a million points stay sharp and a PDF stays small."""
    group = -(-len(samples) // _COLUMNS)
    rows = np.floor((samples - low) / (high - low) * _ROWS)
    inside, columns = (rows >= 0) & (rows < _ROWS), -(-len(samples) // group)
    places = (np.arange(len(samples))[:, None] // group * _ROWS + rows)[inside].astype(int)
    counts = np.bincount(places, minlength=columns * _ROWS).reshape(columns, _ROWS)
    # A cycle's line is widened. A band is dark in proportion to how often it is visited.
    even = group * samples.shape[1] / _ROWS
    line = counts > max(12 * even, 3)
    ink = np.where(counts > 0, np.clip(0.22 + 0.3 * np.sqrt(counts / max(even, 1)), 0, 1), 0)
    ink[:, 1:][line[:, :-1]] = ink[:, :-1][line[:, 1:]] = 1
    pixels = np.concatenate([np.broadcast_to(to_rgb(colour), (*ink.shape, 3)), ink[..., None]], axis=-1)
    x = np.append(x[:-1:group], x[-1] + (columns * group - len(samples)) * (x[-1] - x[-2]))
    show_pixels(ax, x, np.linspace(low, high, _ROWS + 1), np.round(255 * pixels).astype(np.uint8), "antialiased")


def _along(ax: Any, view: View) -> list[np.ndarray]:
    """The two axes' values. Matplotlib has no log scale in space, so there the logarithm is drawn."""
    logs = [view.scale(axis) == "log" for axis in view.axes]
    name_axes(ax, *(f"log₁₀ {symbol(axis)}" if log else axis for axis, log in zip(view.axes, logs, strict=True)))
    ax.view_init(30, -68)
    ax.set_box_aspect((1.25, 1, 0.8), zoom=1.02)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(5))
        axis.set_pane_color("white")
    return [
        np.log10(view.coordinates(axis)) if log else view.coordinates(axis)
        for axis, log in zip(view.axes, logs, strict=True)
    ]


def draw_stack(ax: Any, view: View, spec: FigureSpec) -> None:
    (state, samples), (x, depths), regimes = _samples(view, spec), _along(ax, view), view.regimes()
    kept = max(400_000 // regimes.size, 8)
    floor = limits(samples)[0]
    for index, depth in enumerate(depths):
        values = samples[:, index, -kept:]
        style = {"linestyle": "", "marker": ".", "markersize": 0.7, "markeredgewidth": 0, "rasterized": True}
        ax.plot(np.repeat(x, values.shape[1]), depth, values.ravel(), color=f"C{index % 10}", zorder=-index, **style)
    lost = np.argwhere(regimes == Regime.DIVERGED)
    if len(lost):
        ax.plot(
            x[lost[:, 0]], depths[lost[:, 1]], floor, "s", color="0.6", markersize=3, label="diverged", rasterized=True
        )
        ax.legend(loc="upper left", fontsize="small", frameon=False)
    if len(depths) <= 8:
        ax.set_yticks(depths, [figure_number(depth, 4) for depth in depths])
    ax.set_zlabel(symbol(state), style="italic")


def draw_surface(ax: Any, view: View, spec: FigureSpec) -> None:
    (x, y), values = _along(ax, view), view.read(exponents)
    norm, colormap = colour_scale(values, spec.model_copy(update={"kind": "lyapunov"}))
    strides = [-(-len(axis) // 160) for axis in (x, y)]
    values = np.clip(values, norm.vmin, norm.vmax)[:: strides[0], :: strides[1]]
    faces = colormap(np.asarray(norm(np.nan_to_num(values))) - 1e-9)
    faces[np.isnan(values)] = (*to_rgb(colours.REGIMES[Regime.DIVERGED]), 1)
    grid = np.meshgrid(x[:: strides[0]], y[:: strides[1]], indexing="ij")
    heights = np.nan_to_num(values)
    # Slopes as they are drawn: in the data's own units they would be all flat or all steep.
    drawn = 0.7 * (heights - heights.min()) / (np.ptp(heights) or 1)
    light = LightSource(200, 60).hillshade(drawn, dx=1 / drawn.shape[1], dy=1 / drawn.shape[0])
    faces[..., :3] *= 0.55 + 0.37 * light[..., None]
    style = {"rstride": 1, "cstride": 1, "linewidth": 0, "antialiased": False, "rasterized": True, "shade": False}
    ax.plot_surface(*grid, heights, facecolors=faces, **style)
    if np.isnan(values).any():
        ax.plot([], [], [], "s", color=colours.REGIMES[Regime.DIVERGED], label="diverged (drawn at 0)")
        ax.legend(loc="upper left", fontsize="small", frameon=False)
    ax.tick_params(axis="z", pad=6)
    ax.set_zlabel("Lyapunov exponent", labelpad=11)
