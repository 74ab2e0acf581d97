"""Read a job file as people save and type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from scanner import limits
from scanner.console import warn
from scanner.errors import InputError, shorten
from scanner.files.decoding import WINDOWS, bytes_of, encoding_of, text_stream
from scanner.formula.names import canonical
from scanner.keys import GROUPED, GroupedNumber

# A string with no end is matched too, or the search would begin again at each of its escaped quotes.
_STRING_OR_COMMENT = "|".join(
    [r'"""(?s:\\.?|.)*?(?:"{3,5}|\Z)', r"'''(?s:.*?)(?:'{3,5}|\Z)", r'"(?:\\.|[^"\\\n])*+"?', r"'[^'\n]*+'?", "#.*"]
)
_FIXES = [
    (r"^\s*```", "Leave out the fences that a page puts around code."),
    ("[“”‘’„«»]", 'Use straight quotes (") in place of curly ones.'),
    (r"^\s*d\w+\s*/\s*dt\s*=", 'A derivative belongs under [flow], as x = "…". [scheme] then says how to step it.'),
    (
        r"^\s*\\?\w+\s*([(\[{][^=\"']*[)\]}]|\+\s*1|[₊₋]\w+)\s*=",
        """Put both the key and the formula in quotes, as in "x(n+1)" = "r*x(n)".""",
    ),
    (r'=\s*"[^"]*\\', "Put LaTeX or a path with a backslash in 'single quotes', or write a path with forward slashes."),
    (r"^[^\"']*=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (
        r"^[^\"']*=\s*([\w.]*(space|range|seq)\s*\(|[-0-9.]+\s*:\s*[-0-9.]+)",
        "Write an axis as { from = 0, to = 1, n = 256 }, under [axes]. Both ends are included.",
    ),
    (r"^\s*(%|//)|=\s*([-+0-9.eE]+|\".*\"|'.*');?\s*(%\s*[^\W\d]{2}|//)", "A comment starts with #."),
    (r";\s*$", "Leave out the ; at the end of the line."),
    (r"[0-9],[0-9]", "Write decimals with a point, as in 0.5, and no comma between thousands."),
    (r"[=\[,]\s*[-+]?\.[0-9]", "Put a 0 before the point, as in 0.5."),
    (r"[0-9]\.(?![0-9])", "Put a digit after the point, as in 2.0."),
    (r"=\s*[−–]", "Type the minus sign as -, or put the value in quotes."),
    (r"^\s*\w+['′]\s*=", 'Leave the prime out: x = "…" gives the next x.'),
    (r"^\s*\w+\s*:", "Write = between a key and its value."),
    (r"^[^\"'\[{]*=\s*[^\"'\[{]*[A-Za-z*/^(][^\"']*$", 'Put text and expressions in "double quotes".'),
]


def read_text(path: Path) -> str:
    data = bytes_of(path, limits.FILE_BYTES)
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a cube, and a text file is needed here.")
    encoding = encoding_of(data, path)
    text = text_stream(data, encoding).read().rstrip("\x1a")
    if encoding == WINDOWS:  # nothing in a file tells one code page from another
        line = next(line for line in text.split("\n") if not line.isascii())
        warn(
            f"{path.name} is not UTF-8, so it was read as Windows-1252. "
            f"If `{shorten(line)}` is wrong, save it as UTF-8."
        )
    return text


def _mend(match: re.Match[str]) -> str:
    if match["key"]:
        return match[0] if match[0].isascii() else f'"{match[0]}"'
    return " " if match["space"] else match[0]


def _check_keys(text: str) -> None:
    """Refuse a key with too many parts. A quoted part of a key counts as one word, whatever it holds."""
    words = re.sub(_STRING_OR_COMMENT, lambda match: "_" * (match[0][0] != "#") + "\n" * match[0].count("\n"), text)
    if long := re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.KEY_PARTS}}}", words):
        line = words.count("\n", 0, long.start()) + 1
        raise InputError(f"line {line}: a key has more than {limits.KEY_PARTS} parts with dots between them.")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, where a bare key may also be Greek and a space may be of any kind."""
    key = r"(?P<key>(?<![\w.])\w++(?=\s*=))"
    mended = re.sub(rf"{_STRING_OR_COMMENT}|{key}|(?P<space>[^\S\n]|[\u200b\ufeff])", _mend, text)
    _check_keys(mended)
    try:
        tables = tomllib.loads(mended, parse_float=lambda x: GroupedNumber(x) if GROUPED.fullmatch(x) else float(x))
    except (RecursionError, ValueError) as error:
        raise InputError(_explain(error, text)) from None
    bare = re.sub(_STRING_OR_COMMENT, lambda match: "\n" * match[0].count("\n"), text)
    for match in re.finditer(r"\[[^\[\]]*\]", bare):
        if re.search(r"[0-9],[0-9]", match[0]) and re.search(r",\s+[-0-9]", match[0]) and "." not in match[0]:
            line = bare.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: {shorten(match[0])} looks like decimal commas. Write decimals with a point, and a space "
                "after each comma."
            )
    return tables


def _explain(error: Exception, text: str) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return "the file nests lists too deeply, or holds a number with too many digits."
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    reason = re.sub(r"\s*\(at .*", "", str(error))
    fix = next((fix for pattern, fix in _FIXES if re.search(pattern, line.partition("#")[0][:300])), "")
    if "overwrite" in reason or "twice" in reason:
        fix = "It is given twice: remove one."
    return f"line {number}: `{shorten(line.strip(), 80)}` is not valid TOML ({shorten(reason)}). {fix}".strip()


def line_of(entry: tuple[str, ...], text: str) -> int | None:
    """Return the line that holds an entry such as ("orbit", "steps"), or failing that its table."""
    table = found = None
    seen = 0
    index = int(entry[1]) if len(entry) > 1 and entry[1].isascii() and entry[1].isdigit() else 1
    keys = [_spelled(key) for key in entry[1:] if not key.isdigit()]
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*([\w.]+)\s*\]", line):
            table = header[1].lower().partition(".")[0]
            seen += header[1].lower() == entry[0].lower()
            if table == entry[0].lower() and seen <= index:
                found = number
        elif key := re.match(r"\s*[\"']?(\w+)[\"']?\s*[=.]", line):
            if table is None and key[1].lower() == entry[0].lower():
                return number
            if table == entry[0].lower() and seen >= index and _spelled(key[1]) in keys[:1]:
                return number
    return found


def _spelled(key: str) -> str:
    try:
        return canonical(key)
    except InputError:
        return key
