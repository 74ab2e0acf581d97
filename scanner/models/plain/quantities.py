"""Read the formula of a Python function that gives one number from the states and the parameters."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from scanner.errors import InputError, first_line, line_at_fault
from scanner.formula.names import canonical
from scanner.formula.printing import show
from scanner.models.definition import Model
from scanner.models.plain.branches import over_all_ways
from scanner.models.plain.copies import Copier
from scanner.models.plain.numbers import StandIn
from scanner.models.plain.origins import uncompiled
from scanner.models.plain.reading import plain_values, stand_in_vector
from scanner.models.plain.refusals import Untraceable
from scanner.models.plain.tape import Tape
from scanner.models.plain.trials import tried
from scanner.models.plain.writing import formulas_of

_POINTS, _SAME = 16, 1e-5  # at which the formula is held against the function, and how closely, as float32 allows


def _called(function: Any, own: Any, model: Model, known: Mapping[str, Any], vector: Callable[[Any], Any]) -> Any:
    """Call a function that names what it needs, or that takes the vectors u and p. `own` has its signature."""
    arguments = [one for one in inspect.signature(own).parameters.values() if one.kind is not one.VAR_POSITIONAL]
    named = {one.name: known[canonical(one.name)] for one in arguments if canonical(one.name) in known}
    if any(one.kind is one.VAR_KEYWORD for one in arguments):
        named = {**known, **named}
    unknown = [
        one.name
        for one in arguments
        if one.default is one.empty and one.kind is not one.VAR_KEYWORD and one.name not in named
    ]
    if not unknown:
        return function(**named)
    if unknown not in (["u"], ["u", "p"], ["state"], ["state", "parameters"]):
        raise InputError(f"its argument '{unknown[0]}' is no state or parameter. For vectors, call them u and p.")
    return function(
        *(vector([known[name] for name in names]) for names in (model.states, model.parameters)[: len(unknown)]),
        **named,
    )


def quantity_text(function: Callable[..., Any], model: Model, valued: Collection[str]) -> str:
    """Return the function as a formula in the syntax of a job file, so that a cube keeps it without its code."""
    names = list(
        dict.fromkeys([*model.states, *model.parameters, *sorted(valued), *([model.clock.name] if model.clock else [])])
    )
    tape, function = Tape(()), uncompiled(function)
    known = {name: StandIn(tape, tape.name(name)) for name in names}
    try:
        results = tried(
            Copier(tape),
            lambda copy: plain_values([_called(copy(function), function, model, known, stand_in_vector)]),
            partial(over_all_ways, tape),
        )
        if not results:
            raise Untraceable("returns nothing")
        formulas = formulas_of({"_": results[0]}, {*names}, {})
    except InputError:
        raise
    except (Exception, Untraceable) as error:
        failure = tape.failure or error
        cause = (
            failure
            if isinstance(failure, Untraceable)
            else f"failed with {type(failure).__name__}: {first_line(failure)}"
        )
        raise InputError(f"the function {str(cause).rstrip('.')}.{line_at_fault(failure)}") from None
    if formulas.tables:
        raise InputError("the function picks from a list. Give that under [parameters], and type the measure.")
    formula = formulas.equations["_"].inlined(formulas.definitions)
    for point in np.random.default_rng(0).uniform(0, 2, (_POINTS, len(names))):
        values = dict(zip(names, point, strict=True))
        with np.errstate(all="ignore"):
            ours = formula.evaluate(values)
            if np.isfinite(ours) and not np.isclose(
                _called(function, function, model, values, np.array), ours, _SAME, _SAME
            ):
                raise InputError("the function could not be traced faithfully. It must depend on its arguments alone.")
    return show(formula)
