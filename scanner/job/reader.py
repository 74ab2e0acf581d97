"""Read a job, and name the line of any mistake."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scanner.errors import InputError
from scanner.job.job import Job
from scanner.job.overrides import Settings, override
from scanner.job.resolve import KEYS, read_model, resolve
from scanner.job.shipped import find_job
from scanner.job.tables import fixed_keys
from scanner.job.text import line_of, parse_toml, read_text

JobSource = str | Path | Mapping[str, Any]  # a file, a shipped job's name, or a job file's tables


def read_job(source: JobSource, settings: Settings | None = None) -> Job:
    if isinstance(source, Mapping):
        return _from_tables(source, settings, Path(), None)
    path, name = find_job(source)
    text = read_text(path)
    try:
        return _from_tables(parse_toml(text), settings, path.parent, name)
    except InputError as error:
        line = line_of(error.entry, text) if error.entry else None
        place = f", line {line}: " if line else ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{path.name}{place}{error}", error.entry) from error.__cause__


def _from_tables(entries: Mapping[str, Any], settings: Settings | None, folder: Path, name: str | None) -> Job:
    tables = fixed_keys(entries, KEYS)
    model = read_model(tables, folder)
    return resolve(override(tables, model, settings), model, name or model.name)
