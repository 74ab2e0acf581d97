"""Arithmetic typed by a user. It is parsed into a list of operations, and never run as Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from scanner import limits
from scanner.errors import InputError, shorten, suggest
from scanner.models.tokens import Token, tokenize

_ANGULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
# The name that a user types -> the name in NumPy and jax.numpy, and the number of arguments.
FUNCTIONS = (
    {name: (name, 1) for name in ["exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "sign", "floor", *_ANGULAR]}
    | {prefix + name: ("arc" + name, 1) for name in _ANGULAR for prefix in ("a", "arc")}
    | {name: (name, 1) for name in ("cot", "sec", "csc", "coth", "sech", "csch")}
    | {"ln": ("log", 1), "mod": ("mod", 2), "min": ("minimum", 2), "max": ("maximum", 2), "where": ("where", 3)}
    | {"atan2": ("arctan2", 2), "arctan2": ("arctan2", 2)}
)
RESERVED = {"pi", *FUNCTIONS}
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Call(NamedTuple):
    function: str
    arguments: int


Operation = float | str | Call  # a number, a name, or a function of the values before it


@dataclass(frozen=True)
class Expression:
    text: str
    operations: tuple[Operation, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(item for item in self.operations if isinstance(item, str)))

    def operands(self) -> list["Expression"]:
        """Of its last operation."""
        starts: list[int] = []
        for index, item in enumerate(self.operations[:-1]):
            if isinstance(item, Call):
                del starts[len(starts) - item.arguments + 1 :]
            else:
                starts.append(index)
        return [Expression("", self.operations[a:b]) for a, b in zip(starts, [*starts[1:], -1], strict=False)]

    def evaluate(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """`xp` is NumPy or jax.numpy."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for item in self.operations:
                if isinstance(item, Call):
                    stack[-item.arguments :] = [_apply(item.function, stack[-item.arguments :], xp)]
                elif isinstance(item, str):
                    value = values[item]
                    stack.append(1.0 * np.asarray(value) if xp is np else value)
                else:
                    stack.append(item)
        return stack[0]


def _apply(function: str, arguments: list[Any], xp: Any) -> Any:
    if function == "negate":
        return -arguments[0]
    if function in _ARITHMETIC:
        return _ARITHMETIC[function](xp.asarray(arguments[0]), arguments[1])
    if function in _COMPARISONS:
        return xp.where(_COMPARISONS[function](*arguments), 1.0, 0.0)
    if function == "^":
        base, power = arguments
        whole = xp is not np and isinstance(power, float) and power.is_integer() and abs(power) <= 64
        return xp.power(base, int(power) if whole else power)
    if function == "where":
        return xp.where(arguments[0] != 0, *arguments[1:])
    if function in _RECIPROCALS:
        return 1 / getattr(xp, _RECIPROCALS[function])(*arguments)
    method = getattr(xp, function)
    return reduce(method, arguments) if len(arguments) > 1 else method(*arguments)


def parse(text: str) -> Expression:
    parser = _Parser(text)
    operations = parser.comparison()
    parser.expect("")
    return Expression(text, tuple(operations))


def number(value: Any) -> float:
    """A finite number, given as one or as text such as "8/3"."""
    if isinstance(value, str):
        expression = parse(value)
        if expression.names:
            raise InputError(f"expected a number, but '{shorten(value)}' holds the name '{expression.names[0]}'.")
        value = expression.evaluate({})
    if isinstance(value, bool | np.bool_) or not (hasattr(value, "__float__") and getattr(value, "shape", ()) == ()):
        raise InputError(f"expected a number, got {shorten(repr(value))}.")
    if np.iscomplexobj(value) or not abs(value) <= np.finfo(float).max.item():
        raise InputError("expected a finite, real number.")
    return float(value)


