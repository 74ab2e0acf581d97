"""Names and numbers as a paper prints them."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from scanner.models.names import symbol


def label(name: str) -> str:
    return symbol(name)


def figure_number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}".replace("-", "−", int(value < 0))


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{label(name)} = {figure_number(value)}" for name, value in values.items())


def name_axes(ax: Axes, horizontal: str, vertical: str) -> None:
    """One-letter names are symbols, which are italic."""
    for setter, name in ((ax.set_xlabel, horizontal), (ax.set_ylabel, vertical)):
        text = label(name)
        setter(text, style="italic" if len(text.rstrip("₀₁₂₃₄₅₆₇₈₉")) == 1 else "normal")
