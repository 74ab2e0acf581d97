"""Compile a network, or a large map, for a device."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.native.ir.program import Unsupported
from scanner_kernels.network.batched import BatchedRunner
from scanner_kernels.network.native import NativeRunner, network_source, wiring_of
from scanner_kernels.network.program import Task, Wiring, network_program
from scanner_kernels.network.runs import NodeMap, Position, Runner
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.table import reals
from scanner_kernels.tracing.cost import cost_of

from scanner.dynamics.networks.examination import ZeroCauses
from scanner.dynamics.networks.underway import Roles
from scanner.engine.compiling.background import Waiter, started
from scanner.engine.compiling.cache import cached
from scanner.engine.compiling.large_steps import Alone, InArrays, OnGraph, Transverse
from scanner.engine.sizing.footprint import Footprint
from scanner.engine.sizing.plan import Plan
from scanner.job.job import Job
from scanner.job.tables.fields import RANGE
from scanner.job.tables.measures import Measure
from scanner.job.traits import Traits
from scanner.models.networks.driving import Drive
from scanner.runtime.platforms import cpu_device

_FORMS: dict[Traits, Any] = {Traits(0): Alone, Traits.NETWORK: OnGraph, Traits.NETWORK | Traits.ARRAYS: InArrays}
# Each quantity takes a number for each node, so a large network is followed once for each few of its measures.
_MOST_QUANTITIES, _LEAST_AT_ONCE = 2**19, 2
# The numbers and the cells in one of XLA's batches: on a CPU, and on a GPU. There, a pass over so many numbers takes
# about as long as its launch, so a larger batch would be no quicker, and its tile would take minutes.
_BATCHES = {False: (2**15, 256), True: (2**21, 2**16)}
# JAX's names for the operations that can have a constant branch, and for those that can underflow in one step.
_BRANCHES = re.compile(r"= (max|min|clamp|select_n|floor|ceil|round|sign)\b")
_WHOLE = re.compile(r"= (rem|floor|ceil|round|eq)\b")  # with these, a step can keep to whole numbers
_UNDERFLOWS = re.compile(r"= (exp|pow|logistic)\b")


class _Observer(NamedTuple):
    """This is the network with the quantities of some measures as further states."""

    system: Any
    measures: Sequence[Measure]


class NetworkKernels:
    """These are the compiled loops of one network, or of a large map. Its size and its links compile nothing."""

    def __init__(self, job: Job) -> None:
        self.job, self.wait = job, Waiter(job.model.name)
        self.size, rows = job.dimension, len(job.inputs(np.zeros(1, int))[0])
        self.drive = Drive(model=job.model, rows=rows, noise=job.noise, shared=job.shared_noise)
        self._example = self.start(job.given(np.array([job.cells // 2])))
        self.form: Any = _FORMS[job.traits & (Traits.NETWORK | Traits.ARRAYS)](job, self.drive, self._example)
        each_step = job.followed.computes(*RANGE, "state_mean") or job.orbit.escape
        self.whole = self.form.whole._replace(glimpsed=not each_step)
        self.digest, self.opaque = self.form.digest, self.form.opaque
        at_once = max(_MOST_QUANTITIES // job.nodes, _LEAST_AT_ONCE)
        groups = [job.observed[first : first + at_once] for first in range(0, len(job.observed), at_once)]
        self.observers = [_Observer(self.form.observed([one.formula for one in own]), own) for own in groups]
        self._runners, self._lock = dict[tuple[int, Plan, Any], Runner](), threading.Lock()
        self._keys: dict[Callable[..., Any], str] = dict(self.form.known_keys)  # by the function of a system's levels

    def _step_jaxpr(self) -> Any:
        whole, (values, state, _) = self.form.as_arrays(self.whole), self._example
        with own_settings():
            return jax.make_jaxpr(whole.step)(reals(*state.shape[:-1]), reals(len(values)), reals(), whole.shared)

    @cached_property
    def step_cost(self) -> int:
        """Estimate the operations in one step with its tangents, each of which costs about twice the step."""
        return cost_of(self._step_jaxpr()) * (1 + 2 * self.job.exponents)

    @cached_property
    def _on_the_state(self) -> str:
        """Return the text of the step's operations that depend on the state."""
        jaxpr = self._step_jaxpr().jaxpr
        moving, text = {id(jaxpr.invars[0])}, ""
        for equation in jaxpr.eqns:
            if moving.intersection(map(id, equation.invars)):
                moving.update(map(id, equation.outvars))
                text += f"{equation}\n"
        return text

    @cached_property
    def zero_causes(self) -> ZeroCauses:
        text = self._on_the_state
        return ZeroCauses(branches=bool(_BRANCHES.search(text)), underflows=bool(_UNDERFLOWS.search(text)))

    @cached_property
    def roles(self) -> Roles:
        """Return what the equations of a node show. A function on arrays shows only which operations it has."""
        states, structure = np.arange(len(self.job.model.states)), self.form.structure()
        if structure is None:
            return Roles(tallies=states < 0, countable=np.full(len(states), bool(_WHOLE.search(self._on_the_state))))
        countable = np.isin(states, [*structure.rounded, *structure.modular])
        return Roles(tallies=np.isin(states, structure.tallies), countable=countable)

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
    def transverse(self) -> Transverse | None:
        """Return the system across the synchronous orbit. A noise that the nodes do not share leaves no such orbit."""
        if self.job.nodes == 1 or self.job.noise.keys() - self.job.shared_noise:
            return None
        system, nodes = self.form.transverse()
        return Transverse(system._replace(glimpsed=True), nodes)

    def obstacle(self, on_gpu: bool = False) -> str | None:
        """Return what keeps this system from the native back end, as a noun, or None."""
        if self.form.obstacle:
            return str(self.form.obstacle)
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
        observed = [(len(one.measures), self.form.buffers(one.system)) for one in self.observers[:1]]
        return Footprint.of(self.job, self.form.buffers(self.whole), observed)

    def workers_with_room(self, plan: Plan, asked: int) -> int:
        return self.footprint.workers(asked, plan.lanes, self.job.cells, plan.backend)

    def _width(self, cells: int) -> int:
        return self.footprint.lanes(
            machine_code.this_processor().vector_bytes // 8, cells * self.job.orbits_in_a_cell, "native"
        )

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

    def _compiled(
        self, node_map: NodeMap, width: int, wiring: Wiring, task: Task, tangents: int
    ) -> machine_code.Loaded:
        if node_map.level not in self._keys:
            self._keys[node_map.level] = self.form.key(node_map)
        processor, variant = (
            machine_code.this_processor(),
            (
                node_map.circle,
                node_map.synchronous,
                node_map.glimpsed and task == "measure",
                wiring,
                task,
                tangents,
                width,
            ),
        )
        key = "network", self._keys[node_map.level], *variant, processor

        def build() -> bytes:
            program = network_program(node_map, wiring, task, tangents, len(self._example.values))
            return machine_code.assemble(network_source(program, width), processor, True)

        return self.wait([started(key, lambda: machine_code.Loaded(cached(key, build)))])[0]

    def runner(self, system: Any, plan: Plan, device: Any) -> Runner:
        """Return the runner of one of these systems. A GPU's check and its scan share it, with what it has compiled."""
        if len(self.observers) > 1 and plan.backend == "native" and any(system is one.system for one in self.observers):
            return self._new_runner(system, plan, device)  # each holds a copy of the links, so none is kept
        with self._lock:
            if (key := (id(system), plan, device)) not in self._runners:
                self._runners[key] = self._new_runner(system, plan, device)
        return self._runners[key]

    def _new_runner(self, system: Any, plan: Plan, device: Any) -> Runner:
        if plan.backend == "native":
            return NativeRunner(system, plan.lanes, partial(self._compiled, system, plan.lanes))
        return BatchedRunner(self.form.as_arrays(system), plan.lanes, device, cpu_device())
