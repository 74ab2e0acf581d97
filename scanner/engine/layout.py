"""Lay out the cube that a job will fill."""

import hashlib
from collections.abc import Mapping

import jax
import numpy as np
import tomli_w

from scanner.cube.format import (
    FIELDS,
    FORMAT_VERSION,
    OPTIONAL_FIELDS,
    WITHOUT_NOISE,
    Constant,
    Field,
    Fields,
    Layout,
    Regime,
)
from scanner.job.job import Job
from scanner.job.network import LINK_FIELDS, NAME_FIELD, Network
from scanner.models.definition import Model
from scanner.models.description import understood
from scanner.version import METHOD_VERSION, __version__


def description(job: Job) -> dict[str, str]:
    """Return the attributes that can change while the cells stay the same."""
    return {"title": job.title, "job": job.text()}


def map_digest(model: Model, graph_digest: str) -> str:
    """Hash a map's text and its graph.

    The graph also shows a change in a helper or a constant that the function's own text does not.
    """
    return hashlib.sha256(f"{model.source}{model.parameters}{graph_digest}".encode()).hexdigest()


def typed_map(job: Job) -> str:
    """Return the tables that give the job's map with no code, or "" if it has no equations."""
    model = job.model
    if not model.formulas or job.network:
        return ""
    values = {**job.valued, **{name: list(values) for name, values in model.formulas.tables.items()}}
    return tomli_w.dumps({**(model.as_equations or model.tables), "parameters": values})


def _of_its_graph(network: Network) -> dict[str, Constant]:
    constants = {}
    if network.names:
        constants[NAME_FIELD] = Constant(meaning="name of a node", dimensions=("node",), values=np.array(network.names))
    if (links := network.listed) is not None:
        meanings = ("node that a link comes from", "node that a link goes to", "weight of a link")
        for name, meaning, column, kind in zip(LINK_FIELDS, meanings, links.T, ("<i4", "<i4", "<f8"), strict=True):
            constants[name] = Constant(meaning=meaning, dimensions=("link",), values=column.astype(kind))
    return constants


def _constants(job: Job) -> dict[str, Constant]:
    if job.network:
        return _of_its_graph(job.network)
    if not job.starts:
        return {}
    size = len(job.model.states)
    drawn, own = job.drawn_starts(size), job.inputs(job.some_cells())[1][:size]
    same = np.where((own == own[:, :1]).all(axis=1, keepdims=True), own[:, :1], np.nan)
    meaning = "the seeded starts; NaN for a state whose start differs from cell to cell"
    return {
        "start_state": Constant(
            meaning=meaning, dimensions=("start", "state"), values=np.where(np.isnan(drawn), same, drawn).T
        )
    }


def cut_spectrum(job: Job) -> str:
    """Say what a scan with only its leading exponents cannot show."""
    hyperchaos = ", and hyperchaos counts as chaos" if job.exponents == 1 else ""
    return (
        f"with {job.exponents} of the {job.dimension:,} exponents, the dimension is NaN where it needs more"
        f"{hyperchaos}. orbit.exponents chooses how many."
    )


def _of_a_network(job: Job, fields: Mapping[str, Field]) -> tuple[dict[str, np.ndarray], dict[str, Field]]:
    """Return the further axes of a network's cube, and its new and changed fields."""
    assert job.network
    extra_axes, own = {}, {name: OPTIONAL_FIELDS[name] for name in ("sync_error", "transverse")}
    for name in (name for name, field in fields.items() if "state" in field.extra):
        over = "Over all nodes." if name in ("state_min", "state_max") else "The mean over the nodes."
        own[name] = fields[name]._replace(comment=over)
    if job.orbit.snapshots:
        extra_axes = {"snapshot": np.arange(job.orbit.snapshots), "node": np.arange(job.network.size)}
        own["snapshots"] = OPTIONAL_FIELDS["snapshots"]
    if job.network.names:
        extra_axes["node"] = np.arange(job.network.size)
    if (links := job.network.listed) is not None:
        extra_axes["link"] = np.arange(len(links))
    return extra_axes, own


def blank_fields(job: Job, cells: int) -> Fields:
    """Return the fields of so many pending cells."""
    extra_axes, fields = _contents(job)
    return {
        name: np.full((cells, *(len(extra_axes[axis]) for axis in field.extra)), field.blank, field.dtype)
        for name, field in fields.items()
    }


def _contents(job: Job) -> tuple[dict[str, np.ndarray], dict[str, Field]]:
    """Return the fields of a job's cube, after the axes that they have beside the job's."""
    model = job.model
    extra_axes = {"exponent": np.arange(1, job.exponents + 1), "state": np.array(model.states)}
    fields = FIELDS | {name: OPTIONAL_FIELDS[name] for name in ("nudged", "undecided_reason")}
    if job.exponents < job.dimension:
        fields["dimension"] = fields["dimension"]._replace(comment=f"W{cut_spectrum(job)[1:]}")
    if job.orbit.samples:
        extra_axes["sample"] = np.arange(job.orbit.samples)
        fields["samples"] = OPTIONAL_FIELDS["samples"]
    if job.orbit.trace:
        extra_axes["trace_step"] = np.arange(job.orbit.trace)
        fields |= {name: OPTIONAL_FIELDS[name] for name in ("trace", "trace_growth", "measured_from", "measured_to")}
    if model.clock:
        fields["final_step"] = OPTIONAL_FIELDS["final_step"]
    if job.has_basins:
        fields["attractor"] = OPTIONAL_FIELDS["attractor"]
    if job.starts:
        extra_axes |= {
            "start": np.arange(job.starts.count),
            "outcome": np.array([r.name.lower() for r in WITHOUT_NOISE][1:]),
        }
        fields |= {
            name: OPTIONAL_FIELDS[name]
            for name in (
                "attractor_count",
                "regime_share",
                "start_attractor",
                "start_period",
                "start_regime",
                "start_lyapunov",
            )
        }
    if job.network:
        more, own = _of_a_network(job, fields)
        extra_axes, fields = extra_axes | more, fields | own
    fields |= {measure.name: Field(measure.meaning) for measure in job.measures}
    # A parameter may have the name of a field that is newer than its job.
    return extra_axes, {name: field for name, field in fields.items() if name not in {axis.name for axis in job.axes}}


def layout_of(job: Job, graph_digest: str, device: str, backend: str) -> Layout:
    model, (extra_axes, fields) = job.model, _contents(job)
    attributes = {
        "format_version": FORMAT_VERSION,
        **description(job),
        "model": model.name,
        "source": model.source,
        "equations": understood(model),
        **({"typed_map": typed_map(job)} if model.as_equations else {}),
        **({"network": job.network.describe()} if job.network else {}),
        **({"noise": ", ".join(f"{name} is {kind}" for name, kind in job.noise.items())} if job.noise else {}),
        "scanner_version": __version__,
        "jax_version": jax.__version__,
        "device": device,
        "backend": backend,
        "precision": job.orbit.precision,
        "seconds": 0.0,
        "job_digest": job.digest(),
        "map_digest": map_digest(model, graph_digest),
        "method_version": METHOD_VERSION,
    }
    axes, scales = ({axis.name: getattr(axis, key) for axis in job.axes} for key in ("values", "scale"))
    return Layout(
        axes,
        scales,
        extra_axes,
        fields,
        attributes,
        {name: one for name, one in _constants(job).items() if name not in axes},
        tuple(Regime) if job.noise else WITHOUT_NOISE,
    )
