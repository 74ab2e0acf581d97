"""Decide whether a cube's file holds the scan of a job.

Equal digests settle it. Another version of scanner or JAX has other digests, so then the job and the map that the cube
stores are compared with ours.
"""

from collections.abc import Iterator

import xarray as xr

from scanner.cube.migrate import has_former_roots, known_fault
from scanner.cube.origin import Attributes
from scanner.engine.checks.spot_checks import gives_the_same_cells
from scanner.engine.following.systems import AnyKernels
from scanner.engine.layout import typed_map
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.job.network.network import NAME_FIELD
from scanner.job.reading.reader import job_without_figures
from scanner.job.writing import job_digest
from scanner.models.tracing import traced


def has_other_origin(stored: Attributes, ours: Attributes) -> bool:
    return any(stored.get(key) != ours[key] for key in ("method_version", "jax_version"))


def objection_to(cube: xr.Dataset, ours: Attributes, job: Job, kernels: AnyKernels) -> str | None:
    """Return why a cube cannot stand for a job whose own cube would have the attributes `ours`, or None."""
    if has_former_roots(cube.attrs, cube.attrs["job"]) and has_former_roots(cube.attrs, ours["job"]):
        return "comes from an earlier version, in which an odd root of a negative number had no value"
    if cube.attrs.get("job_digest") != ours["job_digest"] and not _stores_the_job(cube, job.uncontrolled or job):
        return "comes from another job"
    if fault := known_fault(cube.attrs, lambda: _operations(job)):  # no sample of the cells could clear it
        return fault
    if NAME_FIELD in cube and tuple(cube[NAME_FIELD].values) != job.network.names:
        return "has other names for its nodes"
    return (
        None
        if _holds_the_map(cube, ours, job, kernels)
        else "comes from another map, or cannot be shown to be of this one"
    )


def _stores_the_job(cube: xr.Dataset, job: Job) -> bool:
    try:
        return job_digest(job_without_figures(cube, job.model)) == job_digest(job)
    except InputError:
        return False


def _operations(job: Job) -> Iterator[str]:
    yield from (name for name, _ in traced(job.model).graph.operations())
    yield from (repr(measure.formula.operations) for measure in job.measures)


def _holds_the_map(cube: xr.Dataset, ours: Attributes, job: Job, kernels: AnyKernels) -> bool:
    stored = cube.attrs
    if stored.get("map_digest") == ours["map_digest"]:
        return not kernels.opaque or gives_the_same_cells(cube, job, kernels)  # no trace shows a callback's work
    same_source = stored.get("source") == ours["source"]
    same_equations = stored.get("typed_map") == typed_map(job)
    if job.model.typed:
        return same_source or same_equations  # the latter if the job was read from a Python map's cube
    # A function's text does not show a change in a helper or a constant. Its equations do, and so do its cells.
    return (
        same_source and has_other_origin(stored, ours) and (same_equations or gives_the_same_cells(cube, job, kernels))
    )
