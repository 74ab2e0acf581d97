"""Decide what a name in a formula refers to: a constant, a parameter, or a state at some step."""

import math
import re

from scanner import limits
from scanner.errors import InputError, shorten, suggest
from scanner.formula.cursor import CLOSING, Cursor
from scanner.formula.names import canonical
from scanner.formula.operations import ELEMENTARY, FUNCTIONS
from scanner.formula.scope import lag_name
from scanner.formula.tokens import Token

_COMMON_FUNCTIONS = "exp log log2 log10 sqrt cbrt abs sign floor ceil round mod min max where gamma erf".split()  # noqa: SIM905
_IN_TIME = "Under [definitions] it can depend on time, and a list under [parameters] gives a value for each step."
STEP = re.compile(r"([^\W\d]\w*)([-+][0-9]{1,6})?")  # n, or n-1


def in_order(index: str) -> str:
    """Return n+1 for 1+n, and n-1 for -1+n, which is how Mathematica prints them."""
    match = re.fullmatch(r"(-?)([0-9]{1,6})\+([^\W\d]\w*)", index)
    return f"{match[3]}{match[1] or '+'}{match[2]}" if match else index


def subscripted(at: Cursor, token: Token) -> tuple[str, str]:
    """Return the name, and the part of its subscript that counts steps: x_1 and n-1 for x_{1,n-1}."""
    *labels, last = token.subscript.split(",") if token.subscript else [""]
    step = STEP.fullmatch(last := in_order(last))
    whole = "_".join(filter(None, [token.text, *labels, last]))
    if not (step and at.scope.is_index(step[1])) or at.scope.knows(whole):
        labels, last = [*labels, last], ""
    if not (label := "".join(labels)):
        return token.text, last
    if not label.isalnum():
        raise InputError(f"the subscript of {at.typed([token])} is neither a label nor a step such as n-1.")
    spellings = canonical(f"{token.text}_{label}"), canonical(token.text + label)
    return next(filter(at.scope.knows, spellings), spellings[0]), last


def subscripted_table(at: Cursor, token: Token) -> str:
    """Return the name of the table of values that `token` refers to, or "" if it is none."""
    name, _ = subscripted(at, token)
    return name if name in (at.scope.tables or ()) and token.origin != "library" else ""


def reference(at: Cursor, token: Token) -> float | str:
    """Return the number or the name that `token` refers to, and take a bracket after it that holds its step."""
    scope = at.scope
    if token.origin == "library":
        if token.text.lower() not in ("pi", "e"):
            raise InputError(f"'{at.typed([token])}' is not among the functions. {suggest(token.text, ELEMENTARY)}")
        return getattr(math, token.text.lower())
    if token.text == "pi" or (token.text in ("Pi", "PI") and not token.origin and scope.is_free(token.text)):
        return math.pi
    name, step = subscripted(at, token)
    if base := scope.unindexed(name):
        name, step = base, _lowered_step(at, name)
    elif not step and at.next.text in CLOSING:
        step = _bracketed_step(at, name)
    if step and not scope.varies(name):
        raise InputError(f"'{name}' is not a state, so it has no index. {_IN_TIME}")
    if step:
        return _at_step(at, name, step)
    if scope.present and (name in scope.states or name == scope.time):
        raise InputError(
            f"beside keys that are not {name}(n+1), a bare '{name}' could be at either step. Shift the indices."
        )
    if delay := scope.delay(name):
        return _delayed(at, *delay)
    if name not in scope.states and name not in scope.definitions and name.endswith("_") and at.next.text == "(":
        raise InputError(f"write a subscript in braces, as in {name}{{n-1}}.")
    return name


def _lowered_step(at: Cursor, name: str) -> str:
    sign, number = at.next, at.peek(1)
    if sign.text in ("+", "-") and number.text.isdecimal() and not sign.space and not number.space:
        base, _, letter = name.rpartition("_")
        raise InputError(
            f"{name}{sign.text}{number.text} has two meanings. Write {base}_{{{letter}{sign.text}{number.text}}} for "
            f"another step, or {name} {sign.text} {number.text} with spaces."
        )
    return name.rpartition("_")[2]


