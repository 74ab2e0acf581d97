"""Compile a network, or a large map, for a device."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scanner_kernels.cost import cost_of
from scanner_kernels.digest import digest_of
from scanner_kernels.given import Given
from scanner_kernels.native import cpu
from scanner_kernels.native.program import Unsupported
from scanner_kernels.network.arrays import ArrayMap, across_synchrony, on_arrays
from scanner_kernels.network.batched import BatchedRunner
from scanner_kernels.network.native import NativeRunner, network_source, wiring_of
from scanner_kernels.network.program import Task, Wiring, level_jaxpr, network_program
from scanner_kernels.network.runs import Links, NodeMap, Position, Runner
from scanner_kernels.settings import own_settings
from scanner_kernels.table import reals

from scanner.dynamics.networks.examination import ZeroCauses
from scanner.engine.cache import cached
from scanner.engine.compiling import Waiter, started
from scanner.engine.footprint import Footprint
from scanner.engine.kernels import Plan
from scanner.formula.operations import Expression
from scanner.job.job import Job
from scanner.job.measures import Measure
from scanner.models.array_maps import array_map_of
from scanner.models.coupling import lone_node, node_map_of
from scanner.models.driving import DRIVING_ROWS, Drive, observed_arrays, observed_lone_node, observed_nodes
from scanner.models.tracing import traced
from scanner.runtime.platforms import cpu_device

AnyMap = NodeMap | ArrayMap
# Each quantity takes a number for each node, so a large network is followed once for each few of its measures.
_MOST_QUANTITIES, _LEAST_AT_ONCE = 2**19, 2
_MOST_MODES = 32  # whose exponents are followed; between them the exponent is a smooth function of the eigenvalue
# The numbers and the cells in one of XLA's batches: on a CPU, and on a GPU. There, a pass over so many numbers takes
# about as long as its launch, so a larger batch would be no quicker, and its tile would take minutes.
_BATCHES = {False: (2**15, 256), True: (2**21, 2**16)}
# JAX's names for the operations that can have a constant branch, and for those that can underflow in one step.
_BRANCHES = re.compile(r"= (max|min|clamp|select_n|floor|ceil|round|sign)\b")
_UNDERFLOWS = re.compile(r"= (exp|pow|logistic)\b")


def _few_modes(eigenvalues: np.ndarray) -> Links:
    """Return links by which each node's tangent is that of one mode, for the modes nearest to evenly spaced values."""
    if len(eigenvalues) > _MOST_MODES:
        wanted = np.linspace(eigenvalues.min(), eigenvalues.max(), _MOST_MODES)
        eigenvalues = eigenvalues[np.unique([np.abs(eigenvalues - value).argmin() for value in wanted])]
    count = len(eigenvalues)
    weights = np.round(eigenvalues, 12)  # so that no processor's own last bits of a Fourier transform count
    return Links(size=count, starts=np.arange(count + 1), sources=np.arange(count), weights=weights, tangents_only=True)


_Built = tuple[AnyMap, Callable[[Sequence[Expression]], AnyMap]]  # a system, and how to have it show some formulas


class _Observer(NamedTuple):
    """This is the network with the quantities of some measures as further states."""

    system: AnyMap
    measures: Sequence[Measure]


