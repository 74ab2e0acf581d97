"""Name an option as whoever has called would give it: to a command, or to a function in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_command_line = [False]


@contextmanager
def from_command_line() -> Iterator[None]:
    """Have options named as flags while a command runs. This holds for all its threads."""
    _command_line.append(True)
    try:
        yield
    finally:
        _command_line.pop()


def is_command() -> bool:
    return _command_line[-1]


@dataclass(frozen=True)
class Option:
    """An option prints as `--device cpu` for a command, and as `device="cpu"` in Python."""

    name: str
    value: str | float | None = None

    def __str__(self) -> str:
        if is_command():
            flag = "-o" if self.name == "output" else f"--{self.name}"
            return flag if self.value is None or self.value is True else f"{flag} {self.value}"
        if self.value is None:
            return f"`{self.name}`"
        return f'{self.name}="{self.value}"' if isinstance(self.value, str) else f"{self.name}={self.value}"


OVERWRITE, OUTPUT, SET, ON_CPU = Option("overwrite", True), Option("output"), Option("set"), Option("device", "cpu")


def setting(key: str, value: object) -> str:
    """Return the words that change one entry of a job. `scanner.scan` takes the keys of [orbit] as keywords."""
    assignment = f"{key}={str(value).lower() if isinstance(value, bool) else value}"
    if is_command():
        return f"--set {assignment}"
    if key.startswith("orbit."):
        return f'{key.removeprefix("orbit.")}={value} (for a job, set=["{assignment}"])'
    return f'set=["{assignment}"]'
