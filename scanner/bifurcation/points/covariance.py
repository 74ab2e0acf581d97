"""Give the stationary covariance of a noisy map, linearised at its stable fixed points."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from scanner.bifurcation.calculus import calculus_of
from scanner.findings import Findings, plain
from scanner.job.job import Job
from scanner.job.tables.noise import MOMENTS


def with_covariances(job: Job, findings: Findings) -> Findings:
    """Add to each sink the P with P = A·P·Aᵀ + B·Σ·Bᵀ, where A and B are the derivatives by the state and the noise.

    `job` has its noise and any control. A map with seasons and a network have no such P of one node and one step.
    """
    model, known = job.model, findings["parameters"] | {name: MOMENTS[kind][0] for name, kind in job.noise.items()}
    if not job.traits.allow("covariance"):
        return findings
    values = np.array([*(known[name] for name in model.parameters), *model.circumferences(known)])
    columns = [model.parameters.index(name) for name in job.noise]
    deviations = np.sqrt([MOMENTS[kind][1] for kind in job.noise.values()])

    def of_point(point: Findings) -> Findings:
        if point["type"] != "sink" or point["period"] != 1:
            return point
        state, jacobian = np.array([list(point["state"].values())]), np.array(point["jacobian"], float)
        responses = calculus_of(model).responses(state, values)[0][:, columns] * deviations
        if len(point["multipliers"]) < len(jacobian) or not np.isfinite(responses).all():  # a total is conserved
            return point
        return point | {"covariance": plain(solve_discrete_lyapunov(jacobian, responses @ responses.T))}

    return findings | {"fixed_points": list(map(of_point, findings["fixed_points"]))}
