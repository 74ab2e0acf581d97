"""Define the steps that SymPy's process takes.

Formulas leave it as text, and its own objects as bytes to be sent back.
"""

import pickle
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any

import sympy

from scanner.runtime.process import GaveUpError
from scanner.symbolic.algebra import criteria
from scanner.symbolic.algebra.brief import brief_of
from scanner.symbolic.algebra.elimination import coefficients, eliminate_states
from scanner.symbolic.algebra.feedback import feedback_lines
from scanner.symbolic.algebra.signs import NEVER, simplified
from scanner.symbolic.algebra.solving import as_far_as_solved
from scanner.symbolic.algebra.system import Point, SymbolicMap
from scanner.symbolic.algebra.tidying import condition, tidy, vanishing
from scanner.symbolic.algebra.translation import to_text

Entry = dict[str, Any]


@lru_cache(maxsize=1)
def _system(problem: bytes) -> SymbolicMap:
    return SymbolicMap(pickle.loads(problem))


def _as_text(item: Any, system: SymbolicMap) -> Any:
    if isinstance(item, dict):
        return {str(key): _as_text(value, system) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_as_text(value, system) for value in item]
    return system.text(item) if isinstance(item, sympy.Basic) else item


def take(step: str, problem: bytes, *arguments: Any) -> Any:
    return _as_text(globals()[step](problem, *arguments), _system(problem))


def _conditions(expressions: list[Any], facts: Sequence[Any] = ()) -> list[Any]:
    """Return the conditions without those that always hold."""
    simple = [condition(expr, facts) for expr in expressions]
    if any(part.is_nonpositive for part in simple):
        return NEVER
    return list(dict.fromkeys(part for part in simple if part != 1))


def jacobian(problem: bytes, tidied: bool) -> list[list[Any]]:
    matrix = _system(problem).jacobian()
    return (matrix.applyfunc(tidy) if tidied else matrix).tolist()


def _in_powers(equation: Any, states: list[Any]) -> Any:
    own = [x for x in states if equation.has(x)]
    terms = coefficients(equation, own[0]) if len(own) == 1 else None
    return sympy.Add(*(tidy(term) * own[0] ** k for k, term in enumerate(terms[::-1]))) if terms else equation


def fixed_points(problem: bytes, absent: tuple[int, ...], solving: bool) -> list[tuple[Entry, bytes]]:
    """Return the fixed points at which just these states are zero. Without `solving`, give only their equations."""
    system = _system(problem)
    zeros, states = {system.states[i]: sympy.S.Zero for i in absent}, system.states
    if (equations := system.equations(zeros)) is None:
        return []
    unknowns, found = [x for x in states if x not in zeros], []
    for values, rest in eliminate_states(equations, unknowns) if solving else [({}, equations)]:
        if len(values) + len(rest) < len(unknowns):
            raise GaveUpError("they are not isolated")
        entry: Entry = {"closed_form": not rest, "absent": [str(x) for x in zeros]}
        if rest:
            relations = [f"{x} - ({system.text(values[x])})" for x in states if x in values]
            entry["equations"] = [*zeros, *(_in_powers(part, states) for part in rest), *relations]
            entry |= {"follows": values, "exists": system.clearances(zeros)}
        else:
            entry["state"] = {x: (zeros | values)[x] for x in states}
            exists = _conditions([*system.reality(values), *system.clearances(zeros | values)])
            entry["exists"] = NEVER if simplified(exists) == NEVER else exists
        involved = set().union(*(part.free_symbols for part in (*values.values(), *rest)))
        point = Point(zeros=zeros, values={} if rest else values, involved=involved, exists=entry["exists"])
        found.append((entry, pickle.dumps(point)))
    return found


@lru_cache(maxsize=4)
def _shifted(problem: bytes, point: bytes) -> Any:
    """Return the Jacobian at a point, less the identity."""
    return _system(problem).jacobian_at(*pickle.loads(point)[:2])


@lru_cache(maxsize=4)
def _criteria(problem: bytes, point: bytes) -> criteria.Criteria:
    return criteria.criteria_of(_shifted(problem, point))


def linearisation(problem: bytes, point: bytes) -> Entry:
    shifted, one = _shifted(problem, point), int(not _system(problem).problem.of_flow)
    matrix = (one * sympy.eye(shifted.rows) + shifted).applyfunc(tidy)
    entry: Entry = {"jacobian": matrix.tolist()}
    if (diagonal := criteria.diagonal_of(matrix)) is not None:
        return entry | {"multipliers": diagonal}
    trace, determinant = map(tidy, criteria.trace_and_determinant(shifted))
    if one and matrix.rows == 2:
        trace, determinant = tidy(2 + trace), tidy(1 + trace + determinant)
    elif one:
        trace, determinant = map(tidy, criteria.trace_and_determinant(matrix))
    return entry | {"trace": trace, "determinant": determinant}


