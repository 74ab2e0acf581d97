"""Refuse before a scan what would have to be refused after it: a file of the user's where an output is to go."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanner.cube.output import check_place
from scanner.engine.layout import layout_of
from scanner.files.durable import stem_of
from scanner.files.outputs import Guard
from scanner.job.figures.kinds import FORMATS
from scanner.job.figures.spec import with_curves
from scanner.job.job import Job
from scanner.job.tables.periods import Periods

if TYPE_CHECKING:  # it is slow to import, and a scan does not wait for it
    import xarray as xr


def _pending_cube(job: Job) -> "xr.Dataset":
    """Return a cube with the axes and the fields that the job's will have. It takes no memory."""
    import xarray as xr

    layout = layout_of(job, "", "", "")
    fields = {
        name: (layout.dimensions(name), np.broadcast_to(np.zeros((), field.dtype), layout.shape(name)))
        for name, field in layout.fields.items()
    }
    return xr.Dataset(fields, layout.coordinates, layout.attributes)


def _may_be_in_the_way(cube: Path, guard: Guard) -> bool:
    """Tell whether a picture of the user's is named after the cube. Only then is it worth waiting for matplotlib."""
    alike = cube.parent.glob(f"{glob.escape(stem_of(cube))}*.*")
    return any(guard.protects(path) for path in alike if path.suffix.lower().lstrip(".") in FORMATS)


def clear_run(
    job: Job,
    cube: Path,
    overwrite: bool,
    figures: bool,
    curves: bool = False,
    periods: Periods | None = None,
    is_scanned_again: bool = False,
) -> bool:
    """Refuse if the job's cube or figures would replace a file of the user's.

    Return False if that is known only once they are drawn, from the cube that is there already.
    """
    guard = Guard(overwrite=overwrite, inputs=job.files)
    check_place(cube, guard)
    if not (figures and _may_be_in_the_way(cube, guard)):
        return True
    from scanner.plots.gallery import figures_of, file_names
    from scanner.plots.page.saving import may_be_redrawn

    specs = [with_curves(spec, periods) if curves else spec for spec in figures_of(_pending_cube(job), has_job=True)]
    only_redraws = cube.is_file() and not is_scanned_again
    protected = [path for path in file_names(specs, cube) if guard.protects(path)]
    for path in protected:
        if not (only_redraws and may_be_redrawn(path)):
            guard.check(path)
    return not protected
