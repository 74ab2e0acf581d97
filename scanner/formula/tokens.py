"""Split an expression into tokens, reading it as papers print it and as other programs write it."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from scanner.errors import InputError, shorten
from scanner.formula import latex
from scanner.formula.names import canonical

# Each stays one character, so that a token keeps its place in the text.
_PRINTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·×⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"∆": "Δ"}
)
_SIGNS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", "&&": "&", "||": "|"}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWER = str.maketrans(_RAISED, "0123456789+-")
_LOWERED = "[ₙₜₖ][₊₋][₀-₉]+"
_LETTER = rf"(?:(?!{_LOWERED})[^\W{_RAISED}])"
_INDEX = rf"(?P<index>_?\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}|{_LOWERED})"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<raised>[{_RAISED}]+)"
    r"|(?:np|jnp|numpy|jax\.numpy|[Mm]ath|scipy\.special|special)\.(?P<library>[A-Za-z]\w*)"
    r"|\\(?:mathrm|text|textrm|operatorname|mathit)\s*\{\s*(?P<upright>[A-Za-z]+)\s*\}"
    rf"|\\(?P<command>(?:left|right)\||[A-Za-z]+(?:_{_LETTER}*)?|.)"
    rf"|(?P<name>(?!\d){_LETTER}+)"
    r"|(?P<sign>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||[-+*/^%<>,()\[\]{}&|~!≤≥≠√])"
    r"|(?P<other>\S)"
)
_HINTS = {
    "\\": latex.KEEP_BACKSLASHES,
    ";": "Separate arguments with commas, and give each state an equation of its own.",
    "∛": "Write cbrt(…).",
    "⌊": "Write floor(…).",
    "⌈": "Write ceil(…).",
    "?": "Write a choice as where(test, a, b).",
    "'": "Write x(n+1) for the next value of x.",
}
EQUALS = re.compile(r"(?<![<>=!~])=(?!=)")  # between the sides of an equation, and not in a comparison
_LONGEST_SUBSCRIPT = 12  # tokens
_LEFT_SIDE = re.compile(r"[\s$]*\\?\w+\s*(['′]|[(\[{][^()\[\]{}]*[)\]}]|\+\s*1)?\s*")
_DERIVATIVE = re.compile(r"[\s$]*(d\s*\\?\w+\s*/\s*dt|\\d?frac\s*\{\s*d[^{}]*\}\s*\{\s*dt\s*\}|\\dot\b.*)\s*")


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    start: int = 0  # in the formula
    end: int = 0
    space: str = ""  # the white space before it
    subscript: str = ""  # of a name, such as n-1 in x_{n-1}
    origin: str = ""  # "library" after np. and its kin, "command" for LaTeX, and "greek" for such a letter


def tokenize(text: str) -> list[Token]:
    plain = _trimmed(text.translate(_PRINTED))
    tokens: list[Token] = []
    position, space = 0, ""
    while match := _TOKEN.search(plain, position):
        space += plain[position : match.start()]
        position = match.end()
        found = [token._replace(start=match.start(), end=position) for token in _read(match, plain)]
        if found and found[-1].kind == "name" and (index := _index_at(plain, position, found[-1])):
            position = index.end()
            name = found[-1].text.removesuffix("_")
            found[-1] = found[-1]._replace(text=name, subscript=_flat(index[0]), end=position)
        tokens += [token._replace(space=space if not i else "") for i, token in enumerate(found)]
        space = "" if found else space
    return [*tokens, Token("end", "", len(text), len(text))]


def with_round_subscripts(tokens: list[Token], is_known: Callable[[str], bool]) -> list[Token]:
    """Read x_(n+1), as plain text has it, as x_{n+1}, unless x_ is a name of its own."""
    result: list[Token] = []
    position = 0
    while position < len(tokens):
        token = tokens[position]
        position += 1
        if token.kind == "name" and token.text.endswith("_") and token.text.strip("_") and not is_known(token.text):
            rest = tokens[position : position + _LONGEST_SUBSCRIPT]
            end = next((index for index, other in enumerate(rest) if other.text in (")", "]")), 0)
            if end > 1 and rest[0].text in ("(", "[") and not (rest[0].space or token.subscript):
                subscript = "".join(other.text for other in rest[1:end])
                token = token._replace(text=token.text[:-1], subscript=subscript, end=rest[end].end)
                position += end + 1
        result.append(token)
    return result


def _trimmed(text: str) -> str:
    """Return the text without the dollars around LaTeX, and the sign that ends a statement or a printed line."""
    if text.lstrip().startswith("$") and text.rstrip().endswith("$"):
        text = text.replace("$", " ")
    text = text.rstrip()
    ends = ";,." if "\\" in text or "_{" in text else ";"
    return text[:-1] if text[-1:] in ends and text[-2:-1] != "\\" else text


def _index_at(text: str, position: int, name: Token) -> re.Match[str] | None:
    match = re.compile(_INDEX).match(text, position)
    return match if match and (not match[0].startswith("{") or name.text.endswith("_")) else None


def _flat(index: str) -> str:
    """Return a subscript as plain letters: n-1 for {n - 1}, and max for {\\mathrm{max}}."""
    letters = re.sub(r"\\(mathrm|text|rm)\b|[\s{}\\]", "", unicodedata.normalize("NFKC", index.removeprefix("_")))
    return letters.translate(_PRINTED) or "?"


def _read(match: re.Match[str], text: str) -> Iterator[Token]:
    kind = str(match.lastgroup)
    word = match[kind]
    if kind == "raised":
        yield from (Token("sign", "^"), Token("sign", "("), *tokenize(word.translate(_LOWER))[:-1], Token("sign", ")"))
    elif kind == "command":
        command, line, subscript = word.partition("_") if len(word) > 1 else (word, "", "")
        parts = latex.meaning(command)
        if line and not (parts and parts[-1].isidentifier()):
            raise InputError(f"\\{command} cannot have a subscript.")
        for part in parts:
            named = part.isidentifier()
            yield Token("name" if named else "sign", canonical(part + line + subscript) if named else part, origin=kind)
    elif kind in ("name", "library", "upright"):
        # A raised letter, as in eˣ, would otherwise be folded into the name.
        if raised := next((letter for letter in word if "<super>" in unicodedata.decomposition(letter)), None):
            raise InputError(f"{raised!r} cannot be part of an expression. Write powers with ^.")
        origin = {"library": "library", "upright": "command"}.get(kind, "" if word.isascii() else "greek")
        yield Token("name", canonical(word), origin=origin)
    elif kind == "other":
        hint = _equals_hint(text[: match.start()]) if word == "=" else _HINTS.get(word, "Remove it.")
        raise InputError(f"{word!r} cannot be part of an expression. {hint}")
    else:
        yield Token("name", "sqrt", origin="library") if word == "√" else Token(kind, _SIGNS.get(word, word))


def _equals_hint(left: str) -> str:
    if len(left) < 200 and _DERIVATIVE.fullmatch(left):
        return "A derivative belongs under [flow], with only its right-hand side. [scheme] then says how to step it."
    if len(left) < 200 and _LEFT_SIDE.fullmatch(left):
        return f"Give only the right-hand side, and make the left one the key: '{shorten(left.strip(' $'))}' = '…'."
    return "Compare with ==. Each equation has a line of its own, which holds only its right-hand side."
