"""Planes of cells."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize, TwoSlopeNorm, to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scanner.cube.format import Regime
from scanner.errors import InputError, suggest
from scanner.job.figures import FigureSpec
from scanner.plots import colours
from scanner.plots.labels import figure_number, legend_below, name_axes, set_label
from scanner.plots.quantities import exponents, quantity_of
from scanner.plots.view import View

Entry = tuple[Any, str]  # of a legend: a colour and a name


def edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """Halfway between neighbours, on the axis as it is drawn."""
    if scale == "log":
        return np.exp(edges(np.log(centres), "linear"))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def show_pixels(ax: Axes, x: np.ndarray, y: np.ndarray, pixels: np.ndarray, interpolation: str = "nearest") -> None:
    """`pixels` is (horizontal, vertical, colour) in bytes, between the edges `x` and `y`."""
    image = pixels.swapaxes(0, 1)
    if "log" not in (ax.get_xscale(), ax.get_yscale()) and all(
        np.allclose(np.diff(z), z[1] - z[0], rtol=1e-6, atol=0) for z in (x, y)
    ):
        extent = x[0], x[-1], y[0], y[-1]
        ax.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation=interpolation)
    else:
        ax.pcolormesh(x, y, image / 255, rasterized=True, antialiased=False)


def paint(ax: Axes, view: View, pixels: np.ndarray) -> None:
    x, y = (edges(view.coordinates(axis), view.scale(axis)) for axis in view.axes)
    ax.set(xscale=view.scale(view.axes[0]), yscale=view.scale(view.axes[1]))
    show_pixels(ax, x, y, pixels)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    name_axes(ax, *view.axes)


def as_bytes(colour: Any) -> np.ndarray:
    return np.round(255 * np.array(to_rgb(colour))).astype(np.uint8)


def patch(colour: Any, name: str) -> Patch:
    return Patch(facecolor=colour, edgecolor="0.3", linewidth=0.4, label=name)


def exponent_limits(exponents: np.ndarray) -> tuple[float, float]:
    """Ends of the scale that a few extreme cells do not move."""
    finite = exponents[np.isfinite(exponents)]
    negative, positive = finite[finite < -1e-4], finite[finite > 1e-4]
    low = max(np.quantile(negative, 0.02), 5 * np.quantile(negative, 0.25)) if len(negative) else None
    high = np.quantile(positive, 0.995) if len(positive) else None
    return float(low or -(high or 0.1)), float(high or -(low or -0.1))


def _colormap(spec: FigureSpec, default: Colormap) -> Colormap:
    if spec.colormap and spec.colormap not in mpl.colormaps:
        raise InputError(f"there is no colormap '{spec.colormap}'. {suggest(spec.colormap, mpl.colormaps)}")
    return mpl.colormaps[spec.colormap] if spec.colormap else default


def colour_scale(values: np.ndarray, spec: FigureSpec) -> tuple[Normalize, Colormap]:
    if spec.kind != "lyapunov":
        finite = values[np.isfinite(values)]
        low, high = spec.range or ((finite.min(), finite.max()) if len(finite) and spec.kind != "share" else (0, 1))
        if high - low <= 1e-12 * abs(high):
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        return Normalize(low, high), _colormap(spec, mpl.colormaps["turbo" if spec.kind == "rotation" else "viridis"])
    low, high = spec.range or exponent_limits(values)
    if low < 0 < high:
        return TwoSlopeNorm(0, low, high), _colormap(spec, colours.two_sided())
    return Normalize(low, high), _colormap(spec, colours.NEGATIVE if low < 0 else colours.POSITIVE)


def draw_values(ax: Axes, view: View, spec: FigureSpec) -> None:
    quantity, name = quantity_of(view.cube, spec)
    values = view.read(exponents if spec.kind == "lyapunov" else quantity)
    norm, colormap = colour_scale(values, spec)
    pixels, entries = value_pixels(view, values, norm, colormap, spec.kind == "lyapunov")
    paint(ax, view, pixels)
    colour_bar(ax, values, name, norm, colormap)
    if entries:
        legend_below(ax, [patch(*entry) for entry in entries])


def value_pixels(
    view: View, values: np.ndarray, norm: Normalize, colormap: Colormap, signed: bool
) -> tuple[np.ndarray, list[Entry]]:
    """Also the legend of the cells that have no value, or among `signed` exponents no sign."""
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    shares = np.asarray(norm(np.clip(np.nan_to_num(values, nan=low), low, high)))
    pixels = colormap(shares - 1e-9 * (isinstance(norm, TwoSlopeNorm) & (shares == 0.5)), bytes=True)[..., :3]
    regimes, missing, entries = view.regimes(), np.isnan(values), []
    if signed and (circling := (regimes == Regime.QUASIPERIODIC) & (values == 0)).any():
        pixels[circling] = as_bytes(colours.REGIMES[Regime.QUASIPERIODIC])
        entries.append((colours.REGIMES[Regime.QUASIPERIODIC], "quasiperiodic"))
    for regime, text in ((Regime.DIVERGED, "diverged"), (Regime.PENDING, "pending"), (None, "not defined")):
        cells = missing if regime is None else missing & (regimes == regime)
        if cells.any():
            colour = colours.REGIMES[regime] if regime is not None else "#e9e9e9"
            pixels[cells], missing = as_bytes(colour), missing & ~cells
            entries.append((colour, text))
    return pixels, entries


def _side_ticks(end: float) -> list[float]:
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, abs(end))
    return [np.sign(end) * tick for tick in ticks if 0 < tick <= abs(end)]


def colour_bar(ax: Axes, values: np.ndarray, name: str, norm: Normalize, colormap: Colormap, **options: Any) -> None:
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    beyond = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    bar = ax.figure.colorbar(ScalarMappable(norm, colormap), ax=ax, extend=beyond, **{"pad": 0.03, **options})
    if isinstance(norm, TwoSlopeNorm):
        ticks = [*_side_ticks(low)[::-1], 0, *_side_ticks(high)]
        bar.set_ticks(ticks, labels=[figure_number(tick) for tick in ticks])
        bar.ax.axhline(0, color="black", linewidth=1.2)
        for height, word, share in ((0.25, "stable", 0.25), (0.75, "chaotic", 0.75)):
            ink = "white" if colours.is_dark(colormap(share)) else "black"
            place: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90, "transform": bar.ax.transAxes}
            bar.ax.text(0.55, height, word, color=ink, fontsize="x-small", **place)
        name += "\n(a scale for each sign)" * (not 0.8 < -low / high < 1.25)
    set_label(bar.set_label, name)
