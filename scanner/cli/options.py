"""Define the arguments that several commands share."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scanner.runtime.startup import open_no_gpu

if TYPE_CHECKING:
    from scanner.job.job import Job

output = partial(Option, "--output", "-o")  # each command gives it a help of its own
JobArgument = Annotated[str, Argument(metavar="JOB", help="A job file, the name of a shipped job, or a cube.")]
Cube = Annotated[Path, Argument(metavar="CUBE", help="A cube written by `scanner run`.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="K=2, an axis such as delta=0.75:1.4:256, or orbit.steps=20000."),
]
At = Annotated[
    list[str] | None, Option("--at", metavar="NAME=VALUE", help="Cut the cube at this value of an axis, or at 0,1,2.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there, even a file of your own.")]
Figures = Annotated[bool, Option("--figures/--no-figures", help="Draw the figures.")]
Device = Annotated[str, Option(metavar="auto|cpu|gpu", help="Where to compute.")]
PeriodsOption = Annotated[
    str | None, Option(metavar="1-8|1,2,4|auto", help="The periods whose bifurcations are sought. [default: 1]")
]


def compute_on(device: str) -> None:
    """Set JAX up for a command."""
    if device.lower() == "cpu":
        open_no_gpu()
    from scanner.engine.compiling.xla_cache import keep_compiled_kernels

    keep_compiled_kernels()


def checked_job(source: str, settings: list[str] | None, device: str, control: dict[str, Any] | None = None) -> "Job":
    """Read a command's job, and only then set JAX up, so that a mistake does not wait for its import."""
    if device.lower() == "cpu":
        open_no_gpu()  # a Python map may start JAX
    from scanner.job.reading.reader import read_job

    job = read_job(source, settings, control)
    compute_on(device)
    return job
