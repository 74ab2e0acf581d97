"""Put a job under its control. The engine takes only jobs for which this has been done."""

from dataclasses import replace

from scanner.errors import InputError
from scanner.job.forcing import over_one_period
from scanner.job.job import Job
from scanner.job.tables.control import gain_names


def apply_control(job: Job) -> Job:
    """Return the job with its map under its `[control]`, if it has one."""
    if job.control is None or job.uncontrolled:
        return job
    given = {*job.parameters, *(axis.name for axis in job.axes)}
    for name in gain_names(job.control.method, len(job.model.states)):
        if name not in given:
            raise InputError(
                f"the gain '{name}' has no value. Give it one under [control], or make it an axis. "
                "`scanner control` recommends gains."
            )
    if job.noise and (job.model.clock or job.control.iterate > 1):
        raise InputError(
            "under noise, a step of the control must be one step of the map, with no season and no iterate."
        )
    if job.model.clock and any(job.model.clock.name in measure.formula.names for measure in job.measures):
        raise InputError("under control a step is a whole period, so a measure cannot use the time.")
    from scanner.stabilization.controlled import controlled_model, settle  # a job with no control needs no theory

    periodic = over_one_period(job)
    target, control = settle(periodic.without_noise()) if job.control.aims else (None, job.control)
    return replace(periodic, model=controlled_model(periodic.model, control, target), uncontrolled=job)
