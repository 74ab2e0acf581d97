"""The `scanner` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
from typing import Annotated

import typer

from scanner.cli import catalog, cubes, scans, theory
from scanner.errors import InputError
from scanner.startup import hide_dask
from scanner.version import __version__

_COLLECT_AFTER = 50_000  # new objects; imports and tracing make millions, and few are garbage

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    scans.report,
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


def start() -> None:
    """The command as a process of its own."""
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)  # or the last collection walks all of JAX
    if not any(word.startswith("--scheduler") for word in sys.argv):
        hide_dask()
    main()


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
    except SystemExit as stop:
        _leave_compiler(stop.code)
        raise


def _leave_compiler(code: object) -> None:
    """A compiler cannot be interrupted, and Python's own exit would wait for it or pull it apart."""
    compiling = sys.modules.get("scanner.engine.compiling")
    if code in (128 + signal.SIGINT, 128 + signal.SIGTERM) and compiling and compiling.under_way():
        sys.stdout.flush()
        os._exit(code)
