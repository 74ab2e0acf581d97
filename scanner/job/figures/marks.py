"""Read the marks that a user can set on a figure."""

import re
from typing import Any

from pydantic import Field

from scanner.errors import InputError, shorten
from scanner.formula.expressions import parse
from scanner.keys import JobTable, Number, validate


class Mark(JobTable):
    point: tuple[Number, Number] | None = Field(None, description="A point, as [x, y].")
    box: tuple[Number, Number, Number, Number] | None = Field(None, description="A box, as [left, right, bottom, top].")
    curve: str | None = Field(None, description='An equation, such as "b = 1 + a".')
    label: str | None = Field(None, max_length=200, description="A text beside the mark.")

    @property
    def sides(self) -> tuple[str, str]:
        """Return the two sides of the curve's equation."""
        if len(sides := re.split(r"(?<![<>=!])=(?!=)", str(self.curve))) != 2:
            raise InputError(f"a curve is one equation, such as \"b = 1 + a\", and this is '{shorten(self.curve)}'.")
        return sides[0], sides[1]


def read_mark(entries: Any) -> Mark:
    mark = entries if isinstance(entries, Mark) else validate(Mark, entries, "mark")
    if sum(shape is not None for shape in (mark.point, mark.box, mark.curve)) != 1:
        raise InputError("a mark is one `point`, one `box` or one `curve`.")
    if mark.box and not (mark.box[0] < mark.box[1] and mark.box[2] < mark.box[3]):
        raise InputError("a box is [left, right, bottom, top], with the lower ends first.")
    for side in mark.sides if mark.curve is not None else ():
        parse(side)
    return mark