def _call(function: str, *operands: list[Operation]) -> list[Operation]:
    operations = [*(item for operand in operands for item in operand), Call(function, len(operands))]
    if not all(isinstance(item, float) for item in operations[:-1]):
        return operations
    value = float(Expression("", tuple(operations)).evaluate({}))
    if not math.isfinite(value):
        shown = " and ".join(f"{item:g}" for item in operations[:-1])
        raise InputError(f"'{function}' of {shown} is not a finite number.")
    return [value]


class _Parser:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.position, self.depth = text, tokenize(text), 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, wanted: str) -> None:
        found, before = self.next, self.tokens[self.position - 1].text
        if found.text == wanted:
            self.take()
        elif found.kind in ("name", "number") or found.text in _CLOSING:
            raise InputError(
                f"an operator is missing before '{found.text}'. For a product, write {before}*{found.text}"
            )
        elif found.text == ",":
            raise InputError("a comma is out of place. Write decimals with a point, as in 0.5")
        else:
            raise InputError(f"a '{wanted}' is missing." if wanted else f"a '{found.text}' closes nothing.")

    def comparison(self) -> list[Operation]:
        left = self.sum()
        links: list[list[Operation]] = []
        while self.next.text in _COMPARISONS:  # 0 < x < 1 means both
            if len(links) == 2:
                raise InputError("more than two comparisons are chained. Multiply them instead: (a < b)*(b < c)")
            sign, right = self.take().text, self.sum()
            links.append(_call(sign, left, right))
            left = right
        result = reduce(lambda a, b: _call("*", a, b), links) if links else left
        if len(result) > limits.OPERATIONS:
            raise InputError(f"the expression needs more than {limits.OPERATIONS:,} operations, which is the limit.")
        return result

    def chain(self, signs: tuple[str, ...], operand: Callable[[], list[Operation]]) -> list[Operation]:
        left = operand()
        while self.next.text in signs:
            function, right = self.take().text.replace("%", "mod"), operand()
            if len(left) == 1:
                left = _call(function, left, right)
            else:
                left += [*right, Call(function, 2)]
        return left

    def sum(self) -> list[Operation]:
        return self.chain(("+", "-"), self.product)

    def product(self) -> list[Operation]:
        return self.chain(("*", "/", "%"), self.signed)

    def signed(self) -> list[Operation]:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep, which is the limit.")
        if self.next.text in ("+", "-"):
            result = _call("negate", self.signed()) if self.take().text == "-" else self.signed()
        else:
            result = self.atom()
            if self.next.text == "^":
                self.take()
                result = _call("^", result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> list[Operation]:
        token = self.take()
        if token.kind == "number":
            return [number(float(token.text))]
        if token.text in _CLOSING:
            inner = self.comparison()
            self.expect(_CLOSING[token.text])
            return inner
        if token.kind != "name":
            raise InputError(
                f"a number or a name is missing {f'before {token.text!r}' if token.text else 'at the end'}."
            )
        if token.text in FUNCTIONS:
            return self.function(token.text)
        if self.next.text in _CLOSING:
            hint = f" {suggest(token.text, FUNCTIONS)}" if len(token.text) > 2 else ""
            raise InputError(f"'{shorten(token.text)}' is not a function. For a product, write {token.text}*(…).{hint}")
        return [math.pi if token.text == "pi" else token.text]

    def function(self, name: str) -> list[Operation]:
        if self.next.text not in _CLOSING:
            raise InputError(f"'{name}' is a function. Write {name}(…), or choose another name.")
        closing = _CLOSING[self.take().text]
        arguments = [self.comparison()]
        while self.next.text == ",":
            self.take()
            arguments.append(self.comparison())
        self.expect(closing)
        function, count = FUNCTIONS[name]
        comma = re.search(r"(?<![\w.])[0-9]+,[0-9]", self.text)
        if len(arguments) != count and not (name in ("min", "max") and len(arguments) > 2 and not comma):
            hint = " Write decimals with a point, and a space after each comma." if comma else ""
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, and got {len(arguments)}.{hint}")
        return _call(function, *arguments)
