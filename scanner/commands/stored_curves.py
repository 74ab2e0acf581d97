"""Store what `scanner analyze` finds in the cube of the same job."""

from contextlib import suppress
from pathlib import Path

from scanner.cube.migrate import with_one_reading
from scanner.cube.origin import is_copy
from scanner.cube.output import amend
from scanner.cube.reader import inspect, read_attributes
from scanner.engine.checks.reuse import objection_to
from scanner.engine.following.systems import kernels_of
from scanner.engine.layout import layout_of
from scanner.errors import InputError
from scanner.findings.analysis import Analysis, merged
from scanner.findings.record import to_json
from scanner.job.job import Job
from scanner.job.reading.shipped import RESULTS
from scanner.job.reading.text import parse_toml
from scanner.job.writing import job_text
from scanner.option_names import SET
from scanner.plots.data.stored import stored_analysis
from scanner.stabilization.applying import apply_control


def _domain(job: str) -> object:
    return with_one_reading(parse_toml(job)).get("domain")


def _holds_job(path: Path, job: Job) -> bool:
    controlled = apply_control(job)
    kernels = kernels_of(controlled)
    ours = layout_of(controlled, kernels.digest, "", "").attributes
    return not is_copy(read_attributes(path)) and not objection_to(inspect(path)[0], ours, controlled, kernels)


def check_cube_for(job: Job, path: Path) -> None:
    """Refuse a file that cannot take the job's curves."""
    if not _holds_job(path, job):
        raise InputError(
            f"{path} comes from another job, so the curves do not belong in it. Use the same {SET} as for the run."
        )


def _is_own_cube(path: Path, job: Job) -> bool:
    with suppress(InputError):  # a file of the user's may have that name
        return path.is_file() and path.resolve() not in job.files and _holds_job(path, job)
    return False


def store_analysis(job: Job, analysis: Analysis, output: Path | None) -> None:
    """Store an analysis in the cube `output`, or else in the job's default cube if that is there and holds this job."""
    path = output or RESULTS / f"{job.name}.h5"
    if output:
        check_cube_for(job, output)
    elif not (analysis.axes and _is_own_cube(path, job)):
        return
    stored = read_attributes(path)
    if _domain(stored["job"]) != _domain(job_text(job)):
        stored["job"] = job_text(job)
    both = merged(stored_analysis(stored), analysis)
    amend(path, {"analysis": to_json(both), "job": stored["job"]}, owner=stored)
