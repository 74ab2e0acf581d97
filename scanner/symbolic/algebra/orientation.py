"""Turn each bracket and logarithm so that it is positive at the job's own values: δ - γ, not γ - δ."""

from collections.abc import Mapping
from typing import Any

import sympy

from scanner.symbolic.algebra.tidying import powers_of, product, size


def _turned(base: Any, typical: Mapping[Any, Any]) -> tuple[int, Any]:
    """Return a sign, and what it multiplies."""
    if not (base.is_Add or isinstance(base, sympy.log)) or not base.xreplace(typical).evalf().is_negative:
        return 1, base
    return -1, -base if base.is_Add else sympy.log(1 / base.args[0], evaluate=False)


def _inside(base: Any, typical: Mapping[Any, Any]) -> Any:
    if base.is_Add:
        return sympy.Add(*(_term(term, typical) for term in base.args))
    return base.func(*(oriented(part, typical) for part in base.args)) if base.args else base


def _powers(expr: Any, typical: Mapping[Any, Any]) -> tuple[Any, list[tuple[Any, Any]]]:
    number, rest = expr.as_coeff_Mul()
    turned = [(*_turned(base, typical), power) for base, power in powers_of(rest)]
    signs = sympy.Mul(*(sympy.Integer(sign) ** power for sign, _, power in turned))
    return number * signs, [(base, power) for _, base, power in turned]


def _term(expr: Any, typical: Mapping[Any, Any]) -> Any:
    """Orient one term of a sum, where a minus sign stays in front."""
    number, powers = _powers(expr, typical)
    whole = product([(abs(number), 1), *((_inside(base, typical), power) for base, power in powers)])
    return -whole if number.is_negative else whole


def oriented(expr: Any, typical: Mapping[Any, Any]) -> Any:
    """Return `expr` with its brackets turned. A minus sign that is left over goes into the longest difference."""
    if expr.is_Add:
        return _inside(expr, typical)
    number, powers = _powers(expr, typical)
    odd = [i for i, (base, power) in enumerate(powers) if base.is_Add and power % 2 and not base.is_positive]
    if number.is_negative and odd:
        longest = max(odd, key=lambda i: size(powers[i][0]))
        number, powers[longest] = -number, (-powers[longest][0], powers[longest][1])
    whole = product([(abs(number), 1), *((_inside(base, typical), power) for base, power in powers)])
    return sympy.sign(number) * whole
