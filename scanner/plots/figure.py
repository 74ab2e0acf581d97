"""Compose a figure and save it. The caller's matplotlib settings are never changed."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.console import warn
from scanner.cube.reader import axes_of, states_of
from scanner.errors import InputError, suggest
from scanner.job.figures import FORMATS, KINDS, FigureSpec, check_figure, check_pixels
from scanner.outputs import Guard, writing
from scanner.plots import classes, coexistence, control, curves, diagrams, heatmaps, orbits, space, survival, theory
from scanner.plots.blank import why_blank
from scanner.plots.labels import set_label
from scanner.plots.quantities import NUMERIC_KINDS
from scanner.plots.regions import write_periods
from scanner.plots.stored import job_tables
from scanner.plots.titles import add_titles, share_stacked
from scanner.plots.typeset import using_labels, wrapped
from scanner.plots.view import View, view_of

Drawer = Callable[[Any, View, FigureSpec], None]


def _by_axes(one: Drawer, two: Drawer) -> Drawer:
    return lambda ax, view, spec: (one if len(view.axes) == 1 else two)(ax, view, spec)


DRAWERS: dict[str, Drawer] = {
    **dict.fromkeys(NUMERIC_KINDS, _by_axes(curves.draw_values, heatmaps.draw_values)),
    "period": _by_axes(curves.draw_periods, classes.draw_periods),
    "regime": _by_axes(curves.draw_regimes, classes.draw_regimes),
    "spectrum": curves.draw_spectrum,
    "survival": survival.draw_survival,
    "basin": coexistence.draw_basins,
    "attractors": coexistence.draw_count,
    "diagram": diagrams.draw_diagram,
    "stack": space.draw_stack,
    "surface": space.draw_surface,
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
        "ps.fonttype": 42,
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
        size = size[0], size[1] + 0.7 * (spec.curves and not lines)
    else:
        width, height = (6.8, 1.7) if lines else (5.4, 4) if any(view.axes for view in views) else (3.3, 3)
        size = min(width * columns, 16), height * rows + 0.6
    page = Page(figsize=spec.size or size, layout="constrained")
    return [
        page.add_subplot(rows, columns, i, projection="3d" if panel.in_space else None)
        for i, panel in enumerate(panels, 1)
    ]


def _explain(ax: Axes, panel: FigureSpec, reason: str) -> None:
    warn(f"the '{panel.kind}' figure has nothing to draw: {reason}.")
    box = {"facecolor": "white", "edgecolor": "none"}
    Axes.text(
        ax,
        0.5,
        0.5,
        wrapped(3.5, f"Nothing to draw: {reason}."),
        ha="center",
        va="center",
        transform=ax.transAxes,
        bbox=box,
    )


def _fill(ax: Axes, view: View, panel: FigureSpec) -> None:
    if panel.in_space and ax.name != "3d":
        raise InputError(f"this '{panel.kind}' figure needs axes made with projection=\"3d\".")
    DRAWERS[panel.kind](ax, view, panel)
    if reason := why_blank(view, panel):
        _explain(ax, panel, reason)
    ax.set(**{key: ends for key in ("xlim", "ylim") if (ends := getattr(panel, key))})
    if panel.curves:
        theory.overlay(ax, view, panel)
    for setter, text in ((ax.set_xlabel, panel.xlabel), (ax.set_ylabel, panel.ylabel)):
        if text is not None:
            set_label(setter, text)


def draw(cube: xr.Dataset, spec: FigureSpec, ax: Any = None) -> Figure:
    """`ax` is the caller's axes, or a sequence of them for a figure with panels."""
    tables = job_tables(cube)
    check_figure(spec, states_of(cube), axes_of(cube), tables.keys())
    panels = _panels(cube, spec)
    views = [_view(cube, panel) for panel in panels]
    with _style(spec), using_labels(tables.get("labels", {})), np.errstate(all="ignore"):
        axes = _page(spec, panels, views) if ax is None else list(np.ravel(ax))
        if len(axes) < len(panels):
            raise InputError(f"this figure has {len(panels)} panels. Pass as many axes, or a `kind` that fills one.")
        figure, axes = axes[0].get_figure(root=True), axes[: len(panels)]
        assert figure is not None
        for own, panel, view in zip(axes, panels, views, strict=True):
            _fill(own, view, panel)
        if ax is None:
            share_stacked(axes, views)
        add_titles(figure, axes, cube, spec, list(zip(panels, views, strict=True)), own_page=ax is None)
        _write_periods(
            figure,
            [(own, view) for own, panel, view in zip(axes, panels, views, strict=True) if panel.kind == "period"],
        )
    return figure


def _write_periods(figure: Figure, panels: list[tuple[Axes, View]]) -> None:
    planes = [(ax, view) for ax, view in panels if len(view.axes) == 2]
    if planes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    for ax, view in planes:
        write_periods(ax, view)


def check_format(path: Path) -> None:
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"cannot tell the format of {path}. End its name with .png, .pdf, .svg, .eps or .tiff.")


def _make_opaque(figure: Figure) -> None:
    """PostScript has no transparency, so an orbit diagram's layers are drawn together with what lies under them."""
    for ax in figure.axes:
        if any(np.asarray(image.get_array()).shape[-1] == 4 for image in ax.images):
            ax.set_rasterization_zorder(0.5)
        if legend := ax.get_legend():
            legend.get_frame().set_alpha(1)


def _rendered(figure: Figure, spec: FigureSpec, suffix: str) -> bytes:
    """In memory, since matplotlib's writers of PDF and PostScript do not survive a failed write."""
    options: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if suffix.startswith("tif") else {}
    if suffix == "eps":
        _make_opaque(figure)
    buffer = io.BytesIO()
    try:
        with _style(spec):
            figure.savefig(buffer, format=suffix, dpi=spec.dpi, **options)
    except MemoryError:
        raise InputError("there is not enough memory for this figure. Lower its size or its dpi.") from None
    return buffer.getvalue()


def save(figure: Figure, spec: FigureSpec, path: Path, guard: Guard) -> None:
    check_format(path)
    check_pixels(figure.get_figwidth(), figure.get_figheight(), spec.dpi)
    content = _rendered(figure, spec, path.suffix.lower()[1:])
    with writing(path, guard) as file:
        file.write(content)
