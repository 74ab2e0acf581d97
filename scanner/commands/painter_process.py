"""Do the work of a painter's process: get ready to draw, and then draw the figures of one cube on all cores."""

import multiprocessing
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from scanner.commands.sources import Sources
from scanner.cube.reader import load
from scanner.files.outputs import Guard
from scanner.job.figures.spec import FigureSpec
from scanner.job.job import Job
from scanner.plots.data.view import Panel
from scanner.plots.figure import draw
from scanner.plots.gallery import figures_of, file_names
from scanner.plots.page.saving import save
from scanner.plots.page.style import style
from scanner.runtime.process import GaveUpError, cores

_MOST_HANDS = 4  # each holds a figure in memory
_Task = tuple[FigureSpec, list[list[Panel]], Path]


class _WithoutTheMap(Sources):
    def job(self, name: str | None, refusal: str) -> Job:
        raise GaveUpError("a figure needs the map")


def _get_ready() -> None:
    """Load the fonts, the grammar of mathematics, and the modules that are imported on first use."""
    for module in ("h5netcdf", "scipy.ndimage"):
        import_module(module)
    with style(FigureSpec(kind="lyapunov")):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, r"$\lambda_1$ a")
        figure.draw_without_rendering()


def _paint(sources: Sources, tasks: Sequence[_Task], guard: Guard) -> None:
    for spec, frames, path in tasks:
        save(draw(sources(None), spec, None, frames), spec, path, guard)


def _paint_or_fail(*arguments: object) -> None:
    with suppress(Exception):  # the first process draws them again, and says what is wrong
        return _paint(*arguments)  # type: ignore[arg-type]
    sys.exit(1)


def take(path: Path, inputs: tuple[Path, ...], overwrite: bool) -> list[Path]:
    sources = _WithoutTheMap(cube := load(path), [path.parent, *(file.parent for file in inputs[:1])])
    specs = figures_of(cube, has_job=True)
    tasks = [(spec, sources.frames(spec), file) for spec, file in zip(specs, file_names(specs, path), strict=True)]
    guard = Guard(overwrite=overwrite, inputs=(*sources.files, *inputs))
    # A copy of this process is ready at once. Only on Linux is that safe.
    hands = max(min(len(tasks), cores() if sys.platform == "linux" else 1, _MOST_HANDS), 1)
    copies = [
        multiprocessing.get_context("fork").Process(target=_paint_or_fail, args=(sources, tasks[k::hands], guard))
        for k in range(1, hands)
    ]
    for copy in copies:
        copy.start()
    try:
        _paint(sources, tasks[::hands], guard)
    finally:
        for copy in copies:
            copy.join()
    if any(copy.exitcode for copy in copies):
        raise GaveUpError("a figure could not be drawn")
    return [file for *_, file in tasks]


_get_ready()
