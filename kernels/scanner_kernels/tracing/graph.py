"""Hold a traced function as a flat graph, in which equal operations are one node (value numbering)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal, Primitive

from scanner_kernels.settings import own_settings

Output = tuple[int, int]  # a node, and which of its results

# Derivatives are taken before tracing, so even a call with a custom derivative can be opened.
CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


@dataclass(frozen=True)
class Node:
    primitive: Primitive | None = None  # None for arguments and constants
    inputs: tuple[Output, ...] = ()
    params: dict[str, Any] = field(default_factory=dict)
    constant: np.ndarray | None = None
    sources: frozenset[str] = frozenset()  # the kinds of argument that it depends on


class Graph:
    """A graph keeps its nodes in an order in which they can be evaluated."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.remainders: dict[Output, tuple[Output, Output]] = {}  # a % b -> (a, b)
        self._known: dict[object, int] = {}

    def _add(self, key: object, node: Node) -> int:
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(node)
        return self._known[key]

    def argument(self, kind: str, index: int) -> Output:
        return self._add((kind, index), Node(sources=frozenset([kind]))), 0

    def constant(self, value: Any, dtype: Any = None) -> Output:
        array = np.asarray(value, dtype)
        return self._add((array.dtype.str, array.shape, array.tobytes()), Node(constant=array)), 0

    def apply(self, primitive: Primitive, *inputs: Output, **params: Any) -> Output:
        """Add an operation, and return its first result. Its other results have the same node."""
        if primitive is lax.mul_p and params.get("out_dtype") is None:
            params = {**params, **_MUL_PARAMS}
        sources = frozenset().union(*(self.nodes[node].sources for node, _ in inputs))
        settings = tuple((name, _hashable(value)) for name, value in sorted(params.items()))
        return self._add((primitive, inputs, settings), Node(primitive, inputs, params, None, sources)), 0

    def product(self, left: Output, right: Output) -> Output:
        if self.equals(left, 1):
            return right
        if self.equals(right, 1):
            return left
        return self.apply(lax.mul_p, *sorted((left, right)))

    def moves(self, value: Output) -> bool:
        """Tell whether a value depends on the state, and so changes along an orbit."""
        return "state" in self.nodes[value[0]].sources

    def equals(self, value: Output, number: float) -> bool:
        constant = self.nodes[value[0]].constant
        return constant is not None and constant.shape == () and bool(constant == number)

    def inline(self, closed: Any, arguments: Sequence[Output], rewrite: "Rewrite") -> list[Output]:
        """Add a closed jaxpr. `rewrite` may replace an operation by a cheaper one."""
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, map(self.constant, closed.consts), strict=False))

        def read(atom: Any) -> Output:
            dtype = getattr(atom.aval, "dtype", None)
            return self.constant(atom.val, dtype) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            inputs = [read(atom) for atom in equation.invars]
            if equation.primitive.name in CALLS:
                results = self.inline(equation.params[CALLS[equation.primitive.name]], inputs, rewrite)
                if equation.params.get("name") == "remainder" and len(inputs) == 2:
                    self.remainders[results[0]] = (inputs[0], inputs[1])
            elif (cheaper := rewrite(self, equation, inputs)) is not None:
                results = [cheaper]
            else:
                node, _ = self.apply(equation.primitive, *inputs, **equation.params)
                results = [(node, index) for index in range(len(equation.outvars))]
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def needed(self, outputs: Iterable[Output], known: Iterable[Output] = ()) -> list[int]:
        """Return the nodes that must be evaluated for `outputs`, in order."""
        have, seen, pending = set(known), set(), list(outputs)
        while pending:
            value = pending.pop()
            if value not in have and value[0] not in seen:
                seen.add(value[0])
                pending.extend(self.nodes[value[0]].inputs)
        return sorted(seen)

    def evaluate(self, outputs: Sequence[Output], known: dict[Output, Any]) -> list[Any]:
        values = self.values(outputs, known)
        return [values[value] for value in outputs]

    def values(self, outputs: Sequence[Output], known: dict[Output, Any]) -> dict[Output, Any]:
        """Evaluate `outputs`, and return them with every value on the way."""
        values = dict(known)
        for index in self.needed(outputs, known):
            node = self.nodes[index]
            if node.primitive is None:
                values[index, 0] = node.constant
                continue
            result = node.primitive.bind(*(values[value] for value in node.inputs), **node.params)
            results = result if node.primitive.multiple_results else [result]
            values.update({(index, position): item for position, item in enumerate(results)})
        return values

    def operations(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the name and the settings of each operation, also inside loops and branches."""
        for node in self.nodes:
            if node.primitive:
                yield node.primitive.name, node.params
                yield from ((inner.primitive.name, inner.params) for inner in equations_in(list(node.params.values())))

    def is_opaque(self) -> bool:
        """Tell whether the graph calls out to code that no digest can cover."""
        return any(
            "callback" in name or name == "ffi_call" or (name not in CALLS and any(map(_is_code, params.values())))
            for name, params in self.operations()
        )


Rewrite = Callable[[Graph, Any, list[Output]], Output | None]

# The keywords of the multiplication primitive differ between JAX versions.
with own_settings():
    _MUL_PARAMS = dict(jax.make_jaxpr(lax.mul)(1.0, 1.0).eqns[0].params)


def called(equation: Any) -> Any:
    """Return the closed jaxpr that an equation stands for, or None if it is a plain operation."""
    primitive = equation.primitive
    if primitive.name in CALLS:
        return equation.params[CALLS[primitive.name]]
    if primitive.name == "call_hi_primitive":  # as which newer JAX holds functions such as ldexp
        return jax.make_jaxpr(partial(primitive.to_lojax, **equation.params))(*(atom.aval for atom in equation.invars))
    return None


def bound(equation: Any, operands: Sequence[Any], **changes: Any) -> list[Any]:
    """Apply an equation's primitive to these operands, with some `changes` to its settings, and list the results."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params) | changes)
    return results if primitive.multiple_results else [results]


def evaluated(
    closed: Any,
    arguments: Sequence[Any],
    apply: Callable[[Any, list[Any]], list[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, dtype: value,
) -> list[Any]:
    """Run a closed jaxpr on values of any kind. `apply` runs an equation, and `constant` makes a value of a number."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
        values[variable] = constant(value, getattr(variable.aval, "dtype", None))

    def read(atom: Any) -> Any:
        return constant(atom.val, getattr(atom.aval, "dtype", None)) if isinstance(atom, Literal) else values[atom]

    for equation, done in zip(jaxpr.eqns, _last_reads(jaxpr), strict=True):
        values.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
        for variable in done:  # a large network's arrays would add up
            del values[variable]
    return list(map(read, jaxpr.outvars))


def _last_reads(jaxpr: Any) -> list[set[Any]]:
    """Return for each equation the variables that nothing reads after it."""
    needed = {atom for atom in jaxpr.outvars if not isinstance(atom, Literal)}
    last = []
    for equation in reversed(jaxpr.eqns):
        last.append({atom for atom in equation.invars if not isinstance(atom, Literal)} - needed)
        needed |= last[-1]
    return last[::-1]


def scan_counts(params: Mapping[str, Any]) -> tuple[int, int]:
    """Return how many operands of a scan are fixed, and how many are carried. JAX 0.12 gives them as a tree."""
    if "ft_in" in params:
        fixed, carried = params["ft_in"].unpack()[:2]
        return len(fixed), len(carried)
    return params["num_consts"], params["num_carry"]


def equations_in(value: Any) -> Iterator[Any]:
    """Yield the equations of a jaxpr, or of a list that holds some, at any depth."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from equations_in(item)
    for equation in getattr(value, "eqns", ()):
        yield equation
        yield from equations_in(list(equation.params.values()))


def _is_code(setting: Any) -> bool:
    return callable(setting) and not isinstance(setting, type) and " at 0x" in repr(setting)


def _hashable(value: Any) -> object:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value
