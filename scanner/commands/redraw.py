"""Draw from a cube."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.cube.reader import CubeSource, as_cube, files_of
from scanner.errors import InputError
from scanner.job.figures import COMMON_KEYS, KINDS, FigureSpec, read_figure
from scanner.job.model import names_code
from scanner.job.overrides import Settings, pairs
from scanner.job.reader import read_job
from scanner.outputs import Guard
from scanner.plots.figure import check_format, draw, save
from scanner.plots.gallery import figures_of
from scanner.plots.stored import job_tables, missing_results


def chosen_figures(
    cube: xr.Dataset, kind: str | None, at: Settings | None, options: Mapping[str, Any]
) -> tuple[FigureSpec, ...]:
    """The cube's own figures, or those of one kind, with `options` laid over them."""
    changes = {key: value for key, value in options.items() if value is not None}
    own = [spec.given() for spec in figures_of(cube)]
    if kind:
        own = [entries for entries in own if entries.get("kind") == kind.lower()] or [{"kind": kind, "fixed": True}]
    elif own and (wanted := changes.keys() - COMMON_KEYS):
        own = [entries for entries in own if wanted <= KINDS[entries.get("kind", "panels")].keys] or [
            {"kind": "lyapunov", "fixed": True}
        ]
    if not own:
        raise InputError("this cube has no axis to draw. `scanner info` shows its one cell.")
    picks = dict(pairs(at, "--at"))
    return tuple(
        read_figure(entries | changes | ({"at": entries.get("at", {}) | picks} if picks else {})) for entries in own
    )


def completed(cube: xr.Dataset, specs: tuple[FigureSpec, ...]) -> xr.Dataset:
    """With the theory that the figures show. What is not stored yet is worked out from the stored equations."""
    if not missing_results(cube, specs):
        return cube
    tables = job_tables(cube)
    if names_code(tables):
        raise InputError(
            "this figure needs the map, which is Python code, and a cube's code is never run. "
            "`scanner run JOB --curves` or `scanner analyze JOB -o CUBE` stores the curves in the cube."
        )
    from scanner.commands.attachments import attach  # only now is JAX needed

    return attach(cube, read_job(tables), specs)


def plot(
    cube: CubeSource,
    kind: str | None = None,
    *,
    at: Settings | None = None,
    output: str | Path | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Figure:
    """Draw one figure from a cube or its file, into `ax` if that is given, and save it if `output` is.

    Without `kind`, it is the first figure of the cube's job. Further keywords are those of a `[[figure]]` table.
    A file that was edited since it was saved is replaced only with `overwrite`.
    """
    if output is not None:
        check_format(Path(output))
    dataset = as_cube(cube)
    spec = chosen_figures(dataset, kind, at, options)[0]
    figure = draw(completed(dataset, (spec,)), spec, ax)
    if output is not None:
        save(figure, spec, Path(output).expanduser(), Guard(overwrite=overwrite, inputs=files_of(dataset)))
    return figure
