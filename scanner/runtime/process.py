"""Run work in another process, so that it can go on beside ours and can be stopped at any moment."""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from importlib import import_module
from typing import IO, Any, NamedTuple

from scanner.errors import InputError
from scanner.option_names import from_command_line, is_command
from scanner.runtime.interrupts import starting_processes
from scanner.runtime.startup import collect_rarely, open_no_gpu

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


class _Child(subprocess.Popen):
    """This is one process that answers calls. Once it has ended, nobody waits for it."""

    def __init__(self, module: str) -> None:
        code = "from scanner.runtime.process import answer_calls; answer_calls()"
        environment = same_imports() | {"PYTHONHASHSEED": "0"}  # one order of sets gives one form of each formula
        with starting_processes():
            super().__init__(
                [sys.executable, "-P", "-c", code, module, "command" if is_command() else "python"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
            )
        self._answers = queue.SimpleQueue[_Answer | None]()  # None says that no more will come
        self._is_ready = False
        threading.Thread(target=self._listen, args=(self.stdout,), daemon=True).start()

    def _listen(self, stream: IO[bytes]) -> None:
        try:
            with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError), stream:
                while True:
                    self._answers.put(pickle.load(stream))
        finally:
            self._answers.put(None)

    def _next_answer(self, seconds: float) -> _Answer:
        if (answer := self._answers.get(timeout=seconds)) is None:
            raise EOFError
        return answer

    def ask(self, arguments: tuple[Any, ...], limit: float) -> _Answer:
        try:
            self._is_ready = self._is_ready or self._next_answer(_START_SECONDS).done
            assert self.stdin
            self.stdin.write(pickle.dumps((arguments, limit)))
            self.stdin.flush()
            return self._next_answer(_wall_seconds(limit))
        except (queue.Empty, EOFError, OSError, ValueError) as error:
            self.stop()
            if isinstance(error, queue.Empty) or (_TIMES_ITSELF and self.returncode == -signal.SIGPROF):
                return _Answer(False, f"it ran out of its {limit:.3g} s", limit)
            return _Answer(False, "its process ended")

    def stop(self) -> None:
        self.kill()
        self._answers.put(None)  # a process that it has forked may still hold its pipe open
        self.wait()
        with suppress(OSError):
            assert self.stdin
            self.stdin.close()


class Process:
    """This calls the function `take` of a module. Each call may use `limit` seconds, and all together `budget`.

    These are seconds on the processor, so what gets done does not depend on the machine's load.
    """

    def __init__(self, module: str, limit: float, budget: float = float("inf")) -> None:
        self.module, self.limit, self.left = module, limit, budget
        self._is_closed = False
        self._changing = threading.Lock()  # so that no child is started behind the back of `close`
        self.child = _Child(module)

    def close(self) -> None:
        """End the process for good. A call in another thread then ends with CancelledError, as do all later ones."""
        with self._changing:
            self._is_closed = True
        self.child.stop()

    def _living_child(self) -> _Child:
        with self._changing:
            if self._is_closed:
                raise CancelledError
            if self.child.poll() is not None:
                self.child = _Child(self.module)
            return self.child

    def __call__(self, *arguments: Any) -> Any:
        if self.left <= 0:
            raise GaveUpError("the time for all steps had run out")
        answer = self._living_child().ask(arguments, min(self.limit, max(self.left, 1)))
        self.left -= answer.seconds
        if not answer.done:
            raise CancelledError if self._is_closed else GaveUpError(answer.value)
        return answer.value


def _set_timer(seconds: float) -> None:
    """Have the system end this process after so much work, even in the midst of C code. 0 means never."""
    if _TIMES_ITSELF:
        signal.setitimer(signal.ITIMER_PROF, seconds)


def answer_calls() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    collect_rarely()
    open_no_gpu()
    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    take = import_module(sys.argv[1]).take
    answer = _Answer(True, None)  # it tells the parent that this process is ready
    caller = from_command_line() if sys.argv[2] == "command" else nullcontext()
    with caller, suppress(EOFError, BrokenPipeError), open(os.devnull, "w") as nowhere:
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
