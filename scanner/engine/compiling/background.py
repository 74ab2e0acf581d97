"""Compile in the background, so that whoever waits can say so, and can be interrupted."""

import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from scanner.console import note

_KEPT = 512  # so many results are kept, those that were used last
_PATIENCE = 5  # seconds of waiting before a note
_POLL = 0.05  # seconds between two checks of whether to give up
_SWITCH_INTERVAL = 2e-4  # seconds
_usual_intervals: list[float] = []  # Python's usual switch interval, once for each build that runs
_futures: dict[Hashable, Future] = {}
_lock = threading.Lock()


def started(key: Hashable, build: Callable[[], Any]) -> Future:
    """Return the future of `build`, which runs in a thread, once for each key unless it fails."""
    with _lock:
        future = _futures.pop(key, None)
        if future is None or (future.done() and future.exception()):
            future = detached(build)
        _futures[key] = future
        if len(_futures) > _KEPT:
            del _futures[next(iter(_futures))]
    return future


def detached(build: Callable[[], Any]) -> Future:
    """Return the future of `build`, which runs in a thread. Its result is not kept."""
    future: Future = Future()
    threading.Thread(target=_settle, args=(future, build), name="scanner-compile", daemon=True).start()
    return future


def _settle(future: Future, build: Callable[[], Any]) -> None:
    try:
        with _switching_often():
            result = build()
        future.set_result(result)
    except BaseException as error:
        future.set_exception(error)


@contextmanager
def _switching_often() -> Iterator[None]:
    """Have Python switch threads often while any build runs, since LLVM's thread waits its turn after each call."""
    with _lock:
        _usual_intervals.append(_usual_intervals[0] if _usual_intervals else sys.getswitchinterval())
        sys.setswitchinterval(min(_SWITCH_INTERVAL, _usual_intervals[0]))
    try:
        yield
    finally:
        with _lock:
            usual = _usual_intervals.pop()
            if not _usual_intervals:
                sys.setswitchinterval(usual)


class Waiter:
    """A waiter waits for the compilations of one map, and says so once if they take long together."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._waited = 0.0
        self._told = threading.Lock()  # it is taken once, by the thread that prints the note

    def _tell(self) -> None:
        if self._told.acquire(blocking=False):
            note(f"compiling the map '{self.name}'. This is done once, and Ctrl-C stops it.")

    @contextmanager
    def announced(self) -> Iterator[None]:
        start = time.monotonic()
        timer = threading.Timer(max(_PATIENCE - self._waited, 0), self._tell)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._waited += time.monotonic() - start

    def __call__(self, futures: Sequence[Future], check_cancelled: Callable[[], None] = lambda: None) -> list[Any]:
        """Return the results of the futures. `check_cancelled` is called now and then, and may raise."""
        if not all(future.done() for future in futures):
            with self.announced():
                while wait(futures, _POLL).not_done:
                    check_cancelled()
        return [future.result() for future in futures]
