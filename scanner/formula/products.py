"""Read products that are printed with no sign, and refuse those that have two readings."""

import re
from typing import NamedTuple

from scanner.errors import InputError, shorten
from scanner.formula.cursor import CLOSING, Cursor, Operations
from scanner.formula.names import GREEK
from scanner.formula.operations import ELEMENTARY, FUNCTIONS, Call, Expression
from scanner.formula.printing import show
from scanner.formula.references import subscripted
from scanner.formula.scope import splittings

_FORTRAN_NUMBER = re.compile(r"([0-9.]+)[dD]([-+]?[0-9]+)(?![\w.])")


class OpenEnd(NamedTuple):
    """This is a divisor or an exponent that has just ended. If a factor follows with no sign, it may belong to it."""

    sign: str
    operations: Operations


def _shown(operations: Operations) -> str:
    return shorten(show(Expression("", tuple(operations))))


def two_readings(end: OpenEnd, factor: Operations) -> InputError:
    """Return the error for a factor with no sign after an open end."""
    inside, alone = _shown([*end.operations, *factor, Call("*", 2)]), _shown(end.operations)
    outside = (alone if re.fullmatch(r"[\w.]+", alone) else f"({alone})") + _shown(["_", *factor, Call("*", 2)])[1:]
    if end.sign == "%":
        outside = f"{alone}){outside.removeprefix(f'({alone})').removeprefix(alone)}"
    return InputError(
        f"'{_shown(factor)}' may or may not be part of {'an exponent' if end.sign == '^' else 'a divisor'}. "
        f"Write …{end.sign}({inside}) or {'(' * (end.sign == '%')}…{end.sign}{outside}."
    )


def allow_unsigned_product(at: Cursor) -> None:
    """Refuse the next token as a factor with no sign, if something else was probably meant."""
    found, before = at.next, at.last
    if found.kind == "number" and before.kind == "number":
        raise InputError(f"an operator is missing before '{found.text}'. Write a number with no spaces in it.")
    if found.kind == "number":
        raise InputError(f"an operator is missing before '{found.text}'. Write * for a product, or ^ for a power.")
    if at.printed:
        return
    if "\n" in found.space:
        raise InputError(f"an operator is missing before '{found.text}', at the start of a line.")
    if before.kind == "number" and (number := _FORTRAN_NUMBER.match(at.text, before.start)):
        product = f", or {number[1]}*{number[0][len(number[1]) :]} for a product" * at.scope.knows(found.text)
        raise InputError(f"{number[0]} looks like a number of Fortran's. Write {number[1]}e{number[2]}{product}.")


def split_product(at: Cursor) -> None:
    """Split the next token into factors, if it is an unknown name such as ax."""
    token, scope = at.next, at.scope
    called = at.peek(1).text in CLOSING
    if token.origin == "library" or token.text in FUNCTIONS or not (at.printed or scope.is_closed):
        return
    name, step = subscripted(at, token)
    if not scope.is_free(name) or scope.unindexed(name) or scope.delay(name):
        return
    parts = scope.factors(name) or scope.factors(re.sub("_(?=[0-9])", "", name)) if at.printed else []
    if not parts and scope.is_closed and not (called and name.lower() in FUNCTIONS):
        parts = _only_reading(at, name, called)
    if len(parts) > 1:
        pieces = [token._replace(text=part, subscript="", space="") for part in parts]
        pieces[0] = pieces[0]._replace(space=token.space)
        pieces[-1] = pieces[-1]._replace(subscript=step)
        at.tokens[at.position : at.position + 1] = pieces


def _only_reading(at: Cursor, word: str, called: bool) -> list[str]:
    """Return the factors of a word, of which the last may be a function or the base e, or none if it has none."""
    scope = at.scope
    if word.rstrip("0123456789_") in GREEK or word in ("Pi", "PI"):
        return []
    names = scope.names() - ({"e"} if scope.is_free("e") else set())
    is_base = at.peek(1).text == "^" and "e" not in names
    ways = splittings(word, names)
    for ending in sorted(ELEMENTARY.keys() - names) if called else ["e"] if is_base else []:
        if word.endswith(ending):
            ways += [[*way, ending] for way in splittings(word.removesuffix(ending), names)]
    if len(ways) > 1:
        raise InputError(f"'{shorten(word)}' has two readings. Write {'*'.join(ways[0])} or {'*'.join(ways[1])}.")
    if ways and len(ways[0]) > 1 and ways[0][-2] in scope.states and ways[0][-1] in ("n", "t"):
        *first, index = ways[0]
        raise InputError(
            f"'{shorten(word)}' has two readings. For the state at step {index}, write {'*'.join(first)}. "
            f"For a product, write {'*'.join(ways[0])}."
        )
    return ways[0] if ways else []
