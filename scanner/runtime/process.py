"""Work in another process: it can go on beside this one's, and only ending a process really stops it."""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from typing import IO, Any, NamedTuple

from scanner.errors import InputError
from scanner.runtime.startup import collect_rarely, hide_dask, open_no_gpu

_START_SECONDS = 120
_GRACE = 10  # seconds past its limit, after which a process whose parent has died ends itself
_TIMES_ITSELF = hasattr(signal, "setitimer")  # on Windows, the clock on the wall has to stand in
_BUSIEST = 60  # seconds on the wall for one on the processor, after which a process is taken to hang


class GaveUpError(Exception):
    """A helper process gave up. The message says why, as the end of a sentence."""


class _Answer(NamedTuple):
    done: bool
    value: Any  # or the reason why not
    seconds: float = 0


def _wall_seconds(limit: float) -> float:
    return max(limit, min(_BUSIEST * limit, 10**6)) if _TIMES_ITSELF else limit


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def same_imports() -> dict[str, str]:
    """Return the environment in which another Python, started with -P, imports what this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def _listen(stream: IO[bytes], answers: queue.Queue) -> None:
    with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError), stream:
        while True:
            answers.put(pickle.load(stream))
    answers.put(None)


class Process:
    """This calls the function `take` of a module. Each call has `limit` seconds, and all of them `budget`.

    They are seconds on the processor, so what gets done does not depend on the machine's load.
    """

    def __init__(self, module: str, limit: float, budget: float = float("inf")) -> None:
        self.module, self.limit, self.left = module, limit, budget
        self._start()

    def _start(self) -> None:
        command = [
            sys.executable,
            "-P",
            "-c",
            "from scanner.runtime.process import answer_calls; answer_calls()",
            self.module,
        ]
        # One order of sets gives one form of each of SymPy's formulas.
        environment = same_imports() | {"PYTHONHASHSEED": "0"}
        self.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._answers, self._ready = queue.Queue[_Answer | None](), False
        threading.Thread(target=_listen, args=(self.child.stdout, self._answers), daemon=True).start()

    def _stop(self) -> None:
        self.child.kill()
        self.child.wait()
        with suppress(OSError):
            assert self.child.stdin
            self.child.stdin.close()

    def close(self) -> None:
        """End the process for good. Another thread may do so, to end a call."""
        self.left = -float("inf")
        self._stop()

    def __call__(self, *arguments: Any) -> Any:
        if self.left <= 0:
            raise GaveUpError("the time for all steps had run out")
        if self.child.poll() is not None:
            self._start()
        limit = min(self.limit, max(self.left, 1))
        answer = self._asked(arguments, limit)
        self.left -= answer.seconds
        if not answer.done:
            raise GaveUpError(answer.value)
        return answer.value

    def _asked(self, arguments: tuple[Any, ...], limit: float) -> _Answer:
        try:
            self._ready = self._ready or bool(self._answers.get(timeout=_START_SECONDS))
            assert self.child.stdin
            self.child.stdin.write(pickle.dumps((arguments, limit)))
            self.child.stdin.flush()
            if answer := self._answers.get(timeout=_wall_seconds(limit)):
                return answer
            late = _TIMES_ITSELF and self.child.wait() == -signal.SIGPROF
        except (queue.Empty, OSError, ValueError) as error:
            late = isinstance(error, queue.Empty)
        self._stop()
        return (
            _Answer(False, f"it ran out of its {limit:.3g} s", limit) if late else _Answer(False, "its process ended")
        )


def _set_timer(seconds: float) -> None:
    """Have the system end this process after so much work, even in the midst of C code. 0 means never."""
    if _TIMES_ITSELF:
        signal.setitimer(signal.ITIMER_PROF, seconds)


def answer_calls() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    collect_rarely()
    hide_dask()
    open_no_gpu()
    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    take, answer = import_module(sys.argv[1]).take, _Answer(True, None)
    with suppress(EOFError, BrokenPipeError), open(os.devnull, "w") as nowhere:
        while True:
            channel.write(pickle.dumps(answer))
            channel.flush()
            arguments, limit = pickle.load(sys.stdin.buffer)
            faulthandler.dump_traceback_later(_wall_seconds(limit) + _GRACE, exit=True, file=nowhere)
            _set_timer(limit)
            start = time.process_time()
            answer = _Answer(*_answer(take, arguments), seconds=time.process_time() - start)
            _set_timer(0)
            faulthandler.cancel_dump_traceback_later()


def _answer(take: Any, arguments: tuple[Any, ...]) -> tuple[bool, Any]:
    try:
        return True, take(*arguments)
    except (GaveUpError, InputError) as error:
        return False, str(error).rstrip(".")
    except Exception as error:
        return False, f"it failed with {type(error).__name__}"
