"""Write expressions as a person would: factored, and without what has a known sign."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from math import prod
from typing import Any

import sympy

_MOST_TERMS = 40  # of a polynomial that is worth factoring; longer ones take minutes, and are no easier to read
_FEW_TERMS = 12  # with more, only the groupings that look best are factored


def size(expr: Any) -> int:
    return int(sympy.count_ops(expr))


def is_root(expr: Any) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Rational and not expr.exp.is_Integer)


def masked(expr: Any) -> tuple[Any, dict[Any, Any]]:
    """Put a symbol in place of each function and root, so that algebra leaves them whole, and return those too."""
    masks: dict[Any, Any] = {}

    def walk(part: Any) -> Any:
        if part.is_Function or part.is_NumberSymbol or (part.is_Pow and not part.exp.is_Integer):
            # SymPy doubts that of an exponential or a root whose argument it cannot prove to be real.
            positive = part.is_positive or is_root(part) or isinstance(part, sympy.exp)
            return masks.setdefault(part, sympy.Symbol(f"#{len(masks)}", positive=positive or None))
        return part.func(*map(walk, part.args)) if part.args else part

    return walk(expr), {mask: part for part, mask in masks.items()}


def _grouped(terms: Iterable[Any], key: Callable[[Any], Any]) -> list[Any]:
    groups = defaultdict(list)
    for term in terms:
        groups[key(term)].append(term)
    return [sympy.Add(*group) for group in groups.values()]


@cache
def _gathered(total: Any) -> Any:
    """Return the shortest way to group a polynomial by the powers of one of its symbols."""
    if not total.is_Add or any(part.is_Add for term in total.args for part, _ in powers_of(term)):
        return total
    ways = [_grouped(total.args, partial(_degree, symbol)) for symbol in sympy.ordered(total.free_symbols)]
    ways = [groups for groups in ways if 1 < len(groups) < len(total.args)]
    if len(total.args) > _FEW_TERMS:
        ways = sorted(ways, key=lambda groups: sum(size(sympy.factor_terms(group)) for group in groups))[:2]
    best = min([total, *(sympy.Add(*map(_factored, groups)) for groups in ways)], key=size)
    if best is total or not best.is_Add:
        return best
    return sympy.Add(*(product([(_gathered(base), power) for base, power in powers_of(term)]) for term in best.args))


def _degree(symbol: Any, term: Any) -> Any:
    return dict(powers_of(term)).get(symbol, 0)


def powers_of(expr: Any) -> Iterator[tuple[Any, Any]]:
    for part in sympy.Mul.make_args(expr):
        yield part.args if part.is_Pow and part.exp.is_Integer else (part, 1)


def product(powers: list[tuple[Any, Any]]) -> Any:
    """Multiply some powers. A minus sign goes into a bracket, if there is a difference to turn round."""
    number = sympy.Mul(*(base**power for base, power in powers if base.is_Number))
    rest = [(base, power) for base, power in powers if not base.is_Number]
    odd = [i for i, (base, power) in enumerate(rest) if base.is_Add and power % 2 and not base.is_positive]
    if number.is_negative and odd:
        minuses = {i: sum(term.could_extract_minus_sign() for term in rest[i][0].args) for i in odd}
        turned = max(odd, key=lambda i: minuses[i] / len(rest[i][0].args))
        number, rest[turned] = -number, (-rest[turned][0], rest[turned][1])
    return _times(number, sympy.Mul(*(base**power for base, power in rest)))


def _times(factor: Any, whole: Any) -> Any:
    """Multiply without expanding, since SymPy would multiply a number into a bracket."""
    would_expand = whole.is_Add and factor.is_Number and factor != 1
    return sympy.Mul(factor, whole, evaluate=False) if would_expand else factor * whole


def _is_prime(polynomial: Any) -> bool:
    """Tell whether a polynomial is irreducible along one line, which proves it so much faster than factoring."""
    t, chance = sympy.ring("t", sympy.QQ)[1], random.Random(0)
    line = [chance.randint(1, 30) * t + chance.randint(1, 30) for _ in polynomial.ring.gens]
    along: Any = sum(number * prod(map(pow, line, powers)) for powers, number in polynomial.terms())
    found = along.factor_list()[1] if along.degree() == max(map(sum, polynomial.monoms())) else []
    return len(found) == 1 and found[0][1] == 1


@cache
def _factored(polynomial: Any) -> Any:
    if not polynomial.is_Add:
        return polynomial
    expanded = sympy.ring(list(sympy.ordered(polynomial.free_symbols)), sympy.QQ)[0](polynomial)
    if len(expanded) > _MOST_TERMS:
        return polynomial
    if len(expanded) < 2:
        return expanded.as_expr()
    number = expanded.content() if expanded.LC > 0 else -expanded.content()
    shared = expanded.ring({tuple(map(min, zip(*expanded.monoms(), strict=True))): number})
    rest = expanded.quo_term(shared.LT)
    parts = [(rest, 1)] if _is_prime(rest) else rest.factor_list()[1]
    number = shared * (rest.LC / prod(part.LC**power for part, power in parts))
    return _times(number.as_expr(), sympy.Mul(*(part.as_expr() ** power for part, power in parts)))


@cache
def irreducible_factors(expr: Any) -> tuple[tuple[Any, Any], ...]:
    plain, masks = masked(expr)
    if plain.has(sympy.I, sympy.nan, sympy.zoo):
        return ((expr, 1),)
    found: dict[Any, Any] = defaultdict(int)
    for base, power in powers_of(sympy.together(plain)):
        for part, times in powers_of(_factored(base)):
            found[part] += power * times
    return tuple((_gathered(base).xreplace(masks), power) for base, power in found.items() if power)


def _summands(expr: Any) -> list[Any]:
    """Return the terms, multiplied out, except for denominators and powers."""
    if expr.is_Add:
        return [term for part in expr.args for term in _summands(part)]
    terms = [sympy.S.One]
    for part in sympy.Mul.make_args(expr):
        opened = part.is_Add and len(terms) <= _MOST_TERMS
        terms = [term * other for other in (_summands(part) if opened else [part]) for term in terms]
    return terms


def _denominators(term: Any) -> Any:
    return term.is_Number or frozenset(base for base, power in powers_of(term) if power < 0 and base.is_Add)


def _termwise(expr: Any) -> Any:
    """Put only the terms that share a denominator over it, as in 1 + δ(r - αxy/(1 + bx)²)."""
    groups = [product(list(irreducible_factors(group))) for group in _grouped(_summands(expr), _denominators)]
    number, rest = sympy.Add(*groups).as_coeff_Add()
    plain, masks = masked(rest)
    return number + sympy.factor_terms(plain, clear=False).xreplace(masks)


@cache
def tidy(expr: Any) -> Any:
    return min(product(list(irreducible_factors(expr))), _termwise(expr), expr, key=size)


def _sign_alike(base: Any) -> Any:
    """Return something simpler of the same sign: u - 1 for log(u)."""
    if isinstance(base, sympy.log):
        return condition(base.args[0] - 1)
    is_one_and_term = base.is_Add and len(base.args) == 2 and abs(base.args[0]) == 1
    if is_one_and_term and isinstance(power := -base.args[0] * base.args[1], sympy.exp):
        return condition(-base.args[0] * power.args[0])
    return base


def _signed(powers: Any) -> tuple[int, list[tuple[Any, Any]]]:
    """Return the sign of the factors whose sign is known, and the others."""
    sign, rest = 1, []
    for base, power in powers:
        plain = masked(base)[0]
        if base.is_negative or plain.is_negative:
            sign *= (-1) ** (power % 2)
        elif not (base.is_positive or plain.is_positive):
            rest.append((base, power))
    return sign, rest


def _both_ways(expr: Any) -> list[Any]:
    """Return `expr` fully factored, and with only what stands before its terms taken out."""
    plain, masks = masked(expr)
    return [irreducible_factors(expr), list(powers_of(sympy.factor_terms(plain).xreplace(masks)))]


def _given(powers: list[tuple[Any, Any]], facts: Iterable[Any]) -> list[tuple[Any, Any]]:
    signs = {sympy.expand(sign * fact): sympy.Integer(sign) for fact in facts for sign in (1, -1)}
    known = {base: signs.get(sympy.expand(base), base) for base, _ in powers if signs and size(base) < _MOST_TERMS}
    return [(known.get(base, base), power) for base, power in powers]


def condition(expr: Any, facts: Iterable[Any] = ()) -> Any:
    """Return a simpler expression that is positive where `expr` is, provided that all `facts` are."""
    ways = []
    for powers in _both_ways(expr):
        sign, rest = _signed(_given(powers, facts))
        odd = [(_sign_alike(base), 1 if power > 0 else -1) for base, power in rest if power % 2]
        odd = odd if any(power > 0 for _, power in odd) else [(base, 1) for base, _ in odd]
        ways.append(product([(sympy.Integer(sign), 1), *odd]))
    return min(ways, key=lambda way: (bool(way.free_symbols), size(way)))


def vanishing(expr: Any) -> tuple[Any, Any]:
    """Return what is zero where `expr` is, and the rest of `expr`."""
    ways = []
    for powers in _both_ways(expr):
        sign, rest = _signed(powers)
        ways.append(product([(sympy.Integer(sign), 1), *((_sign_alike(base), 1) for base, power in rest if power > 0)]))
    best = min(ways, key=lambda way: (bool(way.free_symbols), size(way)))
    return best, expr / best if best != 0 else sympy.S.One
