"""List the commands of LaTeX that a formula may hold, and find those whose backslash a string has swallowed."""

import re
from collections.abc import Iterator

from scanner.errors import InputError
from scanner.formula.names import GREEK
from scanner.formula.operations import ELEMENTARY
from scanner.formula.readings import TwoReadingsError
from scanner.formula.scope import Scope

# What each stands for, as signs and names with spaces between them.
COMMANDS = (
    dict.fromkeys(("cdot", "times", "ast"), "*")
    | dict.fromkeys(
        ("left", "right", "big", "Big", "bigg", "Bigg", "bigl", "bigr", "Bigl", "Bigr", "biggl", "biggr"), ""
    )
    | dict.fromkeys(("quad", "qquad", "displaystyle", ",", ";", ":", "!", " "), "")
    | dict.fromkeys(("frac", "dfrac", "tfrac", "cfrac"), "frac")
    | dict.fromkeys(("mod", "bmod", "pmod"), "mod")
    | {"div": "/", "le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!=", "lt": "<", "gt": ">"}
    | {"{": "{", "}": "}", "%": "%", "land": "&", "wedge": "&", "lor": "|", "vee": "|"}
    | {"left|": "abs (", "right|": ")", "lvert": "abs (", "rvert": ")", "lfloor": "floor (", "rfloor": ")"}
    | {"lceil": "ceil (", "rceil": ")"}
    | {name: name for name in (*ELEMENTARY, *GREEK, "erf")}
    | {f"var{name}": name for name in ("epsilon", "theta", "phi", "rho", "sigma", "kappa")}
)
_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}
KEEP_BACKSLASHES = "Put LaTeX in 'single quotes' in a job file, and in r\"…\" in Python."


def meaning(command: str) -> list[str]:
    if command not in COMMANDS:
        hint = "Write a choice as where(test, a, b)." if command == "begin" else "Write that part in plain signs."
        raise InputError(f"the LaTeX command \\{command[:30]} cannot be part of an expression. {hint}")
    return COMMANDS[command].split()


def swallowed(text: str) -> Iterator[tuple[int, str, str]]:
    """Yield the place of each command whose backslash has become a control character, the command, and its rest."""
    for match in re.finditer("([\a\b\f\n\r\t\v])([A-Za-z]+)", text):
        if (command := _ESCAPES[match[1]] + match[2]) in COMMANDS or command == "text":
            yield match.start(), command, match[2]


def mind_backslashes(text: str, scope: Scope) -> None:
    """Refuse a command of LaTeX whose backslash has become a control character, though the rest may be a name."""
    if first := next(swallowed(text), None):
        place, command, rest = first
        found = f"the backslash of \\{command} has become a control character. {KEEP_BACKSLASHES}"
        if scope.is_free(rest) or (command not in ("nu", "ne") and not scope.knows(rest)):
            raise InputError(found)
        as_stored = f"{text[: place + 1]} {text[place + 1 :]}"
        raise TwoReadingsError(f"{found} If '{rest}' is meant, put a space before it.", as_stored)
