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
        low, high = spec.range or ((finite.min(), finite.max()) if len(finite) else (0, 1))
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


def shade(ax: Axes, view: View, values: np.ndarray, name: str, norm: Normalize, colormap: Colormap) -> None:
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    shares = np.asarray(norm(np.clip(np.nan_to_num(values, nan=low), low, high)))
    two_sided = isinstance(norm, TwoSlopeNorm)
    pixels = colormap(shares - 1e-9 * (two_sided & (shares == 0.5)), bytes=True)[..., :3]
    regimes, missing, patches = view.regimes(), np.isnan(values), []
    for regime, text in ((Regime.DIVERGED, "diverged"), (Regime.PENDING, "pending"), (None, "not defined")):
        cells = missing if regime is None else missing & (regimes == regime)
        if cells.any():
            colour = colours.REGIMES[regime] if regime is not None else "#e9e9e9"
            pixels[cells], missing = _bytes(colour), missing & ~cells
            patches.append(_patch(colour, text))
    paint(ax, view, pixels)
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    bar = ax.figure.colorbar(
        ScalarMappable(norm, colormap), ax=ax, label=name, extend=("neither", "min", "max", "both")[beyond], pad=0.03
    )
    if two_sided:
        ticks = sorted({*MaxNLocator(4).tick_values(low, 0), *MaxNLocator(4).tick_values(0, high)})
        ticks = [tick for tick in ticks if low <= tick <= high]
        bar.set_ticks(ticks, labels=[figure_number(tick + 0.0) for tick in ticks])
    if patches:
        legend_below(ax, patches)


def draw_classes(
    ax: Axes, view: View, codes: np.ndarray, classes: Mapping[int, tuple[Any, str]], rarer: str = ""
) -> None:
    """`classes` gives each code its colour and name, in the legend's order. Positive codes can be left out of it."""
    present, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    paint(ax, view, np.array([_bytes(classes[code][0]) for code in present])[index.reshape(codes.shape)])
    ranked = sorted(zip(present > 0, -counts, present, strict=True))
    listed = {code for *_, code in ranked[: _MOST_LISTED - (len(ranked) > _MOST_LISTED)]}
    patches = [_patch(*classes[code]) for code in classes if code in listed]
    if len(listed) < len(present):
        patches.append(Patch(visible=False, label=f"+ {len(present) - len(listed)} rarer"))
    ax.legend(
        handles=patches,
        title=rarer or None,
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


def regime_classes() -> dict[int, tuple[Any, str]]:
    """Under negative codes, pending last."""
    return {
        -1 - regime: (colours.REGIMES[regime], regime.name.lower()) for regime in (*list(Regime)[1:], Regime.PENDING)
    }


def draw_regimes(ax: Axes, view: View, spec: FigureSpec) -> None:
    draw_classes(ax, view, -1 - view.regimes().astype(int), regime_classes())


def draw_periods(ax: Axes, view: View, spec: FigureSpec) -> None:
    period, regimes = view.read(lambda cube: cube["period"]), view.regimes().astype(int)
    codes = np.where(np.isin(regimes, (Regime.FIXED, Regime.PERIODIC)), period, -1 - regimes)
    periods = {int(p): (colours.of_period(int(p)), str(p)) for p in np.unique(codes) if p > 0}
    draw_classes(ax, view, codes, periods | regime_classes(), "period")
