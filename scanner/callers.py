"""Word advice for whoever has called: a command, or a function in Python."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_KEYWORDS = "device|backend|scheduler|method|radius|bound|iterate|target|at|set"
# Advice is written for the command line. These turn it into the keywords of the Python functions.
_IN_PYTHON = [
    (r"--set orbit\.(\w+)=([\w.]*\w)", r'\1=\2 (for a job, set=["orbit.\1=\2"])'),
    (r"--set (\S+=\S*\w)", r'set=["\1"]'),
    (r"`scanner run JOB --curves` or `scanner analyze JOB -o CUBE`", "scanner.run(job, curves=True)"),
    (r"--(device|backend|scheduler|method) (cpu|gpu|auto|native|local|feedback)\b", r'\1="\2"'),
    (r"--radius ([0-9])", r"radius=\1"),
    (r"--overwrite", "overwrite=True"),
    (rf"--({_KEYWORDS})\b", r"`\1`"),
    (r"with -o\b", "with `output`"),
]
_command_line = [False]


@contextmanager
def from_command_line() -> Iterator[None]:
    """Leave advice as it is written while a command runs. This holds for all its threads."""
    _command_line.append(True)
    try:
        yield
    finally:
        _command_line.pop()


def in_callers_words(message: str) -> str:
    for flag, keyword in [] if _command_line[-1] else _IN_PYTHON:
        message = re.sub(rf"(?<!\S){flag}", keyword, message)
    return message.replace("nudge=false (", "nudge=False (")
