"""Find the sign that sets the columns of a sheet apart."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile

from scanner.errors import InputError, shorten
from scanner.files.numerals import DecimalSign, counts, is_number

ONE_COLUMN = "\x1f"  # a separator that no line holds
SEPARATORS = "\t;|, "  # of two that fit alike, the first is the less likely to lie inside a cell


def _marks(line: str, separator: str) -> int:
    """Count a separator outside quotes and braces."""
    bare = re.sub(r'"[^"]*"|\{[^{]*\}$', "_", line)
    return len(bare.split()) - 1 if separator == " " else bare.count(separator)


def _fit(lines: Sequence[str], separator: str) -> int:
    """Return how many lines a separator cuts into equally many cells, or 0 if it is absent from most of them."""
    marks = Counter(count for line in lines if (count := _marks(line, separator)))
    is_in_most = 2 * marks.total() + bool(lines and _marks(lines[-1], separator)) > len(lines)
    return max(marks.values()) if is_in_most else 0


def separator_of(lines: Sequence[str], decimal: DecimalSign | None, may_be_one_column: bool) -> str:
    """Return the separator of a sheet that begins with these lines, of which a few may be titles."""
    if may_be_one_column and _is_one_column(lines, decimal):
        return ONE_COLUMN
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS}
    # Names may hold spaces, so spaces count only where no other sign is in most lines, or where that is a decimal one.
    best = max(SEPARATORS[:-1], key=fits.__getitem__)
    if not fits[best]:
        return " " if fits[" "] else ONE_COLUMN
    if _is_less_regular(lines, best):
        return " "
    if best != "," or not fits[" "] or not _commas_may_be_decimal(lines):
        return best
    if decimal:
        return " " if decimal == "," else ","
    if fits[" "] > fits[","]:  # as where the headings have no comma
        return " "
    raise InputError(
        f"in `{shorten(lines[-1].strip())}`, either the spaces or the commas may set the columns apart. "
        'Beside `file`, add separator = " " or separator = ",".'
    )


def _is_less_regular(lines: Sequence[str], separator: str) -> bool:
    """Tell whether spaces cut all lines of the table alike, while the separator is missing from some."""
    table = list(dropwhile(lambda line: not _marks(line, separator), lines))
    spaces = {_marks(line, " ") for line in table}
    return len(spaces) == 1 and 0 not in spaces and not all(_marks(line, separator) for line in table)


def _commas_may_be_decimal(lines: Sequence[str]) -> bool:
    """Tell whether each comma lies in a number between spaces. A title above the first such number may have any."""
    words = [[word for word in re.sub('"[^"]*"', "_", line).split() if "," in word] for line in lines]
    numeric = [all(map(is_number, with_commas)) for with_commas in words]
    table = numeric.index(True) if True in numeric else len(lines)
    return table < len(lines) / 2 and all(numeric[table:]) and (table == 0 or not words[table])


def _is_one_column(lines: Sequence[str], decimal: DecimalSign | None) -> bool:
    """Tell whether each line below the headings is one number, though it may hold a comma or a space."""
    cells = [line.strip() for line in lines]
    first = next((index for index, cell in enumerate(cells) if is_number(cell)), len(cells))
    values = cells[first:]
    if not values or not all(map(is_number, values)):
        return False
    signs = [sign for sign in ", " if all(sign in cell for cell in values)]
    if not signs:
        return True
    sign = signs[0]
    if sign == "," and decimal == ",":
        return True
    if not first or _marks(lines[first - 1], sign):
        return False
    if len(values) > 1 and counts([cell.partition(sign)[0] for cell in values]):
        raise InputError(
            f"`{values[0]}` may be one number, or the number of its row and a value. "
            f'Beside `file`, add separator = "" for the first, or separator = "{sign}" and column = 2 for the second.'
        )
    return True
