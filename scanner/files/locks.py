"""Let one run at a time write a file, on any disk and from any machine.

The lock's file names its holder, who touches it each second. The system's own lock on that file only gives a quick
refusal: some disks have none, and on others it does not reach the next machine. A holder that has fallen silent loses
its place, and learns that before it writes again.
"""

import os
import re
import secrets
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scanner.console import note, warn
from scanner.errors import OutputError
from scanner.files.durable import beside, remove_leftovers
from scanner.files.outputs import not_ours

_BEAT = 1  # seconds between two touches
_SILENCE = 10  # seconds without a touch, after which the holder counts as dead; a busy file server takes a few
_GLANCE = 0.1  # seconds between two looks at the file, and for a rival's claim to arrive
_HOLDER = re.compile(rb"(?P<process>\d{1,9})\n(?P<machine>[^\n]+)\n(\w+\n)?")
_LENGTH = 384  # bytes, which hold any machine's name; claims of one length cannot leave a mixture


def _system_lock(file: BinaryIO) -> bool:
    """Take the system's lock, and return whether the disk has one. BlockingIOError says that it is held."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def can_lock(folder: Path) -> bool:
    """Tell whether a folder has locks that die with their process."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        return sys.platform == "win32" or _system_lock(probe)  # type: ignore[arg-type]


def _machine() -> str:
    """Name the machine or the container within which a process's number is unique."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _state(lock: Path) -> tuple[bytes, int]:
    """Return a lock file's content and when it was touched. It is opened, since a network disk caches a bare stat."""
    try:
        with lock.open("rb") as file:
            return file.read(_LENGTH + 1), os.fstat(file.fileno()).st_mtime_ns
    except FileNotFoundError:
        return b"", 0


def is_foreign_lock(lock: Path) -> bool:
    """Tell whether something else has the name of a lock's file."""
    if lock.is_symlink() or (lock.exists() and not lock.is_file()):
        return True
    content = _state(lock)[0]
    return bool(content) and not _HOLDER.fullmatch(content)


def _lives_here(process: int) -> bool | None:
    """Tell whether a holder on this machine is alive, or return None if another program may have its number."""
    import psutil

    try:
        status = psutil.Process(process).status()
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None
    return {psutil.STATUS_ZOMBIE: False, psutil.STATUS_STOPPED: True}.get(status)


def _has_living_holder(lock: Path) -> bool:
    first = _state(lock)
    if not (holder := _HOLDER.fullmatch(first[0])):
        return False
    if holder["machine"] == _machine().encode() and (lives := _lives_here(int(holder["process"]))) is not None:
        return lives
    note(f"{lock} is there. Waiting up to {_SILENCE} s for a sign of its run.")
    deadline = time.monotonic() + _SILENCE  # the file's own time would need two machines' clocks to agree
    while time.monotonic() < deadline:
        time.sleep(_GLANCE)
        if _state(lock) != first:
            return True
    return False


def _claim(lock: Path, file: BinaryIO, holder: bytes) -> None:
    """Put the holder's name into the open file, or raise BlockingIOError if another run has it."""
    is_locked = _system_lock(file)
    if _has_living_holder(lock):
        raise BlockingIOError
    file.truncate(0)
    file.write(holder)
    os.fsync(file.fileno())
    if not is_locked:
        time.sleep(_GLANCE)  # of two runs that claim at once, the later one stays
    if _state(lock)[0] != holder:
        raise BlockingIOError
    if not is_locked and sys.platform != "win32":
        warn(f"this disk has no working file locks, so another machine can take {lock} from a run that is suspended.")


def _keep_touching(lock: Path, released: threading.Event) -> None:
    while not released.wait(_BEAT):
        with suppress(OSError):
            os.utime(lock)


def _release(lock: Path, file: BinaryIO, holder: bytes) -> None:
    def remove() -> None:
        with suppress(OSError):
            if _state(lock)[0] == holder:
                lock.unlink()

    remove()
    file.close()
    remove()  # Windows removes no open file


@contextmanager
def exclusive(path: Path, overwrite: bool = False) -> Iterator[Callable[[], None]]:
    """Be the one writer of `path`. Yield a function to call before each write, which raises if the lock is lost."""
    lock = beside(path, "lock")
    if is_foreign_lock(lock):
        if not overwrite:
            raise not_ours(lock)
        lock.unlink()
    holder = f"{os.getpid()}\n{_machine()}\n{secrets.token_hex(8)}".encode().ljust(_LENGTH - 1, b"0") + b"\n"

    def confirm() -> None:
        if _state(lock)[0] != holder:
            raise OutputError(f"another run has taken over {path}. Wait for it, or choose another output.")

    with ExitStack() as stack:
        file = stack.enter_context(open(os.open(lock, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0))
        stack.callback(_release, lock, file, holder)
        try:
            _claim(lock, file, holder)
        except BlockingIOError:
            raise OutputError(
                f"another run is writing {path}. Wait for it, stop it, or choose another output."
            ) from None
        released = threading.Event()
        stack.callback(released.set)
        threading.Thread(target=_keep_touching, args=(lock, released), name="scanner-lock", daemon=True).start()
        remove_leftovers(path, 0)
        remove_leftovers(beside(path, "partial"), 0)
        yield confirm
