"""The folder of a report: its cubes, its figures, and beside each figure the job that redraws it."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from scanner.commands.attachments import attach
from scanner.engine.scanning import Resources, scan_job
from scanner.errors import InputError, writing
from scanner.job.axes import read_axis
from scanner.job.figures import read_figure
from scanner.job.job import Job
from scanner.models.definition import expression
from scanner.process import GaveUpError
from scanner.writeup.document import Picture, Words
from scanner.writeup.drawing import Entries, take

_STAMPS = {".tex": "% scanner report {}", ".html": "<!-- scanner report {} -->"}


def varied(job: Job, fixed: Mapping[str, float], axes: Mapping[str, Any], **orbit: int) -> Job:
    """With other axes. `fixed` gives values to parameters and to initial states."""
    states = job.model.states
    return replace(
        job,
        parameters={**job.at_a_point().parameters, **{name: fixed[name] for name in fixed if name not in states}},
        initial={**job.at_a_point().initial, **{name: expression(fixed[name]) for name in fixed if name in states}},
        axes=tuple(read_axis(name, entry) for name, entry in axes.items()),
        orbit=job.orbit.model_copy(update={"samples": 0, "trace": 0} | orbit),
        figures=(),
    )


def with_figures(job: Job, **figures: Mapping[str, Any]) -> Job:
    page = {"format": "pdf", "title": "", "dpi": 300}
    return replace(job, figures=tuple(read_figure({"name": name, **page, **own}) for name, own in figures.items()))


def _stamped(text: str, suffix: str) -> str:
    return text + _STAMPS[suffix].format(hashlib.sha256(text.encode()).hexdigest()[:16])


@dataclass(frozen=True)
class Folder:
    path: Path
    overwrite: bool
    resources: Resources
    draw: Callable[[Path, Entries], Future]  # a figure from a cube
    files: list[Path] = field(default_factory=list)
    drawings: dict[str, tuple[tuple[Path, Entries], Future]] = field(default_factory=dict)

    def check(self, name: str) -> None:
        """A page that someone has worked on is not written over."""
        if self.overwrite or not (path := self.path / name).is_file():
            return
        text = path.read_text(encoding="utf-8", errors="replace")
        if text != _stamped(text[: text.rfind("\n") + 1], path.suffix):
            raise InputError(f"{path} is not as a report left it. Choose another folder with -o, or use --overwrite.")

    def write(self, name: str, text: str) -> Path:
        with writing(path := self.path / name):
            path.write_text(_stamped(text, path.suffix) if path.suffix in _STAMPS else text, encoding="utf-8")
        self.files.append(path)
        return path

    def scan(self, job: Job, name: str) -> xr.Dataset:
        """With the theory that its figures show. A cube that is there already is kept."""
        path = self.path / f"{name}.h5"
        cube = scan_job(job, path, self.overwrite and path not in self.files, self.resources)
        self.files.extend({path} - set(self.files))
        return attach(cube, job, job.figures)

    def picture(self, job: Job, cube: xr.Dataset, name: str, caption: Words) -> Picture:
        spec = next(spec for spec in job.figures if spec.name == name)
        task = Path(cube.encoding["source"]), spec.given()
        self.drawings[name] = task, self.draw(*task)
        self.files.extend(self.path / f"{name}.{suffix}" for suffix in ("pdf", "svg"))
        self.write(f"{name}.toml", replace(job, figures=(spec,)).text(portable=True))
        return Picture(name, caption)

    def wait(self) -> None:
        """Those that the other process has not begun are drawn here."""
        for name, (task, drawing) in reversed(self.drawings.items()):
            try:
                if drawing.cancel():
                    take(*task)
                else:
                    drawing.result()
            except GaveUpError as error:
                raise InputError(f"the figure '{name}' was not drawn: {error}.") from None
