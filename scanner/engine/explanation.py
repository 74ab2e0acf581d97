"""Follow one cell for `--explain`, and list the stages for the manual."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scanner_kernels.stages.stage import Stage

from scanner.dynamics import samples, schedule
from scanner.dynamics.basins.visits import visit_under
from scanner.dynamics.cell import Flag
from scanner.dynamics.noise.dice import NO_NOISE
from scanner.engine.devices.discovery import cpu_hardware
from scanner.engine.following.follower import Explained
from scanner.engine.following.systems import kernels_of, solver_of
from scanner.job.job import Job
from scanner.stabilization.controlled import apply_control

STAGES = (
    *(schedule.begin, schedule.iterate, schedule.wait, schedule.search),
    *(schedule.close, schedule.approach, schedule.nudge, schedule.survey),
    *(schedule.measure, schedule.measure_leading, schedule.measure_narrow, schedule.measure_stepwise),
    *(schedule.sharpen, schedule.conclude, schedule.rotate),
    *(samples.replay, samples.sample, samples.trace, visit_under(NO_NOISE)),
)


def explanation(job: Job) -> list[Explained]:
    """Return all that is seen and decided of the job's first cell."""
    job = apply_control(replace(job.unobserved(), orbit=job.orbit.bare()))
    hardware = cpu_hardware("auto", kernels := kernels_of(job), 1)
    return solver_of(job, kernels, hardware.plan).explain(hardware.devices[0], job.given(np.zeros(1, int)))


def explanation_lines(rows: Sequence[Explained]) -> list[str]:
    return [
        f"{'step':>7}  {'stage':<17}finding",
        *(f"{step:>7}  {stage:<17}{finding}" for step, stage, finding in rows),
    ]


def table_of_stages() -> str:
    """Return the manual's table, in Markdown."""

    def row(stage: Stage) -> str:
        wants, sets = (", ".join(str(flag.name).lower() for flag in Flag(flags)) for flags in (stage.wants, stage.sets))
        return (
            f"| `{stage.name}` | {wants or 'every cell'} | {sets} | {str(stage.function.__doc__).splitlines()[0]} |\n"
        )

    return "| stage | runs on | may set | what it does |\n|---|---|---|---|\n" + "".join(map(row, STAGES))
