"""Check the period of a job's clock, and make the map over one such period."""

from dataclasses import replace

import numpy as np

from scanner.errors import InputError, blame
from scanner.job.inputs import first_start
from scanner.job.job import Job
from scanner.models.time.stepping import over_steps
from scanner.option_names import SET

_SAME = 1e-7  # relative, for the map one period later
_PHASES = np.array([0, 1, 2, 3, 5, 7, 11])  # steps at which that is tried
_LONGEST = 10**6  # evaluations in one period of a map that is analysed


def checked_timing(job: Job) -> Job:
    """Return the job with a warning for whatever the clock cannot do as it was asked."""
    model = job.model
    known = job.known(job.some_cells())
    if model.scheme and not np.isfinite(model.scheme.step.evaluate(known)).all():
        with blame("scheme", "step"):
            raise InputError("it must be a finite number.")
    if not (model.clock and model.clock.period):
        return job
    if not np.all(np.isfinite(period := model.clock.period.evaluate(known)) & (period > 0)):
        raise InputError("time: the period must be a positive number.", ("time",))
    if not np.isfinite(model.forcing(known)).all():
        warning = "where no whole number of steps fills whole periods of the time, no cycle can be confirmed."
        job = with_warning(job, warning)
    if not _repeats(job.at_a_point()):
        name, text = model.clock.name, model.clock.period.text
        warning = f"the equations do not repeat after the period {text}, so '{name}' starts again from 0 there."
        job = with_warning(job, warning)
    return job


def with_warning(job: Job, warning: str) -> Job:
    return replace(job, model=replace(job.model, warnings=(*job.model.warnings, warning)))


def _repeats(point: Job) -> bool:
    model, known = point.model, point.parameters
    if not (model.formulas and model.clock and np.isfinite(steps := model.forcing(known))):
        return True
    span = model.time_step(known)
    phases = _PHASES + 0.37 * bool(model.scheme)
    state = dict(zip(model.states, 0.9 * first_start(point) + 0.013, strict=True))  # a start may be a special point
    now, later = (
        np.array(np.broadcast_arrays(*model.formulas.evaluate({**known, **state, model.clock.name: span * time})))
        for time in (phases, phases + steps)
    )
    with np.errstate(all="ignore"):
        return not (np.abs(now - later) > _SAME * np.abs(now).max(axis=-1, keepdims=True)).any()


def over_one_period(job: Job) -> Job:
    """Return the job for the map over one period of its clock, whose fixed points are analysed and controlled."""
    model = job.model
    if not model.clock:
        return job
    steps = np.unique(model.forcing(job.known(job.some_cells())))
    if not model.clock.period or steps[0] == np.inf:
        raise InputError(
            "a map that depends on time has fixed points only over a period of whole steps. "
            f'Give it one, as in time = {{ name = "{model.clock.name}", period = 12 }}.'
        )
    if len(steps) > 1:
        raise InputError(f"the period spans another number of steps along an axis. Pin that axis with {SET}.")
    if steps[0] * model.evaluations > _LONGEST:
        raise InputError(f"one period takes more than {_LONGEST:,} evaluations of the equations, which is the limit.")
    return replace(job, model=over_steps(model, int(steps[0])))
