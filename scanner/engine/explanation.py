"""Follow one cell for `--explain`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanner.engine.devices.discovery import cpu_hardware
from scanner.engine.following.follower import Explained
from scanner.engine.following.systems import follower_of, kernels_of
from scanner.job.inputs import given_for
from scanner.job.job import Job


def explanation(job: Job) -> list[Explained]:
    """Return all that is seen and decided of the job's first cell."""
    job = replace(job.unobserved(), orbit=job.orbit.bare())
    kernels = kernels_of(job)
    hardware = cpu_hardware("auto", kernels, 1)
    return follower_of(job, kernels, hardware.plan).explain(hardware.devices[0], given_for(job, np.zeros(1, int)))


def explanation_lines(rows: Sequence[Explained]) -> list[str]:
    return [f"{step:>7}  {stage:<17}{finding}" for step, stage, finding in (("step", "stage", "finding"), *rows)]
