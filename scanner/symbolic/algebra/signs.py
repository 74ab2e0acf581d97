"""Prove the sign of an expression from what is known to be positive, and drop what that makes needless.

A fact that is linear in a symbol is put in its place, with a new positive symbol for the margin. The sign is proved if
all the terms then have it. Random values only ever serve to give up early.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import sympy

from scanner.runtime.process import GaveUpError
from scanner.symbolic.algebra.elimination import coefficients
from scanner.symbolic.algebra.tidying import condition, irreducible_factors, masked, powers_of, product, size
from scanner.symbolic.algebra.translation import to_expression

NEVER = [sympy.S.NegativeOne]
_LONGEST = 120  # operations in an expression whose terms are still multiplied out
_TRIES, _DEPTH = 24, 2  # substitutions for one proof, and facts in one substitution
_SAMPLES = 2000
_PER_DIVISOR = 2  # operations that it is worth to clear a condition of a fraction


def _known_sign(expr: Any) -> int:
    return 1 if expr.is_positive else -1 if expr.is_negative else 0


def _sign_of_terms(polynomial: Any) -> int:
    symbols = list(sympy.ordered(polynomial.free_symbols))
    signs = {
        (1 if number > 0 else -1) * prod(_known_sign(x) for x, power in zip(symbols, powers, strict=True) if power % 2)
        for powers, number in sympy.ring(symbols, sympy.QQ)[0](polynomial).terms()
    }
    return signs.pop() if len(signs) == 1 else 0


def _about_a_root(expr: Any) -> tuple[int, int, Any] | None:
    """Return for p + q√s the signs of p and of q, and p² - q²s."""
    plain, masks = masked(expr)
    roots = [mask for mask, part in masks.items() if part.is_Pow and part.exp == sympy.S.Half]
    if len(roots) != 1 or len(terms := coefficients(plain, roots[0]) or []) != 2 or terms[1] == 0:
        return None
    q, p = (term.xreplace(masks) for term in terms)
    return evident_sign(p), evident_sign(q), p**2 - q**2 * masks[roots[0]].base


def _sign_of_factor(factor: Any, masks: dict[Any, Any]) -> int:
    if sign := _sign_of_terms(factor):
        return sign
    if not (parts := _about_a_root(factor.xreplace(masks))):
        return 0
    return {1: parts[0], -1: parts[1], 0: 0}[evident_sign(parts[2])]


@cache
def evident_sign(expr: Any) -> int:
    """Return the sign that follows from those of the symbols alone, or 0. A square counts as positive."""
    if expr.is_number:
        return _known_sign(expr)
    plain, masks = masked(expr)
    if plain.has(sympy.I, sympy.nan, sympy.zoo):
        return 0
    odd = (base for base, power in powers_of(sympy.together(plain)) if power % 2)
    return prod(evident_sign(base) if base.is_number else _sign_of_factor(base, masks) for base in odd)


def _substitutions(symbols: set[Any], facts: Sequence[Any], depth: int) -> Iterator[list[dict[Any, Any]]]:
    """Yield changes of variables under which `depth` of the facts hold by themselves."""
    margin = sympy.Symbol(f"#margin{depth}", positive=True)
    for index, fact in enumerate(facts):
        for symbol in sympy.ordered(symbols & fact.free_symbols):
            if len(terms := coefficients(fact, symbol) or []) != 2 or not (slope := evident_sign(terms[0])):
                continue
            bound = -terms[1] / terms[0]
            change = {symbol: bound / (1 + margin) if slope * _known_sign(symbol) < 0 else bound + slope * margin}
            rest = [condition(other.xreplace(change)) for other in facts[index + 1 :]] if depth > 1 else []
            further = _substitutions(symbols | fact.free_symbols, rest, depth - 1) if depth > 1 else [[]]
            yield from ([change, *more] for more in further)


def _takes_both_signs(expr: Any, facts: Sequence[Any]) -> bool:
    chance, symbols = np.random.default_rng(0), set().union(*(part.free_symbols for part in (expr, *facts)))
    known = {
        x.name: (_known_sign(x) or chance.choice([1, -1], _SAMPLES)) * np.exp(1.5 * chance.normal(size=_SAMPLES))
        for x in sympy.ordered(symbols)
    }
    try:
        values, *others = (to_expression(part).evaluate(known) + np.zeros(_SAMPLES) for part in (expr, *facts))
    except GaveUpError:
        return True
    there = values[np.all([np.isfinite(values), *(fact > 0 for fact in others)], axis=0)]
    return bool((there > 0).any() and (there < 0).any())


@cache
def sign_given(expr: Any, facts: tuple[Any, ...] = ()) -> int:
    """Return the sign that `expr` has wherever all the `facts` are positive, or 0 if none can be proved."""
    if size(expr) > _LONGEST or _takes_both_signs(expr, facts):
        return 0
    if sign := evident_sign(expr):
        return sign
    usable = [fact for fact in facts if size(fact) <= _LONGEST / 2]
    if sign := next((sign for fact in usable for sign in (1, -1) if sympy.expand(expr - sign * fact) == 0), 0):
        return sign
    ways = (way for depth in range(1, _DEPTH + 1) for way in _substitutions(expr.free_symbols, usable, depth))
    for way in islice(ways, _TRIES):
        changed = expr
        for change in way:
            changed = changed.xreplace(change)
        if size(changed) <= 2 * _LONGEST and (sign := evident_sign(changed)):
            return sign
    return 0


def _squared_out(factor: Any) -> Any:
    """Return something of the same sign as p + q√s that has no root, if p and q are known to differ in sign."""
    parts = _about_a_root(factor)
    return condition(parts[0] * parts[2]) if parts and parts[0] * parts[1] < 0 else factor


def _without_known_factors(expr: Any, facts: Sequence[Any]) -> Any:
    sign, rest = 1, list[tuple[Any, Any]]()
    for whole, _ in powers_of(expr):
        for base, _ in powers_of(_squared_out(whole)):
            known = evident_sign(base) if base.is_number else sign_given(base, tuple(facts))
            sign, rest = sign * (known or 1), rest + ([] if known else [(base, 1)])
    return product([(sympy.Integer(sign), 1), *rest])


def reduced(expr: Any, facts: Sequence[Any] = ()) -> Any:
    """Return what is left of a condition where the facts hold: 1 if it always holds, and -1 if it never does."""

    def cost(form: Any) -> tuple[bool, int]:
        powers = [part for part in form.atoms(sympy.Pow) if part.exp.is_Integer]
        divisors = sum(part.exp.is_negative and part.base.is_Add for part in powers)
        return bool(form.free_symbols), size(form) + _PER_DIVISOR * divisors

    cleared = sympy.Mul(*(condition(base) for base, power in irreducible_factors(expr) if power % 2))
    return min((_without_known_factors(form, facts) for form in dict.fromkeys([condition(expr), cleared])), key=cost)


def simplified(conditions: Sequence[Any], facts: Sequence[Any] = ()) -> list[Any]:
    """Return conditions without those that follow from the others and the facts, or NEVER if they cannot all hold."""
    kept = list(dict.fromkeys(reduced(one, facts) for one in conditions))
    for one in sorted(kept, key=size, reverse=True):
        index = kept.index(one)
        others = [other for other in (*kept[:index], *kept[index + 1 :]) if other.free_symbols]
        kept[index] = reduced(one, [*facts, *others]) if one.free_symbols else one
    return NEVER if any(one.is_nonpositive for one in kept) else [one for one in dict.fromkeys(kept) if one != 1]
