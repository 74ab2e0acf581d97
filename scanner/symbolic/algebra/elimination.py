"""Solve the equations of a fixed point by eliminating one state after another, as one would by hand."""

from collections.abc import Iterator
from typing import Any

import sympy

from scanner.symbolic.algebra.tidying import irreducible_factors, masked, product, size, tidy

_SHORT_ROOT = 45  # operations in a root of a quadratic that is still worth writing out


def _unwrapped(equation: Any, unknowns: set[Any]) -> Any:
    """Turn a·exp(h) = b into h = log(b/a), and likewise for a logarithm or a power."""
    plain, masks = masked(equation)
    inner = [mask for mask, part in masks.items() if part.free_symbols & unknowns]
    is_alone = len(inner) == 1 and not plain.free_symbols & unknowns
    if not (is_alone and plain.is_polynomial(inner[0]) and sympy.degree(plain, inner[0]) == 1):
        return equation
    slope, offset = sympy.Poly(plain, inner[0]).all_coeffs()
    part, value = masks[inner[0]], tidy((-offset / slope).xreplace(masks))
    if isinstance(part, sympy.exp):
        return part.args[0] - sympy.log(value)
    if isinstance(part, sympy.log):
        return part.args[0] - sympy.exp(value)
    return part.base - value ** (1 / part.exp) if part.is_Pow and not part.exp.free_symbols & unknowns else equation


def alternatives(equation: Any, unknowns: set[Any]) -> list[Any]:
    """Return the factors of which one must vanish for the equation to hold. The unknowns themselves are not zero."""
    found = []
    for base, power in irreducible_factors(equation):
        if power > 0 and base.free_symbols & unknowns and not (base.is_Symbol or base.is_positive or base.is_negative):
            simpler = _unwrapped(base, unknowns)
            if simpler == base:
                found.append(base)
            elif not simpler.has(sympy.I, sympy.zoo):
                found += alternatives(simpler, unknowns)
    return found


def coefficients(equation: Any, unknown: Any) -> list[Any] | None:
    """Return the coefficients from the highest power down, or None if this is no polynomial in `unknown`."""
    plain, masks = masked(equation)
    if any(part.has(unknown) for part in masks.values()) or not plain.is_polynomial(unknown):
        return None
    return [part.xreplace(masks) for part in sympy.Poly(plain, unknown).all_coeffs()]


def polynomial_roots(terms: list[Any]) -> list[Any]:
    """Return the roots of a linear or a quadratic polynomial."""
    if len(terms) == 2:
        return [tidy(-terms[1] / terms[0])]
    a, b, c = terms if not terms[0].could_extract_minus_sign() else (-term for term in terms)
    parts = irreducible_factors(b * b - 4 * a * c)
    outside = product([(base, power // 2) for base, power in parts if not base.is_Number])
    root = outside * sympy.sqrt(product([(base, power if base.is_Number else power % 2) for base, power in parts]))
    return [tidy((tidy(-b) + sign * root) / tidy(2 * a)) for sign in (1, -1)]


def _best_move(equations: list[Any], unknowns: list[Any]) -> tuple[Any, Any, list[Any]] | None:
    """Choose an equation, an unknown, and its values.

    A quadratic is solved only in one unknown, and if that is short.
    """
    moves = []
    for equation in equations:
        present = [unknown for unknown in unknowns if equation.has(unknown)]
        for unknown in present:
            terms = coefficients(equation, unknown) or []
            if len(terms) == 2 or (len(terms) == 3 and len(present) == 1):
                values = polynomial_roots(terms)
                if len(terms) == 2 or size(values[0]) <= _SHORT_ROOT:
                    divides = bool(terms[0].free_symbols & set(unknowns))
                    rank = len(terms), len(present) > 1, divides, -unknowns.index(unknown), size(values[0])
                    moves.append((rank, (equation, unknown, values)))
    return min(moves, key=lambda move: move[0])[1] if moves else None


def eliminate_states(equations: list[Any], unknowns: list[Any]) -> Iterator[tuple[dict[Any, Any], list[Any]]]:
    """Yield each solution with no unknown at zero, as the eliminated states' values and the equations of the others."""
    reduced: list[Any] = []
    for index, equation in enumerate(equations):
        if any(base == 0 for base, _ in irreducible_factors(equation)):
            continue
        ways = alternatives(equation, set(unknowns))
        if len(ways) != 1:
            for way in ways:
                yield from eliminate_states([*reduced, way, *equations[index + 1 :]], unknowns)
            return
        reduced += ways
    if not (move := _best_move(reduced, unknowns)):
        yield {}, reduced
        return
    equation, unknown, values = move
    for value in values:
        rest = [other.xreplace({unknown: value}) for other in reduced if other is not equation]
        for found, unsolved in eliminate_states(rest, [other for other in unknowns if other != unknown]):
            solved = tidy(value.xreplace(found))
            if solved != 0 and not solved.has(sympy.nan, sympy.zoo, sympy.I):
                yield found | {unknown: solved}, unsolved
