"""Choose how a job's system is compiled and followed: as a small map, or as a network."""

import threading

from scanner.engine.kernels import Kernels, Plan
from scanner.engine.networks import NetworkKernels, NetworkSolver
from scanner.engine.solver import Solver
from scanner.job.job import Job

AnyKernels = Kernels | NetworkKernels
AnySolver = Solver | NetworkSolver


def kernels_of(job: Job) -> AnyKernels:
    return NetworkKernels(job) if job.has_few_tangents else Kernels(job.model, job.orbit.precision, job.measures)


def solver_of(job: Job, kernels: AnyKernels, plan: Plan, cancel: threading.Event | None = None) -> AnySolver:
    if isinstance(kernels, NetworkKernels):
        return NetworkSolver(job, kernels, plan, cancel)
    return Solver(job, kernels, plan, cancel)


def workers_with_room(kernels: AnyKernels, plan: Plan, asked: int) -> int:
    """Return how many of the workers that were asked for fit into memory. A small map's always do."""
    if isinstance(kernels, NetworkKernels):
        return kernels.footprint.workers(asked, plan.lanes, kernels.job.cells, plan.backend)
    return asked
