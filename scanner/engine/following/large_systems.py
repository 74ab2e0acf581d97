"""Follow the cells of a large system on one device."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np
from scanner_kernels.network.runs import Position
from scanner_kernels.stages.given import Given

from scanner.cube.format import Fields, joined_fields
from scanner.dynamics.basins.signatures import Signatures
from scanner.dynamics.networks.course import Asked, OrbitEvent, follow_network
from scanner.dynamics.networks.quantities import exit_times, first_times, over_the_orbit
from scanner.dynamics.networks.synchrony import across, nudged_together, stays_in_synchrony
from scanner.dynamics.networks.system import CALL_WORK, LargeSystem
from scanner.dynamics.networks.underway import Underway
from scanner.engine.compiling.large_kernels import NetworkKernels
from scanner.engine.following.account import explained_event
from scanner.engine.following.follower import Explained, Follower, FollowRequest
from scanner.engine.layout import blank_fields
from scanner.engine.sizing.plan import Plan
from scanner.engine.sizing.tiles import TILE_BYTES
from scanner.job.job import Job
from scanner.job.tables.measures import OF_THE_WAY, Measure
from scanner.job.tables.orbit import Orbit
from scanner.models.networks.coupling import cell_values
from scanner.models.networks.driving import DRIVING_ROWS

_GPU_STEPS = 2**13  # in one call, which then takes about a second


class NetworkSolver(Follower):
    def __init__(self, job: Job, kernels: NetworkKernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        super().__init__(job, plan)
        self.kernels, self._events = kernels, [threading.Event(), *filter(None, [cancel])]

    def stop(self) -> None:
        self._events[0].set()

    def compile(self, device: Any) -> None:
        """Compile nothing ahead, since each loop takes less than a tenth of a second."""

    def _pause(self) -> None:
        if any(event.is_set() for event in self._events):
            raise CancelledError

    def _system(self, device: Any, system: Any, exponents: int) -> LargeSystem:
        plan = self.plan
        return LargeSystem(
            runner=self.kernels.runner(system, plan, device),
            exponents=exponents,
            pause=self._pause,
            call_work=min(CALL_WORK, _GPU_STEPS * self.kernels.size) if plan.on_gpu else CALL_WORK,
        )

    def _underway(self, start: Position, orbit: Orbit) -> Underway:
        values, cells = cell_values(self.job.model, start.values[:-DRIVING_ROWS]), start.state.shape[-1]
        circumferences = np.zeros(start.state.shape[1:])
        circumferences[list(self.job.model.wrapped)] = np.reshape(values.circumferences, (-1, cells))
        forcing = np.ones(cells) if values.forcing is None else values.forcing
        return Underway.at(start, forcing, circumferences, self.kernels.roles, orbit.escape)

    def _transverse(
        self, device: Any, whole: LargeSystem, start: Position, known: Underway, orbit: Orbit
    ) -> np.ndarray:
        """Return the exponent across the synchronous orbit, and NaN for the cells that have no such orbit."""
        rates, nodes, transverse = np.full(start.state.shape[-1], np.nan), len(start.state), self.kernels.transverse
        if transverse is None or not len(cells := np.flatnonzero(stays_in_synchrony(whole, start, nodes))):
            return rates
        found, end = across(
            self._system(device, transverse.system, 1), start.some(cells), transverse.nodes, orbit, known.bound[cells]
        )
        rates[cells] = np.where(stays_in_synchrony(whole, end, nodes), found, np.nan)
        return rates

    def _fields(self, device: Any, given: Given, request: FollowRequest) -> Fields:
        first, parts = 0, []
        while first < len(given.cells):
            with self._minder.minding() as plan, np.errstate(all="ignore"):
                own = slice(first, first + self._at_once(plan, len(given.cells)))
                start = None if request.start is None else request.start[own]
                parts.append(self._follow(device, given.some(own), request._replace(start=start), lambda _: None))
                first = own.stop
        return joined_fields(parts)

    def _at_once(self, plan: Plan, cells: int) -> int:
        """Return how many orbits are followed together. A GPU holds them all, and one cell's starts may be too many."""
        if plan.on_gpu:
            return plan.lanes
        return max(TILE_BYTES // self.kernels.footprint.working, plan.lanes) if self.job.starts else cells

    def comparer(self, device: Any, given: Given) -> Signatures:
        start = self.kernels.start(given)
        whole = self._system(device, self.kernels.whole, self.job.exponents)
        return Signatures(system=whole, start=start, known=self._underway(start, self.job.orbit))

    def explain(self, device: Any, given: Given) -> list[Explained]:
        events: list[OrbitEvent] = []
        with np.errstate(all="ignore"):
            self._follow(device, given, FollowRequest(self.job.orbit), events.append)
        return [line for event in events for line in explained_event(event, self.job.model.states)]

    def _follow(self, device: Any, given: Given, request: FollowRequest, tell: Callable[[OrbitEvent], None]) -> Fields:
        job, orbit, start = self.job, request.orbit, self.kernels.start(given, request.start)
        whole, known = self._system(device, self.kernels.whole, job.exponents), self._underway(start, orbit)
        observers = [] if request.brief else self.kernels.observers
        if is_across := orbit.computes("transverse") and not request.brief:
            known = known._replace(transverse=self._transverse(device, whole, start, known, orbit))

        def observed() -> Iterator[tuple[LargeSystem, Sequence[Measure]]]:
            return ((self._system(device, system, 1), measures) for system, measures in observers)

        def measured(at: Position, period: int) -> Fields:
            fields: Fields = {}
            for system, measures in observed():
                if any(one.kind not in OF_THE_WAY for one in measures):
                    fields |= over_the_orbit(system, measures, orbit, at, period)
            return fields

        wanted = Asked(
            orbit=orbit,
            noisy=not job.traits.allow("period"),
            zero_causes=lambda: self.kernels.zero_causes,
            node=request.node,
            resumable=bool(job.starts or job.sweep),
            measured=measured if observers and job.measures else None,
            tell=tell,
        )
        found, itinerary, ends = follow_network(whole, start, known, wanted)
        found["transverse"] = known.transverse
        if len(moved := np.flatnonzero(found["nudged"])) and is_across:
            beside = nudged_together(start.some(moved), known.some(moved))
            found["transverse"][moved] = self._transverse(device, whole, beside, known.some(moved), orbit)
        for system, measures in observed():
            found |= first_times(system, start, measures, orbit) | exit_times(system, itinerary, ends, measures)
        return _as_stored(found, replace(job, orbit=orbit), len(given.cells))


def _as_stored(found: Fields, job: Job, cells: int) -> Fields:
    """Return all fields of the job's orbits, with the cell axis first. Only those that were not found are made anew."""
    fields = {one.name: found[one.name] for one in job.observed if one.name in found}
    for name, blank in blank_fields(job).items():
        if name in found:
            fields[name] = np.moveaxis(found[name], -1, 0).astype(blank.dtype, copy=False)
        else:
            fields[name] = np.repeat(blank[None], cells, axis=0)
    return fields
