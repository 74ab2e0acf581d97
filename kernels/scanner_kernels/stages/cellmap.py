"""Evaluate a traced map inside the stages: its step, its Jacobian, its rounding error and its wrapping.

An `Evaluator` serves all parameter values. A `Map` joins it with the values of one cell, and is what every stage gets.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.stages.circles import Circle, circle_of, on_circle, short_way
from scanner_kernels.tracing.graph import Output
from scanner_kernels.tracing.rewrite import Traced
from scanner_kernels.tracing.sensitivity import EPS, rounding_errors, still_varying
from scanner_kernels.tracing.structure import Structure
from scanner_kernels.tracing.values import Values

State = tuple[Array, ...]  # in long loops XLA keeps scalars apart far better than the entries of one array
Jacobian = dict[tuple[int, int], Array]  # without the entries that are always zero
Circles = dict[int, Circle]  # by the index of the wrapped state

_SAME_CIRCLE = 1e-6  # a typed modulus this near to the circumference is that circumference
_BESIDE_ZERO = np.array([1e-60, 1e-30, -1e-60])  # where derivatives are taken, to find their limit at zero
_STEEPEST = 1e150  # the product of two such derivatives is still a number
_SAME_DERIVATIVE = 1e-6  # relative, between those places


class Fixed(NamedTuple):
    """These values depend on the parameters alone, so they are computed once for an orbit."""

    invariants: list[Array]
    circles: Circles
    repeats: Array | None  # of the traced function in a step
    forcing: Array | None  # the steps after which the clock starts again; infinite if it never does
    logarithmic: list[Array]  # for each state, whether it is held as its logarithm; empty if none can be
    parameters: list[Array]  # the map's own, for an observer


class Observer(NamedTuple):
    """An observer computes further quantities from a state and the parameters. It has no effect on the orbit."""

    function: Callable[[Sequence[Array], Sequence[Array]], Sequence[Any]] = lambda *_: ()
    averaged: int = 0  # so many of them, from the first, are averaged along with the states
    key: str = ""  # equal for observers that compute alike


def _traced_once(method: Callable[..., Any]) -> Any:
    return cached_property(lambda self: jax.jit(method.__get__(self)))


class Evaluator:
    """An evaluator turns the graph of a map into JAX functions. Each is traced once, for all the stages."""

    def __init__(
        self,
        traced: Traced,
        wrapped: Sequence[int],
        structure: Structure | None = None,
        observer: Observer | None = None,
    ) -> None:
        """Keep a trace of a map. The slower traces of one map are given the `structure` of its fast trace."""
        self.traced, self.wrapped, self.structure = traced, tuple(wrapped), structure or traced.structure
        self.observer, remainders = observer or Observer(), traced.graph.remainders
        self.reductions = {i: remainders[traced.image[i]] for i in wrapped if traced.image[i] in remainders}

    def member(self, values: Array) -> "Map":
        """Return the map of the cell with these rows of `Values`."""
        return Map(self, self.prepare(values))

    @cached_property
    def _invariants(self) -> list[Output]:
        """Return the last values in the graph that depend on the parameters and not on the state."""
        traced, nodes = self.traced, self.traced.graph.nodes
        used = [value for node in nodes if "state" in node.sources for value in node.inputs]
        used += [*traced.image, *traced.jacobian.values()]
        used += [value for pair in self.reductions.values() for value in pair]
        return sorted({value for value in used if nodes[value[0]].sources == {"parameter"}})

    @_traced_once
    def prepare(self, rows: Array) -> Fixed:
        """Compute all that stays the same along the orbit of the cell with these rows of `Values`."""
        traced, timing = self.traced, self.traced.timing
        values = Values.of_rows(
            list(rows.astype(traced.dtype)), substeps=timing.repeats, wrapped=len(self.wrapped), clocked=timing.clocked
        )
        invariants = traced.graph.evaluate(
            self._invariants, dict(zip(traced.parameters, values.arguments, strict=True))
        )
        switches = len(traced.state) * traced.logarithmic
        return Fixed(
            # As copies they are plain numbers, and no longer products that a sum in the loop might take apart.
            invariants=[jnp.copy(value) for value in invariants],
            circles=dict(zip(self.wrapped, map(circle_of, values.circumferences), strict=True)),
            repeats=values.substeps,
            forcing=values.forcing,
            logarithmic=[switch != 0 for switch in values.parameters[:switches]],
            parameters=list(values.parameters[switches:]) if self.observer.key else [],
        )

    def _known(self, arguments: State, fixed: Fixed) -> dict[Output, Array]:
        names = [*self.traced.state, *self.traced.tick, *self._invariants]
        return dict(zip(names, [*arguments, *fixed.invariants], strict=True))

    def _evaluate(self, outputs: Sequence[Output], arguments: State, fixed: Fixed) -> list[Array]:
        values = self.traced.graph.evaluate(outputs, self._known(arguments, fixed))
        return [lax.convert_element_type(value, self.traced.dtype) for value in values]

    def _substeps(self, body: Callable[[State, Any], tuple[State, Any]], state: State, rest: Any, fixed: Fixed) -> Any:
        """Apply `body` once for each substep. It takes the traced function's arguments and `rest`, and returns both."""
        size, count, zero = len(self.traced.state), fixed.repeats, jnp.zeros((), self.traced.dtype)
        if count is None:
            return body(state, rest)
        first = state[size] * count if len(state) > size else zero

        def once(now: tuple[Array, State, Any]) -> tuple[Array, State, Any]:
            return now[0] + 1, *body((*now[1], *[first + now[0]] * len(self.traced.tick)), now[2])

        return lax.while_loop(lambda now: now[0] < count, once, (zero, state[:size], rest))[1:]

    def _lifted(self, state: State, fixed: Fixed) -> Sequence[Array]:
        """Return the next state before it is wrapped, which is the lift of the map."""
        return self._substeps(lambda x, _: (self._image(x, fixed), None), state, None, fixed)[0]

    def _image(self, arguments: State, fixed: Fixed) -> State:
        return tuple(self._evaluate(self.traced.image, arguments, fixed))

    def _settle(self, image: Sequence[Array], state: State, fixed: Fixed) -> State:
        """Finish a step: wrap the states, and advance the clock."""
        settled = wrap_state([jnp.copy(x) for x in image], fixed.circles)
        if fixed.forcing is None:
            return settled
        return *settled, jnp.where(state[-1] + 1 < fixed.forcing, state[-1] + 1, 0)

    @_traced_once
    def step(self, state: State, fixed: Fixed) -> State:
        return self._settle(self._lifted(state, fixed), state, fixed)

    @_traced_once
    def flush(self, state: State) -> State:
        dwindling = set(self.structure.dwindling) - set(self.wrapped)
        return tuple(flushed(x) if i in dwindling else x for i, x in enumerate(state))

    @_traced_once
    def rounding(self, state: State, fixed: Fixed) -> State:
        traced = self.traced

        def summed(arguments: State, total: State) -> tuple[State, State]:
            errors = rounding_errors(traced.graph, traced.image, self._known(arguments, fixed), traced.state)
            return self._image(arguments, fixed), tuple(
                x + error.astype(x.dtype) for x, error in zip(total, errors, strict=True)
            )

        first = tuple(jnp.asarray(EPS * fixed.circles.get(i, [0])[0], traced.dtype) for i in range(len(traced.state)))
        return self._substeps(summed, state, first, fixed)[1]

    @_traced_once
    def varying(self, state: State, before: State, fixed: Fixed) -> State:
        traced = self.traced

        def carried(arguments: State, marks: State) -> tuple[State, State]:
            known, own = self._known(arguments, fixed), dict(zip(traced.state, marks, strict=True))
            return self._image(arguments, fixed), tuple(still_varying(traced.graph, traced.image, known, own))

        return self._substeps(carried, state, before, fixed)[1]

    def _linear(self, arguments: State, fixed: Fixed) -> tuple[State, Jacobian]:
        values = self._evaluate([*self.traced.image, *self.traced.jacobian.values()], arguments, fixed)
        size = len(self.traced.state)
        entries = values[size:]
        if self.traced.careful and entries:
            entries = list(self._with_limits(jnp.stack(entries), arguments, fixed))
        return tuple(values[:size]), dict(zip(self.traced.jacobian, entries, strict=True))

    @_traced_once
    def jacobian(self, state: State, fixed: Fixed) -> tuple[State, Jacobian]:
        """Return the next state and the Jacobian of the step. That of a flow is the product over its substeps."""

        def chained(arguments: State, rows: State) -> tuple[State, State]:
            image, jacobian = self._linear(arguments, fixed)
            return image, multiply(jacobian, rows)

        if fixed.repeats is None:
            image, jacobian = self._linear(state, fixed)
        else:
            size = len(self.traced.state)
            image, rows = self._substeps(chained, state, tuple(jnp.eye(size, dtype=self.traced.dtype)), fixed)
            jacobian = {(i, j): rows[i][j] for i in range(size) for j in range(size)}
        return self._settle(image, state, fixed), jacobian

    def _with_limits(self, entries: Array, state: State, fixed: Fixed) -> Array:
        """Replace a derivative that is NaN at a state of zero, as that of y·sqrt(y), by its limit if it has one."""
        columns, places = np.array([j for _, j in self.traced.jacobian]), np.arange(len(_BESIDE_ZERO))

        def beside(now: tuple[Array, Array]) -> tuple[Array, Array]:
            j, place = lax.div(now[0], np.int64(len(places))), places == lax.rem(now[0], np.int64(len(places)))
            offset = jnp.where(place, _BESIDE_ZERO, 0).sum()
            moved = tuple(jnp.where((x == 0) & (j == i), offset, x) for i, x in enumerate(state))
            derivatives = jnp.stack(self._evaluate(list(self.traced.jacobian.values()), moved, fixed))
            return now[0] + 1, jnp.where(place[:, None] & (columns == j), derivatives, now[1])

        count = jnp.where(jnp.isnan(entries).any(), len(places) * len(state), 0)
        first = jnp.int64(0), jnp.full((len(places), len(columns)), np.nan, float)
        near, far, opposite = lax.while_loop(lambda now: now[0] < count, beside, first)[1]
        steady = jnp.abs(near - far) <= _SAME_DERIVATIVE * jnp.abs(near)
        kinked = steady & (jnp.abs(near - opposite) > _SAME_DERIVATIVE * jnp.abs(near))
        limit = jnp.where(steady, near, near * jnp.where(jnp.abs(near) < jnp.abs(far), 0, np.inf))
        return jnp.where(jnp.isnan(entries) & ~kinked, limit, entries)

    @_traced_once
    def turn(self, state: State, home: State, fixed: Fixed) -> Array:
        others, circles = self.wrapped[1:], fixed.circles

        def near_home(j: int, x: Array) -> Array:
            return x - circles[j].length * jnp.round((x - home[j]) * circles[j].inverse)

        plain = self._turn(state, {}, fixed)
        if not others:
            return plain
        # A momentum of -0.01 is stored as 6.27, which would count as a whole turn.
        image = self._lifted(state, fixed)
        known = {self.traced.image[j]: near_home(j, image[j]) for j in others if j in self.reductions}
        moved = self._turn(tuple(near_home(j, x) if j in others else x for j, x in enumerate(state)), known, fixed)
        return jnp.where(jnp.abs(moved - plain - jnp.round(moved - plain)) < _SAME_CIRCLE, moved, plain)

    def _turn(self, state: State, known: dict[Output, Array], fixed: Fixed) -> Array:
        i, circles = self.wrapped[0], fixed.circles
        if fixed.repeats is not None:
            return (self._lifted(state, fixed)[i] - state[i]) * circles[i].inverse
        outputs = [self.traced.image[i], *self.reductions.get(i, ())]
        lifted, *typed = self.traced.graph.evaluate(outputs, self._known(state, fixed) | known)
        if typed:  # the user wrote the `mod` out, which hides the whole turns
            lifted = jnp.where(jnp.abs(typed[1] * circles[i].inverse - 1) < _SAME_CIRCLE, typed[0], lifted)
        return (lifted - state[i]) * circles[i].inverse


