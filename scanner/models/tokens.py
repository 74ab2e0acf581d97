"""Split an expression into tokens, reading it as it is printed in papers."""

import re
import unicodedata
from typing import NamedTuple

from scanner import limits
from scanner.errors import InputError
from scanner.models.names import canonical

_PRINTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·×⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "√": " sqrt ", "∆": "Δ"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWER = str.maketrans(_RAISED, "0123456789+-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^%<>,()\[\]{}])"
    r"|(?P<other>\S)"
)
_HINTS = {
    "=": "Give only the right-hand side, and compare with ==.",
    "|": "Write abs(x) for an absolute value.",
    "\\": "Write names without a backslash.",
    ";": "Separate arguments with commas.",
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str


def tokenize(text: str) -> list[Token]:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}. "
            "Move parts of it to [definitions]."
        )
    plain = re.sub(f"[{_RAISED}]+", lambda match: f"^({match[0].translate(_LOWER)})", text.translate(_PRINTED))
    tokens = []
    for match in _TOKEN.finditer(plain):
        kind, word = str(match.lastgroup), match[0]
        # A raised letter, as in eˣ, would otherwise be folded into the name.
        raised = next((letter for letter in word if "<super>" in unicodedata.decomposition(letter)), None)
        if kind == "other" or raised:
            hint = "Write powers with ^." if raised else _HINTS.get(word, "Remove it.")
            raise InputError(f"{raised or word!r} cannot be part of an expression. {hint}")
        tokens.append(Token(kind, canonical(word) if kind == "name" else word.replace("**", "^")))
    return [*tokens, Token("end", "")]
