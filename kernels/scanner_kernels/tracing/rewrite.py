"""Trace one step of a map and its Jacobian, once, and make both cheap to repeat.

The Jacobian comes from forward-mode automatic differentiation, one column at a time. The derivatives share the step's
operations and reciprocals, and whatever depends on the parameters alone is computed outside the loop.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.cost import OTHER_OPERATION, SIMPLE_OPERATIONS, cost_within
from scanner_kernels.tracing.derivative import Algebra
from scanner_kernels.tracing.digest import digest_of
from scanner_kernels.tracing.graph import Graph, Node, Output, Rewrite
from scanner_kernels.tracing.quotients import quotient, reciprocal, scaled_shortfall, shortfall
from scanner_kernels.tracing.scaled import scaled
from scanner_kernels.tracing.structure import Structure, has_edges, structure_of
from scanner_kernels.tracing.values import Step


class Timing(NamedTuple):
    """The timing says how calls of the traced function make up one step of the map."""

    ticks: bool = False  # after the states, it takes the number of its own calls so far
    repeats: bool = False  # it is applied as often as its last parameter says
    clocked: bool = False  # that number runs on from step to step, so a state ends with the count of steps


ONCE = Timing()
_SHORT = 25  # operations
_Rewritten = dict[tuple[Any, ...], Output | None]  # what became of each operation of the step


@dataclass(frozen=True)
class Traced:
    """A traced map names the values of one graph that are its arguments, its next state and its Jacobian."""

    graph: Graph
    dtype: Any
    state: list[Output]
    parameters: list[Output]
    as_typed: list[Output]  # the next state before any rewriting, which shows its structure
    image: list[Output]  # the next state
    jacobian: dict[tuple[int, int], Output]  # without the entries that are always zero
    tick: list[Output]  # none or one
    timing: Timing
    careful: bool = False  # slower, but it gets past overflow
    logarithmic: bool = False  # the first parameters say, for each state, whether it is held as its logarithm

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.graph, self.state, self.as_typed, self.jacobian)

    @cached_property
    def in_a_step(self) -> list[Node]:
        """Return the nodes that the next state and the Jacobian need."""
        return [self.graph.nodes[i] for i in self.graph.needed([*self.image, *self.jacobian.values()])]

    @cached_property
    def cost(self) -> int:
        """Estimate the operations that the next state and the Jacobian take, apart from those on the parameters."""
        nodes = [node for node in self.in_a_step if node.primitive and "state" in node.sources]
        return sum(
            1 if str(node.primitive) in SIMPLE_OPERATIONS else OTHER_OPERATION + cost_within(node.params)
            for node in nodes
        )

    @property
    def is_short(self) -> bool:
        """Tell whether a step is so cheap that moving its values to and from memory takes as long."""
        return self.cost <= _SHORT and not self.timing.repeats

    def digest(self) -> str:
        """Return a hash that is equal, in any process, for maps with the same graph."""
        return self._digest

    @cached_property
    def opaque(self) -> bool:
        return self.graph.is_opaque()

    @cached_property
    def key(self) -> str:
        """Return a key for caches, which is equal only for maps that are known to compute alike."""
        return uuid.uuid4().hex if self.opaque else self._digest

    @cached_property
    def _digest(self) -> str:
        with own_settings():
            return digest_of([self.graph.nodes, self.graph.remainders, *(getattr(self, name) for name in _HASHED)])


_HASHED = [field.name for field in fields(Traced) if field.name != "graph"]


def _as_scalars(step: Step, dtype: Any) -> Step:
    return lambda state, values: [jnp.asarray(part, dtype).reshape(()) for part in step(state, values)]


def _columns(image: Step, count: int, state: Sequence[Array], values: Sequence[Array]) -> list[Sequence[Array]]:
    # One state at a time keeps the other tangents symbolic zeros: no 0 * inf, and no wasted products.
    def column(j: int) -> Sequence[Array]:
        def along(x: Array) -> Sequence[Array]:
            return image([*state[:j], x, *state[j + 1 :]], values)

        return jax.jvp(along, (state[j],), (jnp.ones((), state[j].dtype),))[1]

    return [column(j) for j in range(count)]


class _Tracing:
    """This adds functions of the state and the parameters to one graph."""

    def __init__(self, states: int, parameters: int, dtype: Any, timing: Timing) -> None:
        self.graph, self.scalar, self.size, self.timing = Graph(), jax.ShapeDtypeStruct((), dtype), states, timing
        self.state = [self.graph.argument("state", i) for i in range(states + timing.ticks)]
        self.parameters = [self.graph.argument("parameter", i) for i in range(parameters)]

    def jaxpr(self, function: Any) -> Any:
        return jax.make_jaxpr(function)([self.scalar] * len(self.state), [self.scalar] * len(self.parameters))

    def add(self, closed: Any, rewrite: Rewrite) -> list[Output]:
        return self.graph.inline(closed, self.state + self.parameters, rewrite)

    def traced(self, as_typed: list[Output], image: list[Output], jacobian: dict[tuple[int, int], Output]) -> Traced:
        return Traced(
            graph=self.graph,
            dtype=self.scalar.dtype,
            state=self.state[: self.size],
            tick=self.state[self.size :],
            parameters=self.parameters,
            as_typed=as_typed,
            image=image,
            jacobian=jacobian,
            timing=self.timing,
        )


def trace_map(step: Step, states: int, parameters: int, dtype: Any, timing: Timing = ONCE) -> Traced:
    """Return the fast trace of `step`, which takes so many states and parameters of type `dtype`."""
    tracing, image = _Tracing(states, parameters, dtype, timing), _as_scalars(step, dtype)
    graph, plain = tracing.graph, tracing.jaxpr(image)
    as_typed, done = tracing.add(plain, _tidied), _Rewritten()
    rewritten = tracing.add(plain, partial(_cheaper_step, done, has_edges(graph, as_typed)))
    shorter = partial(_cheaper_derivative, Algebra(graph, step_nodes=len(graph.nodes)), done)
    entries = tracing.add(tracing.jaxpr(partial(_columns, image, states)), shorter)
    jacobian = {(k % states, k // states): entry for k, entry in enumerate(entries) if not graph.equals(entry, 0)}
    return tracing.traced(as_typed, rewritten, jacobian)


def trace_carefully(step: Step, fast: Traced) -> Traced:
    """Return a trace whose derivatives cannot overflow, since they are those of `scaled(step)`.

    The next state is that of the step as typed, unless that is not finite and the scaled one is.
    """
    states, image = len(fast.state), _as_scalars(step, jnp.float64)

    def mended(state: Sequence[Array], values: Sequence[Array]) -> list[Array]:
        pairs = zip(image(state, values), scaled(step)(state, values), strict=True)
        return [jnp.where(jnp.isfinite(typed), typed, other) for typed, other in pairs]

    tracing = _Tracing(states, len(fast.parameters), jnp.float64, fast.timing)
    next_state = tracing.add(tracing.jaxpr(mended if fast.structure.shares else image), _tidied)
    entries = tracing.add(tracing.jaxpr(partial(_columns, scaled(step), states)), _tidied)
    jacobian = {(i, j): entries[j * states + i] for i, j in fast.jacobian}
    for typed, value in zip(tracing.add(tracing.jaxpr(image), _tidied), next_state, strict=True):
        if typed in tracing.graph.remainders:
            tracing.graph.remainders[value] = tracing.graph.remainders[typed]
    return replace(tracing.traced(next_state, next_state, jacobian), careful=True)


def _is_scalar_arithmetic(equation: Any) -> bool:
    avals = [atom.aval for atom in (*equation.invars, *equation.outvars)]
    alike = len(equation.outvars) == 1 and all(aval.shape == () and aval.dtype == avals[-1].dtype for aval in avals)
    return alike and jnp.issubdtype(avals[-1].dtype, jnp.floating)


def _tidied(graph: Graph, equation: Any, inputs: list[Output]) -> Output | None:
    """Leave out an operation that changes no number, such as a product with 1."""
    if not _is_scalar_arithmetic(equation):
        return None
    if equation.primitive in (lax.convert_element_type_p, lax.reshape_p, lax.broadcast_in_dim_p):
        return inputs[0]
    return graph.product(*inputs) if equation.primitive is lax.mul_p else None


def _key(equation: Any, inputs: list[Output]) -> tuple[Any, ...]:
    return equation.primitive, *inputs, _is_scalar_arithmetic(equation), equation.params.get("y")


def _cheaper_step(done: _Rewritten, edges: bool, graph: Graph, equation: Any, inputs: list[Output]) -> Output | None:
    result = _tidied(graph, equation, inputs)
    if _is_scalar_arithmetic(equation) and equation.primitive is lax.div_p:
        result = quotient(graph, inputs[0], inputs[1], equation.outvars[0].aval.dtype, edges)
    elif _is_scalar_arithmetic(equation) and equation.primitive is lax.sub_p and not edges:
        result = shortfall(graph, inputs[0], inputs[1], equation.outvars[0].aval.dtype)
    elif _is_scalar_arithmetic(equation) and equation.primitive is lax.mul_p and not edges:
        result = scaled_shortfall(graph, *inputs) or result
    done[_key(equation, inputs)] = result
    return result


def _with_reciprocals(graph: Graph, equation: Any, inputs: list[Output]) -> Output | None:
    primitive, dtype = equation.primitive, equation.outvars[0].aval.dtype
    if primitive is lax.div_p:
        return graph.product(inputs[0], reciprocal(graph, inputs[1], dtype))
    if primitive is lax.integer_pow_p and equation.params["y"] < 0:
        return graph.apply(primitive, reciprocal(graph, inputs[0], dtype), y=-equation.params["y"])
    return _tidied(graph, equation, inputs)


def _asks_if_the_bound_won(graph: Graph, equation: Any, inputs: list[Output]) -> bool:
    """Find JAX's test for a tie in max(0, u), which halves the derivative. At u = 0 we want that of u."""
    if equation.primitive is not lax.eq_p or equation.outvars[0].aval.shape:
        return False
    extreme = graph.nodes[inputs[1][0]]
    return extreme.primitive in (lax.max_p, lax.min_p) and inputs[0] in extreme.inputs and not graph.moves(inputs[0])


