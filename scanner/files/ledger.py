"""Keep the checksums of the files that have no room for a stamp, in the user's state folder."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from scanner.files.durable import replacing

_MOST_RECORDS = 4000  # clusters limit the number of a user's files


def _key(name: str | Path) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:32]


def _record(path: Path) -> Path:
    return platformdirs.user_state_path("map-scanner") / "written" / _key(path.resolve())


def _checksums(record: Path) -> list[str]:
    """Return the checksums of the versions that were last written, the newest first."""
    try:
        return record.read_text(encoding="ascii").split()
    except (OSError, ValueError):
        return []


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_recorded(path: Path) -> bool:
    """Tell whether a file is as scanner left it there. A stored report may have its records in `.written`."""
    known = _checksums(_record(path)) + _checksums(path.parent / ".written" / _key(path.name))
    return bool(known) and _checksum(path) in known


def add_record(path: Path, content: Path) -> None:
    """Record that `path` will get the bytes of `content`. The previous checksum stays, in case the write fails."""
    with suppress(OSError):  # with no record, the file counts as the user's
        record = _record(path)
        record.parent.mkdir(parents=True, exist_ok=True)
        with replacing(record, durably=False) as file:
            file.write(" ".join([_checksum(content), *_checksums(record)[:1]]).encode())
        _forget_oldest(record.parent)


def _forget_oldest(folder: Path) -> None:
    if len(records := list(folder.iterdir())) > _MOST_RECORDS:
        for record in sorted(records, key=lambda record: record.stat().st_mtime)[: _MOST_RECORDS // 4]:
            record.unlink()
