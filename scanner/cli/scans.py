"""Commands that iterate a map."""

from pathlib import Path
from typing import Annotated

from typer import Option

from scanner.cli import options


def run(
    job: options.Job,
    output: Annotated[Path | None, Option("--output", "-o", help="The cube. [default: results/JOB.h5]")] = None,
    settings: options.Set = None,
    figures: options.Figures = True,
    overwrite: options.Overwrite = False,
    device: options.Device = "auto",
    workers: Annotated[
        int | None, Option(help="Threads, or processes of a local cluster. [default: all cores]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS|local", help="Send the tiles to a Dask cluster.")] = None,
) -> None:
    """Scan a job, store its cube and draw its figures. Run it again to resume."""
    from scanner.job.reader import read_job

    checked = read_job(job, settings)
    from scanner.commands.planes import run_job
    from scanner.engine.cache import keep_compiled_kernels
    from scanner.engine.scanning import Resources

    keep_compiled_kernels()
    _, paths = run_job(checked, output, overwrite, Resources(device, workers, scheduler, None, True), figures)
    print(*paths, sep="\n")
