"""Results as plain data, and tables of them as text, LaTeX or Markdown."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scanner.models.names import GREEK, latex_name

Report = dict[str, Any]

_DUST = 1e-11  # relative
_LINE = 60  # characters that fit across any page


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def plain(value: Any) -> Any:
    """Fit for JSON: a complex number is [re, im], and what is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


_KINDS = {
    "neimark_sacker": "Neimark-Sacker",
    "chenciner": "Chenciner",
    "fold_flip": "fold-flip",
    "branch_point_flip": "branch point with flip",
    "branch_point_neimark_sacker": "branch point with Neimark-Sacker",
    **{f"{word}_neimark_sacker": f"{word}-Neimark-Sacker" for word in ("fold", "flip")},
    "double_neimark_sacker": "double Neimark-Sacker",
    **{f"resonance_1_{order}": f"1:{order} resonance" for order in (1, 2, 3, 4)},
}


def kind_name(kind: str) -> str:
    return _KINDS.get(kind, kind.replace("_", " "))


def real_text(value: float | None, digits: int = 7) -> str:
    return "" if value is None else f"{value + 0.0:.{digits}g}"


def without_dust(values: Any, scale: float = 0) -> Any:
    """Nested lists of numbers, with zero for what is only the rounding error of the largest, or of `scale`."""
    array = np.array(values, float)
    largest = max(np.abs(array[np.isfinite(array)]).max(initial=0), scale)
    return np.where(np.abs(array) < _DUST * largest, 0, array).tolist()


def complex_text(value: Sequence[float], digits: int = 7) -> str:
    real, imaginary = without_dust(value)
    return real_text(real, digits) + (
        f" {'-+'[imaginary > 0]} {real_text(abs(imaginary), digits)}i" if imaginary else ""
    )


def as_text(table: Table) -> str:
    rows = [row for row in (table.header, *table.rows) if any(row)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n  ".join([table.title, *lines])


def as_markdown(table: Table) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (table.header, *table.rows)]
    return "\n".join([f"## {table.title}", "", lines[0], "|---" * len(table.header) + "|", *lines[1:]])


_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {letter: f"${latex_name(name)}$" for name, letter in GREEK.items()}
    | {digit: f"$_{value}$" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {sign: f"${sign}$" for sign in "|<>"}
    | {"±": r"$\pm$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$", "−": "$-$", "·": r"$\cdot$", "∞": r"$\infty$"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\^{}",
        "~": r"\~{}",
        "…": r"\ldots{}",
        "–": "--",
        "²": "$^2$",
        "[": "{[}",
        "]": "{]}",
    }
)
_DIGITS = r"[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?"
_NUMBER = re.compile(rf"((?<![\w.:-])-?{_DIGITS}(?: [-+±] {_DIGITS}i)?(?![\w:]|\.[0-9]))")


def latex_number(text: str) -> str:
    """For mathematics."""
    return re.sub(r"e\+?(-?)0*([0-9]+)", r"\\times10^{\1\2}", text).replace("±", r"\pm")


def latex_text(text: str) -> str:
    """It stays text, except that numbers are set as mathematics."""
    parts = _NUMBER.split(text)
    return "".join(f"${latex_number(part)}$" if i % 2 else part.translate(_LATEX) for i, part in enumerate(parts))


def latex_tabular(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join(re.sub(r"(?<=\$) - (?=\$)", " $-$ ", latex_text(cell)) for cell in row) + r" \\"

    head = [line(table.header), r"\hline"] if any(table.header) else []
    body = [r"\hline", *head, *map(line, table.rows), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{'l' * len(table.header)}}}", *body, r"\end{tabular}"])


def as_latex(table: Table) -> str:
    """Needs no package. Where graphicx is loaded, a wide table shrinks to the line."""
    tabular = latex_tabular(table)
    if sum(max(map(len, column)) + 2 for column in zip(table.header, *table.rows, strict=True)) > _LINE:
        width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
        tabular = f"\\providecommand{{\\resizebox}}[3]{{#3}}\\resizebox{{{width}}}{{!}}{{%\n{tabular}}}"
    caption = rf"\caption{{{latex_text(table.title)}}}"
    return "\n".join([r"\begin{table}", r"\centering", caption, tabular, r"\end{table}"])
