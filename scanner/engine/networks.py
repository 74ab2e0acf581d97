"""Compile a network for a device, and compute the fields of its cells."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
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
from scanner_kernels.network.runs import Links, NodeInputs, NodeMap, Position, Runner
from scanner_kernels.settings import own_settings
from scanner_kernels.table import reals

from scanner.cube.format import Fields, joined_fields
from scanner.dynamics.networks.course import Asked, at_the_start, follow_network
from scanner.dynamics.networks.quantities import first_times, over_the_orbit
from scanner.dynamics.networks.synchrony import across, stays_in_synchrony
from scanner.dynamics.networks.system import CALL_WORK, LargeSystem
from scanner.engine.cache import cached
from scanner.engine.compiling import Waiter, started
from scanner.engine.faults import Minder
from scanner.engine.footprint import Footprint
from scanner.engine.kernels import Plan
from scanner.engine.layout import blank_fields
from scanner.engine.tiles import Tile
from scanner.formula.operations import Expression
from scanner.job.job import Job
from scanner.job.measures import Measure
from scanner.job.orbit import Orbit
from scanner.models.array_maps import array_map_of
from scanner.models.coupling import cell_values, lone_node, node_map_of
from scanner.models.definition import Model
from scanner.models.node_noise import noisy_nodes
from scanner.models.tracing import traced
from scanner.runtime.platforms import cpu_device

# Each quantity takes a number for each node, so a large network is followed once for each few of its measures.
_MOST_QUANTITIES, _LEAST_AT_ONCE = 2**19, 2
_MOST_MODES = 32  # whose exponents are followed; between them the exponent is a smooth function of the eigenvalue
# The numbers and the cells in one of XLA's batches: on a CPU, and on a GPU. There, a pass over so many numbers takes
# about as long as its launch, so a larger batch would be no quicker, and its tile would take minutes.
_BATCHES = {False: (2**15, 256), True: (2**21, 2**16)}
_GPU_STEPS = 2**13  # in one call, which then takes about a second


def _few_modes(eigenvalues: np.ndarray) -> Links:
    """Return links by which each node's tangent is that of one mode, for the modes nearest to evenly spaced values."""
    if len(eigenvalues) > _MOST_MODES:
        wanted = np.linspace(eigenvalues.min(), eigenvalues.max(), _MOST_MODES)
        eigenvalues = eigenvalues[np.unique([np.abs(eigenvalues - value).argmin() for value in wanted])]
    count = len(eigenvalues)
    weights = np.round(eigenvalues, 12)  # so that no processor's own last bits of a Fourier transform count
    return Links(size=count, starts=np.arange(count + 1), sources=np.arange(count), weights=weights, tangents_only=True)


class _Observer(NamedTuple):
    """This is the network with the quantities of some measures as further states."""

    system: NodeMap
    measures: Sequence[Measure]


