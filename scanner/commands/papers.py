"""Reproduce the papers."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from scanner.commands.numpy_settings import usual_numpy
from scanner.commands.output_checks import clear_run
from scanner.commands.scan import run_job
from scanner.console import is_watched, note
from scanner.engine.scanning import Resources
from scanner.errors import InputError, suggest
from scanner.files.outputs import Guard, write_stamped
from scanner.findings.record import plain
from scanner.job.job import Job
from scanner.job.reading.reader import read_job
from scanner.job.reading.shipped import RESULTS, shipped_jobs
from scanner.reproduction.claims import claims_of, papers
from scanner.reproduction.propositions import check_propositions
from scanner.reproduction.table import Reproduction, check, markdown
from scanner.runtime.interrupts import interruptible


@interruptible()
@usual_numpy
def reproduce(
    paper: str | None = None,
    output: str | Path = RESULTS,
    *,
    quick: bool = False,
    overwrite: bool = False,
    device: str = "auto",
    progress: bool | None = None,
) -> dict[str, dict[str, Any]]:
    """Run a paper's shipped jobs, and compute again each number and formula that it prints.

    Parameters
    ----------
    paper : str, optional
        The name of the paper's model, such as "crowley_martin". The default is all five papers.
    output : str or Path
        The folder for the figures and the tables.
    quick : bool
        Whether to draw at low resolution, in the subfolder ``quick``.
    overwrite : bool
        Whether to scan again, and replace files that scanner did not write or that have been edited.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes the GPUs if they should be quicker, and otherwise the CPU.
    progress : bool, optional
        Whether to show progress. By default it is shown in a terminal or a notebook.

    Returns
    -------
    dict
        For each paper, its ``files``, and its ``claims`` and ``propositions`` beside our own results.

    Examples
    --------
    >>> import scanner
    >>> results = scanner.reproduce("holling2_nsfd", quick=True)
    >>> sorted(results["holling2_nsfd"])
    ['claims', 'files', 'propositions']
    """
    names = [paper.strip().lower().replace("-", "_")] if paper else papers()
    if names[0] not in papers():
        raise InputError(f"there is no paper '{paper}'. {suggest(names[0], papers())}")
    root = Path(output).expanduser() / ("quick" if quick else "")
    verbose = is_watched() if progress is None else progress
    results: dict[str, Reproduction] = {}
    guard = Guard(overwrite=overwrite)
    jobs = {name: _jobs_of(name, root / name, quick) for name in names}
    for name in names:
        guard.check(root / name / "table.md")
        for cube, job in jobs[name].items():
            clear_run(job, cube, overwrite, figures=True)
    if not paper:
        guard.check(root / "reproduction.md")
    for name in names:
        files: list[Path] = []
        for cube, job in jobs[name].items():
            files += run_job(job, cube, overwrite, Resources(device, verbose=verbose), True)[1]
        if verbose:
            note(f"{name}: computing the numbers that the paper prints")
        claims = list(map(check, claims_of(name)))
        result = results[name] = Reproduction(files=files, claims=claims, propositions=check_propositions(name))
        result.files.append(write_stamped(root / name / "table.md", markdown({name: result}).encode(), guard))
    if not paper:
        results[names[-1]].files.append(write_stamped(root / "reproduction.md", markdown(results).encode(), guard))
    return plain(results)


def _jobs_of(paper: str, folder: Path, quick: bool) -> dict[Path, Job]:
    """Return a paper's jobs, each under the file of its cube."""
    return {
        folder / f"{path.stem}.h5": _coarse(name) if quick else read_job(name)
        for name, path in shipped_jobs().items()
        if path.parent.name == paper
    }


def _coarse(name: str) -> Job:
    job = read_job(name)
    spans = {axis.name: axis.entry for axis in job.axes if isinstance(axis.entry, Mapping)}
    job = read_job(name, {axis: {**entry, "n": 160 if len(spans) == 1 else 24} for axis, entry in spans.items()})
    return replace(job, figures=tuple(spec.model_copy(update={"dpi": 50}) for spec in job.figures))
