"""Hold a traced function as a flat graph, in which equal operations share a node, and walk through jaxprs."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, Primitive

from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.values import Step

Output = tuple[int, int]  # a value: the index of a node, and which of its results it is
Known = dict[Output, Any]  # what some values are
Entries = dict[tuple[int, int], Output]  # of a Jacobian, by row and column

# The setting of each call that holds its jaxpr. Derivatives are taken first, so custom ones do not prevent inlining.
CALLS = {
    "jit": "jaxpr",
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

    @property
    def name(self) -> str:
        return self.primitive.name if self.primitive else ""

    def bind(self, operands: Iterable[Any]) -> list[Any]:
        """Apply the node's primitive to these operands, and list the results."""
        assert self.primitive
        results = self.primitive.bind(*operands, **self.params)
        return results if self.primitive.multiple_results else [results]


class Graph:
    """A graph keeps its nodes in an order in which they can be evaluated."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.remainders: dict[Output, tuple[Output, Output]] = {}  # a % b -> (a, b)
        self._indices: dict[object, int] = {}

    def _add(self, key: object, node: Node) -> int:
        if key not in self._indices:
            self._indices[key] = len(self.nodes)
            self.nodes.append(node)
        return self._indices[key]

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

    def depends_on_state(self, value: Output) -> bool:
        return "state" in self.nodes[value[0]].sources

    def operands(self, value: Output, *primitives: Primitive) -> tuple[Output, ...]:
        """Return the operands of `value` if one of these primitives computes it, and otherwise none."""
        node = self.nodes[value[0]]
        return node.inputs if node.primitive in primitives else ()

    def equals(self, value: Output, number: float) -> bool:
        constant = self.nodes[value[0]].constant
        return constant is not None and constant.shape == () and bool(constant == number)

    def inline(self, closed: Any, arguments: Sequence[Output], rewrite: "Rewrite") -> list[Output]:
        """Add a closed jaxpr. `rewrite` may replace an operation by a cheaper one."""

        def add(equation: Any, inputs: list[Output]) -> list[Output]:
            if equation.primitive.name in CALLS:
                results = self.inline(called(equation), inputs, rewrite)
                if equation.params.get("name") == "remainder" and len(inputs) == 2:
                    self.remainders[results[0]] = (inputs[0], inputs[1])
                return results
            if cheaper := rewrite(self, equation, inputs):
                return [cheaper]
            node, _ = self.apply(equation.primitive, *inputs, **equation.params)
            return [(node, index) for index in range(len(equation.outvars))]

        return evaluated(closed, arguments, add, self.constant)

    def needed(self, outputs: Iterable[Output], known: Container[Output] = ()) -> list[int]:
        """Return the nodes that must be evaluated for `outputs`, in order."""
        seen = set()
        pending = list(outputs)
        while pending:
            value = pending.pop()
            if value not in known and value[0] not in seen:
                seen.add(value[0])
                pending.extend(self.nodes[value[0]].inputs)
        return sorted(seen)

    def evaluate(self, outputs: Sequence[Output], known: Known) -> list[Any]:
        values = self.values(outputs, known)
        return [values[value] for value in outputs]

    def values(self, outputs: Sequence[Output], known: Known) -> Known:
        """Evaluate `outputs`, and return them with all the intermediate values."""
        values = dict(known)
        for index in self.needed(outputs, known):
            node = self.nodes[index]
            results = node.bind(values[value] for value in node.inputs) if node.primitive else [node.constant]
            values.update({(index, position): result for position, result in enumerate(results)})
        return values

    def operations(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the name and the settings of each operation, also inside loops and branches."""
        for node in self.nodes:
            if node.primitive:
                yield node.name, node.params
                yield from ((inner.primitive.name, inner.params) for inner in equations_in(list(node.params.values())))


Rewrite = Callable[[Graph, Any, list[Output]], Output | None]

