"""Decide whether a cube holds the true cells of a map.

Another release or JAX gives another graph, and no graph shows a callback's work.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scanner.cube.migrate import has_former_roots, has_roots_with_an_index
from scanner.cube.origin import ATAN, DROPPED_ATAN, may_have_dropped_atan
from scanner.cube.reader import load
from scanner.engine.checks.revisit import cells_alike, follow_again, is_comparable, repeats_its_fields
from scanner.engine.following.systems import AnyKernels
from scanner.engine.layout import typed_map
from scanner.job.job import Job
from scanner.job.network.network import NAME_FIELD
from scanner.models.tracing import traced

_AGREEING = 0.85  # of the cells; an orbit that is followed for longer can leave a chaotic transient
_SAME_CYCLE = 1e-7  # relative


def has_other_origin(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    return any(stored.get(key) != ours[key] for key in ("method_version", "jax_version"))


def objection_to(
    path: Path, stored: Mapping[str, Any], ours: Mapping[str, Any], job: Job, kernels: AnyKernels
) -> str | None:
    """Return why the cube at `path` cannot stand for the job, or None.

    `stored` and `ours` are the attributes of the cube and of `job`, whose other settings are known to agree.
    """
    # No sample of its cells could clear such a cube, since the atan may matter in only a few.
    if may_have_dropped_atan(stored) and _takes_an_atan(job):
        return DROPPED_ATAN
    if has_former_roots(stored) and has_roots_with_an_index(ours):
        return "comes from an earlier version, in which an odd root of a negative number had no value"
    if _has_other_names(path, job.network.names):
        return "has other names for its nodes"
    return None if holds_map(path, stored, ours, job, kernels) else "comes from another map"


def _has_other_names(path: Path, names: tuple[str, ...]) -> bool:
    """Tell whether a cube names its nodes otherwise. One from an earlier version does not name them at all."""
    cube = load(path)
    return NAME_FIELD in cube and tuple(cube[NAME_FIELD].values) != names


def _takes_an_atan(job: Job) -> bool:
    """Tell whether a map or a measure has an atan, or an atan2, which XLA makes an atan where it can."""
    names = [name for name, _ in traced(job.model).graph.operations()] + [
        repr(one.formula.operations) for one in job.measures
    ]
    return any(ATAN.search(name) for name in names)


def holds_map(path: Path, stored: Mapping[str, Any], ours: Mapping[str, Any], job: Job, kernels: AnyKernels) -> bool:
    """Tell whether the cube at `path` comes from the job's map."""
    if stored.get("map_digest") == ours["map_digest"]:
        return not kernels.opaque or _gives_the_same_cells(path, job, kernels)
    if job.model.typed and stored.get("typed_map") == typed_map(job):  # the job was read from this cube
        return True
    if stored.get("source") != ours["source"]:
        return False
    # A function's text does not show a change in a helper or a constant. Its results do.
    return job.model.typed or (has_other_origin(stored, ours) and _gives_the_same_cells(path, job, kernels))


def _gives_the_same_cells(path: Path, job: Job, kernels: AnyKernels) -> bool:
    if not is_comparable(cube := load(path)):
        return repeats_its_fields(cube, job, kernels)
    both = follow_again(cube, job, kernels)
    return both is None or bool(cells_alike(*both, _SAME_CYCLE).mean() >= _AGREEING)
