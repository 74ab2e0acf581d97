"""Follow the cells of a small map on one device."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scanner_kernels.stages.given import Given

from scanner.cube.format import Fields, joined_fields
from scanner.dynamics.basins.proximity import ProximityComparer
from scanner.dynamics.follow import follow
from scanner.dynamics.noise import Noise
from scanner.dynamics.orbits import Orbits
from scanner.dynamics.schedule import schedule
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.following.explain import explained_call, logged_calls
from scanner.engine.following.follower import Explained, Follower, FollowRequest
from scanner.engine.following.stage_runner import StageRunner
from scanner.engine.gpu.sharing import SharedWork
from scanner.engine.sizing.plan import NATIVE_PLAN, Plan
from scanner.job.job import Job

_SHARING = 32  # from so many cells of one replicate in a tile, it pays to run them apart and draw their noise once


class SmallMapFollower(Follower):
    def __init__(self, job: Job, kernels: Kernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        super().__init__(job, plan, cancel)
        self.kernels = kernels
        self._runner = StageRunner(kernels, self.supervisor)
        self._gpus: dict[Any, SharedWork] = {}

    def _fields(self, device: Any, given: Given, request: FollowRequest) -> Fields:
        if request.start is not None:
            values, start = np.split(given.array(), [-self.kernels.size])
            given = Given.of_arrays(values, np.where(np.isnan(request.start.T), start, request.start.T))
        orbits = self.orbits(device, given)
        if not orbits.noise.rows:
            return follow(orbits, request.orbit)
        replicates = orbits.values[orbits.noise.rows[0]]
        distinct = np.unique(replicates)
        # Under XLA the two ways to draw could differ in their last bits, so there the tile must not choose.
        if request.orbit.replicates and (self.plan != NATIVE_PLAN or len(replicates) < _SHARING * len(distinct)):
            return follow(replace(orbits, noise=orbits.noise._replace(shared=False)), request.orbit)
        groups = {int(number): np.flatnonzero(replicates == number) for number in distinct}
        parts = [follow(replace(orbits.some(cells), replicate=n), request.orbit) for n, cells in groups.items()]
        order = np.argsort(np.concatenate(list(groups.values())))
        return {name: values[order] for name, values in joined_fields(parts).items()}

    def comparer(self, device: Any, given: Given) -> ProximityComparer:
        orbits = self.orbits(device, given)
        return ProximityComparer(replace(orbits, noise=orbits.noise._replace(shared=not orbits.noise.rows)))

    def explain(self, device: Any, given: Given) -> list[Explained]:
        entries = logged_calls(self.orbits(device, given), self.job.orbit)
        return [explained_call(entry, self.job.model.states) for entry in entries]

    def compile(self, device: Any) -> None:
        if not self.job.noise:  # noisy stages depend on the replicates in a tile
            rounds = [*schedule(self.job.followed, self.kernels.structure, bool(self.kernels.wrapped))]
            self._runner.compile_ahead(device, self.kernels.schema(self.job), rounds, self.job.cells)

    def orbits(self, device: Any, given: Given) -> Orbits:
        return Orbits(
            launch=self.on_gpu(device).launch if self.plan.is_ptx else partial(self._runner.launch, device),
            structure=self.kernels.structure,
            wrapped=self.kernels.wrapped,
            substeps=bool(self.job.model.substep),
            clocked=self.kernels.clocked,
            given=given,
            solve_on_gpu=self.on_gpu(device).solve if self.plan.is_ptx else None,
            measures=self.kernels.measures,
            noise=Noise.of(self.job),
            seed=self.job.orbit.seed or 0,
            calls_back=self.kernels.calls_back,
        )

    def on_gpu(self, device: Any) -> SharedWork:
        work = SharedWork(device, self.job, self.kernels, self.supervisor, on_host=partial(self._runner.launch, None))
        return self._gpus.setdefault(device, work)
