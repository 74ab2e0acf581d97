"""Read the formula of a Python function that gives one number from the states and the parameters."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from scanner.errors import InputError, line_at_fault
from scanner.formula.names import canonical
from scanner.formula.operations import Expression
from scanner.formula.printing import show
from scanner.models.definition import Model
from scanner.models.plain.copying.copies import Copier
from scanner.models.plain.copying.libraries import BUILT_INS_OF_MEASURES
from scanner.models.plain.reading import plain_values, stand_in_vector
from scanner.models.plain.refusals import Untraceable, cause_of
from scanner.models.plain.standins.branches import over_all_ways
from scanner.models.plain.standins.numbers import StandIn
from scanner.models.plain.standins.tape import Tape
from scanner.models.plain.trials import tried
from scanner.models.plain.writing import formulas_of
from scanner.models.python.mismatch import Patience, unseen
from scanner.models.python.origins import uncompiled

_POINTS = 2048  # at which the formula is compared with the function
_NODES = 5  # of the arrays on which a function is tried
_LEAST_POINTS, _SECONDS = 16, 0.1  # a slow function gets so many, or what fits into this time
_SAME = 1e-5  # how closely the two must agree; a function in float32 can do no better
_SHAKE = 1e-6  # relative; what so small a change of a point does to the formula is put down to rounding


class _MeasureCopier(Copier):
    built_ins = BUILT_INS_OF_MEASURES


def _called(function: Any, original: Any, model: Model, known: Mapping[str, Any], vector: Callable[[Any], Any]) -> Any:
    """Call a function that names what it needs, or that takes the vectors u and p. `original` has its signature."""
    arguments = [one for one in inspect.signature(original).parameters.values() if one.kind is not one.VAR_POSITIONAL]
    named = {one.name: known[canonical(one.name)] for one in arguments if canonical(one.name) in known}
    if any(one.kind is one.VAR_KEYWORD for one in arguments):
        named = {**known, **named}
    required = [one.name for one in arguments if one.default is one.empty and one.kind is not one.VAR_KEYWORD]
    unknown = [name for name in required if name not in named]
    if unknown not in ([], ["u"], ["u", "p"], ["state"], ["state", "parameters"]):
        raise InputError(f"its argument '{unknown[0]}' is no state or parameter. For vectors, call them u and p.")
    vectors = [vector([known[name] for name in names]) for names in (model.states, model.parameters)[: len(unknown)]]
    return function(*vectors, **named)


def _names(model: Model, further: Iterable[str]) -> list[str]:
    time = [model.clock.name] if model.clock else []
    return list(dict.fromkeys([*model.states, *model.parameters, *further, *time]))


def quantity_text(function: Callable[..., Any], model: Model, valued: Collection[str]) -> str:
    """Return the function as a formula in the syntax of a job file, so that a cube keeps it without its code."""
    names = _names(model, sorted(valued))
    function = uncompiled(function)
    tape = Tape()
    known = {name: StandIn(tape, tape.name(name)) for name in names}
    try:
        results = tried(
            _MeasureCopier(tape),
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
        raise InputError(f"the function {cause_of(failure).rstrip('.')}.{line_at_fault(failure)}") from None
    if formulas.tables:
        raise InputError("the function picks from a list. Give that under [parameters], and type the measure.")
    formula = formulas.equations["_"].inlined(formulas.definitions)
    with unseen():
        _hold_against(lambda values: _called(function, function, model, values, np.array), formula, names)
    return show(formula)


def refuse_across_nodes(
    function: Callable[..., Any], formula: Expression, model: Model, arrays: Collection[str]
) -> None:
    """Refuse a function that reads the states in `arrays` as arrays, since its formula is that of a single node."""
    chance = np.random.default_rng(0)
    known = {name: chance.uniform(0.1, 2, _NODES if name in arrays else None) for name in _names(model, formula.names)}
    try:
        with unseen():
            theirs = np.asarray(_called(uncompiled(function), uncompiled(function), model, known, list), float)
    except Exception:  # it takes single numbers only
        return
    ours = np.asarray(formula.evaluate(known), float)
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=_SAME, equal_nan=True):
        raise InputError(
            "the function joins the nodes of an array, but a measure is of one node, and its field is the mean over "
            "all. For a total, multiply that by the number of nodes. For anything else, keep `snapshots`."
        )


def _points(formula: Expression, names: list[str]) -> dict[str, np.ndarray]:
    """Return points near 1, over many sizes, and round the formula's own numbers, which may be its thresholds."""
    chance = np.random.default_rng(0)
    shape = (len(names), _POINTS)
    numbers = [item for item in formula.operations if isinstance(item, float) and np.isfinite(item)] or [1.0]
    near = chance.choice(numbers, shape) * chance.uniform(0.5, 1.5, shape)
    kinds = [chance.uniform(0, 2, shape), 10 ** chance.uniform(-3, 4, shape), near]
    return dict(zip(names, np.choose(chance.integers(len(kinds), size=shape), kinds), strict=True))


def _on_either_kind(call: Callable[[dict[str, Any]], Any], point: dict[str, Any]) -> Any:
    """Call on Python's floats, as a map is called, or else on NumPy's, which have its methods."""
    with suppress(AttributeError, TypeError):
        if (value := call(point)) is not None and not np.iscomplexobj(value):
            return value
    return call({name: np.float64(x) for name, x in point.items()})


def _hold_against(call: Callable[[dict[str, Any]], Any], formula: Expression, names: list[str]) -> None:
    """Refuse a formula that is not the function, at a point where both have a value."""
    points = _points(formula, names)
    patience = Patience(_SECONDS)
    ours, *shaken = (
        np.broadcast_to(formula.evaluate({name: x * factor for name, x in points.items()}), _POINTS)
        for factor in (1, 1 - _SHAKE, 1 + _SHAKE)
    )
    allowed = _SAME * (1 + np.abs(ours)) + np.abs(shaken - ours).max(axis=0)
    for index in np.flatnonzero(np.isfinite(allowed)):
        point = {name: float(x[index]) for name, x in points.items()}
        try:
            theirs = float(np.asarray(_on_either_kind(call, point)).item())
        except Exception:  # the point need not lie where the function is meant to work
            continue
        if abs(theirs - ours[index]) > allowed[index] and np.isfinite(theirs):
            place = ", ".join(f"{name} = {point[name]!r}" for name in formula.names or names)
            raise InputError(
                f"the function could not be traced faithfully. At {place} it gives {theirs!r}, and its trace gives "
                f"{ours[index]:g}. It must depend on the values of its arguments alone, and not on their types."
            )
        if index > _LEAST_POINTS and not patience:
            return
