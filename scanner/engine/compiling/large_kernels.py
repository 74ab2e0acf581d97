"""Compile a network, or a large map, for a device."""

import threading
from collections.abc import Sequence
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
from scanner_kernels.network.runner import NodeMap, Position, Runner
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.table import reals
from scanner_kernels.tracing.cost import cost_of

from scanner.dynamics.networks.cell_info import Roles
from scanner.dynamics.networks.diagnosis import ZeroCauses
from scanner.engine.compiling.background import Waiter, started
from scanner.engine.compiling.cache import cached
from scanner.engine.compiling.large_steps import Alone, InArrays, OnGraph, Transverse
from scanner.engine.compiling.large_structure import roles_of, zero_causes_of
from scanner.engine.sizing.footprint import Footprint
from scanner.engine.sizing.plan import Plan
from scanner.job.inputs import given_for, inputs_for, node_starts
from scanner.job.job import Job
from scanner.job.tables.fields import RANGE
from scanner.job.tables.measures import Measure
from scanner.job.traits import Traits
from scanner.models.networks.driving import Drive
from scanner.runtime.platforms import cpu_device

_FORMS: dict[Traits, Any] = {Traits(0): Alone, Traits.NETWORK: OnGraph, Traits.NETWORK | Traits.ARRAYS: InArrays}
# Each measure takes a number in each node, so a large network is followed once for every few of its measures.
_MOST_QUANTITIES = 2**19  # in all nodes together
_LEAST_AT_ONCE = 2  # measures
# The most numbers and cells in one of XLA's batches. On a GPU, a pass over so many numbers takes about as long as its
# launch, so a larger batch would be no quicker, and its tile would take minutes.
_CPU_BATCH = 2**15, 256
_GPU_BATCH = 2**21, 2**16


class _Observer(NamedTuple):
    step: Any  # of the system with the quantities of the measures as further states
    measures: Sequence[Measure]


