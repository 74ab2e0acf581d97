"""Define the commands that show what ships."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scanner.cli import options
from scanner.errors import InputError


def models(name: Annotated[str | None, Argument(help="Show only this one.")] = None) -> None:
    """List the built-in maps, with their equations, defaults and sources."""
    from scanner.models.typed.library import built_in, built_ins

    for model in [built_in(name)] if name else built_ins().values():
        lines = [
            *model.source.split("\n"),
            "defaults: " + ", ".join(f"{key} = {value:.10g}" for key, value in model.defaults.items()),
            "initial: " + ", ".join(f"{key} = {value.text}" for key, value in model.initial.items()),
            f"source: {model.citation}",
        ]
        print(model.name, *lines, sep="\n    ", end="\n\n")


def jobs() -> None:
    """List the shipped jobs."""
    import tomllib

    from scanner.job.reading.shipped import shipped_jobs

    for name, path in shipped_jobs().items():
        print(f"{name:<30}{tomllib.loads(path.read_text(encoding='utf-8')).get('title', '')}")


def new(
    file: Annotated[Path | None, Argument(help="Where to write it. [default: standard output]")] = None,
    like: Annotated[str | None, Option(metavar="JOB", help="Copy this job, or that of this cube.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented job file to start from."""
    from scanner.files.outputs import Guard, write_text
    from scanner.job.reading import shipped
    from scanner.job.reading.from_cube import is_cube
    from scanner.job.reading.text import read_text

    source = shipped.find_job(like)[0] if like else Path(shipped.__file__).with_name("template.toml")
    if is_cube(source):
        from scanner.cube.reader import load

        text = load(source).attrs["job"]
    else:
        text = read_text(source)
    if file is None:
        print(text, end="")
        return
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Choose another name, or pass --overwrite.")
    print(write_text(file, text, Guard(overwrite=overwrite, inputs=(source,))))
