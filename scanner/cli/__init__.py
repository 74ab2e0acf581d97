"""Define the `scanner` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from scanner.cli import catalog, cubes, figures, scans, theory
from scanner.cli.streams import ClosedPipeError, explained_output, settle_errors
from scanner.console import note
from scanner.errors import InputError
from scanner.option_names import from_command_line
from scanner.runtime.interrupts import exit_without_traceback, exiting_on_signals
from scanner.runtime.startup import collect_rarely, take_memory_as_needed
from scanner.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
_EXAMPLES: dict[Callable[..., None], str] = {
    scans.report: "scanner report logistic --set r=2.5:4:200",
    scans.run: "scanner run henon --set a=1:1.4:200 --set b=0.1:0.3:200 -o henon.h5",
    figures.plot: "scanner plot henon.h5 --kind period --size 85mm -o period.pdf",
    cubes.info: "scanner info henon.h5 --at b=0.3",
    cubes.export: "scanner export henon.h5 -o henon.csv",
    figures.compare: "scanner compare henon.h5 longer.h5",
    scans.orbit: "scanner orbit henon --set a=1.4 --set b=0.3 --explain",
    theory.analyze: "scanner analyze logistic --set r=2.5:3.6:200 --periods 1,2",
    theory.control: "scanner control henon --set a=1.4 --set b=0.3 --method ogy",
    scans.reproduce: "scanner reproduce leslie_holling3 --quick",
    scans.explore: "scanner explore henon",
    scans.benchmark: "scanner benchmark --across 64",
    catalog.models: "scanner models henon",
    catalog.jobs: "scanner jobs",
    catalog.new: "scanner new mine.toml --like henon",
}
for command, example in _EXAMPLES.items():
    app.command(epilog=f"\b\nExample:\n  {example}")(command)  # after \b, Click keeps the lines as they are


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _scanner(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Compute Lyapunov and period maps, bifurcations and chaos control for discrete maps."""
    if version:
        print(__version__)
        raise typer.Exit


def start() -> None:
    """Run the command as a process of its own."""
    exit_without_traceback()
    collect_rarely()
    take_memory_as_needed()
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs hundreds of lines for a failure that we report
    try:
        main()
    except SystemExit as stop:
        # A compiler or an analysis cannot be interrupted, and Python's own exit would wait for it or pull it apart.
        if stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            os._exit(stop.code)
        raise


@from_command_line()
def main() -> None:
    try:
        with exiting_on_signals(), explained_output():
            app(prog_name="scanner")
    except InputError as error:
        note(f"error: {error}")
        sys.exit(2)
    except ClosedPipeError:
        sys.exit(1)
    finally:
        settle_errors()
