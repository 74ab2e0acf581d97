"""Names and numbers as a paper prints them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from scanner.plots.typeset import is_symbol, label_of, typeset


def figure_number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−", int(value < 0))


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{label_of(name)} = {figure_number(value)}" for name, value in values.items())


def set_label(setter: Callable[..., Any], name: str, **options: Any) -> None:
    """`setter` is such as `ax.set_xlabel`."""
    text, maths = typeset(label_of(name))
    setter(text, style="italic" if is_symbol(text) else "normal", **maths, **options)


def name_axes(ax: Axes, horizontal: str, vertical: str) -> None:
    set_label(ax.set_xlabel, horizontal)
    set_label(ax.set_ylabel, vertical)


def typeset_entries(legend: Legend) -> None:
    for entry in legend.get_texts():
        text, maths = typeset(entry.get_text())
        entry.set(text=text, **maths)


def legend_below(ax: Axes, handles: Sequence[Artist], columns: int = 4) -> None:
    """Under the horizontal axis's label, where it hides no cell, and joined to any entries that are there."""
    drop = ScaledTranslation(0, -3.3 * mpl.rcParams["font.size"] / 72, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    style: dict[str, Any] = {
        "frameon": False,
        "fontsize": "small",
        "borderaxespad": 0,
        "columnspacing": 1,
        "handlelength": 1.6,
    }
    ax.legend(handles=[*_take_over(ax, "below"), *handles], ncols=columns, **style, **place).set_gid("below")


def entries_of(legend: Legend) -> list[Artist]:
    handles = [handle for handle in legend.legend_handles if handle]
    for handle, text in zip(handles, legend.texts, strict=True):
        handle.set_label(text.get_text())
    return handles


def _take_over(ax: Axes, place: str) -> list[Artist]:
    """The entries of the legend in this place. A legend elsewhere is kept from being replaced."""
    legend = ax.get_legend()
    if legend and legend.get_gid() == place:
        return entries_of(legend)
    if legend:
        ax.add_artist(legend).set_clip_on(False)
    return []


def legend_above(ax: Axes, handles: Sequence[Artist]) -> None:
    """Over the right end of a panel, joined to any entries that are there."""
    earlier = _take_over(ax, "above")
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.1}
    style: dict[str, Any] = {
        "frameon": False,
        "fontsize": "x-small",
        "handlelength": 1.5,
        "columnspacing": 1,
        "handletextpad": 0.4,
    }
    distinct = {handle.get_label(): handle for handle in (*handles, *earlier)}
    ax.legend(handles=list(distinct.values()), ncols=3, **style, **place).set_gid("above")
