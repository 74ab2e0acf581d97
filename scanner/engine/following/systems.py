"""Choose how a job's system is compiled and followed: as a small map, or as a large system."""

import threading

from scanner.engine.compiling.kernels import Kernels
from scanner.engine.compiling.large_kernels import NetworkKernels
from scanner.engine.following.follower import Follower
from scanner.engine.following.large_systems import NetworkSolver
from scanner.engine.following.small_maps import Solver
from scanner.engine.sizing.plan import Plan
from scanner.job.job import Job
from scanner.job.traits import Traits

AnyKernels = Kernels | NetworkKernels


def kernels_of(job: Job) -> AnyKernels:
    return NetworkKernels(job) if Traits.LARGE in job.traits else Kernels(job.model, job.orbit.precision, job.observed)


def solver_of(job: Job, kernels: AnyKernels, plan: Plan, cancel: threading.Event | None = None) -> Follower:
    if isinstance(kernels, NetworkKernels):
        return NetworkSolver(job, kernels, plan, cancel)
    return Solver(job, kernels, plan, cancel)
