"""Give the stationary covariance of a noisy map, linearised at its stable fixed points."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from scanner.bifurcation.calculus import calculus_of, value_rows
from scanner.findings.analysis import Analysis
from scanner.job.job import Job
from scanner.job.tables.noise import MOMENTS


def add_covariances(job: Job, analysis: Analysis) -> None:
    """Add to each sink the P with P = A·P·Aᵀ + B·Σ·Bᵀ, where A and B are the derivatives by the state and the noise.

    `job` has its noise and any control. A map with seasons and a network have no such P of one node and one step.
    """
    if not job.traits.allow("covariance"):
        return
    model = job.model
    known = analysis.parameters | {name: MOMENTS[kind][0] for name, kind in job.noise.items()}
    columns = [model.parameters.index(name) for name in job.noise]
    deviations = np.sqrt([MOMENTS[kind][1] for kind in job.noise.values()])
    for point in (point for point in analysis.fixed_points if point.type == "sink" and point.period == 1):
        state = np.array([list(point.state.values())])
        responses = calculus_of(model).responses(state, value_rows(model, known))[0][:, columns] * deviations
        conserves_a_total = len(point.multipliers) < len(point.jacobian)
        if np.isfinite(responses).all() and not conserves_a_total:
            point.covariance = solve_discrete_lyapunov(point.jacobian, responses @ responses.T)
