"""See to it that Ctrl-C ends the work, wherever it arrives.

Python drops a KeyboardInterrupt that is raised in a destructor or in a callback of the garbage collector, where JAX has
one. Some libraries catch it, or turn it into another error. So the signal is sent again until the work is unwinding.
"""

import _thread
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

_AGAIN = 0.05  # seconds between two sendings, which nobody notices as a delay
_CLEARING_UP = 10  # seconds after which the clearing up is taken to hang; a local cluster needs a few
_holding = threading.local()


class _Interruption:
    """This is the handler of the signals. `give_up` gets the signal's number if the work has not ended in time."""

    def __init__(self, give_up: Callable[[int], None]) -> None:
        self.number = 0
        self.is_over = False
        self.sending = threading.Lock()
        self._give_up = give_up
        self._is_overdue = False
        self._earlier = sys.exception()  # the caller may be handling an earlier Ctrl-C

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.number:
            self.number = number
            _thread.start_new_thread(self._insist, ())  # threading takes locks that the interrupted code may hold
        if not self.is_over and (self._is_overdue or not (self._is_unwinding() or _must_wait(frame))):
            raise KeyboardInterrupt

    def _is_unwinding(self) -> bool:
        """Tell whether the running code clears up after the interrupt."""
        error = sys.exception()
        while error is not None and error is not self._earlier:
            if isinstance(error, KeyboardInterrupt):
                return True
            error = error.__context__
        return False

    def _insist(self) -> None:
        deadline = time.monotonic() + _CLEARING_UP
        while time.monotonic() < deadline:
            time.sleep(_AGAIN)
            with self.sending:
                if self.is_over:
                    return
                _send_to_main_thread(self.number)
        self._is_overdue = True
        self._give_up(self.number)


def _send_to_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:  # only this also ends a wait of that thread
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def _must_wait(frame: FrameType | None) -> bool:
    """Tell whether an exception would do harm here.

    It can crash a compiled module that is being loaded, and have a context manager skip its own clearing up.
    """
    if frame is None or getattr(_holding, "now", False) or frame.f_globals.get("__name__") in ("contextlib", __name__):
        return True
    return any(outer.f_code.co_qualname.startswith("ExtensionFileLoader.") for outer, _ in traceback.walk_stack(frame))


@contextmanager
def _handled(numbers: Sequence[int], interruption: _Interruption) -> Iterator[None]:
    usual_hook = sys.unraisablehook

    def report(dropped: Any) -> None:
        if not interruption.number:  # after the signal, it is the interrupt itself or a half-made object
            usual_hook(dropped)

    with ExitStack() as restoring:
        try:
            restoring.callback(setattr, sys, "unraisablehook", usual_hook)
            sys.unraisablehook = report
            for number in numbers:
                restoring.callback(signal.signal, number, signal.getsignal(number))
                signal.signal(number, interruption)
            yield
        finally:
            interruption.is_over = True
            with interruption.sending:  # no signal of ours may reach the handler that is restored
                pass


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with KeyboardInterrupt after Ctrl-C. A handler of the caller's own is left in charge."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interruption = _Interruption(give_up=lambda _: None)
    try:
        with _handled([signal.SIGINT], interruption):
            yield
    except Exception:
        if not interruption.number:
            raise
    if interruption.number:
        raise KeyboardInterrupt


def _stop_signals() -> list[int]:
    """Return Ctrl-C and SIGTERM, unless the process was started to ignore them, as a background job is."""
    return [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]


def _exit_now(number: int, _: FrameType | None = None) -> None:
    """End the process with the code of this signal, without waiting for any thread."""
    os._exit(128 + number)


def exit_without_traceback() -> None:
    """Have Ctrl-C and SIGTERM end a process of ours at once, while it has nothing to clear up."""
    for number in _stop_signals():
        signal.signal(number, _exit_now)


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Unwind the block after Ctrl-C or SIGTERM, and exit with the code of that signal."""
    interruption = _Interruption(give_up=_exit_now)
    try:
        with _handled(_stop_signals(), interruption):
            yield
    finally:
        if interruption.number:
            sys.exit(128 + interruption.number)


@contextmanager
def starting_processes() -> Iterator[None]:
    """Hold interrupts until the block ends, and keep Ctrl-C from the threads and processes that it starts.

    A terminal sends Ctrl-C to all of them, and each would print a traceback. It is for this process to end them.
    """
    with ExitStack() as restoring:
        restoring.callback(setattr, _holding, "now", getattr(_holding, "now", False))
        _holding.now = True
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            restoring.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
