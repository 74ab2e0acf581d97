"""Write names and numbers as a paper prints them."""

from collections.abc import Callable, Mapping, Sequence
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes

from scanner.plots.text.fitting import NOTE
from scanner.typesetting.figure_text import is_symbol, label_of, typeset


def figure_number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−", int(value < 0))


def letter_of(panel: int) -> str:
    return ascii_lowercase[panel % 26] * (panel // 26 + 1)


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{label_of(name)} = {figure_number(value)}" for name, value in values.items())


def set_label(setter: Callable[..., Any], name: str, **options: Any) -> None:
    """Label an axis. `setter` is such as `ax.set_xlabel`."""
    text, maths = typeset(label_of(name))
    setter(text, style="italic" if is_symbol(text) else "normal", **maths, **options)


def name_axes(ax: Axes, horizontal: str, vertical: str) -> None:
    set_label(ax.set_xlabel, horizontal)
    set_label(ax.set_ylabel, vertical)


def add_note(ax: Axes, text: str) -> None:
    """Write in the middle of a panel why it is empty."""
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    centred: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    Axes.text(ax, 0.5, 0.5, text, fontsize="small", bbox=box, gid=NOTE, **centred)


def distinct_numbers(values: Sequence[float]) -> list[str]:
    """Return them with as many digits as tell them apart."""
    for digits in range(6, 17):
        if len(set(texts := [figure_number(value, digits) for value in values])) == len(texts):
            break
    return texts
