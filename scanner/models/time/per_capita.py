"""Compute the growth f/x of each state of a flow, which the exponential scheme needs at x = 0 too."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from scanner.formula.operations import apply
from scanner.models.definition import Formulas, Model

_RARE = 1e-6  # below this, 1 - exp(-x) and its kin have lost six digits
_STRAIGHT = 1e-5  # relative change of a derivative, within which its value halfway is the quotient to ten digits
_FASTEST = 700.0  # e-folds in a step; the factor must stay finite, so that a state of zero stays zero


class _Share(NamedTuple):
    value: Any
    quotient: Any = None  # value/x, where x could be taken out of it
    regular: bool = True  # surely finite at x = 0


def _combine(function: str, parts: list[_Share], xp: Any) -> _Share:
    values, quotients = [part.value for part in parts], [part.quotient for part in parts]
    has = [quotient is not None for quotient in quotients]
    regular = all(part.regular for part in parts) and function not in ("log", "log10", "log2", "sqrt", "cbrt")
    quotient = None
    if function in ("+", "-", "negate") and all(has):
        quotient = apply(function, quotients, xp)
    elif function == "where" and all(has[1:]):
        quotient = apply(function, [values[0], *quotients[1:]], xp)
    elif function == "*" and any(has):
        quotient = quotients[0] * values[1] if has[0] else values[0] * quotients[1]
    elif function == "/":
        quotient = quotients[0] / values[1] if has[0] else None
        regular &= not has[1]
    elif function == "^" and has[0]:
        quotient = quotients[0] * apply("^", [values[0], values[1] - 1], xp)
        regular &= isinstance(values[1], float) and values[1] >= 1
    return _Share(value=apply(function, values, xp), quotient=quotient, regular=regular)


def _factored(formulas: Formulas, values: dict[str, Any], state: str, xp: Any) -> _Share:
    known = {name: _Share(x, 1.0 if name == state else None) for name, x in (values | formulas.arrays()).items()}

    def leaf(item: float | str) -> _Share:
        return known[item] if isinstance(item, str) else _Share(item, 0.0 if item == 0 else None)

    for name, formula in formulas.definitions.items():
        known[name] = formula.fold(leaf, lambda function, parts: _combine(function, parts, xp))
    return formulas.equations[state].fold(leaf, lambda function, parts: _combine(function, parts, xp))


def _divided(flow: Model, state: Sequence[Any], values: Sequence[Any], i: int) -> Any:
    """Return f/x by division. Near zero, the derivative halfway there stands for the quotient."""
    import jax
    import jax.numpy as jnp

    def rate(x: Any) -> Any:
        return jnp.asarray(flow.step([*state[:i], x, *state[i + 1 :]], values)[i], x.dtype)

    x = jnp.asarray(state[i], jnp.result_type(float, state[i]))
    zero, half = jnp.zeros_like(x), x / 2
    at_zero, derivative = jax.jvp(rate, (zero,), (jnp.ones_like(x),))
    _, halfway = jax.jvp(rate, (half,), (jnp.ones_like(x),))
    rare = (jnp.abs(x) < _RARE) & (at_zero == 0) & (jnp.abs(halfway - derivative) <= _STRAIGHT * jnp.abs(derivative))
    return jnp.where(rare, halfway, jnp.where(x == 0, jnp.inf, rate(x) / jnp.where(rare | (x == 0), 1, x)))


def per_capita(flow: Model, state: Sequence[Any], values: Sequence[Any], span: Any) -> list[Any]:
    """Return the growth of each state in e-folds over the time `span`."""
    import jax.numpy as jnp

    known = dict(zip([*flow.states, *flow.parameters], [*state, *values], strict=True))
    result = []
    for i, name in enumerate(flow.states):
        share = _factored(flow.formulas, known, name, jnp) if flow.formulas else _Share(None)
        growth = span * (_divided(flow, state, values, i) if share.quotient is None else share.quotient)
        safe = share.regular and share.quotient is not None
        result.append(growth if safe else jnp.where(growth > _FASTEST, _FASTEST, growth))
    return result