def multiply(jacobian: Jacobian, vector: Sequence[Array]) -> State:
    """Return the Jacobian times `vector`, whose components may be the rows of a matrix."""
    rows: list[list[Array]] = [[] for _ in vector]
    for (i, j), entry in jacobian.items():
        rows[i].append(entry * vector[j])
    # Beside a copy, each further product can be fused into the sum.
    return tuple(reduce(lax.add, row[1:], jnp.copy(row[0])) if row else jnp.zeros_like(vector[0]) for row in rows)


def flushed(x: Array) -> Array:
    """Return zero for a subnormal number. A dying species could stay one for ever, which slows some processors."""
    integer = np.dtype(f"i{x.dtype.itemsize}")
    exponent = lax.bitcast_convert_type(x, integer) & np.array(np.inf, x.dtype).view(integer)
    return jnp.where(exponent == 0, 0, x)


def wrap_state(state: Sequence[Array], circles: Circles) -> State:
    return tuple(on_circle(x, circles[i]) if i in circles else x for i, x in enumerate(state))


@dataclass(frozen=True)
class Map:
    """A map has the parameter values of one cell. Stages call it `f`."""

    evaluator: Evaluator
    fixed: Fixed
    pinned: Array | None = None  # the states that no longer depend on the start, so that their derivatives are zero

    @property
    def free(self) -> int:
        """Return the number of states that have a tangent and an exponent: all but a clock, which comes last."""
        return len(self.evaluator.traced.state)

    @property
    def size(self) -> int:
        return self.free + self.evaluator.traced.timing.clocked

    @property
    def clock(self) -> np.ndarray:
        return np.arange(self.size) >= self.free

    @property
    def forcing(self) -> Any:
        """Return the period of the clock in steps, or 1 if there is no clock."""
        return 1.0 if self.fixed.forcing is None else self.fixed.forcing

    @property
    def circles(self) -> Circles:
        return self.fixed.circles

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.evaluator.traced.dtype)

    @property
    def wrapped(self) -> np.ndarray:
        return self.among(self.evaluator.wrapped)

    @property
    def tallies(self) -> np.ndarray:
        """Return a mask of the states that only add up what the others do. Comparisons of two points skip them."""
        return self.among(self.structure.tallies) & ~self.wrapped

    @property
    def structure(self) -> Structure:
        return self.evaluator.structure

    @property
    def careful(self) -> bool:
        return self.evaluator.traced.careful

    def among(self, states: Sequence[int]) -> np.ndarray:
        """Return a mask of the states with these indices."""
        return np.isin(np.arange(self.size), states)

    def as_scalars(self, state: Any) -> State:
        """Return a vector of states as separate numbers, in the map's precision."""
        return tuple(state.astype(self.dtype))

    def flush(self, state: State) -> State:
        """Return the state with zero for each subnormal number."""
        return self.evaluator.flush(state)

    def step(self, state: State, flush: bool = True) -> State:
        """Return the next state. A long loop may leave out the `flush`, and do it once in many steps."""
        image = self.evaluator.step(state, self.fixed)
        return self.flush(image) if flush else image

    def linearize(self, state: State, flush: bool = True) -> tuple[State, Jacobian]:
        """Return the next state and the Jacobian, in which the rows of pinned states are zero."""
        image, jacobian = self.evaluator.jacobian(state, self.fixed)
        image = self.flush(image) if flush else image
        if self.pinned is None:
            return image, jacobian
        return image, {(i, j): jnp.where(self.pinned[i], 0, entry) for (i, j), entry in jacobian.items()}

    def linearize_finitely(self, state: State) -> tuple[State, Jacobian]:
        """Return the same with infinite derivatives clipped, so that a root at zero counts as repelling.

        Only the careful trace is clipped, since only there is an infinite derivative surely no overflow.
        """
        image, jacobian = self.linearize(state)
        return image, {k: jnp.clip(x, -_STEEPEST, _STEEPEST) for k, x in jacobian.items()} if self.careful else jacobian

    def pinning(self, pinned: Array) -> "Map":
        """Return the map with these states pinned. Only a map that is not smooth can pin a state."""
        return self if self.structure.smooth else replace(self, pinned=pinned != 0)

    def rounding(self, state: State) -> Array:
        """Return a bound on the rounding error of this step, for each state. A clock has none."""
        return jnp.append(as_vector(self.evaluator.rounding(state, self.fixed)), np.zeros(self.size - self.free))

    def varying(self, state: State, before: Array) -> Array:
        """Return the states that can still depend on the start after this step, given those that could `before`."""
        return jnp.stack(self.evaluator.varying(state, tuple(before), self.fixed))

    def turn(self, state: State, home: State) -> Array:
        """Return how far the first wrapped state moves in this step, in turns, whole ones included.

        The other wrapped states count with their values nearest to `home`.
        """
        return self.evaluator.turn(state, home, self.fixed)

    def natural(self, state: State) -> State:
        """Return the state in the user's own coordinates."""
        return self._recoded(jnp.exp, state)

    def observed(self, state: State) -> State:
        """Return the observer's quantities in this state."""
        found = self.evaluator.observer.function(self.natural(state), self.fixed.parameters)
        return tuple(jnp.asarray(x, self.dtype).reshape(()) for x in found)

    def averaged(self, state: State) -> State:
        """Return all that is averaged over an attractor: the states in the user's coordinates, and some quantities."""
        count = self.evaluator.observer.averaged
        return *self.natural(state), *(self.observed(state)[:count] if count else ())

    @property
    def averages(self) -> int:
        return self.size + self.evaluator.observer.averaged

    def coded(self, natural: Array) -> Array:
        """Return a state of the user's in the map's own coordinates, where some may be logarithms."""
        return as_vector(self._recoded(jnp.log, tuple(natural))) if self.fixed.logarithmic else natural

    def _recoded(self, function: Callable[[Array], Array], state: State) -> State:
        own = [jnp.where(on, function(x), x) for on, x in zip(self.fixed.logarithmic, state, strict=False)]
        return *own, *state[len(own) :]

    def wrap(self, state: Array) -> Array:
        return jnp.stack(wrap_state(tuple(state), self.circles)) if self.circles else state

    def enter(self, start: Array) -> Array:
        """Return the start, wrapped. Where the user typed the `mod`, the first step sees the start as it was given."""
        return (
            jnp.where(self.among(list(self.evaluator.reductions)), start, self.wrap(start)) if self.circles else start
        )

    def difference(self, left: Sequence[Array], right: Sequence[Array]) -> State:
        """Return `left - right`, the short way round for wrapped states, and zero for tallies."""
        differences = [
            jnp.zeros_like(a) if skip else a - b for a, b, skip in zip(left, right, self.tallies, strict=True)
        ]
        for i, circle in self.circles.items():
            differences[i] = short_way(differences[i], circle)
        return tuple(differences)

    def within(self, left: State, right: State, tolerance: State) -> Array:
        """Tell whether two points differ by at most `tolerance` in every state.

        A state that is not wrapped is held against both ends of an interval, which a loop over `left` computes only
        once.
        """
        differences, tests = self.difference(left, right), []
        for i, (x, centre, limit) in enumerate(zip(left, right, tolerance, strict=True)):
            if not self.tallies[i]:
                tests += (
                    [lax.abs(differences[i]) <= limit]
                    if i in self.circles
                    else [x >= centre - limit, x <= centre + limit]
                )
        return reduce(lax.bitwise_and, tests)


def as_vector(state: Sequence[Array]) -> Array:
    """Return separate states as one vector, in double precision."""
    return jnp.stack(state).astype(np.float64)