def _cheaper_derivative(
    algebra: Algebra, done: _Rewritten, graph: Graph, equation: Any, inputs: list[Output]
) -> Output | None:
    if _key(equation, inputs) in done:
        return done[_key(equation, inputs)]
    if _asks_if_the_bound_won(graph, equation, inputs):
        return graph.constant(False)
    if not _is_scalar_arithmetic(equation):
        return None
    dtype = equation.outvars[0].aval.dtype
    if equation.primitive is lax.div_p and (shorter := algebra.over_a_quotient(inputs[0], inputs[1], dtype)):
        return shorter
    name, cheaper = equation.primitive.name, _with_reciprocals(graph, equation, inputs)
    if name not in ("mul", "div", "add", "add_any", "sub", "neg"):
        return cheaper
    plain = cheaper or graph.apply(equation.primitive, *inputs, **equation.params)
    if plain[0] < algebra.step_nodes or plain in inputs:
        return plain
    if name in ("mul", "div"):
        return algebra.product(*graph.nodes[plain[0]].inputs) if graph.nodes[plain[0]].primitive is lax.mul_p else plain
    if name == "neg":
        return algebra.negative(inputs[0])
    return algebra.sum(inputs[0], algebra.negative(inputs[1]) if name == "sub" else inputs[1])
