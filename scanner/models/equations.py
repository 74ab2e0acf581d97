"""A map typed as equations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Any

from scanner import limits
from scanner.errors import InputError, blame
from scanner.models.definition import Model, expression, named
from scanner.models.expressions import RESERVED, Call, Expression


def from_equations(tables: Mapping[str, Any], name: str = "equations") -> Model:
    """From the tables `equations`, `definitions` and `wrap`. Every other name in them is a parameter."""
    parts = {key: named(tables.get(key, {}), key, expression) for key in ("definitions", "equations", "wrap")}
    definitions, equations, wrap = parts.values()
    for key in ("definitions", "equations"):
        for reserved in RESERVED.intersection(parts[key]):
            with blame(key, reserved):
                raise InputError(f"'{reserved}' already has a meaning in expressions. Choose another name.")
    for both in definitions.keys() & equations.keys():
        with blame("definitions", both):
            raise InputError(f"'{both}' is both a state and a definition. Rename one of them.")
    formulas = [*equations.values(), *definitions.values(), *wrap.values()]
    if sum(len(formula.operations) for formula in formulas) > limits.OPERATIONS:
        with blame("equations"):
            raise InputError(f"the map needs more than {limits.OPERATIONS:,} operations, which is the limit.")
    used = dict.fromkeys(word for formula in formulas for word in formula.names)
    parameters = tuple(word for word in used if word not in equations and word not in definitions)
    order = _in_order(definitions)

    def step(state: Sequence[Any], values: Sequence[Any]) -> list[Any]:
        import jax.numpy as jnp  # not above: reading a job needs no JAX

        known = dict(zip([*equations, *parameters], [*state, *values], strict=True))
        for word in order:
            known[word] = definitions[word].evaluate(known, jnp)
        return [formula.evaluate(known, jnp) for formula in equations.values()]

    lines = [f"{word} = {definitions[word].text}" for word in order]
    lines += [
        f"{x}' = {formula.text}" + (f"  (mod {wrap[x].text})" if x in wrap else "") for x, formula in equations.items()
    ]
    texts = {key: {word: formula.text for word, formula in part.items()} for key, part in parts.items() if part}
    with blame("equations"):
        model = Model(name, tuple(equations), parameters, step, "\n".join(lines), texts, wrap=wrap, typed=True)
    moduli = {x: _modulus(formula, definitions, parameters) for x, formula in equations.items() if x not in wrap}
    return replace(model, moduli={x: modulus for x, modulus in moduli.items() if modulus})


def _modulus(formula: Expression, definitions: Mapping[str, Expression], known: Sequence[str]) -> Expression | None:
    """Of a `mod` around the whole formula, if the parameters alone give it."""
    while len(formula.operations) == 1 and formula.operations[0] in definitions:
        formula = definitions[str(formula.operations[0])]
    if formula.operations[-1] != Call("mod", 2):
        return None
    operations = formula.operands()[1].operations
    while any(item in definitions for item in operations) and len(operations) < limits.OPERATIONS:
        parts = [definitions[str(item)].operations if item in definitions else (item,) for item in operations]
        operations = tuple(chain.from_iterable(parts))
    modulus = Expression("the modulus", operations)
    return modulus if set(modulus.names) <= set(known) else None


def _in_order(definitions: Mapping[str, Expression]) -> list[str]:
    needs = {name: [word for word in formula.names if word in definitions] for name, formula in definitions.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        with blame("definitions", circle[0]):
            raise InputError(f"it is defined by itself ({' → '.join(circle[:10])}).") from None
