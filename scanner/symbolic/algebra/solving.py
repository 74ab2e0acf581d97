"""Solve a boundary of stability for a parameter."""

from typing import Any, NamedTuple

import sympy

from scanner.symbolic.algebra.elimination import coefficients, polynomial_roots
from scanner.symbolic.algebra.signs import NEVER, evident_sign, simplified
from scanner.symbolic.algebra.tidying import irreducible_factors, masked, size, tidy, vanishing

_SHORT = 70  # operations in a threshold that is worth showing


class Zeros(NamedTuple):
    values: list[Any]  # all that have the parameter's sign
    needs: list[Any]  # what must be positive for them to be zeros


def _without_root(test: Any, axis: Any) -> tuple[Any, list[Any]]:
    """Return p² - q²s for p + q√s, and what must be positive for the two to vanish together."""
    plain, masks = masked(test)
    roots = [mask for mask, part in masks.items() if part.has(axis)]
    is_square_root = len(roots) == 1 and masks[roots[0]].as_base_exp()[1] == sympy.S.Half
    if not is_square_root or len(terms := coefficients(plain, roots[0]) or []) != 2:
        return test, []
    slope, offset = (term.xreplace(masks) for term in terms)
    return tidy(offset**2 - slope**2 * masks[roots[0]].base), [-offset / slope]


def factors_of(test: Any) -> list[Any]:
    """Return the factors of a test function that can vanish."""
    whole = vanishing(test)[0]
    found = [base for base, power in irreducible_factors(whole) if power > 0 and not evident_sign(base)]
    return [min(whole, *found, key=size)] if len(found) == 1 else found


def solved_for(test: Any, axis: Any) -> Zeros | None:
    """Return the values of `axis` at which `test` vanishes, or None if one of them has no short formula."""
    equation, needs = _without_root(vanishing(test)[0], axis)
    bases = [base for base, power in irreducible_factors(equation) if power > 0 and base.has(axis) and base != axis]
    pieces = [coefficients(base, axis) or [] for base in bases if not base.is_positive]
    if not all(2 <= len(terms) <= 3 and sum(map(size, terms)) <= 2 * _SHORT for terms in pieces):
        return None
    values = [value for terms in pieces for value in polynomial_roots(terms) if not (value * axis).is_negative]
    if not all(size(value) <= _SHORT and not value.has(sympy.I) for value in values):
        return None
    if (needs := simplified(needs)) == NEVER:
        return Zeros([], [])
    return Zeros([value for value in values if evident_sign(value * axis) >= 0], needs)


def as_far_as_solved(test: Any, axis: Any) -> Zeros:
    """Return the zeros of the whole test function, or else those of its factors that can be solved outright."""
    if whole := solved_for(test, axis):
        return whole
    each = (solved_for(factor, axis) for factor in factors_of(test))
    return Zeros([value for zeros in each if zeros and not zeros.needs for value in zeros.values], [])
