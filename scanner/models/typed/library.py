"""Load the built-in maps. They are equations like any user's, kept in `library.toml`."""

import re
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

from scanner.errors import InputError, shorten, suggest
from scanner.formula.expressions import expression, number
from scanner.keys import named
from scanner.models.definition import Model
from scanner.models.typed.equations import from_equations


@cache
def built_ins() -> dict[str, Model]:
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {
        name: replace(
            from_equations(entry, name),
            tables={"model": name},
            defaults=named(entry["parameters"], "parameters", number),
            initial=named(entry["initial"], "initial", expression),
            citation=entry["citation"],
        )
        for name, entry in entries.items()
    }


def built_in(name: str) -> Model:
    key = re.sub(r"[-–\s]", "_", name.strip().lower().replace("é", "e"))
    if key not in built_ins():
        raise InputError(
            f"there is no built-in model '{shorten(name)}'. {suggest(key, built_ins())} `scanner models` lists them."
        )
    return built_ins()[key]
