"""Evaluate a user's formulas beside a map, and add parameters to a map or take them from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from scanner_kernels.tracing.values import Step

from scanner.formula.expressions import expression
from scanner.formula.operations import Expression
from scanner.models.definition import Formulas, Model


def with_parameters(model: Model, further: tuple[str, ...]) -> Model:
    """Return the map with these parameters after its own. They have no effect on it."""
    if not further:
        return model
    count, step, substep = len(model.parameters), model.step, model.substep
    if substep:
        part = substep.function
        substep = substep._replace(function=lambda state, values: part(state, [*values[:count], values[-1]]))
    return replace(
        model,
        parameters=model.parameters + further,
        step=lambda state, values: step(state, values[:count]),
        substep=substep,
    )


def with_values(model: Model, fixed: Mapping[str, float]) -> Model:
    """Return the map with numbers in the place of some parameters, also in its formulas."""
    if not fixed:
        return model
    own = tuple(name for name in model.parameters if name not in fixed)

    def filled(step: Step) -> Step:
        def run(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
            known = {**fixed, **dict(zip(own, values, strict=False))}
            return step(state, [*(known[name] for name in model.parameters), *values[len(own) :]])

        return run

    numbers = {name: expression(value) for name, value in fixed.items()}
    parts = ({name: one.inlined(numbers) for name, one in part.items()} for part in (model.formulas or ())[:2])  # type: ignore[union-attr]
    return replace(
        model,
        parameters=own,
        step=filled(model.step),
        substep=model.substep and model.substep._replace(function=filled(model.substep.function)),
        formulas=model.formulas and Formulas(next(parts), next(parts), model.formulas.tables),
    )


def observing(model: Model, formulas: Sequence[Expression]) -> Callable[[Sequence[Any], Sequence[Any]], list[Any]]:
    """Return the function from a state, with any count of steps after it, and the parameters to these formulas."""

    def observe(state: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        import jax.numpy as jnp

        known: dict[str, Any] = model.formulas.arrays() if model.formulas else {}
        known |= dict(zip(model.parameters, parameters, strict=False)) | dict(zip(model.states, state, strict=False))
        if model.clock:
            known[model.clock.name] = state[-1] * (model.scheme.step.evaluate(known, jnp) if model.scheme else 1)
        return [formula.evaluate(known, jnp) for formula in formulas]

    return observe
