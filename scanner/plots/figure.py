"""Compose a figure and save it. The caller's matplotlib settings are never changed."""

import io
import textwrap
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.cube.reader import states_of
from scanner.errors import InputError, suggest
from scanner.job.figures import FORMATS, FigureSpec, check_names
from scanner.plots import curves, heatmaps
from scanner.plots.quantities import NUMERIC_KINDS
from scanner.plots.view import View, view_of

Drawer = Callable[[Axes, View, FigureSpec], None]
# For each kind, how it is drawn over each number of axes.
DRAWERS: dict[str, dict[int, Drawer]] = {
    **{kind: {1: curves.draw_values, 2: heatmaps.draw_values} for kind in NUMERIC_KINDS},
    "period": {1: curves.draw_periods, 2: heatmaps.draw_periods},
    "regime": {1: curves.draw_regimes, 2: heatmaps.draw_regimes},
}


class Page(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def _style(spec: FigureSpec) -> AbstractContextManager[None]:
    settings: Any = {
        "font.size": spec.font_size,
        "axes.titlesize": "medium",
        "axes.linewidth": 0.7,
        "axes.formatter.useoffset": False,
        "text.usetex": False,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
    if spec.font:
        fonts = {"serif", "sans-serif", "monospace", *font_manager.get_font_names()}
        if spec.font not in fonts:
            raise InputError(f"there is no font '{spec.font}' on this machine. {suggest(spec.font, sorted(fonts))}")
        settings["font.family"] = [spec.font, "DejaVu Sans"]
    return mpl.rc_context(settings)


def draw(cube: xr.Dataset, spec: FigureSpec, ax: Axes | None = None) -> Figure:
    check_names(spec, states_of(cube))
    drawers = DRAWERS[spec.kind]
    view = view_of(cube, spec, max(drawers))
    if len(view.axes) not in drawers:
        raise InputError(
            f"a '{spec.kind}' figure needs an axis, and here there is none. `scanner info` shows the cell."
        )
    with _style(spec):
        if ax is None:
            size = (6.4, 3.6) if len(view.axes) == 1 else (7.0, 4.8) if spec.kind == "period" else (6.4, 4.8)
            ax = Page(figsize=spec.size or size, layout="constrained").add_subplot()
        drawers[len(view.axes)](ax, view, spec)
        ax.set(**{key: ends for key in ("xlim", "ylim") if (ends := getattr(spec, key))})
        title = str(cube.attrs.get("title", "")) if spec.title is None else spec.title
        lines = [line for text in (*title.split("\n"), view.caption) for line in textwrap.wrap(text, 64)]
        ax.set_title("\n".join(lines), parse_math=False)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def check_format(path: Path) -> None:
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"cannot tell the format of {path}. End its name with .png, .pdf or .svg.")


def save(figure: Figure, spec: FigureSpec, path: Path) -> None:
    check_format(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _style(spec):
            figure.savefig(path, dpi=spec.dpi)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
