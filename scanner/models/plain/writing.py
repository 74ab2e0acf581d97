"""Write the terms on a tape as formulas, with a definition for each part that is shared or long."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from scanner import limits
from scanner.formula.operations import Call, Expression, Operation
from scanner.formula.printing import show
from scanner.models.definition import Formulas
from scanner.models.plain.refusals import Untraceable
from scanner.models.plain.standins.tape import TapeTerm, Value

_REPEATED, _LONGEST = 4, 60  # operations, up to which a part is written out: each time that it is used, or once


def _in_order(results: Collection[Value]) -> list[TapeTerm]:
    """Return the terms that the results need, each after its operands."""
    done: dict[TapeTerm, None] = {}
    waiting = [term for term in reversed(list(results)) if isinstance(term, TapeTerm)]
    while waiting:
        if needed := [part for part in waiting[-1].operands if isinstance(part, TapeTerm) and part not in done]:
            waiting += reversed(needed)
        else:
            done[waiting.pop()] = None
    return list(done)


def _free_names(stem: str, taken: Collection[str]) -> Iterator[str]:
    return (name for number in itertools.count(1) if (name := f"{stem}{number}") not in taken)


def _not_finite(value: float, state: str) -> list[Operation]:
    """Return operations that give NaN or an infinity, for which formulas have no number."""
    square: list[Operation] = [state, 2.0, Call("^", 2)]
    if math.isnan(value):
        return [-1.0, *square, Call("-", 2), Call("sqrt", 1)]
    return [1000.0, *square, Call("+", 2), Call("exp", 1), *([Call("negate", 1)] if value < 0 else [])]


def _expression(operations: list[Operation], taken: Collection[str]) -> Expression:
    return Expression(show(Expression("", tuple(operations)), taken), tuple(operations))


def formulas_of(
    results: Mapping[str, Value], taken: Collection[str], table_names: Mapping[tuple[float, ...], str]
) -> Formulas:
    """Return the formula of each state. No definition gets a name that is `taken`."""
    terms = _in_order(results.values())
    uses = Counter([*results.values(), *(part for term in terms for part in term.operands)])
    names, new_tables = _free_names("u", taken), _free_names("table", taken)
    written: dict[TapeTerm, list[Operation]] = {}
    definitions: dict[str, Expression] = {}
    tables: dict[tuple[float, ...], str] = {}

    def operations(part: Value | str | tuple[float, ...]) -> list[Operation]:
        if isinstance(part, tuple):
            if part not in tables:
                tables[part] = table_names.get(part) or next(new_tables)
            return [tables[part]]
        if isinstance(part, float) and not math.isfinite(part):
            return _not_finite(part, next(iter(results)))
        return written[part] if isinstance(part, TapeTerm) else [part]

    for term in terms:
        items = [item for part in term.operands for item in operations(part)]
        items += [Call(term.function, len(term.operands))] if term.function else []
        if len(items) > (_REPEATED if uses[term] > 1 else _LONGEST):
            definitions[name := next(names)] = _expression(items, taken)
            items = [name]
        written[term] = items
    equations = {state: _expression(operations(value), taken) for state, value in results.items()}
    if sum(len(formula.operations) for formula in (*definitions.values(), *equations.values())) > limits.OPERATIONS:
        raise Untraceable(
            f"needs more than {limits.OPERATIONS:,} operations, which is the limit. For many substeps of a flow, "
            "return its rates and give a scheme"
        )
    return Formulas(definitions, equations, {name: values for values, name in tables.items()})