class NetworkKernels:
    """These are the compiled loops of one network, or of a large map. Its size and its links compile nothing."""

    def __init__(self, job: Job) -> None:
        self.job, self.wait, self.opaque, self._key = job, Waiter(job.model.name), False, ""
        self.size, rows = job.dimension, len(job.inputs(np.zeros(1, int))[0])
        self.drive = Drive(model=job.model, rows=rows, noise=job.noise, shared=job.shared_noise)
        self.values = rows + DRIVING_ROWS
        self._runners, self._lock = dict[tuple[int, Plan, Any], Runner](), threading.Lock()
        build = self._of_a_lone_map if not job.network else self._of_a_graph if job.network.graph else self._of_arrays
        self.whole, observed = build()
        at_once = max(_MOST_QUANTITIES // job.nodes, _LEAST_AT_ONCE)
        groups = [job.observed[first : first + at_once] for first in range(0, len(job.observed), at_once)]
        self.observers = [_Observer(observed([one.formula for one in own]), own) for own in groups]

    def _of_a_lone_map(self) -> _Built:
        model, fast = self.job.model, traced(self.job.model)
        self.digest, self.opaque, self._key = fast.digest(), fast.opaque, repr((fast.key, *self.job.noise.items()))
        node, driven = lone_node(model), self.drive.on_nodes
        return driven(node), lambda formulas: driven(observed_lone_node(node, model, formulas))

    def _of_a_graph(self) -> _Built:
        model, network, driven = self.job.model, self.job.network, self.drive.on_nodes
        assert network and network.graph
        links = network.graph.links
        self.digest = self._digest_of(whole := driven(node_map_of(model, links, network.own)))
        return whole, lambda formulas: driven(observed_nodes(model, links, network.own, formulas))

    def _of_arrays(self) -> _Built:
        model, network = self.job.model, self.job.network
        assert network
        bare, self.digest, self.opaque = array_map_of(self.drive, network.shape, network.arrays, *self._first())
        driven = partial(self.drive.on_arrays, shape=network.shape)
        return driven(bare), lambda formulas: driven(observed_arrays(bare, model, formulas))

    def _digest_of(self, node_map: NodeMap) -> str:
        with own_settings():
            levels = range(len(node_map.messages) + 1)
            return digest_of([node_map.wrapped, *(level_jaxpr(node_map, i, 0, self.values) for i in levels)])

    @cached_property
    def _observer_keys(self) -> dict[int, str]:
        return {
            id(one.system): self._digest_of(one.system) for one in self.observers if isinstance(one.system, NodeMap)
        }

    def _step_jaxpr(self) -> Any:
        whole, (values, state) = _as_arrays(self.whole), self._first()
        with own_settings():
            return jax.make_jaxpr(whole.step)(reals(*state.shape), reals(len(values)), reals(), whole.shared)

    @cached_property
    def step_cost(self) -> int:
        """Estimate the operations in one step with its tangents, each of which costs about twice the step."""
        return cost_of(self._step_jaxpr()) * (1 + 2 * self.job.exponents)

    @cached_property
    def zero_causes(self) -> ZeroCauses:
        jaxpr = self._step_jaxpr().jaxpr
        moving, text = {id(jaxpr.invars[0])}, ""  # what depends on the state, and the operations on it
        for equation in jaxpr.eqns:
            if moving.intersection(map(id, equation.invars)):
                moving.update(map(id, equation.outvars))
                text += f"{equation}\n"
        return ZeroCauses(branches=bool(_BRANCHES.search(text)), underflows=bool(_UNDERFLOWS.search(text)))

    def _first(self) -> tuple[np.ndarray, np.ndarray]:
        start = self.start(self.job.given(np.array([self.job.cells // 2])))
        return start.values[:, 0], start.state[..., 0]

    def start(self, given: Given, chosen: np.ndarray | None = None) -> Position:
        """Return where some cells begin. The numbers in `chosen`, a request's `start`, replace the job's own."""
        job, (values, start) = self.job, np.split(given.array(), [self.drive.rows])
        state, phase = job.node_starts(values, start[: len(job.model.states)]), np.zeros(len(given.cells))
        if chosen is not None:
            own, clock = np.split(chosen.T, [state[..., 0].size])
            state = np.where(np.isnan(own.reshape(state.shape)), state, own.reshape(state.shape))
            phase = np.nansum(clock, axis=0)
        return Position(
            values=np.vstack([values, np.full_like(phase, job.orbit.seed or 0), phase]), state=state, time=0
        )

    @cached_property
    def transverse(self) -> AnyMap | None:
        """Return a system with the tangents across the synchronous orbit: a few modes, if they are known."""
        network, whole = self.job.network, self.whole
        if not network or network.size == 1 or self.job.noise.keys() - self.job.shared_noise:
            return None
        if isinstance(whole, ArrayMap):
            return across_synchrony(whole)
        if not (network.graph and network.graph.known is not None and network.nodes_are_alike):
            return whole._replace(synchronous=True)
        links = _few_modes(network.graph.modes().eigenvalues)
        return whole._replace(links=links, own=np.repeat(whole.own[:1], links.size, axis=0))

    def obstacle(self, on_gpu: bool = False) -> str | None:
        """Return what keeps this system from the native back end, as a noun, or None."""
        if isinstance(self.whole, ArrayMap):
            return "a state that is an array"
        if on_gpu:
            return "a network on a GPU"
        try:
            wiring = wiring_of(self.whole.links)[0]
            self._compiled(self.whole, self._width(self.job.cells), wiring, "measure", self.job.exponents)
        except Unsupported as error:
            return str(error)
        return None

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.of(self.job, self.whole, *(self.observers[0] if self.observers else (None, ())))

    def workers_with_room(self, plan: Plan, asked: int) -> int:
        return self.footprint.workers(asked, plan.lanes, self.job.cells, plan.backend)

    def _width(self, cells: int) -> int:
        return self.footprint.lanes(cpu.this_processor().vector_bytes // 8, cells * self.job.orbits_in_a_cell, "native")

    def suited(self, plan: Plan, cells: int) -> Plan:
        """Return the plan with as many cells in a batch as suit the size of the system."""
        if plan.backend == "native":
            return replace(plan, lanes=self._width(cells))
        numbers, most = _BATCHES[plan.on_gpu]
        lanes = int(
            np.clip(numbers // (self.size * self.job.exponents), 1, min(most, cells * self.job.orbits_in_a_cell))
        )
        if self.job.orbit.snapshots:  # only they can make such a batch large
            lanes = self.footprint.lanes(lanes, cells, plan.backend)
        return replace(plan, lanes=lanes)

    def _compiled(self, node_map: NodeMap, width: int, wiring: Wiring, task: Task, tangents: int) -> cpu.Loaded:
        processor, identity = (
            cpu.this_processor(),
            self._observer_keys.get(id(node_map)) or self._key or self.digest,
        )
        key = (
            "network",
            identity,
            node_map.wrapped,
            node_map.circle,
            node_map.synchronous,
            wiring,
            task,
            tangents,
            width,
            processor,
        )

        def build() -> bytes:
            program = network_program(node_map, wiring, task, tangents, self.values)
            return cpu.assemble(network_source(program, width), processor, True)

        return self.wait([started(key, lambda: cpu.Loaded(cached(key, build)))])[0]

    def runner(self, system: AnyMap, plan: Plan, device: Any) -> Runner:
        """Return the runner of one of these systems. A GPU's check and its scan share it, with what it has compiled."""
        if len(self.observers) > 1 and plan.backend == "native" and id(system) in self._observer_keys:
            return self._new_runner(system, plan, device)  # each holds a copy of the links, so none is kept
        with self._lock:
            if (key := (id(system), plan, device)) not in self._runners:
                self._runners[key] = self._new_runner(system, plan, device)
        return self._runners[key]

    def _new_runner(self, system: AnyMap, plan: Plan, device: Any) -> Runner:
        if isinstance(system, NodeMap) and plan.backend == "native":
            return NativeRunner(system, plan.lanes, partial(self._compiled, system, plan.lanes))
        return BatchedRunner(_as_arrays(system), plan.lanes, device, cpu_device())


def _as_arrays(system: AnyMap) -> ArrayMap:
    return on_arrays(system) if isinstance(system, NodeMap) else system
