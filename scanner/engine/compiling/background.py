"""Compile in the background, so that whoever waits can say so, and can be interrupted."""

import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from scanner.console import note

_KEPT = 512  # results, the last used
_PATIENCE = 5  # seconds of waiting before a note
_GLANCE = 0.05  # seconds between two looks at whether to give up
_TURN = 2e-4  # seconds
_usual_turns: list[float] = []  # Python's own setting, once for each build that runs
_futures: dict[Hashable, Future] = {}
_lock = threading.Lock()


def started(key: Hashable, build: Callable[[], Any]) -> Future:
    """Return the future of `build`, which runs in a thread, once for each key unless it fails."""
    with _lock:
        future = _futures.pop(key, None)
        if future is None or (future.done() and future.exception()):
            future = Future()
            threading.Thread(target=_settle, args=(future, build), name="scanner-compile", daemon=True).start()
        _futures[key] = future
        if len(_futures) > _KEPT:
            del _futures[next(iter(_futures))]
    return future


def detached(build: Callable[[], Any]) -> Future:
    """Return the future of work that waits for a compiler, and whose result is not kept."""

    def forget(_: Future) -> None:
        with _lock:
            _futures.pop(key, None)

    future = started(key := object(), build)
    future.add_done_callback(forget)
    return future


def _settle(future: Future, build: Callable[[], Any]) -> None:
    try:
        with _taking_turns():
            result = build()
        future.set_result(result)
    except BaseException as error:
        future.set_exception(error)


@contextmanager
def _taking_turns() -> Iterator[None]:
    """Have Python switch threads often while any build runs, since LLVM's thread waits its turn after each call."""
    with _lock:
        _usual_turns.append(_usual_turns[0] if _usual_turns else sys.getswitchinterval())
        sys.setswitchinterval(min(_TURN, _usual_turns[0]))
    try:
        yield
    finally:
        with _lock:
            usual = _usual_turns.pop()
            if not _usual_turns:
                sys.setswitchinterval(usual)


class Waiter:
    """A waiter waits for the compilations of one map, and says so once if they take long together."""

    def __init__(self, name: str) -> None:
        self.name, self._waited, self._told = name, 0.0, threading.Lock()

    def _tell(self) -> None:
        if self._told.acquire(blocking=False):
            note(f"compiling the map '{self.name}'. This is done once, and Ctrl-C stops it.")

    @contextmanager
    def announced(self) -> Iterator[None]:
        start, timer = time.monotonic(), threading.Timer(max(_PATIENCE - self._waited, 0), self._tell)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._waited += time.monotonic() - start

    def __call__(self, futures: Sequence[Future], pause: Callable[[], None] = lambda: None) -> list[Any]:
        """Return the results of the futures. `pause` is called now and then, and may raise to end the wait."""
        if not all(future.done() for future in futures):
            with self.announced():
                while wait(futures, _GLANCE).not_done:
                    pause()
        return [future.result() for future in futures]
