"""Names and numbers as a paper prints them."""

from collections.abc import Mapping, Sequence

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from scanner.models.names import symbol


def figure_number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−", int(value < 0))


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{symbol(name)} = {figure_number(value)}" for name, value in values.items())


def name_axes(ax: Axes, horizontal: str, vertical: str) -> None:
    """One-letter names are symbols, which are italic."""
    for setter, name in ((ax.set_xlabel, horizontal), (ax.set_ylabel, vertical)):
        text = symbol(name)
        setter(text, style="italic" if len(text.rstrip("₀₁₂₃₄₅₆₇₈₉")) == 1 else "normal")


def legend_below(ax: Axes, handles: Sequence[Artist], columns: int = 4) -> None:
    """Under the horizontal axis's label, where it hides no cell."""
    drop = ScaledTranslation(0, -3.3 * mpl.rcParams["font.size"] / 72, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    style = {"frameon": False, "fontsize": "small", "borderaxespad": 0, "columnspacing": 1, "handlelength": 1.6}
    ax.legend(handles=handles, ncols=columns, **style, **place).set_gid("below")
