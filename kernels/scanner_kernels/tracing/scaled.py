"""Evaluate a step with every exponential held as mantissa·exp(power), so that its derivatives cannot overflow.

This is the shift of log-sum-exp, applied to each operation. The power is differentiated too. In exp(u)/(1 + exp(u)) the
two powers then cancel exactly, and what is left of the derivative has all its digits. It costs several more
exponentials, so only the cells that need it are run this way.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.tracing.graph import bound, evaluated, with_scalar_results
from scanner_kernels.tracing.values import Step

LOW_POWER = 4  # up to this integer power, a bounded state does not overflow
_SATURATED = 115.0  # to exp or tanh, e¹¹⁵ is as good as infinite, and its fifth power is still finite
_PIECEWISE_CONSTANT = ("floor", "ceil", "round", "sign", "lt", "le", "gt", "ge", "eq", "ne", "is_finite")


class Scaled(NamedTuple):
    mantissa: Any
    power: Any = None  # None for a plain number
    flat: Any = False  # whether it is constant near this state; a Python bool if that is known while tracing


def _plain(x: Scaled, cap: float | None = None) -> Any:
    if x.power is None:
        return x.mantissa
    root = jnp.exp(0.5 * (x.power if cap is None else jnp.where(x.power > cap, cap, x.power)))
    return x.mantissa * root * root


def _power_of(x: Scaled) -> Any:
    return jnp.zeros_like(x.mantissa) if x.power is None else x.power


def _select(test: Any, yes: Scaled, no: Scaled) -> Scaled:
    power = None if yes.power is None and no.power is None else jnp.where(test, _power_of(yes), _power_of(no))
    flat = yes.flat if yes.flat is no.flat else jnp.where(test, yes.flat, no.flat)
    return Scaled(jnp.where(test, yes.mantissa, no.mantissa), power, flat)


def _add(x: Scaled, y: Scaled) -> Scaled:
    # The copies keep a product in a power from being fused into the differences, one of which must be exactly zero.
    first, second = jnp.copy(_power_of(x)), jnp.copy(_power_of(y))
    top = jnp.where(first > second, first, second)
    return Scaled(x.mantissa * jnp.exp(first - top) + y.mantissa * jnp.exp(second - top), top)


def _multiply(x: Scaled, y: Scaled) -> Scaled:
    return Scaled(x.mantissa * y.mantissa, _power_of(x) + _power_of(y))


def _divide(x: Scaled, y: Scaled) -> Scaled:
    return Scaled(x.mantissa / y.mantissa, jnp.copy(_power_of(x)) - jnp.copy(_power_of(y)))


def _negative(x: Scaled) -> Scaled:
    return x._replace(mantissa=-x.mantissa)


def _one(like: Any, sign: float = 1) -> Scaled:
    return Scaled(jnp.full_like(like, sign))


def _exp(x: Scaled) -> Scaled:
    return _one(x.mantissa)._replace(power=_plain(x, _SATURATED))


def _raise(x: Scaled, exponent: Any, raise_sign: Callable[[Any], Any]) -> Scaled:
    zero = x.mantissa == 0
    log_size = jnp.log(jnp.where(zero, 1, jnp.abs(x.mantissa))) + _power_of(x)
    return Scaled(raise_sign(jnp.where(zero, x.mantissa, jnp.sign(x.mantissa))), exponent * log_size)


def _pow(x: Scaled, y: Scaled) -> Scaled:
    exponent = _plain(y)
    return _raise(x, exponent, lambda sign: jnp.power(sign, lax.stop_gradient(exponent)))


def _integer_pow(x: Scaled, y: int) -> Scaled:
    if abs(y) > LOW_POWER:
        return _raise(x, float(y), lambda sign: lax.integer_pow(sign, y))
    return Scaled(lax.integer_pow(x.mantissa, y), None if x.power is None else y * x.power)


def _log(x: Scaled) -> Scaled:
    return Scaled(jnp.log(x.mantissa) + _power_of(x))


def _log1p(x: Scaled) -> Scaled:
    return _select(_power_of(x) > 1, _log(_add(x, _one(x.mantissa))), Scaled(jnp.log1p(_plain(x))))


def _logistic(x: Scaled) -> Scaled:
    return _divide(_one(x.mantissa), _add(_one(x.mantissa), _exp(_negative(x))))


def _beyond_one(function: Callable[[Any], Any], far: Callable[[Any], Scaled]) -> Callable[[Scaled], Scaled]:
    """Return a rule that uses the formula `far` for |u| > 1, and the function itself nearer to zero."""

    def rule(x: Scaled) -> Scaled:
        u = _plain(x, _SATURATED)
        return _select(jnp.abs(u) > 1, far(u), Scaled(function(u)))

    return rule


def _tanh(u: Any) -> Scaled:
    small = jnp.exp(-2 * jnp.abs(u))
    return Scaled(jnp.sign(u) * (1 - 2 * small / (1 + small)))


def _hyperbolic(sign: float) -> Callable[[Any], Scaled]:
    return lambda u: _add(Scaled(jnp.full_like(u, 0.5), u), Scaled(jnp.full_like(u, sign / 2), -u))


def _extreme(x: Scaled, y: Scaled, sign: int) -> Scaled:
    """Select the greater operand, or the lesser if `sign` is -1. JAX multiplies by a mask, but 0·inf is NaN.

    A tie gets the mean of both derivatives, unless one operand is a constant bound.
    """
    left, right = _plain(x), _plain(y)
    free = [other for side, other in ((x, y), (y, x)) if side.flat is True]  # an operand opposite a constant bound
    tie = free[0] if free else Scaled(0.5 * (left + right))
    return _select(left == right, tie, _select(~(sign * left < sign * right) & (right == right), x, y))


# These rules apply to any operands.
_ALWAYS: dict[str, Callable[..., Scaled]] = {
    "exp": _exp,
    "pow": _pow,
    "logistic": _logistic,
    "expm1": _beyond_one(jnp.expm1, lambda u: _add(_exp(Scaled(u)), _one(u, -1))),
    "tanh": _beyond_one(jnp.tanh, _tanh),
    "sinh": _beyond_one(jnp.sinh, _hyperbolic(-1)),
    "cosh": _beyond_one(jnp.cosh, _hyperbolic(1)),
    "max": lambda x, y: _extreme(x, y, 1),
    "min": lambda x, y: _extreme(x, y, -1),
}
# These rules apply only if some operand has a power.
_ON_SCALED: dict[str, Callable[..., Scaled]] = {
    "add": _add,
    "sub": lambda x, y: _add(x, _negative(y)),
    "mul": _multiply,
    "div": _divide,
    "neg": _negative,
    "abs": lambda x: x._replace(mantissa=jnp.abs(x.mantissa)),
    "square": lambda x: _multiply(x, x),
    "sqrt": lambda x: Scaled(jnp.sqrt(x.mantissa), 0.5 * x.power),
    "log": _log,
    "log1p": _log1p,
    "atan": lambda x: Scaled(jnp.arctan(_plain(x, _SATURATED))),
    "convert_element_type": lambda x: x,
}


def _both(first: Any, second: Any) -> Any:
    if isinstance(first, bool):
        return second if first else False
    return _both(second, first) if isinstance(second, bool) else first & second


def _is_flat(name: str, operands: list[Scaled]) -> Any:
    flat = reduce(_both, (x.flat for x in operands), True)
    if name == "mul" and flat is not True:  # a product with a locally constant zero is locally constant
        for x in operands:
            flat = flat if x.flat is False else flat | (x.flat & (x.mantissa == 0))
    return name in _PIECEWISE_CONSTANT or flat


def _apply_to_numbers(equation: Any, operands: list[Scaled]) -> Scaled | None:
    name = equation.primitive.name
    if name == "integer_pow":
        return _integer_pow(operands[0], equation.params["y"])
    if name in _ALWAYS:
        return _ALWAYS[name](*operands)
    return _ON_SCALED[name](*operands) if name in _ON_SCALED and any(x.power is not None for x in operands) else None


def _apply(equation: Any, operands: list[Scaled]) -> list[Scaled]:
    name = equation.primitive.name
    if name == "jit":
        return _interpret(equation.params["jaxpr"], operands)
    real = len(equation.outvars) == 1 and getattr(equation.outvars[0].aval, "dtype", None) == "float64"
    if real and name == "select_n" and equation.invars[0].aval.dtype == bool:
        return [_select(operands[0].mantissa, operands[2], operands[1])]
    result = _apply_to_numbers(equation, operands) if real else None
    if result is None:
        values = [Scaled(value) for value in bound(equation, list(map(_plain, operands)))]
        if equation.primitive.multiple_results:
            return values
        (result,) = values
    if name in ("max", "min") or any(atom.aval.shape for atom in (*equation.invars, *equation.outvars)):
        return [result]
    flat = _is_flat(name, operands)
    if isinstance(flat, bool) or not real:
        return [result._replace(flat=flat)]
    # This gives sqrt(max(x, 0)) a zero derivative at a negative x, though that of the root is infinite there.
    return [_select(flat, Scaled(*lax.stop_gradient(result[:2])), result)._replace(flat=flat)]


def _interpret(closed: Any, arguments: Sequence[Scaled]) -> list[Scaled]:
    return evaluated(closed, arguments, _apply, lambda value, dtype: Scaled(jnp.asarray(value, dtype), flat=True))


def scaled(step: Step, parameters_vary: bool = False) -> Step:
    """Return the same step, in double precision. Derivatives by parameters are right only if `parameters_vary`."""

    def evaluate(state: Sequence[Array], values: Sequence[Array]) -> list[Array]:
        scalar = jax.ShapeDtypeStruct((), "float64")
        closed = jax.make_jaxpr(with_scalar_results(step, float))([scalar] * len(state), [scalar] * len(values))
        arguments = [*map(Scaled, state), *(Scaled(value, flat=not parameters_vary) for value in values)]
        return list(map(_plain, _interpret(closed, arguments)))

    return evaluate
