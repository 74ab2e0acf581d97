"""Hold an expression as a list of operations in postfix order, and compute its value."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from scanner import limits
from scanner.errors import InputError
from scanner.formula import special

Folded = TypeVar("Folded")

_ANGULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
NEIGHBOURS = "neighbours"  # the weighted mean over a node's neighbours
# Each name that a user can type has the name of its operation, and the number of its arguments. The elementary
# functions are those that LaTeX, NumPy and SymPy know too.
ELEMENTARY = (
    {name: (name, 1) for name in ["exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "sign", "floor", *_ANGULAR]}
    | {prefix + name: ("arc" + name, 1) for name in _ANGULAR for prefix in ("a", "arc")}
    | {name: (name, 1) for name in ("cot", "sec", "csc", "coth", "sech", "csch")}
    | {"ln": ("log", 1), "mod": ("mod", 2), "min": ("minimum", 2), "max": ("maximum", 2), "where": ("where", 3)}
    | {"atan2": ("arctan2", 2), "arctan2": ("arctan2", 2)}
)
FUNCTIONS = (
    ELEMENTARY
    | {name: (name, 1) for name in ("gamma", "lgamma", "erf", "ceil", "round", "log2", "cbrt", NEIGHBOURS)}
    | {"gammaln": ("lgamma", 1), "loggamma": ("lgamma", 1), "fabs": ("abs", 1), "absolute": ("abs", 1)}
    | {"minimum": ("minimum", 2), "maximum": ("maximum", 2), "pow": ("^", 2), "power": ("^", 2)}
    | {"remainder": ("mod", 2), "sgn": ("sign", 1), "ceiling": ("ceil", 1), "rint": ("round", 1)}
    | {"if": ("where", 3), "ifelse": ("where", 3), "piecewise": ("where", 3), "neighbors": (NEIGHBOURS, 1)}
)
RESERVED = {"pi", "mod"}  # a constant and an operator; any other name that a job gives a value keeps it
ENTRY = "entry"  # the function of a table's name and an index that is written as b[t]
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Call(NamedTuple):
    function: str
    arguments: int


Operation = float | str | Call  # a number, a name, or a function of the values before it


@dataclass(frozen=True)
class Expression:
    text: str
    operations: tuple[Operation, ...]
    # Each is a state and its steps back, where -1 is the next value.
    delays: tuple[tuple[str, int], ...] = field(default=(), compare=False)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(item for item in self.operations if isinstance(item, str)))

    def operands(self) -> list["Expression"]:
        """Return the operands of the last operation."""
        starts: list[int] = []
        for index, item in enumerate(self.operations[:-1]):
            if isinstance(item, Call):
                del starts[len(starts) - item.arguments + 1 :]
            else:
                starts.append(index)
        return [Expression("", self.operations[a:b]) for a, b in zip(starts, [*starts[1:], -1], strict=False)]

    def fold(self, leaf: Callable[[Any], Folded], call: Callable[[str, list[Folded]], Folded]) -> Folded:
        """Reduce the expression from its leaves.

        `leaf` takes each number and name, and `call` each function with what its arguments gave.
        """
        stack: list[Folded] = []
        for item in self.operations:
            if isinstance(item, Call):
                stack[-item.arguments :] = [call(item.function, stack[-item.arguments :])]
            else:
                stack.append(leaf(item))
        return stack[0]

    def evaluate(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """Return the value for these values of the names. `xp` is NumPy or jax.numpy."""

        def leaf(item: float | str) -> Any:
            if not isinstance(item, str):
                return item
            return 1.0 * np.asarray(values[item]) if xp is np else values[item]

        with np.errstate(all="ignore"):
            return self.fold(leaf, lambda function, arguments: apply(function, arguments, xp))

    def inlined(self, definitions: Mapping[str, "Expression"]) -> "Expression":
        """Return the expression with these definitions written out. They must not be defined by themselves."""
        operations = self.operations
        while any(item in definitions for item in operations):
            parts = [definitions[str(item)].operations if item in definitions else (item,) for item in operations]
            if sum(map(len, parts)) > limits.OPERATIONS:
                raise InputError(f"it needs more than {limits.OPERATIONS:,} operations, which is the limit.")
            operations = tuple(chain.from_iterable(parts))
        return Expression(self.text, operations)


def apply(function: str, arguments: list[Any], xp: Any) -> Any:
    if function == "negate":
        return -arguments[0]
    if function == NEIGHBOURS:  # so a node's equations alone are the map of the synchronous network
        return arguments[0]
    if function in _ARITHMETIC:
        return _ARITHMETIC[function](xp.asarray(arguments[0]), arguments[1])
    if function in COMPARISONS:
        return xp.where(COMPARISONS[function](*arguments), 1.0, 0.0)
    if function == "^":
        base, power = arguments
        whole = xp is not np and isinstance(power, float) and power.is_integer() and abs(power) <= 64
        return xp.power(base, int(power) if whole else power)
    if function == "where":
        return xp.where(arguments[0] != 0, *arguments[1:])
    if function == ENTRY:
        table, index = arguments
        return xp.take(xp.asarray(table), xp.floor(index).astype("int64") % len(table), mode="clip")
    if function in _RECIPROCALS:
        return 1 / getattr(xp, _RECIPROCALS[function])(*arguments)
    if function in special.SPECIAL_FUNCTIONS:
        return special.special_value(function, arguments[0], xp)
    method = getattr(xp, function)
    return reduce(method, arguments) if len(arguments) > 1 else method(*arguments)
