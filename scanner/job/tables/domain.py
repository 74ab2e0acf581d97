"""Read the `[domain]` table of a job."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scanner.cube.format import Fields
from scanner.errors import InputError, blame
from scanner.formula.expressions import expression, with_pi
from scanner.formula.operations import Call, Expression, Operation
from scanner.job.tables.measures import EXIT, Measure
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


def of_populations(states: Sequence[str]) -> dict[str, Ends]:
    return dict.fromkeys(states, (Expression("0", (0.0,)), Expression("inf", (np.inf,))))


def domain_text(domain: Mapping[str, Sequence[str]] | None) -> str:
    """Write out a domain from the texts of its ends, or else that of populations."""
    if domain is None:
        return "0 <= each population that persists"
    return ", ".join(f"{low} <= {state} <= {high}" for state, (low, high) in sorted(domain.items()))


def _outside_of(domain: Mapping[str, Ends]) -> Expression:
    """Return the formula that counts the ends of the domain which a state is beyond."""
    operations: list[Operation] = [0.0]
    for state, ends in domain.items():
        for end, side in zip(ends, "<>", strict=True):
            operations += [state, *end.operations, Call(side, 2), Call("+", 2)]
    return Expression("outside the domain", tuple(operations))


def exit_measures(domain: Mapping[str, Ends] | None, populations: Sequence[str]) -> list[Measure]:
    """Return the measure of when an orbit leaves the domain, or else those of when each population turns negative."""
    if domain is not None:
        return [Measure("left_domain", EXIT, _outside_of(domain))] if domain else []
    return [Measure(f"{state} < 0", EXIT, _outside_of(of_populations([state]))) for state in populations]


def with_first_exit(fields: Fields, states: Sequence[str]) -> Fields:
    """Return the fields with `left_domain` in the place of the step at which each population is first negative.

    A population that dies out does not count, even if it was negative on its way to zero.
    """
    names = [f"{state} < 0" for state in states]
    if names[0] not in fields:
        return fields
    dead = (fields["state_min"] == 0) & (fields["state_max"] == 0)
    first = np.fmin.reduce(np.where(dead, np.nan, np.column_stack([fields[name] for name in names])), axis=1)
    return {name: values for name, values in fields.items() if name not in names} | {"left_domain": first}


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
