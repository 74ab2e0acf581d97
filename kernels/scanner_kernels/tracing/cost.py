"""Estimate the operations that a traced function takes, so that work can be cut to size before it has run."""

from collections.abc import Mapping
from math import prod
from typing import Any

SIMPLE_OPERATIONS = ("add", "add_any", "sub", "mul", "neg", "copy", "integer_pow")
OTHER_OPERATION = 20  # what a division or an elementary function costs, in simple operations
# These only choose or move numbers.
_LIGHT = {"select_n", "max", "min", "abs", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "gather", "rev"}
_LIGHT |= {"concatenate", "stack", "pad", "dynamic_slice", "dynamic_update_slice", "reduce_sum", "dot_general"}
_FREE = {"slice", "split", "squeeze", "unstack", "reshape", "transpose", "broadcast_in_dim", "convert_element_type"}
_FREE |= {"stop_gradient", "iota"}
_PASSES = 16  # a guess for a loop of unknown length, such as one that runs until it converges


def cost_within(params: Mapping[str, Any]) -> int:
    """Return the cost of the loop, the branches or the call with these settings, and 0 for any other operation."""
    parts = [part for value in params.values() for part in (value if isinstance(value, tuple) else [value])]
    once = sum(cost_of(part) for part in parts if hasattr(part, "eqns"))
    return once and once * params.get("length", _PASSES if "body_jaxpr" in params else 1)


def cost_of(jaxpr: Any) -> int:
    def own(equation: Any) -> int:
        name, numbers = equation.primitive.name, sum(prod(atom.aval.shape) for atom in equation.outvars)
        return numbers * (0 if name in _FREE else 1 if name in _LIGHT or name in SIMPLE_OPERATIONS else OTHER_OPERATION)

    return sum(cost_within(equation.params) or own(equation) for equation in jaxpr.eqns)
