"""Print notes and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta

_LOG_SECONDS, _SILENT_SECONDS = 30, 4
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


def note(message: str) -> None:
    """Print a line. A scan goes on though its log is full or closed."""
    if sys.stderr:
        with suppress(OSError, ValueError):
            print(message, file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    return bool(sys.stderr) and sys.stderr.isatty()


def warn(message: str) -> None:
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    note(f"warning: {message}")


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Print no warning twice, though an entry is read more than once."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


def is_watched() -> bool:
    return _is_terminal() or "ipykernel" in sys.modules


@contextmanager
def progress(total: int, done: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Show the progress of a scan, and yield a function that takes the number of cells just finished."""
    if not shown:
        yield lambda _: None
    elif _is_terminal():
        from rich import progress as bars
        from rich.console import Console

        columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn(), bars.TextColumn("left")
        with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda cells: bar.advance(task, cells)
    else:  # a log file gets a line now and then
        first, start, last = done, time.monotonic(), time.monotonic() - _LOG_SECONDS

        def advance(cells: int) -> None:
            nonlocal done, last
            done, now = done + cells, time.monotonic()
            if done == total:
                note(f"100% done in {now - start:.1f} s")
            elif now > last + _LOG_SECONDS:
                left, last = timedelta(seconds=round((now - start) * (total - done) / (done - first))), now
                note(f"{done / total:.0%} done, {left} left")

        yield advance


def ticker(shown: bool) -> Callable[[str], None]:
    """Return a function that says what is being worked on, once the work has been silent for some seconds."""
    start = last = time.monotonic()

    def tell(what: str) -> None:
        nonlocal last
        if shown and (now := time.monotonic()) > last + _SILENT_SECONDS:
            note(f"{now - start:.0f} s: {what}")
            last = now

    return tell
