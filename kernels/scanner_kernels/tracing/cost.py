"""Estimate how many operations a traced function takes, so that work can be sized before any of it has run."""

from collections.abc import Mapping
from math import prod
from typing import Any

from scanner_kernels.tracing.graph import jaxprs_in

SIMPLE_OPERATIONS = ("add", "add_any", "sub", "mul", "neg", "copy", "integer_pow")
SLOW_OPERATION_COST = 20  # of a division or an elementary function, counted in simple operations
# These cost as much as a simple operation for each number that they give.
_LIGHT = {"select_n", "max", "min", "abs", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "gather", "rev"}
_LIGHT |= {"concatenate", "stack", "pad", "dynamic_slice", "dynamic_update_slice", "reduce_sum", "dot_general"}
_FREE = {"slice", "split", "squeeze", "unstack", "reshape", "transpose", "broadcast_in_dim", "convert_element_type"}
_FREE |= {"stop_gradient", "iota"}
_PASSES = 16  # a guess for a loop of unknown length, such as one that runs until it converges


def cost_within(params: Mapping[str, Any]) -> int:
    """Return the cost of the loop, the branches or the call with these settings, and 0 for any other operation."""
    one_pass = sum(map(cost_of, jaxprs_in(params)))
    return one_pass and one_pass * params.get("length", _PASSES if "body_jaxpr" in params else 1)


def _operation_cost(equation: Any) -> int:
    name = equation.primitive.name
    each = 1 if name in _LIGHT or name in SIMPLE_OPERATIONS else SLOW_OPERATION_COST
    return 0 if name in _FREE else each * sum(prod(atom.aval.shape) for atom in equation.outvars)


def cost_of(jaxpr: Any) -> int:
    return sum(cost_within(equation.params) or _operation_cost(equation) for equation in jaxpr.eqns)
