"""Read the `[domain]` table of a job."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanner.errors import InputError, blame
from scanner.formula.expressions import expression, with_pi
from scanner.formula.operations import Expression
from scanner.keys import named
from scanner.models.definition import Model, require_known

Ends = tuple[Expression, Expression]


def _end(value: Any) -> Expression:
    text = str(value).strip().lower().replace("∞", "inf").replace("−", "-").removeprefix("+")
    return Expression(text, (float(text),)) if text in ("inf", "-inf") else expression(value)


def _ends(value: Any) -> Ends:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("give the least and the greatest value, as in [0, inf].")
    return _end(value[0]), _end(value[1])


def read_domain(entries: Any, model: Model, known: Mapping[str, Any]) -> dict[str, Ends]:
    """Return both ends for each state. An end may depend on the parameters, which are `known`."""
    domain = {
        state: (with_pi(low, model.parameters), with_pi(high, model.parameters))
        for state, (low, high) in named(entries, "domain", _ends).items()
    }
    for state, (low, high) in domain.items():
        with blame("domain", state):
            require_known(state, model.states, "a state")
            for name in (*low.names, *high.names):
                require_known(name, model.parameters, "a parameter")
            if not np.any(low.evaluate(known) < high.evaluate(known)):
                raise InputError("give the lower end first.")
    return domain
