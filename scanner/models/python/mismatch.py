"""Hold the tolerances and the refusals with which a trace is compared with its function, for numbers and arrays."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from io import StringIO

import numpy as np

from scanner.errors import InputError, first_line, line_at_fault
from scanner.models.definition import Model

SAME_STEP = 1e-9  # relative; sums in another order, and another exp, differ by far less
STATE_NUDGE = 1e-13  # relative; what so small a change of the state does to the result is put down to rounding
FAR_OFF = 1e50  # the default bound of an orbit; beyond it, one overflow is as good as another
TINIEST = 1e-300  # near the subnormal numbers, which XLA takes for zero


class MismatchError(InputError):
    """The trace of a Python map is not the function, so no cell that came from it may be kept."""


class Patience:
    """This is an allowance of processor time, which only a slow function uses up."""

    def __init__(self, seconds: float) -> None:
        self._end = time.thread_time() + seconds

    def __bool__(self) -> bool:
        return time.thread_time() < self._end


@contextmanager
def unseen() -> Iterator[None]:
    """Run the user's function with no output and no warnings."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(redirect_stdout(StringIO()))
        stack.enter_context(np.errstate(all="ignore"))
        if "jax" in sys.modules:
            from scanner_kernels.settings import own_settings

            stack.enter_context(own_settings())
        yield


def error_in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {first_line(error).rstrip('.')}"


def mismatch(model: Model, place: str, theirs: str | Exception, ours: str) -> MismatchError:
    """Return the refusal of a map that gives or raises `theirs` at a place where its trace gives `ours`."""
    if isinstance(theirs, IndexError):
        return MismatchError(
            f"the map '{model.name}' has an index out of range at {place}. Keep the index within its list, with min "
            f"and max, or with % to go round.{line_at_fault(theirs)}"
        )
    start = f"the map '{model.name}' could not be traced faithfully. At {place} it"
    if isinstance(theirs, Exception):
        return MismatchError(
            f"{start} raises {error_in_words(theirs)}, and its trace gives {ours}. Write that step so that it raises "
            f"no error there, say with NumPy's function in the place of math's.{line_at_fault(theirs)}"
        )
    return MismatchError(
        f"{start} gives {theirs}, and its trace gives {ours}. A step must depend on the values of its arguments "
        "alone, and not on their types or on earlier calls. Where a value may be NaN or complex, test for that "
        "with `if` or np.where. For random numbers, see [noise]."
    )