def _bracketed_step(at: Cursor, name: str) -> str:
    """Return the step in the next bracket, or "" if that is a factor. A bracket that could be either is refused."""
    scope, bracket = at.scope, at.bracket()
    inside, typed = bracket[1:-1], at.typed(bracket)
    if reordered := _reordered_step(at, name, bracket):
        at.position += len(bracket)
        return reordered
    step = STEP.fullmatch("".join(token.text for token in inside))
    counts = bool(inside) and scope.is_index(inside[0].text) and not inside[0].subscript
    if step and counts and scope.varies(name) and scope.only_counts(step[1]):
        at.position += len(bracket)
        return step[0]
    if step and counts and scope.varies(name):
        raise InputError(
            f"{name}{typed} has two meanings, since '{step[1]}' has a value. Write {name}_{{{step[0]}}} for that "
            f"step, or {name}*{typed} for a product."
        )
    if counts and scope.only_counts(inside[0].text) and name in scope.states:
        raise InputError(
            f"a delay is a whole number that is written out, as in {name}({inside[0].text}-2). Got {name}{typed}."
        )
    if step and counts and scope.only_counts(step[1]) and scope.valued is not None and not step[2]:
        parts = scope.factors(name)
        fix = f"Write {'*'.join(parts)}{typed}." if len(parts) > 1 else _IN_TIME
        if not (at.printed and len(parts) > 1):
            raise InputError(f"'{shorten(name)}' is not a state, so it has no index. {fix}")
    if name in scope.states and len(inside) == 1 and inside[0].kind == "number":
        raise InputError(f"{name}{typed} looks like an entry of a vector. Give each state a name and an equation.")
    if name in scope.definitions and all(token.kind == "name" or token.text == "," for token in inside):
        raise InputError(f"a definition takes no arguments. Write {name} alone, and make one for each use.")
    if not (at.printed or at.next.space):
        _allow_bracket_as_factor(at, name, bracket)
    return ""


def _reordered_step(at: Cursor, name: str, bracket: list[Token]) -> str:
    """Return the step in a bracket such as [1 + n], or "" if that is a factor."""
    scope = at.scope
    index = "".join(token.text for token in bracket[1:-1])
    step = STEP.fullmatch(in_order(index))
    if not step or step[0] == index or not (scope.varies(name) and scope.is_index(step[1])):
        return ""
    if not scope.knows(step[1]):
        return step[0]
    square, counts = at.next.text == "[", scope.only_counts(step[1])
    if at.printed or at.next.space or not (square or counts):
        return ""
    if square and counts:
        return step[0]
    raise InputError(
        f"{name}{at.typed(bracket)} has two readings. Write {name}_{{{step[0]}}} for that step, or "
        f"{name}*{at.typed(bracket)} for a product."
    )


def _allow_bracket_as_factor(at: Cursor, name: str, bracket: list[Token]) -> None:
    """Refuse a bracket straight after a name, unless it can only be a factor."""
    scope = at.scope
    typed, short = at.typed(bracket), shorten(name)
    if not (scope.is_closed and scope.knows(name)):
        raise InputError(_not_a_function(at, name, typed))
    inside = [token.text for token in bracket[1:-1]]
    if (step := STEP.fullmatch("".join(inside))) and scope.is_free(step[1]) and scope.varies(name):
        if not scope.factors(step[1]):
            raise InputError(
                f"'{step[1]}' has no value. If it counts the steps, write {short}(n{step[2] or ''}) for {short}{typed}."
            )
    elif name in scope.definitions:
        raise InputError(
            f"{short}{typed} has two readings. For a product, write {short}*{typed}. For {short} at another argument, "
            "make another definition."
        )
    elif len(inside) == 1 and scope.varies(inside[0]):
        raise InputError(
            f"{short}{typed} has two readings. For a product, write {short}*{typed}. For a function of {inside[0]}, "
            "give its formula under [definitions]."
        )


def _not_a_function(at: Cursor, name: str, bracket: str) -> str:
    similar = suggest(name, [other for other in FUNCTIONS if other != name])
    if name == "gamma":
        return f"'γ' has no value. Give it one, or write gamma{bracket} for the gamma function."
    if any(map(str.isdigit, name)) or not similar.startswith("Did"):  # log3 is no slip for log
        similar = f"The functions are {', '.join(_COMMON_FUNCTIONS)}, and the trigonometric and hyperbolic ones."
    if at.scope.is_closed:
        return f"'{shorten(name)}' is not a function, and has no value." + (f" {similar}" if len(name) > 2 else "")
    hint = similar if len(name) > 2 and not at.scope.knows(name) else f"For a product, write {name}*{bracket}."
    return f"'{shorten(name)}' is not a function. {hint}"


def _at_step(at: Cursor, name: str, step: str) -> str:
    match = STEP.fullmatch(step)
    assert match
    back = at.scope.present - int(match[2] or 0)
    if not back:
        return name
    if at.scope.flow:
        raise InputError("a flow cannot have delays. Write its steps as a map, under [equations].")
    if name not in at.scope.states:
        raise InputError(f"only a state can be delayed. Write the formula of '{name}' with the delayed states.")
    if back < -1:
        raise InputError(f"{name} at {step} lies beyond the next step.")
    return _delayed(at, name, back)


def _delayed(at: Cursor, state: str, back: int) -> str:
    if back >= limits.STATES:
        raise InputError(f"each step of a delay adds a state, and a map has at most {limits.STATES}.")
    at.delays.append((state, back))
    return lag_name(state, back) if back > 0 else at.scope.next_name(state)
