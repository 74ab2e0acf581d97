"""Compose a figure and save it. The caller's matplotlib settings are never changed."""

import io
import textwrap
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from scanner.console import warn
from scanner.cube.reader import axes_of, states_of
from scanner.errors import InputError, suggest, writing
from scanner.job.figures import FORMATS, KINDS, FigureSpec, check_figure
from scanner.plots import coexistence, control, curves, diagrams, heatmaps, orbits, survival, theory
from scanner.plots.blank import why_blank
from scanner.plots.quantities import NUMERIC_KINDS
from scanner.plots.stored import job_tables
from scanner.plots.view import View, view_of

Drawer = Callable[[Any, View, FigureSpec], None]


def _by_axes(one: Drawer, two: Drawer) -> Drawer:
    return lambda ax, view, spec: (one if len(view.axes) == 1 else two)(ax, view, spec)


DRAWERS: dict[str, Drawer] = {
    **dict.fromkeys(NUMERIC_KINDS, _by_axes(curves.draw_values, heatmaps.draw_values)),
    "period": _by_axes(curves.draw_periods, heatmaps.draw_periods),
    "regime": _by_axes(curves.draw_regimes, heatmaps.draw_regimes),
    "survival": survival.draw_survival,
    "basin": coexistence.draw_basins,
    "attractors": coexistence.draw_count,
    "diagram": diagrams.draw_diagram,
    "stack": diagrams.draw_stack,
    "surface": diagrams.draw_surface,
    "portrait": orbits.draw_portrait,
    "series": orbits.draw_series,
    "power": orbits.draw_power,
    "recurrence": orbits.draw_recurrence,
    "convergence": orbits.draw_convergence,
    "cobweb": orbits.draw_cobweb,
    "expressions": orbits.draw_expressions,
    "gains": control.draw_gains,
    "control-series": control.draw_series,
    "control-portrait": control.draw_portrait,
}
_IN_SPACE = ("stack", "surface")
_MOST_PORTRAITS = 24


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
        "figure.titlesize": "medium",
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


def _view(cube: xr.Dataset, spec: FigureSpec) -> View:
    kind = KINDS[spec.kind]
    for field in {need.removeprefix("many ") for need in kind.needs} & {"samples", "trace"} - set(cube.data_vars):
        raise InputError(
            f"a '{spec.kind}' figure needs the orbits, and this cube kept none. Scan with --set orbit.{field}=1000."
        )
    view = view_of(cube, spec, max(kind.axes))
    if len(view.axes) not in kind.axes:
        raise InputError(f"a '{spec.kind}' figure needs {min(kind.axes)} or more axes with several values each.")
    return view


def _panels(cube: xr.Dataset, spec: FigureSpec) -> tuple[FigureSpec, ...]:
    if spec.kind != "portraits":
        return spec.parts()
    axis = _view(cube, spec.model_copy(update={"xlim": None, "ylim": None})).axes[0]
    values = cube[axis].values
    if len(values) > _MOST_PORTRAITS:
        values = values[np.linspace(0, len(values) - 1, 12).round().astype(int)]
    return tuple(
        spec.model_copy(update={"kind": "portrait", "title": None, "at": spec.at | {axis: value}}) for value in values
    )


def _page(spec: FigureSpec, panels: tuple[FigureSpec, ...], views: list[View]) -> list[Axes]:
    lines = all(len(view.axes) == 1 for view in views)
    columns = min(spec.columns or (1 if lines else 2 if len(panels) in (2, 4) else 3), len(panels))
    rows = -(-len(panels) // columns)
    if len(panels) == 1:
        size = (6.4, 3.6) if lines else (7.0, 4.8) if spec.kind in ("period", "survival", "basin") else (6.4, 4.8)
    else:
        width, height = (6.8, 1.9) if lines else (5.4, 4) if any(view.axes for view in views) else (3.3, 3)
        size = min(width * columns, 16), height * rows + 0.4
    page = Page(figsize=spec.size or size, layout="constrained")
    return [
        page.add_subplot(rows, columns, i, projection="3d" if panel.kind in _IN_SPACE else None)
        for i, panel in enumerate(panels, 1)
    ]


def _wrapped(width: float, *texts: str) -> str:
    letters = max(int(width * 72 / (0.56 * mpl.rcParams["font.size"])), 16)
    return "\n".join(line for text in texts for part in text.split("\n") for line in textwrap.wrap(part, letters))


def _clearance(ax: Axes) -> float:
    """In points, between a panel and its title."""
    rows = [
        -(-len(child.texts) // 3)
        for child in ax.get_children()
        if isinstance(child, Legend) and child.get_gid() == "above"
    ]
    return 6 + 1.2 * mpl.rcParams["font.size"] * max(rows, default=0)


def _explain(ax: Axes, panel: FigureSpec, reason: str) -> None:
    warn(f"the '{panel.kind}' figure has nothing to draw: {reason}.")
    box = {"facecolor": "white", "edgecolor": "none"}
    text = _wrapped(3.5, f"Nothing to draw: {reason}.")
    Axes.text(ax, 0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, bbox=box)


def draw(cube: xr.Dataset, spec: FigureSpec, ax: Any = None) -> Figure:
    """`ax` is the caller's axes, or a sequence of them for a figure with panels."""
    check_figure(spec, states_of(cube), axes_of(cube), job_tables(cube).keys())
    panels = _panels(cube, spec)
    views = [_view(cube, panel) for panel in panels]
    title = str(cube.attrs.get("title", "")) if spec.title is None else spec.title
    with _style(spec), np.errstate(all="ignore"):
        axes = _page(spec, panels, views) if ax is None else list(np.ravel(ax))
        if len(axes) < len(panels):
            raise InputError(f"this figure has {len(panels)} panels. Pass as many axes, or a `kind` that fills one.")
        figure = axes[0].get_figure(root=True)
        assert figure is not None
        for index, (own, panel, view) in enumerate(zip(axes, panels, views, strict=False)):
            if panel.kind in _IN_SPACE and own.name != "3d":
                raise InputError(f"a '{panel.kind}' figure needs axes made with projection=\"3d\".")
            DRAWERS[panel.kind](own, view, panel)
            if reason := why_blank(view, panel):
                _explain(own, panel, reason)
            own.set(**{key: ends for key in ("xlim", "ylim") if (ends := getattr(panel, key))})
            if panel.curves:
                theory.overlay(own, view, named=not any(other.curves for other in panels[:index]))
            found = orbits.finding(view.cube) if panel.kind == "portrait" else ""
            caption = "" if "control" in KINDS[panel.kind].needs or panel.kind == "expressions" else view.caption
            if len(panels) == 1:
                own.set_title(
                    _wrapped(0.8 * figure.get_figwidth(), title, caption, found), parse_math=False, pad=_clearance(own)
                )
            else:
                letter = f"({ascii_lowercase[index % 26]}) "
                own.set_title(
                    _wrapped(3.2 if found else 6, letter + (panel.title or caption), found),
                    loc="left",
                    parse_math=False,
                    fontsize="small" if found else "medium",
                )
        if len(panels) > 1 and ax is None:
            figure.suptitle(_wrapped(0.95 * figure.get_figwidth(), title), parse_math=False)
            figure.align_ylabels()
    return figure


def check_format(path: Path) -> None:
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"cannot tell the format of {path}. End its name with .png, .pdf or .svg.")


def save(figure: Figure, spec: FigureSpec, path: Path) -> None:
    check_format(path)
    with writing(path), _style(spec):
        figure.savefig(path, dpi=spec.dpi)
