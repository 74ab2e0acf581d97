"""Stand in for real and complex numbers, and note on a tape what is done with them."""

import math
from collections.abc import Callable
from functools import reduce
from numbers import Complex, Real
from typing import Any, NoReturn

import numpy as np

from scanner.formula.operations import apply as apply_to_numbers
from scanner.models.plain.refusals import NeedsValues, Untraceable
from scanner.models.plain.standins.handlers import note_computation
from scanner.models.plain.standins.tape import Tape, TapeTerm, ends_of, is_whole

_INDICES = 64  # that are tried; an index that goes on past them is taken for the length of a loop
_WIDE_INTEGER = 4  # bytes; nobody means an integer of so many to wrap round


def _binary(function: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not is_scalar(other):
            return NotImplemented
        if _is_complex(other) and not _is_complex(self):
            self = ComplexStandIn(self, 0.0)
        return function(other, self) if reflected else function(self, other)

    return method


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    return _binary(function), _binary(function, reflected=True)


def _operation(function: str) -> Callable[..., Any]:
    return lambda *operands: computed(function, *operands)


def is_scalar(value: Any) -> bool:
    return isinstance(value, StandIn | ComplexStandIn | Complex | np.bool_)


def _is_complex(value: Any) -> bool:
    return isinstance(value, ComplexStandIn) or (isinstance(value, Complex) and not isinstance(value, Real))


def plain_value(value: Any) -> TapeTerm | float:
    return value.term if isinstance(value, StandIn) else float(value)


def _shortened(function: str, a: Any, b: Any) -> Any:
    """Return the operand that a function leaves as it is, or None. A matrix of constants is mostly zeros and ones."""
    neutral = {"+": 0, "-": 0, "*": 1, "/": 1, "^": 1, "minimum": np.inf, "maximum": -np.inf}.get(function)
    for kept, other in [(a, b)] if function in ("-", "/", "^") else [(a, b), (b, a)]:
        if not isinstance(other, StandIn) and (other == neutral or (function == "*" and other == 0)):
            return kept if other == neutral else 0.0
    return None


def computed(function: str, *operands: Any) -> Any:
    """Apply a function of the formula language to stand-ins and numbers."""
    if any(map(_is_complex, operands)):
        if function not in _ON_COMPLEX:
            raise Untraceable(f"takes '{function}' of a complex number. Write that with its real and imaginary parts")
        return _ON_COMPLEX[function](*(ComplexStandIn(part.real, part.imag) for part in operands))
    tape = next((part.tape for part in operands if isinstance(part, StandIn)), None)
    if tape is None:
        with np.errstate(all="ignore"):
            return float(apply_to_numbers(function, [np.float64(part) for part in operands], np))
    if function == "where" and not isinstance(operands[0], StandIn):
        return operands[1 if operands[0] else 2]
    if function in ("floor", "ceil", "round") and operands[0].term.whole:
        return operands[0]
    if len(operands) == 2 and (short := _shortened(function, *operands)) is not None:
        return short
    return StandIn(tape, tape.term(function, *map(plain_value, operands)))


def truth(value: Any) -> Any:
    """Return 1 where a value is true, and 0 elsewhere."""
    return value if isinstance(value, StandIn) and _is_test(value.term) else computed("!=", value, 0)


def _is_test(term: TapeTerm | float) -> bool:
    if not isinstance(term, TapeTerm):
        return term in (0, 1)
    return term.whole and term.ends.lie_within(0, 1)


def truncated(x: Any) -> Any:
    if is_whole(plain_value(x)):
        return x
    return computed("where", x < 0, computed("ceil", x), computed("floor", x))


def to_decimals(x: Any, decimals: int | None = None) -> Any:
    return computed("round", x * 10.0 ** (decimals or 0)) / 10.0 ** (decimals or 0)


def cast_to(x: Any, dtype: Any) -> Any:
    """Return a number as one of this type. A type that would drop some of a stand-in's bits is refused."""
    kind = np.dtype(dtype)
    if not isinstance(x, StandIn | ComplexStandIn):
        return x if kind.kind == "O" else kind.type(x)
    if kind.kind == "b":
        return truth(x)
    if kind in (np.float64, np.complex128, object) or (isinstance(x, StandIn) and _is_test(x.term)):
        return x
    if isinstance(x, StandIn) and kind.kind in "iu":
        is_wide = kind.kind == "i" and kind.itemsize >= _WIDE_INTEGER
        if is_wide or x.term.ends.lie_within(np.iinfo(kind).min, np.iinfo(kind).max):
            return truncated(x)
    raise Untraceable(f"cuts a state or a parameter down to {kind.name}, which no formula can. Use float or int")


def _floor_quotient(a: Any, b: Any) -> Any:
    """Return a // b. That is 9 for 1 // 0.1, though 1 / 0.1 is rounded up to 10."""
    is_exact = not isinstance(b, StandIn) and (b % 1 == 0 or math.frexp(b)[0] == 0.5)
    return computed("floor", a / b) if is_exact else computed("round", (a - a % b) / b)


def bitwise(function: str) -> Callable[[Any, Any], Any]:
    def of_tests(a: Any, b: Any) -> Any:
        if not (_is_test(plain_value(a)) and _is_test(plain_value(b))):
            raise Untraceable("works on the bits of a state or a parameter. For a power, write **")
        return computed(function, a, b)

    return of_tests


class Arithmetic:
    """NumPy's functions reach a single stand-in through `arrays`, which gives this class its `__array_ufunc__`."""

    shape, ndim, size = (), 0, 1
    __add__, __radd__ = _both_ways(_operation("+"))
    __sub__, __rsub__ = _both_ways(_operation("-"))
    __mul__, __rmul__ = _both_ways(_operation("*"))
    __truediv__, __rtruediv__ = _both_ways(_operation("/"))
    __pow__, __rpow__ = _both_ways(_operation("^"))
    __neg__, __abs__ = _operation("negate"), _operation("abs")

    def __pos__(self) -> Any:
        return self

    def __deepcopy__(self, _: Any) -> Any:
        return self

    item = copy = __pos__


class StandIn(Arithmetic):
    """This stands for a real number that depends on the states or the parameters."""

    imag, dtype = 0.0, np.dtype(object)  # as that of the arrays that hold it
    __mod__, __rmod__ = _both_ways(_operation("mod"))
    __floordiv__, __rfloordiv__ = _both_ways(_floor_quotient)
    __divmod__, __rdivmod__ = _both_ways(lambda a, b: (a // b, a % b))
    __and__, __rand__ = _both_ways(bitwise("*"))
    __or__, __ror__ = _both_ways(bitwise("maximum"))
    __xor__, __rxor__ = _both_ways(bitwise("!="))
    __lt__, __le__, __gt__, __ge__ = (_binary(_operation(sign)) for sign in ("<", "<=", ">", ">="))
    __eq__, __ne__ = (_binary(_operation(sign)) for sign in ("==", "!="))  # type: ignore[assignment]
    __floor__, __ceil__, __trunc__, __round__ = _operation("floor"), _operation("ceil"), truncated, to_decimals

    def __init__(self, tape: Tape, term: TapeTerm) -> None:
        self.tape, self.term = tape, term

    @property
    def real(self) -> "StandIn":
        return self

    def conjugate(self) -> "StandIn":
        return self

    def astype(self, kind: Any) -> Any:
        return cast_to(self, kind)

    def __invert__(self) -> Any:
        return bitwise("==")(self, 0)

    def __bool__(self) -> bool:
        return self.tape.decide(truth(self).term)

    def __hash__(self) -> NoReturn:
        self.tape.fail(Untraceable("looks a state or a parameter up in a dictionary or a set. Use `if`, or a list"))

    def __index__(self) -> int:
        """Try each index in turn, outwards from 0, until its range or its list ends."""
        note_computation()
        if self.term.names <= self.tape.fixed:
            self.tape.fail(NeedsValues(self.term.names))
        low, high = ends_of(self.term)
        if low < 0 and (high < 0 or self < 0):
            first, last, direction = int(min(high, -1)), low, -1
        else:
            first, last, direction = int(max(low, 0)), high, 1
        for index in range(first, first + direction * _INDICES, direction):
            if index == last or self.tape.decide((self == index).term, of_index=True):
                return index
        self.tape.fail(NeedsValues(self.term.names))

    def __float__(self) -> NoReturn:
        cause = "passes a state or a parameter to code that needs its value. Write that step with NumPy or math"
        self.tape.fail(Untraceable(cause))

    __int__ = __float__

    def __format__(self, _: str) -> str:
        return "…"


class ComplexStandIn(Arithmetic):
    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> "ComplexStandIn":
        return ComplexStandIn(self.real, -self.imag)

    conj = conjugate

    def squared_size(self) -> Any:
        return self.real**2 + self.imag**2


def _product(a: ComplexStandIn, b: ComplexStandIn) -> ComplexStandIn:
    return ComplexStandIn(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _quotient(a: ComplexStandIn, b: ComplexStandIn) -> ComplexStandIn:
    real = not isinstance(b.imag, StandIn) and b.imag == 0
    top, under = (a, b.real) if real else (_product(a, b.conjugate()), b.squared_size())
    return ComplexStandIn(top.real / under, top.imag / under)


def _exponential(z: ComplexStandIn) -> ComplexStandIn:
    size = computed("exp", z.real)
    return ComplexStandIn(size * computed("cos", z.imag), size * computed("sin", z.imag))


def _logarithm(z: ComplexStandIn) -> ComplexStandIn:
    return ComplexStandIn(computed("log", z.squared_size()) / 2, computed("arctan2", z.imag, z.real))


def _power(z: ComplexStandIn, power: ComplexStandIn) -> Any:
    if isinstance(power.real, StandIn) or isinstance(power.imag, StandIn) or power.imag or power.real % 1:
        return _exponential(_product(power, _logarithm(z)))
    result = reduce(_product, [z] * abs(int(power.real)), ComplexStandIn(1.0, 0.0))
    return result if power.real >= 0 else 1 / result


_ON_COMPLEX: dict[str, Callable[..., Any]] = {
    "+": lambda a, b: ComplexStandIn(a.real + b.real, a.imag + b.imag),
    "-": lambda a, b: ComplexStandIn(a.real - b.real, a.imag - b.imag),
    "negate": lambda z: ComplexStandIn(-z.real, -z.imag),
    "abs": lambda z: computed("sqrt", z.squared_size()),
    "sqrt": lambda z: z**0.5,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "exp": _exponential,
    "log": _logarithm,
}