# The keywords of the multiplication primitive differ between JAX versions.
with own_settings():
    _MUL_PARAMS = dict(jax.make_jaxpr(lax.mul)(1.0, 1.0).eqns[0].params)


def called(equation: Any) -> Any:
    """Return the closed jaxpr that an equation stands for, or None if it is a plain operation."""
    primitive = equation.primitive
    if primitive.name in CALLS:
        return equation.params[CALLS[primitive.name]]
    if primitive.name == "call_hi_primitive":  # newer JAX represents functions such as ldexp this way
        return jax.make_jaxpr(partial(primitive.to_lojax, **equation.params))(*(atom.aval for atom in equation.invars))
    return None


def bound(equation: Any, operands: Sequence[Any], **changes: Any) -> list[Any]:
    """Apply an equation's primitive to these operands, with some `changes` to its settings, and list the results."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params) | changes)
    return results if primitive.multiple_results else [results]


def evaluated(closed: Any, arguments: Sequence[Any], apply: Callable, constant: Callable = lambda x, _: x) -> list[Any]:
    """Run a closed jaxpr on values of any kind, by `apply(equation, operands)` and `constant(value, dtype)`."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
        values[variable] = constant(value, getattr(variable.aval, "dtype", None))

    def read(atom: Any) -> Any:
        return constant(atom.val, getattr(atom.aval, "dtype", None)) if isinstance(atom, Literal) else values[atom]

    last_reader = {id(atom): equation for equation in jaxpr.eqns for atom in equation.invars}
    last_reader |= dict.fromkeys(map(id, jaxpr.outvars))
    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
        for atom in equation.invars:  # a dead value is freed at once, or a large network's arrays would fill the memory
            if last_reader[id(atom)] is equation and not isinstance(atom, Literal):
                values.pop(atom, None)
    return list(map(read, jaxpr.outvars))


def scan_operands(operands: Sequence[Any], params: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """Split the operands of a scan into its constants, its loop-carried values and the arrays that it scans."""
    if "ft_in" in params:  # JAX 0.12 gives their counts as a tree
        constants, carried = map(len, params["ft_in"].unpack()[:2])
    else:
        constants, carried = params["num_consts"], params["num_carry"]
    return operands[:constants], operands[constants : constants + carried], operands[constants + carried :]


def run_scan(body: Callable, constants: Any, initial: Any, scanned: Any, length: int, reverse: bool) -> list[Any]:
    """Run a scan in JAX, from its split operands. `body` takes and gives flat lists, as its jaxpr does."""

    def one_pass(carried: list[Any], inputs: list[Any]) -> tuple[list[Any], list[Any]]:
        results = body([*constants, *carried, *inputs])
        return results[: len(carried)], results[len(carried) :]

    final, outputs = lax.scan(one_pass, initial, scanned, length, reverse)
    return [*final, *outputs]


def while_operands(operands: Sequence[Any], params: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """Split the operands of a loop into its test's constants, its body's constants and its loop-carried values."""
    tested = params["cond_nconsts"]
    constants = tested + params["body_nconsts"]
    return operands[:tested], operands[tested:constants], operands[constants:]


def jaxprs_in(params: Mapping[str, Any]) -> list[Any]:
    """Return the jaxprs among an equation's settings: the parts of a loop, the branches, or the function called."""
    parts = [part for value in params.values() for part in (value if isinstance(value, tuple) else [value])]
    return [part for part in parts if hasattr(part, "eqns")]


def equations_in(value: Any) -> Iterator[Any]:
    """Yield the equations of a jaxpr, or of a list that holds some, at any depth."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from equations_in(item)
    for equation in getattr(value, "eqns", ()):
        yield equation
        yield from equations_in(list(equation.params.values()))


def _hashable(value: Any) -> object:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def with_scalar_results(step: Step, dtype: Any) -> Step:
    return lambda state, values: [jnp.asarray(part, dtype).reshape(()) for part in step(state, values)]
