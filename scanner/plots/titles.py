"""The titles of a figure and its panels, and what stacked panels share."""

from collections.abc import Sequence
from itertools import pairwise
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from scanner.job.figures import KINDS, FigureSpec
from scanner.plots.labels import entries_of, legend_above, values_text
from scanner.plots.orbits import finding
from scanner.plots.stored import job_tables
from scanner.plots.typeset import typeset, wrapped
from scanner.plots.view import View

_MOST_FIXED = 16  # values that a figure states


def _keys_above(ax: Axes) -> list[Legend]:
    return [child for child in ax.get_children() if isinstance(child, Legend) and child.get_gid() == "above"]


def share_stacked(axes: Sequence[Axes], views: Sequence[View]) -> None:
    """Panels in one column over one axis get one key, and its name and numbers only where its range changes."""
    if len(axes) < 2 or any(view.axes != views[0].axes or len(view.axes) != 1 for view in views):
        return
    if any(ax.get_position().x0 != axes[0].get_position().x0 for ax in axes):
        return
    for upper, lower in pairwise(axes):
        if upper.get_xlim() == lower.get_xlim():
            lower.sharex(upper)
            upper.tick_params(labelbottom=False)
            upper.set_xlabel("")
    keys = [legend for ax in axes for legend in _keys_above(ax)]
    handles = [handle for legend in keys for handle in entries_of(legend)]
    for legend in keys:
        legend.remove()
    if handles:
        legend_above(axes[0], handles)


def held_fixed(cube: xr.Dataset) -> str:
    """The parameters and the start that are not axes."""
    tables, parts = job_tables(cube), []
    for key, heading in (("parameters", ""), ("initial", "start ")):
        values = {
            name: value
            for name, value in tables.get(key, {}).items()
            if name not in cube.coords and not isinstance(value, str)
        }
        if values:
            parts.append(
                heading + values_text(dict(list(values.items())[:_MOST_FIXED])) + ", …" * (len(values) > _MOST_FIXED)
            )
    return "; ".join(parts)


def _set(setter: Any, text: str, **options: Any) -> None:
    text, maths = typeset(text)
    setter(text, **maths, **options)


def _clearance(ax: Axes) -> float:
    """In points, between a panel and its title."""
    return 6 + 1.1 * mpl.rcParams["font.size"] * max((-(-len(key.texts) // 3) for key in _keys_above(ax)), default=0)


def add_titles(
    figure: Figure,
    axes: Sequence[Axes],
    cube: xr.Dataset,
    spec: FigureSpec,
    panels: Sequence[tuple[FigureSpec, View]],
    own_page: bool,
) -> None:
    title, width = str(cube.attrs.get("title", "")) if spec.title is None else spec.title, figure.get_figwidth()
    fixed = held_fixed(cube) if spec.fixed else ""
    for index, (ax, (panel, view)) in enumerate(zip(axes, panels, strict=True)):
        found = finding(view.cube) if panel.kind == "portrait" else ""
        caption = "" if "control" in KINDS[panel.kind].needs or panel.kind == "expressions" else view.caption
        if len(panels) == 1:
            _set(ax.set_title, wrapped(0.8 * width, title, caption, found), pad=_clearance(ax))
        else:
            text = wrapped(3.2 if found else 6, f"({ascii_lowercase[index % 26]}) {panel.title or caption}", found)
            crowded = any(len(text) > 12 or len(key.texts) > 2 for key in _keys_above(ax))
            _set(
                ax.set_title,
                text,
                loc="left",
                fontsize="small" if found else "medium",
                pad=_clearance(ax) if crowded else 6,
            )
    if own_page and len(panels) > 1:
        _set(figure.suptitle, wrapped(0.95 * width, title))
        figure.align_ylabels()
    if own_page and fixed:
        _set(figure.supxlabel, wrapped(1.15 * width, fixed), fontsize="small", color="0.25")
