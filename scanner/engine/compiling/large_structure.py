"""Read from the jaxpr of a large system's step how a state can become zero, and which states are no populations."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scanner_kernels.tracing.structure import Structure

from scanner.dynamics.networks.cell_info import Roles
from scanner.dynamics.networks.diagnosis import ZeroCauses

# These are JAX's names for operations.
_BRANCHES = re.compile(r"= (max|min|clamp|select_n|floor|ceil|round|sign)\b")  # they can have a constant branch
_UNDERFLOWS = re.compile(r"= (exp|pow|logistic)\b")  # they can underflow in one step
_WHOLE = re.compile(r"= (rem|floor|ceil|round|eq)\b")  # with them, a step can keep to whole numbers


def _operations_on_the_state(step: Any) -> str:
    dependent = {id(step.jaxpr.invars[0])}
    text = ""
    for equation in step.jaxpr.eqns:
        if dependent.intersection(map(id, equation.invars)):
            dependent.update(map(id, equation.outvars))
            text += f"{equation}\n"
    return text


def zero_causes_of(step: Any) -> ZeroCauses:
    text = _operations_on_the_state(step)
    return ZeroCauses(branches=bool(_BRANCHES.search(text)), underflows=bool(_UNDERFLOWS.search(text)))


def roles_of(states: int, structure: Structure | None, step: Callable[[], Any]) -> Roles:
    """Return what the `structure` of a node's equations shows. A function on arrays shows only its operations."""
    if structure is None:
        countable = bool(_WHOLE.search(_operations_on_the_state(step())))
        return Roles(tallies=np.zeros(states, bool), countable=np.full(states, countable))
    indices = np.arange(states)
    return Roles(np.isin(indices, structure.tallies), np.isin(indices, [*structure.jumping, *structure.modular]))