class LargeKernels:
    """The compiled loops of a network or a large map. Another size or other links need no new compilation."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.wait = Waiter(job.model.name)
        self.size = job.dimension
        rows = len(inputs_for(job, np.zeros(1, int))[0])
        self.drive = Drive(model=job.model, rows=rows, noise=job.noise, shared=job.shared_noise)
        self._example = self.start(given_for(job, np.array([job.cells // 2])))
        self.form: Any = _FORMS[job.traits & (Traits.NETWORK | Traits.ARRAYS)](job, self.drive, self._example)
        needs_every_step = job.followed.computes(*RANGE, "state_mean") or job.orbit.escape
        self.whole = self.form.whole._replace(sampled_by_block=not needs_every_step)
        self.digest = self.form.digest
        self.opaque = self.form.opaque
        at_once = max(_MOST_QUANTITIES // job.nodes, _LEAST_AT_ONCE)
        groups = [job.observed[first : first + at_once] for first in range(0, len(job.observed), at_once)]
        self.observers = [_Observer(self.form.observed([m.formula for m in group]), group) for group in groups]
        self._runners: dict[tuple[int, Plan, Any], Runner] = {}
        self._lock = threading.Lock()

    def _step_jaxpr(self) -> Any:
        whole = self.form.as_arrays(self.whole)
        values, state, _ = self._example
        with own_settings():
            return jax.make_jaxpr(whole.step)(reals(*state.shape[:-1]), reals(len(values)), reals(), whole.shared)

    @cached_property
    def step_cost(self) -> int:
        """Estimate the operations in one step with its tangents, each of which costs about twice the step."""
        return cost_of(self._step_jaxpr()) * (1 + 2 * self.job.exponents)

    @cached_property
    def zero_causes(self) -> ZeroCauses:
        return zero_causes_of(self._step_jaxpr())

    @cached_property
    def roles(self) -> Roles:
        return roles_of(len(self.job.model.states), self.form.structure(), self._step_jaxpr)

    def start(self, given: Given, chosen: np.ndarray | None = None) -> Position:
        """Return where some cells begin. The numbers in `chosen`, a request's `start`, replace those of the job."""
        values, start = np.split(given.array(), [self.drive.rows])
        state = node_starts(self.job, values, start[: len(self.job.model.states)])
        phase = np.zeros(len(given.cells))
        if chosen is not None:
            nodes, clock = np.split(chosen.T, [state[..., 0].size])
            state = np.where(np.isnan(nodes.reshape(state.shape)), state, nodes.reshape(state.shape))
            phase = np.nansum(clock, axis=0)
        return Position(np.vstack([values, np.full_like(phase, self.job.orbit.seed or 0), phase]), state, time=0)

    @cached_property
    def transverse(self) -> Transverse | None:
        """Return the system across the synchronous orbit. A noise that the nodes do not share leaves no such orbit."""
        if self.job.nodes == 1 or self.job.noise.keys() - self.job.shared_noise:
            return None
        step, nodes = self.form.transverse()
        return Transverse(step._replace(sampled_by_block=True), nodes)

    def obstacle(self, on_gpu: bool = False) -> str | None:
        """Return what keeps this system from the native back end, as a noun, or None."""
        if self.form.obstacle:
            return str(self.form.obstacle)
        if on_gpu:
            return "a network on a GPU"
        try:
            wiring = wiring_of(self.whole.links)[0]
            self._compiled(self.whole, self._width(self.job.cells), wiring, "estimate", self.job.exponents)
        except Unsupported as error:
            return str(error)
        return None

    @cached_property
    def footprint(self) -> Footprint:
        observed = [(len(measures), self.form.buffers(step)) for step, measures in self.observers[:1]]
        return Footprint.of(self.job, self.form.buffers(self.whole), observed)

    def workers_with_room(self, plan: Plan, asked: int) -> int:
        return self.footprint.workers(asked, plan.lanes, self.job.cells, plan.backend)

    def _width(self, cells: int) -> int:
        vector = machine_code.this_processor().vector_bytes // 8
        return self.footprint.lanes(vector, cells * self.job.orbits_in_a_cell, "native")

    def suited(self, plan: Plan, cells: int) -> Plan:
        """Return the plan with as many cells in a batch as suit the size of the system."""
        if plan.backend == "native":
            return replace(plan, lanes=self._width(cells))
        numbers, most = _GPU_BATCH if plan.on_gpu else _CPU_BATCH
        lanes = min(max(numbers // (self.size * self.job.exponents), 1), most, cells * self.job.orbits_in_a_cell)
        if self.job.orbit.snapshots:  # only they can make such a batch large
            lanes = self.footprint.lanes(lanes, cells, plan.backend)
        return replace(plan, lanes=lanes)

    def _compiled(self, step: NodeMap, width: int, wiring: Wiring, task: Task, tangents: int) -> machine_code.Loaded:
        processor = machine_code.this_processor()
        variant = step.circle, step.synchronous, step.sampled_by_block and task == "estimate"
        key = "network", self.form.key(step), *variant, wiring, task, tangents, width, processor

        def build() -> bytes:
            program = network_program(step, wiring, task, tangents, len(self._example.values))
            return machine_code.assemble(network_source(program, width), processor, True)

        return self.wait([started(key, lambda: machine_code.Loaded(cached(key, build)))])[0]

    def runner(self, step: Any, plan: Plan, device: Any) -> Runner:
        """Return the runner of one of these steps. A GPU's check and its scan share it, with what it has compiled."""
        if len(self.observers) > 1 and plan.backend == "native" and any(step is x.step for x in self.observers):
            return self._new_runner(step, plan, device)  # each holds a copy of the links, so none is kept
        key = id(step), plan, device
        with self._lock:
            if key not in self._runners:
                self._runners[key] = self._new_runner(step, plan, device)
        return self._runners[key]

    def _new_runner(self, step: Any, plan: Plan, device: Any) -> Runner:
        if plan.backend == "native":
            return NativeRunner(step, plan.lanes, partial(self._compiled, step, plan.lanes))
        return BatchedRunner(self.form.as_arrays(step), plan.lanes, device, cpu_device())
