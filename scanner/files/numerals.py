"""Read the numbers in the cells of a sheet, whose decimal sign is a point or a comma."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from scanner.errors import InputError, shorten

DecimalSign = Literal[".", ","]

AS_NOTE = "If the line is a note, begin it with # and a space."
_SPACERS = " \u00a0\u202f\u2009'’"  # these set thousands apart beside either decimal sign
_GROUPERS: dict[DecimalSign, str] = {".": "," + _SPACERS, ",": "." + _SPACERS}
_TRUTHS = {"true": "1", "false": "0"}
_MISSING = re.compile(
    r"|n/?a|<na>|n\.[ad]\.|nan|null|none|missing|[-+]?inf(inity)?|[-–—?.]+|#[\w/]+[!?]|#n/?[av]|#+", re.I
)


def _numeral(sign: DecimalSign) -> str:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{_GROUPERS[sign]}][0-9]{{3}})+|[0-9]+)"
    return rf"(?:[-+−]?(?:{whole}(?:[{sign}][0-9]*)?|[{sign}][0-9]+)(?:e[-+−]?[0-9]+)?|true|false)"


_NUMERALS = {sign: re.compile(_numeral(sign), re.I) for sign in _GROUPERS}
_OTHER_LINE = {sign: re.compile(rf"^(?!{_numeral(sign)}$)", re.I | re.M) for sign in _GROUPERS}


class KnownSign(NamedTuple):
    """This is what is known of a file's decimal sign, apart from the numbers at hand."""

    given: DecimalSign | None = None  # by the job
    seen: DecimalSign | None = None  # in other cells of the file
    usual: DecimalSign = "."  # beside its separator


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(numeral.fullmatch(cell) for numeral in _NUMERALS.values())


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def holds_a_number(cell: str) -> bool:
    """Tell whether a cell may be a value that was typed with more, as in "28 kg", "<0.1" or "about 3"."""
    return bool(re.search(r"^\W*\d|\s[-+]?\d[\d.,]*$|^[Ol][.,]\d", cell))


def whole_number(cell: str) -> int | None:
    """Return the number in a cell if it is whole and not negative, as in 7, 7.0 or 7.00e+00."""
    if cell.isascii() and cell.isdigit() and len(cell) < 100:
        return int(cell)
    if re.fullmatch(r"[0-9]+([.,](?![0-9]{3}$)[0-9]*)?([eE][-+]?[0-9]+)?", cell):  # 7,000 may be either
        value = float(cell.replace(",", "."))
        return int(value) if value.is_integer() else None
    return None


def counts(cells: Sequence[str]) -> bool:
    """Tell whether cells count up from 0 or 1, as a program numbers the rows and columns that have no names."""
    first = whole_number(cells[0]) if cells else None
    return first in (0, 1) and all(whole_number(cell) == number for number, cell in enumerate(cells, first or 0))


def sign_seen(cells: Iterable[str]) -> DecimalSign | None:
    """Return the decimal sign that these cells prove, unless they prove both or neither."""
    fitting = ([sign for sign, numeral in _NUMERALS.items() if numeral.fullmatch(cell)] for cell in set(cells))
    proved = {signs[0] for signs in fitting if len(signs) == 1}
    return proved.pop() if len(proved) == 1 else None


class CellError(InputError):
    """The cell at `index` holds no number, or one with two readings."""

    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index


def numbers_in(cells: Sequence[str], known_sign: KnownSign) -> np.ndarray:
    """Return the numbers in cells that all have the same decimal sign."""
    if not cells:
        return np.zeros(0)
    text = "\n".join(cells)
    if text.count("\n") >= len(cells):
        raise _no_number(cells, next(index for index, cell in enumerate(cells) if "\n" in cell), known_sign)
    signs = [known_sign.given] if known_sign.given else list(_NUMERALS)
    failures = {sign: _OTHER_LINE[sign].search(text) for sign in signs}
    fitting = [sign for sign, failure in failures.items() if not failure]
    if not fitting:
        furthest = max(failure.start() for failure in failures.values() if failure)
        raise _no_number(cells, text.count("\n", 0, furthest), known_sign)
    sign = fitting[0] if len(fitting) == 1 else _one_of_both(cells, text, known_sign)
    plain = text.lower().translate(str.maketrans({sign: ".", "−": "-"} | dict.fromkeys(_GROUPERS[sign])))
    values = np.array([_TRUTHS.get(cell, cell) for cell in plain.split("\n")], float)
    if not np.isfinite(values).all():
        index = int(np.isfinite(values).argmin())
        raise CellError(f"'{shorten(cells[index])}' is too large.", index)
    return values


def _no_number(cells: Sequence[str], index: int, known_sign: KnownSign) -> CellError:
    cell = shorten(cells[index])
    if not cell:
        return CellError(f"a value is missing. {AS_NOTE}", index)
    if not is_number(cells[index]):
        return CellError(f"'{cell}' is not a number.", index)
    other = f'decimal = "{known_sign.given}" says' if known_sign.given else "the numbers above it have"
    return CellError(f"'{cell}' has another decimal sign than {other}.", index)


def _one_of_both(cells: Sequence[str], text: str, known_sign: KnownSign) -> DecimalSign:
    """Choose the decimal sign of cells in which each point and comma could also set thousands apart."""
    if "," in text and known_sign.seen:
        return known_sign.seen
    # A program that writes 1.950 with three decimals would not write 987 with none.
    uneven = re.search(r"\.[0-9]{2}0$", text, re.M) and re.search(r"^[^.\n]+$", text, re.M)
    points_may_group = (known_sign.seen or ("," if uneven else known_sign.usual)) == ","
    mark = "," if "," in text else "." if points_may_group else None
    if mark is None or mark not in text:
        return "."
    index = text.count("\n", 0, text.index(mark))
    cell = cells[index]
    other = ",.".replace(mark, "")
    raise CellError(
        f"'{cell}' may be {float(re.sub('[^-0-9.]', '', cell.replace(mark, '.'))):g} or {cell.replace(mark, '')}. "
        f'Beside `file`, add decimal = "{mark}" for the first, or decimal = "{other}" for the second.',
        index,
    )
