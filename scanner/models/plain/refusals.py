"""Name the ways in which a function fails to be traced."""

import sys
import traceback
from collections.abc import Sequence
from types import FrameType
from typing import Self

from scanner import limits
from scanner.models.python.mismatch import error_in_words

RANDOM = (
    "draws random numbers, so it has no one next state. Name them under [noise], or as noise={'xi': 'normal'}, and "
    "take them as keywords"
)


class Untraceable(BaseException):
    """The function does what no formula can. It is no `Exception`, so that the function's own handlers let it pass."""

    frames: Sequence[tuple[FrameType, int]] = ()  # in which it arose, since compiled code may drop its traceback

    def here(self) -> Self:
        """Note the frames that are running now as those in which this arose."""
        self.frames = list(traceback.walk_stack(sys._getframe()))[::-1]
        return self


def cause_of(failure: BaseException) -> str:
    """Return what went wrong, as the rest of a sentence that begins with the map's name."""
    return str(failure) if isinstance(failure, Untraceable) else f"failed with {error_in_words(failure)}"


class TooManyWays(Untraceable):
    def __init__(self) -> None:
        super().__init__(
            f"has more than {limits.BRANCHES:,} ways through its branches, which is the limit. Move the `if` into a "
            "function of its own, or write it with np.where"
        )


class DrawsRandomly(Untraceable):
    """The function draws random numbers."""


class NeedsValues(Untraceable):
    """The function uses these names as an index or as a loop's length, which it can only do with constants."""

    def __init__(self, names: frozenset[str]) -> None:
        super().__init__(
            "has a loop whose length depends on a state, an axis or the time. Give the loop a fixed length, or write "
            "a remainder with %"
        )
        self.names = names


class Unmodelled(Untraceable):
    """JAX would silently ignore what the function does here, so its trace cannot take the place of the formulas."""


class KeepsState(Unmodelled):
    def __init__(self) -> None:
        super().__init__(
            "keeps something from one call to the next, and a step must depend on its arguments alone. Make what it "
            'keeps a state, or compute it outside the function. For a count of the steps, take the time: time="t"'
        )


class CatchesErrors(Unmodelled):
    def __init__(self) -> None:
        super().__init__(
            "catches the errors of a computation with a state or a parameter, and a trace raises none. Test for the "
            "case with `if` or np.where, in place of `except`"
        )