class NetworkKernels:
    """These are the compiled loops of one network, or of a large map. Its size and its links compile nothing."""

    def __init__(self, job: Job) -> None:
        model, network = job.model, job.network
        self.job, self.wait, self.opaque, self._key = job, Waiter(model.name), False, ""
        self.size, self._rows = job.dimension, len(job.inputs(np.zeros(1, int))[0])
        self.values = self._rows + bool(job.noise)  # with the seed
        self._runners, self._lock = dict[tuple[int, Plan, Any], Runner](), threading.Lock()
        self.whole: NodeMap | ArrayMap
        self.observers: list[_Observer] = []
        if network and not network.graph:
            self.whole, self.digest, self.opaque = array_map_of(model, network.shape, network.arrays, *self._first())
        elif network:
            self.whole = self._on_nodes(model)
            self.digest = self._digest_of(self.whole)
            at_once = max(_MOST_QUANTITIES // network.size, _LEAST_AT_ONCE)
            groups = [job.measures[first : first + at_once] for first in range(0, len(job.measures), at_once)]
            self.observers = [_Observer(self._observing(model, [x.formula for x in own]), own) for own in groups]
        else:
            self.whole, fast = lone_node(model), traced(model)
            self.digest, self.opaque, self._key = fast.digest(), fast.opaque, fast.key

    def _on_nodes(self, model: Model) -> NodeMap:
        assert self.job.network and self.job.network.graph
        node_map = node_map_of(model, self.job.network.graph.links, self.job.network.own)
        return noisy_nodes(node_map, model, self.job.noise) if self.job.noise else node_map

    def _observing(self, model: Model, formulas: Sequence[Expression]) -> NodeMap:
        """Return the network with a further state for each formula, which is its value one step before.

        No equation reads those, so the model has only their equations, and they count against no limit of its states.
        """
        assert model.formulas
        further = {f"quantity {number}": formula for number, formula in enumerate(formulas)}
        equations = {**model.formulas.equations, **further}
        inner = self._on_nodes(replace(model, formulas=model.formulas._replace(equations=equations)))

        def level(number: int, given: NodeInputs) -> Sequence[Any]:
            return inner.level(number, given._replace(state=given.state[: inner.states]))

        return inner._replace(states=inner.states + len(formulas), level=level)

    def _digest_of(self, node_map: NodeMap) -> str:
        with own_settings():
            levels = range(len(node_map.messages) + 1)
            return digest_of([node_map.wrapped, *(level_jaxpr(node_map, i, 0, self.values) for i in levels)])

    @cached_property
    def _observer_keys(self) -> dict[int, str]:
        return {id(observer.system): self._digest_of(observer.system) for observer in self.observers}

    @cached_property
    def step_cost(self) -> int:
        """Estimate the operations in one step with its tangents, each of which costs about twice the step."""
        whole = on_arrays(self.whole) if isinstance(self.whole, NodeMap) else self.whole
        values, state = self._first()
        with own_settings():
            step = jax.make_jaxpr(whole.step)(reals(*state.shape), reals(len(values)), reals(), whole.shared)
        return cost_of(step) * (1 + 2 * self.job.exponents)

    def _first(self) -> tuple[np.ndarray, np.ndarray]:
        start = self.start(self.job.given(np.array([self.job.cells // 2])))
        return start.values[:, 0], start.state[..., 0]

    def start(self, given: Given) -> Position:
        job, model, rows = self.job, self.job.model, given.array()
        values, start = rows[: self._rows], rows[self._rows : self._rows + len(model.states)]
        values = np.vstack([values, np.full(len(given.cells), job.orbit.seed or 0)]) if job.noise else values
        if not job.network:
            return Position(values=values, state=start[None], time=0)
        return Position(values=values, state=job.node_starts(values, start), time=0)

    @cached_property
    def transverse(self) -> NodeMap | ArrayMap | None:
        """Return a system with the tangents across the synchronous orbit: a few modes, if they are known."""
        network, whole = self.job.network, self.whole
        if not network or network.size == 1 or self.job.noise:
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
        return Footprint.of(self.job, self.whole, self.observers[0].system if self.observers else None)

    def _width(self, cells: int) -> int:
        return self.footprint.lanes(cpu.this_processor().vector_bytes // 8, cells, "native")

    def suited(self, plan: Plan, cells: int) -> Plan:
        """Return the plan with as many cells in a batch as suit the size of the system."""
        if plan.backend == "native":
            return replace(plan, lanes=self._width(cells))
        numbers, most = _BATCHES[plan.on_gpu]
        lanes = int(np.clip(numbers // (self.size * self.job.exponents), 1, min(most, cells)))
        if self.job.orbit.snapshots:  # only they can make such a batch large
            lanes = self.footprint.lanes(lanes, cells, plan.backend)
        return replace(plan, lanes=lanes)

    def _compiled(self, node_map: NodeMap, width: int, wiring: Wiring, task: Task, tangents: int) -> cpu.Loaded:
        processor, identity = (
            cpu.this_processor(),
            self._observer_keys.get(id(node_map)) or self._key or self.digest,
        )
        key = "network", identity, node_map.wrapped, node_map.synchronous, wiring, task, tangents, width, processor

        def build() -> bytes:
            program = network_program(node_map, wiring, task, tangents, self.values)
            return cpu.assemble(network_source(program, width), processor, True)

        return self.wait([started(key, lambda: cpu.Loaded(cached(key, build)))])[0]

    def runner(self, system: NodeMap | ArrayMap, plan: Plan, device: Any) -> Runner:
        """Return the runner of one of these systems. A GPU's check and its scan share it, with what it has compiled."""
        if len(self.observers) > 1 and plan.backend == "native" and id(system) in self._observer_keys:
            return self._new_runner(system, plan, device)  # each holds a copy of the links, so none is kept
        with self._lock:
            if (key := (id(system), plan, device)) not in self._runners:
                self._runners[key] = self._new_runner(system, plan, device)
        return self._runners[key]

    def _new_runner(self, system: NodeMap | ArrayMap, plan: Plan, device: Any) -> Runner:
        if isinstance(system, NodeMap) and plan.backend == "native":
            return NativeRunner(system, plan.lanes, partial(self._compiled, system, plan.lanes))
        whole = on_arrays(system) if isinstance(system, NodeMap) else system
        return BatchedRunner(whole, plan.lanes, device, cpu_device())


class NetworkSolver:
    """This computes the fields of a network's cells, as `Solver` does for a small map."""

    def __init__(self, job: Job, kernels: NetworkKernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        self.job, self.kernels, self._minder = job, kernels, Minder(plan)
        self._events = [threading.Event(), *filter(None, [cancel])]

    @property
    def plan(self) -> Plan:
        return self._minder.plan

    def __call__(self, device: Any, tile: Tile) -> Fields:
        return self.follow(device, self.job.given(tile.cells), self.job.orbit)

    def stop(self) -> None:
        """Make every call, in any thread, end soon with CancelledError."""
        self._events[0].set()

    def compile(self, device: Any) -> None:
        """Compile nothing ahead, since each loop takes less than a tenth of a second."""

    def _pause(self) -> None:
        if any(event.is_set() for event in self._events):
            raise CancelledError

    def _system(self, device: Any, system: NodeMap | ArrayMap, exponents: int) -> LargeSystem:
        plan = self.plan
        return LargeSystem(
            runner=self.kernels.runner(system, plan, device),
            exponents=exponents,
            wrapped=system.wrapped,
            pause=self._pause,
            call_work=min(CALL_WORK, _GPU_STEPS * self.kernels.size) if plan.on_gpu else CALL_WORK,
        )

    def _transverse(self, device: Any, whole: LargeSystem, start: Position, orbit: Orbit) -> np.ndarray:
        """Return the exponent across the synchronous orbit, and NaN for the cells that have no such orbit."""
        rates, nodes, system = np.full(start.state.shape[-1], np.nan), len(start.state), self.kernels.transverse
        if system is None or not len(cells := np.flatnonzero(stays_in_synchrony(whole, start, nodes))):
            return rates
        size = system.links.size if isinstance(system, NodeMap) else nodes
        found, end = across(self._system(device, system, 1), start.some(cells), size, orbit)
        rates[cells] = np.where(stays_in_synchrony(whole, end, nodes), found, np.nan)
        return rates

    def follow(self, device: Any, given: Given, orbit: Orbit, node: int | None = None) -> Fields:
        """Return the fields of some cells. Their kept states are the mean over the nodes, or those of a `node`."""
        first, parts = 0, []
        while first < len(given.cells):
            with self._minder.minding() as plan, np.errstate(all="ignore"):
                last = first + plan.lanes if plan.on_gpu else len(given.cells)  # a GPU holds all that it is given
                parts.append(self._follow(device, given.some(slice(first, last)), orbit, node))
                first = last
        return joined_fields(parts)

    def _follow(self, device: Any, given: Given, orbit: Orbit, node: int | None) -> Fields:
        job, start = self.job, self.kernels.start(given)
        whole, values = (
            self._system(device, self.kernels.whole, job.exponents),
            cell_values(job.model, start.values[: len(start.values) - bool(job.noise)]),
        )
        forcing = np.ones(len(given.cells)) if values.forcing is None else values.forcing
        transverse = self._transverse(device, whole, start, orbit)
        known = at_the_start(start, orbit, forcing, np.asarray(values.circumferences), transverse)

        def observed() -> Iterator[tuple[LargeSystem, Sequence[Measure]]]:
            return ((self._system(device, system, 1), measures) for system, measures in self.kernels.observers)

        def measured(at: Position, period: int) -> Fields:
            fields: Fields = {}
            for system, measures in observed():
                fields |= over_the_orbit(system, measures, orbit, at, period)
            return fields

        wanted = Asked(orbit=orbit, node=node, noisy=bool(job.noise), measured=measured if job.measures else None)
        found = follow_network(whole, start, known, wanted) | {"transverse": transverse}
        for system, measures in observed():
            found |= first_times(system, start, measures, orbit)
        return _as_stored(found, replace(job, orbit=orbit), len(given.cells))


def _as_stored(found: Fields, job: Job, cells: int) -> Fields:
    """Return all fields of the job's cube, with the cell axis first. Only those that were not found are made anew."""
    empty = blank_fields(job, 0)
    fields = blank_fields(replace(job, orbit=job.orbit.model_copy(update={"snapshots": None})), cells)
    for name, kind in empty.items():
        if name in found:
            fields[name] = np.moveaxis(found[name], -1, 0).astype(kind.dtype, copy=False)
        elif name not in fields:
            fields[name] = np.full((cells, *kind.shape[1:]), np.nan)
    return fields
