"""Read from the graph of a step what holds for the map at all parameter values, by data-flow analysis."""

import operator
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from scanner_kernels.tracing.graph import Graph, Node, Output
from scanner_kernels.tracing.scaled import LOW_POWER

STAIRCASE_PRIMITIVES = {"floor", "ceil", "round"}
COMPARISON_PRIMITIVES = {"lt", "le", "gt", "ge", "eq", "ne"}
_KINKS = {
    "select_n",
    "max",
    "min",
    "clamp",
    "abs",
    "sign",
    "rem",
    "cond",
    "while",
    "scan",
    *STAIRCASE_PRIMITIVES,
    *COMPARISON_PRIMITIVES,
}
_PARTIAL = {"sqrt", "rsqrt", "pow", "log", "log1p", "asin", "acos", "acosh", "atanh"}
_EXPONENTIAL = {"exp", "expm1", "pow", "sinh", "cosh"}
_SIGMOID = {"tanh", "logistic", "expm1"}
_COPIES = {"convert_element_type", "copy", "reshape", "broadcast_in_dim"}
_KEEP_INTEGERS = {"add", "sub", "mul", "neg", "abs", "max", "min", "rem", "select_n", "integer_pow", *_COPIES}
_ON_DERIVATIVES: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
}


class Structure(NamedTuple):
    size: int
    counters: tuple[
        int, ...
    ] = ()  # states that only count steps: no other state acts on them, and their derivative is ±1
    tallies: tuple[int, ...] = ()  # states that only add up what the others do, and that none of them reads
    unread: tuple[int, ...] = ()  # states that act on no other, or only on such states
    rounded: tuple[int, ...] = ()  # states that move in jumps, such as floor(…), a switch or an age
    modular: tuple[int, ...] = ()  # states that a remainder of sums and products keeps whole, if they start so
    dwindling: tuple[int, ...] = ()  # states that can shrink into the subnormal numbers and stay there
    smooth: bool = True
    saturates: bool = False  # a derivative can underflow, or cancel, long before it is too small to hold
    underflows: bool = False  # it has an exponential, so that one step can take an ordinary number to zero
    shares: bool = False  # so can a value, as inf/inf


def _name(node: Node) -> str:
    return node.primitive.name if node.primitive else ""


def _moving(graph: Graph, outputs: list[Output]) -> list[tuple[int, Node]]:
    return [(i, graph.nodes[i]) for i in graph.needed(outputs) if "state" in graph.nodes[i].sources]


def _possible_values(graph: Graph, entry: Output) -> set[float] | None:
    """Return all the values that an entry of the Jacobian can take, if they are among 0 and ±1."""
    known: dict[int, set[float] | None] = {}
    for index in graph.needed([entry]):
        node, name = graph.nodes[index], _name(graph.nodes[index])
        parts = [known[i] for i, _ in node.inputs[name == "select_n" :]]
        values: set[float] | None = None
        if node.constant is not None and node.constant.shape == () and node.constant.dtype.kind in "biuf":
            values = {float(node.constant)}
        elif name in COMPARISON_PRIMITIVES:
            values = {0.0, 1.0}
        elif len(sets := [part for part in parts if part]) == len(parts):
            if name in _ON_DERIVATIVES:
                values = {_ON_DERIVATIVES[name](*numbers) for numbers in product(*sets)}
            elif name == "select_n" or name in _COPIES:
                values = set().union(*sets)
        known[index] = values if values and values <= {-1, 0, 1} else None
    return known[entry[0]]


def _jumping(graph: Graph, size: int, jacobian: dict[tuple[int, int], Output]) -> set[int]:
    """Return the states whose row of the Jacobian is zero, but for a diagonal entry of 0 or ±1."""
    return set(range(size)) - {i for (i, j), entry in jacobian.items() if i != j or not _possible_values(graph, entry)}


def _counters(reads: list[set[int]], candidates: set[int]) -> list[int]:
    """Return the candidates that read only each other. One may start or stop another, as the days do the years."""
    found = set(candidates)
    while unfit := {i for i in found if not reads[i] <= found}:
        found -= unfit
    return sorted(found) if len(found) < len(reads) else []


def _unread(reads: list[set[int]]) -> set[int]:
    found: set[int] = set()
    while more := set(range(len(reads))).difference(
        found, *(own - {i} for i, own in enumerate(reads) if i not in found)
    ):
        found |= more
    return found


