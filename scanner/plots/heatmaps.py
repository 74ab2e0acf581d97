"""Planes of cells."""

from collections.abc import Mapping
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
from scanner.plots.labels import figure_number, legend_below, name_axes
from scanner.plots.quantities import exponents, quantity_of
from scanner.plots.view import View

_MOST_LISTED = 40  # entries of a legend
_ROWS = 20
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


def _bytes(colour: Any) -> np.ndarray:
    return np.round(255 * np.array(to_rgb(colour))).astype(np.uint8)


def _patch(colour: Any, name: str) -> Patch:
    return Patch(facecolor=colour, edgecolor="0.3", linewidth=0.4, label=name, visible=colour is not None)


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
    shade(ax, view, values, name, *colour_scale(values, spec))


def value_pixels(view: View, values: np.ndarray, norm: Normalize, colormap: Colormap) -> tuple[np.ndarray, list[Entry]]:
    """Also the legend of the cells that have no value."""
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    shares = np.asarray(norm(np.clip(np.nan_to_num(values, nan=low), low, high)))
    pixels = colormap(shares - 1e-9 * (isinstance(norm, TwoSlopeNorm) & (shares == 0.5)), bytes=True)[..., :3]
    regimes, missing, entries = view.regimes(), np.isnan(values), []
    for regime, text in ((Regime.DIVERGED, "diverged"), (Regime.PENDING, "pending"), (None, "not defined")):
        cells = missing if regime is None else missing & (regimes == regime)
        if cells.any():
            colour = colours.REGIMES[regime] if regime is not None else "#e9e9e9"
            pixels[cells], missing = _bytes(colour), missing & ~cells
            entries.append((colour, text))
    return pixels, entries


def shade(ax: Axes, view: View, values: np.ndarray, name: str, norm: Normalize, colormap: Colormap) -> None:
    (pixels, entries), low, high = (
        value_pixels(view, values, norm, colormap),
        float(norm.vmin or 0),
        float(norm.vmax or 0),
    )
    paint(ax, view, pixels)
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    bar = ax.figure.colorbar(
        ScalarMappable(norm, colormap), ax=ax, label=name, extend=("neither", "min", "max", "both")[beyond], pad=0.03
    )
    if isinstance(norm, TwoSlopeNorm):
        ticks = sorted({*MaxNLocator(4).tick_values(low, 0), *MaxNLocator(4).tick_values(0, high)})
        ticks = [tick for tick in ticks if low <= tick <= high]
        bar.set_ticks(ticks, labels=[figure_number(tick + 0.0) for tick in ticks])
    if entries:
        legend_below(ax, [_patch(*entry) for entry in entries])


def class_pixels(codes: np.ndarray, classes: Mapping[int, Entry], most: int) -> tuple[np.ndarray, list[Entry]]:
    """`classes` is in the legend's order. Beyond `most` entries, the rarest positive codes are left out of it."""
    present, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    ranked = sorted(zip(present > 0, -counts, present, strict=True))
    listed = {code for *_, code in ranked[: most - (len(ranked) > most)]}
    entries = [classes[code] for code in classes if code in listed]
    if len(listed) < len(present):
        entries.append((None, f"+ {len(present) - len(listed)} rarer"))
    return np.array([_bytes(classes[code][0]) for code in present])[index.reshape(codes.shape)], entries


def draw_classes(ax: Axes, view: View, codes: np.ndarray, classes: Mapping[int, Entry], title: str = "") -> None:
    pixels, entries = class_pixels(codes, classes, _MOST_LISTED)
    paint(ax, view, pixels)
    patches = [_patch(*entry) for entry in entries]
    ax.legend(
        handles=patches,
        title=title or None,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        ncols=-(-len(patches) // _ROWS),
        frameon=False,
        fontsize="small",
        handlelength=1.1,
        handletextpad=0.5,
        labelspacing=0.3,
        columnspacing=1,
        alignment="left",
    )


def regime_classes() -> dict[int, Entry]:
    """Under negative codes, pending last."""
    return {
        -1 - regime: (colours.REGIMES[regime], regime.name.lower()) for regime in (*list(Regime)[1:], Regime.PENDING)
    }


def draw_regimes(ax: Axes, view: View, spec: FigureSpec) -> None:
    draw_classes(ax, view, -1 - view.regimes().astype(int), regime_classes())


def period_classes(view: View) -> tuple[np.ndarray, dict[int, Entry]]:
    period, regimes = view.field("period"), view.regimes().astype(int)
    codes = np.where(np.isin(regimes, (Regime.FIXED, Regime.PERIODIC)), period, -1 - regimes)
    periods = {int(p): (colours.of_period(int(p)), str(p)) for p in np.unique(codes) if p > 0}
    return codes, periods | regime_classes()


def draw_periods(ax: Axes, view: View, spec: FigureSpec) -> None:
    draw_classes(ax, view, *period_classes(view), "period")
