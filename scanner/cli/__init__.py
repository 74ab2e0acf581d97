"""The `scanner` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from scanner.cli import catalog, cubes, scans, theory
from scanner.errors import InputError
from scanner.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    scans.run,
    cubes.plot,
    cubes.info,
    cubes.export,
    scans.orbit,
    theory.analyze,
    theory.control,
    scans.reproduce,
    scans.explore,
    scans.benchmark,
    catalog.models,
    catalog.jobs,
    catalog.new,
):
    app.command()(command)


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _scanner(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Lyapunov and period maps, bifurcations and chaos control for discrete maps."""
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that locks are cleared away
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters must not crash a console that lacks them
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="scanner")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