def _has_a_constant_term(graph: Graph, value: Output) -> bool:
    node = graph.nodes[value[0]]
    if _name(node) in ("add", "sub"):
        return any(_has_a_constant_term(graph, part) for part in node.inputs)
    return node.constant is not None and bool(np.all(node.constant != 0))


def _dwindling(graph: Graph, image: list[Output], reads: list[set[int]]) -> list[int]:
    """Return the states that can become subnormal: all but sums with a constant, and those that read only such."""
    safe = {i for i, y in enumerate(image) if _has_a_constant_term(graph, y)}
    return [i for i, own in enumerate(reads) if i not in safe and not own <= safe]


def _only_adds(graph: Graph, state: Output, image: Output) -> bool:
    carriers = {state[0]}
    for index in graph.needed([image]):
        if any(i in carriers for i, _ in graph.nodes[index].inputs):
            carriers.add(index)
    return all(_name(graph.nodes[index]) in ("", "add", "sub") for index in carriers)


def _are_integers(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and np.all(numbers % 1 == 0))


def _keeps_integers(graph: Graph, image: Output) -> bool:
    integral: dict[int, bool] = {}
    for index in graph.needed([image]):
        node, name = graph.nodes[index], _name(graph.nodes[index])
        if node.constant is not None:
            integral[index] = node.constant.dtype.kind in "biuf" and _are_integers(node.constant)
        else:
            kept = not name or (
                name in _KEEP_INTEGERS and all(integral[i] for i, _ in node.inputs[name == "select_n" :])
            )
            integral[index] = kept or name in STAIRCASE_PRIMITIVES | COMPARISON_PRIMITIVES
    return integral[image[0]]


def _saturation(moving: list[tuple[int, Node]]) -> tuple[bool, bool]:
    """Tell whether a derivative can overflow or cancel on the way to its value, and whether the step itself can."""
    explosive: set[int] = set()
    saturates = shares = False
    for index, node in moving:
        name, operands = _name(node), [i in explosive for i, _ in node.inputs]
        power = node.params["y"] if name == "integer_pow" else 0
        saturates |= name in _SIGMOID or (name == "div" and operands[1])
        saturates |= (name in ("pow", "exp", "atan") or power < 0) and operands[0]
        shares |= name in ("div", "log", "log1p") and all(operands)
        if name in _EXPONENTIAL or abs(power) > LOW_POWER or any(operands):
            explosive.add(index)
    return saturates or shares, shares


def _is_smooth(moving: list[tuple[int, Node]], state: list[Output]) -> bool:
    """Tell whether the step has no kink or jump in the state. A choice by the parameters or the time is none."""
    varying = {node for node, _ in state}
    for index, node in moving:
        inputs = [i in varying for i, _ in node.inputs]
        if _name(node) in _KINKS and any(inputs[:1] if _name(node) == "select_n" else inputs):
            return False
        varying |= {index} if any(inputs) else set()
    return True


def structure_of(
    graph: Graph, state: list[Output], image: list[Output], jacobian: dict[tuple[int, int], Output]
) -> Structure:
    moving, jumping = _moving(graph, image), _jumping(graph, len(state), jacobian)
    saturates, shares = _saturation(moving)
    reads = [{j for j, x in enumerate(state) if x[0] in needed} for needed in (set(graph.needed([y])) for y in image)]
    counters, unread = _counters(reads, {i for i in jumping if (i, i) in jacobian}), _unread(reads)
    tallies = {
        i
        for i in unread
        if (i, i) in jacobian and graph.equals(jacobian[i, i], 1) and _only_adds(graph, state[i], image[i])
        if not any(i in own for j, own in enumerate(reads) if j != i)
    }
    return Structure(
        size=len(state),
        counters=tuple(counters),
        tallies=tuple(sorted(tallies)) if len(tallies.union(counters)) < len(state) else (),
        unread=tuple(sorted(unread)),
        rounded=tuple(sorted(jumping)),
        modular=tuple(i for i, y in enumerate(image) if y in graph.remainders and _keeps_integers(graph, y)),
        dwindling=tuple(_dwindling(graph, image, reads)),
        smooth=_is_smooth(moving, state),
        saturates=saturates,
        shares=shares,
        underflows=any(_name(node) in _EXPONENTIAL for _, node in moving),
    )


def has_edges(graph: Graph, image: list[Output]) -> bool:
    """Return whether the last digit can decide: at a kink, a jump or the end of a function's domain."""
    return any(_name(node) in (_KINKS | _PARTIAL) for _, node in _moving(graph, image))
