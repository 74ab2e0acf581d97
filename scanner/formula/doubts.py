"""Refuse text that has two readings, and show how each is spelled."""

import math

from scanner.formula.cursor import CLOSING, Cursor
from scanner.formula.operations import Operation
from scanner.formula.readings import TwoReadingsError
from scanner.formula.tokens import Token

_DOTS = "·⋅∙•"
# In a cube's job, these names before a bracket are factors if they have a value. Any other name is the function.
_FACTORS_IN_CUBES = ("ceil", "ceiling", "round", "rint", "log2", "cbrt", "piecewise", "neighbours", "neighbors")


def _bracketed(text: str, first: Token, last: Token) -> str:
    return f"{text[: first.start]}({text[first.start : last.end]}){text[last.end :]}"


def mind_remainder(at: Cursor, first: int, start: int) -> None:
    """Refuse a product after a modulus. The dividend began at the token `first`, and the modulus at `start`."""
    if at.next.text in ("*", "/"):
        modulus, rest = at.typed(at.tokens[start : at.position]), at.next.text + at.peek(1).text
        rest += "…" if at.peek(1).kind == "sign" else ""
        raise TwoReadingsError(
            f"… % {modulus}{rest} has two readings. Write … % ({modulus}{rest}) or (… % {modulus}){rest}.",
            _bracketed(at.text, at.tokens[first], at.last),
        )


def mind_raised_point(at: Cursor, number: Token) -> None:
    """Refuse 2·5, which older journals print for 2.5."""
    dot, digits = at.next, at.peek(1)
    tight = dot.text == "*" and at.text[dot.start] in _DOTS and not (dot.space or digits.space)
    if tight and number.text.isdecimal() and digits.text.isdecimal() and at.peek(2).text != "^":
        raise TwoReadingsError(
            f"{at.typed([number, digits])} has two readings. Write {number.text}.{digits.text} for a decimal, or "
            f"{number.text}*{digits.text} for a product.",
            f"{at.text[: dot.start]}*{at.text[dot.end :]}",
        )


def mind_own_base(at: Cursor, base: int, power: list[Operation]) -> None:
    """Refuse a power of the job's own e or E, at the token `base`. E² is allowed, since epidemic models use it."""
    token = at.tokens[base]
    name = token.text
    if not at.scope.knows(name) or (name == "E" and len(power) == 1 and isinstance(power[0], float)):
        return
    before = at.tokens[base - 1] if base else Token("sign", "", start=-1)
    start = token.end - 1 if before.start == token.start else token.start  # it may end a word, as in ae^x
    is_factor = before.kind == "number" or before.text in CLOSING.values()
    is_factor |= before.kind == "name" and before.text not in ("and", "or", "not", "if", "else", "mod")
    raise TwoReadingsError(
        f"{name}^… has two readings, since '{name}' is a name of yours. Write exp(…) for a power of {math.e:.3f}…, or "
        f"({name})^… for a power of your own '{name}'.",
        f"{at.text[:start]}{'*' * is_factor}({name}){at.text[token.end :]}",
    )


def mind_own_function(at: Cursor, token: Token) -> None:
    """Refuse an operand straight after a name of the job's own that is also a function's."""
    as_stored = f"{token.text}*" if token.text in _FACTORS_IN_CUBES else f"math.{token.text}"
    delay = f" For an earlier step, write {token.text}_{{n-1}}." if token.text in at.scope.states else ""
    raise TwoReadingsError(
        f"{token.text}(…) has two readings, since '{token.text}' is a name of yours. Write {token.text}*(…) for a "
        f"product, or math.{token.text}(…) for the function.{delay}",
        f"{at.text[: token.start]} {as_stored}{at.text[token.end :]}",
    )


def mind_exponent(at: Cursor, start: int, natural: bool) -> None:
    """Refuse a factor or a divisor that may be meant as part of the exponent that began at the token `start`."""
    tokens = at.tokens[start : at.position]
    sign, after = at.next, at.peek(1)
    if sign.text not in ("*", "/") or len(tokens) != 1 + (signed := tokens[0].text in ("+", "-")):
        return
    power = at.typed(tokens)
    typed = at.text[sign.start]
    numbers = tokens[-1].kind == after.kind == "number"
    as_stored = _bracketed(at.text, tokens[0], tokens[-1])
    is_one = tokens[-1].kind == "number" and not signed and float(tokens[0].text) == 1  # which nobody means as a power
    if sign.text == "/" and (is_one or (numbers and (signed or typed in "⁄∕"))):
        rest = after.text if after.kind in ("name", "number") else "…"
        raise TwoReadingsError(
            f"…^{power}{typed}{rest} has two readings. Write …^({power}/{rest}) for a root, or (…^{power})/{rest}.",
            as_stored,
        )
    if signed and natural:
        raise TwoReadingsError(
            f"e^{power}{sign.text}… has two readings. Write exp({power}{sign.text}…) or exp({power}){sign.text}….",
            as_stored,
        )
