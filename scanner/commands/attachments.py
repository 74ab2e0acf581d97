"""Work out the theory that a figure shows, and keep it in the cube."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from scanner.callers import SET
from scanner.console import warn
from scanner.cube.format import Regime
from scanner.cube.migrate import with_one_reading
from scanner.cube.origin import is_copy
from scanner.cube.output import amend
from scanner.cube.reader import files_of, read_attributes
from scanner.engine.checks.reuse import objection_to
from scanner.engine.following.systems import kernels_of
from scanner.engine.layout import layout_of
from scanner.errors import InputError
from scanner.findings import Findings, plain
from scanner.job.figures.spec import FigureSpec
from scanner.job.forcing import over_one_period
from scanner.job.job import Job
from scanner.job.reading.shipped import RESULTS
from scanner.job.reading.text import parse_toml
from scanner.plots.data.stored import (
    in_slice,
    job_tables,
    merged,
    missing_periods,
    missing_results,
    slice_name,
    stability_name,
    stored_analysis,
    stored_stability,
)
from scanner.stabilization.controlled import apply_control


def _graph(job: Job, cube: xr.Dataset) -> Findings:
    """Return the graph of a map of one state over the range of its orbit, for the cobweb."""
    from scanner.bifurcation.calculus import calculus_of

    if job.cells > 1:
        raise InputError("a cobweb needs a job with no axes. `scanner orbit` draws one.")
    job = apply_control(job.without_noise())
    orbit = cube["trace"].values.ravel()
    orbit = orbit[np.abs(orbit) < 1e3 * (np.abs(orbit[:3]).max() or 1)] if cube["regime"] == Regime.DIVERGED else orbit
    low, high = np.nanmin(orbit), np.nanmax(orbit)
    margin = (high - low or abs(high) or 1) / 10
    x = np.linspace(low - margin, high + margin, 600)
    if job.model.clock and job.model.forcing(job.parameters) != 1:  # each step has a graph of its own
        return {"x": x, "image": np.nan * x}
    model = over_one_period(job).model
    values = np.array(job.first_values()._replace(substeps=None, forcing=None).rows())
    return {
        "x": x,
        "image": calculus_of(model).linear(x[:, None], values)[0][:, 0],
    }


def _work_out(name: str, job: Job, cube: xr.Dataset, specs: Sequence[FigureSpec]) -> Findings | None:
    from scanner.commands.theory import analysis_of  # not above: most runs need no theory, and SciPy is slow to import
    from scanner.stabilization.design import design_control

    if name != "analysis":
        return _graph(job, cube) if name == "graph" else design_control(job.without_noise())
    analysis = stored_analysis(cube.attrs)
    for periods in missing_periods(cube, specs):
        analysis = merged(analysis, analysis_of(job, periods, cube=cube))
    return analysis


def worked_out(
    cube: xr.Dataset, job: Job, specs: Sequence[FigureSpec], pinned: Mapping[str, float] | None = None
) -> dict[str, str]:
    """Return the root attributes that the figures need. `pinned` holds the axes beyond those of their curves."""
    if not pinned:
        return {name: json.dumps(plain(_work_out(name, job, cube, specs))) for name in missing_results(cube, specs)}
    axes = tuple(axis for axis in job.scanned if axis.name not in pinned)
    cut = replace(job, parameters={**job.parameters, **pinned}, axes=axes, sweep=None)
    part = in_slice(cube, pinned).sel({name: value for name, value in pinned.items() if name in cube.dims})
    analysis = plain(_work_out("analysis", cut, part, specs))
    return {"slices": json.dumps(json.loads(cube.attrs.get("slices", "{}")) | {slice_name(pinned): analysis})}


def with_stability(cube: xr.Dataset, job: Job, target: Mapping[str, float], at: Mapping[str, float]) -> dict[str, str]:
    """Return the root attribute that also holds the types of a fixed point, over the axes that are not cut `at`."""
    from scanner.bifurcation.stability import types_over
    from scanner.commands.theory import analysed_map

    axes = tuple(axis for axis in job.scanned if axis.name not in at)
    if any(axis.name in job.model.states for axis in axes):
        raise InputError("stability is drawn over parameters, and an axis of this figure is an initial value.")
    pinned = {name: value for name, value in at.items() if name not in job.model.states}
    point = job.at_a_point()
    cut = replace(point, parameters={**point.parameters, **pinned}, axes=axes)
    found = types_over(analysed_map(cut), target) | {"domain": job_tables(cube).get("domain")}
    stored = json.loads(cube.attrs.get("stability", "{}"))
    return {"stability": json.dumps(stored | {stability_name(target, at): plain(found)})}


def stationary_points(job: Job, at: Mapping[str, float]) -> list[Findings]:
    """Return the fixed points of a noisy job that have a covariance, at these values of its axes."""
    from scanner.commands.theory import analysis_of

    if not job.traits.allow("covariance") or (job.control and job.control.aims):
        return []
    point = job.at_a_point()
    point = replace(point, parameters={name: at.get(name, value) for name, value in point.parameters.items()})
    return [
        one for one in analysis_of(point, progress=False)["fixed_points"] if "covariance" in one and one["feasible"]
    ]


def keep(cube: xr.Dataset, results: Mapping[str, str]) -> None:
    """Store them in the cube's file, if that is finished and still its own."""
    for path in files_of(cube) if results else ():
        if path.is_file() and path.suffix != ".partial" and all(os.access(one, os.W_OK) for one in (path, path.parent)):
            try:
                amend(path, results, owner=cube.attrs)
            except InputError as error:
                warn(f"the figure's theory was not stored: {error}")


def attach(cube: xr.Dataset, job: Job, specs: Sequence[FigureSpec]) -> xr.Dataset:
    """Return `cube` with the theory that the figures show, which its file gets too."""
    results = worked_out(cube, job, specs)
    for spec in specs:
        if spec.kind == "stability" and not stored_stability(cube, spec.target, {}):
            results |= with_stability(cube.assign_attrs(results), job, spec.target, {})
    keep(cube, results)
    return cube.assign_attrs(results)


def _domain(job: str) -> object:
    return with_one_reading(parse_toml(job)).get("domain")


def _holds_job(path: Path, job: Job) -> bool:
    controlled = apply_control(job)
    kernels = kernels_of(controlled)
    ours = layout_of(controlled, kernels.digest, "", "").attributes
    return not is_copy(read_attributes(path)) and not objection_to(path, ours, controlled, kernels)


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


def store_analysis(job: Job, findings: Findings, output: Path | None) -> None:
    """Store an analysis in the cube `output`, or else in the job's default cube if that is there and holds this job."""
    path = output or RESULTS / f"{job.name}.h5"
    if output:
        check_cube_for(job, output)
    elif not (findings["axes"] and _is_own_cube(path, job)):
        return
    stored = read_attributes(path)
    if _domain(stored["job"]) != _domain(job.text()):
        stored["job"] = job.text()
    analysis = merged(stored_analysis(stored), findings)
    amend(path, {"analysis": json.dumps(analysis), "job": stored["job"]}, owner=stored)