def stability(problem: bytes, point: bytes) -> Entry:
    shifted = _shifted(problem, point)
    if _system(problem).problem.of_flow:
        polynomials = map(criteria.characteristic, criteria.blocks_of(shifted))
        return {"stable": _conditions([part for terms in polynomials for part in criteria.hurwitz(terms)])}
    stable, tests, across = _criteria(problem, point)
    parts = {kind: pair for kind, test in tests.items() if (pair := vanishing(test))[0].free_symbols}
    cofactors = {kind: to_text(pair[1] * (across if kind == "neimark_sacker" else 1)) for kind, pair in parts.items()}
    return {
        "stable": _conditions(stable),
        "boundaries": {kind: pair[0] for kind, pair in parts.items()},
        "cofactors": cofactors,
    }


def types(problem: bytes, point: bytes) -> Entry:
    """Return the conditions for a saddle and a source of a planar map, where the point exists.

    A saddle is where the tests for +1 and -1 differ in sign.
    """
    stable, tests, _ = _criteria(problem, point)
    facts = [fact for fact in pickle.loads(point).exists if fact.is_Add]
    sign = partial(condition, facts=facts)
    both = sign(tests["fold"]) * sign(tests["flip"])
    if "neimark_sacker" not in tests:
        source = [-sign(first) * sign(second) for first, second in (stable[:2], stable[2:])]
    elif sign(tests["fold"]) == 1:
        source = [tests["flip"], -tests["neimark_sacker"]]
    else:
        source = [both, sign(-tests["neimark_sacker"]) * sign(2 - tests["neimark_sacker"])]
    return {"saddle": _conditions([-both], facts), "source": _conditions(source, facts)}


@lru_cache(maxsize=4)
def _step_of(problem: bytes, point: bytes) -> Any:
    return _system(problem).step_of(_shifted(problem, point), pickle.loads(point))


def thresholds(problem: bytes, point: bytes) -> Entry:
    """Return the boundaries, solved for each axis.

    With no closed form, an axis that moves the point cannot be solved for.
    """
    system, own, entry = _system(problem), pickle.loads(point), Entry(solved={}, provided={})
    step = _step_of(problem, point)
    axes = [system.known[name] for name in system.problem.axes] or ([step] if step is not None else [])
    if not own.values:
        axes = [axis for axis in axes if axis not in own.involved and not (axis == step and shorthand(problem, point))]
    for (kind, test), axis in product(_criteria(problem, point).tests.items(), axes):
        for key, found in zip(entry, as_far_as_solved(test, axis), strict=True):
            if found:
                entry[key].setdefault(kind, {})[axis] = found
    return entry


def shorthand(problem: bytes, point: bytes) -> Entry:
    """Abbreviate the trace of a planar map as 2 + δΔ and its determinant as 1 + δΔ + δ²Ω, if δ only scales a step."""
    shifted, given = _shifted(problem, point), _system(problem).problem
    if criteria.diagonal_of(shifted) is not None or (step := _step_of(problem, point)) is None or not step.is_positive:
        return {}
    trace, determinant = (tidy(part) for part in criteria.trace_and_determinant((shifted / step).applyfunc(tidy)))
    d, o, h = given.unused("Delta"), given.unused("Omega"), str(step)
    flip, flips = f"4 + 2*{h}*{d} + {h}^2*{o}", [f"(-{d} {sign} sqrt({d}^2 - 4*{o}))/{o}" for sign in "-+"]
    return {
        "shorthand": {
            "definitions": {d: trace, o: determinant},
            "trace": f"2 + {h}*{d}",
            "determinant": f"1 + {h}*{d} + {h}^2*{o}",
            "stable": [o, flip, f"-{d} - {h}*{o}"],
            "saddle": [f"-{o}*({flip})"],
            "source": [f"{o}*({flip})", f"(1 + {h}*{d} + {h}^2*{o})^2 - 1"],
            "solved": {"flip": {h: flips}, "neimark_sacker": {h: [f"-{d}/{o}"]}},
        }
    }


def feedback(problem: bytes, point: bytes) -> Entry:
    lines = feedback_lines(_shifted(problem, point), _system(problem).problem)
    return {"feedback": lines} if lines else {}


def brief(problem: bytes, point: bytes) -> Entry:
    return {"brief": brief_of(_system(problem), pickle.loads(point))}
