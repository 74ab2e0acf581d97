"""Write a checked job down again: as tables, as a job file, and as a hash."""

import hashlib
from collections.abc import Mapping
from typing import Any

import tomli_w

from scanner.job.job import Job
from scanner.keys import JobTable


def _inline(entry: Any) -> str:
    if isinstance(entry, Mapping):
        return "{ " + ", ".join(f"{key} = {value!r}" for key, value in entry.items()) + " }"
    return repr(entry)


def _options(job: Job) -> dict[str, JobTable]:
    return {key: table for key in ("control", "starts", "sweep") if (table := getattr(job, key))}


def tables_of(job: Job, as_text: bool = True) -> dict[str, Any]:
    """Return the tables of a job file for this job. Unless they are wanted `as_text`, they may hold arrays."""
    tables: dict[str, Any] = {
        "title": job.title,
        **job.model.tables,
        "noise": {
            name: {"kind": kind, "shared": True} if name in job.shared_noise else kind
            for name, kind in job.noise.items()
        },
        "parameters": {**job.valued, **job.model.constants},
        "initial": {name: value.text if value.names else value.evaluate({}) for name, value in job.initial.items()},
        "axes": {axis.name: axis.entry for axis in job.scanned},
        "orbit": job.orbit.model_dump(exclude_none=True),
        **{key: table.given() for key, table in _options(job).items()},
        "measure": {measure.name: measure.entry for measure in job.measures},
        "domain": job.domain_texts,
        "labels": dict(job.labels),
        "figure": [figure.given() for figure in job.figures],
    }
    tables |= {key: tables.get(key, {}) | added for key, added in job.network.tables(as_text).items()}
    return {key: value for key, value in tables.items() if value or (key == "domain" and job.domain is not None)}


def job_text(job: Job, portable: bool = False) -> str:
    """Return a job file that gives this job.

    A `portable` one names a map's file in full, so it works from any folder.
    """
    place = {"model": job.model.location} if portable and job.model.location else {}
    tables: dict[str, Any] = tables_of(job) | place
    # The writer would put listed axes before the others, and their order is the order of the cube's dimensions.
    axes = "".join(
        f"{name if name.isascii() else repr(name)} = {_inline(entry)}\n"
        for name, entry in tables.pop("axes", {}).items()
    )
    return tomli_w.dumps(tables) + (f"\n[axes]\n{axes}" if axes else "")


def job_digest(job: Job) -> str:
    """Return a hash that is equal for jobs that give a map the same cells. Titles and figures play no part."""
    scanned = {axis.name for axis in job.axes}
    settings = (
        job.model.states,
        sorted((name, value) for name, value in job.parameters.items() if name not in scanned),
        sorted((name, value.operations) for name, value in job.initial.items() if name not in scanned),
        sorted((name, value.operations) for name, value in job.model.wrap.items()),
        [(axis.name, axis.scale, hashlib.sha256(axis.values.tobytes()).hexdigest()) for axis in job.axes],
        job.orbit.model_dump() | {"seed": job.orbit.seed or 0},
        {key: table.model_dump() for key, table in _options(job).items()},
        job.network.digest(),
        sorted(job.noise.items()),
        sorted(job.shared_noise),
        sorted((one.name, one.kind, one.order, one.delay, repr(one.formula.operations)) for one in job.measures),
    )
    return hashlib.sha256(repr(settings).encode()).hexdigest()
