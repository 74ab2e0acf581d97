"""Two rules of Windows, imposed on Linux: an open file is neither replaced nor removed, and a lock binds writers."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from scanner.cube.stores import FileStore


def is_open(path):
    """In any process."""
    wanted = os.path.realpath(path)
    for link in Path("/proc").glob("[0-9]*/fd/*"):
        with suppress(OSError):
            if os.readlink(link) == wanted:
                return True
    return False


def impose(monkeypatch):
    def guarded(function):
        def call(*paths, **options):
            if any(map(is_open, paths)):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return function(*paths, **options)

        return call

    def write(self, cells, fields, write=FileStore.write):
        fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(self.file, fcntl.LOCK_UN)
        write(self, cells, fields)

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(FileStore, "write", write)
