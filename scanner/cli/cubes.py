"""Commands that read a cube."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from scanner.cli import options
from scanner.startup import open_no_card


def plot(
    cube: options.Cube,
    kind: Annotated[
        str | None, Option(help="lyapunov, period, regime, rotation, … [default: the job's figures]")
    ] = None,
    at: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Cut the cube at this value of an axis.")] = None,
    project: Annotated[str | None, Option(metavar="min|max|mean", help="Reduce the axes that are not drawn.")] = None,
    state: Annotated[str | None, Option(help="The state to show. [default: the first]")] = None,
    expression: Annotated[str | None, Option(help="Show this in place of a state, such as x + y.")] = None,
    regime: Annotated[str | None, Option(help="For the kind `share`. [default: chaotic]")] = None,
    curves: Annotated[bool, Option("--curves", help="Draw the bifurcation curves or thresholds on top.")] = False,
    periods: options.Periods = None,
    output: Annotated[Path | None, Option("--output", "-o", help="A .png, .pdf, .svg, .eps or .tiff file.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw figures from a cube alone."""
    from scanner.commands import redraw
    from scanner.cube.reader import as_cube
    from scanner.outputs import Guard
    from scanner.plots.gallery import draw_all

    open_no_card()  # for curves, if they are not stored
    dataset, changes = as_cube(cube), {"project": project, "state": state, "regime": regime, "curves": curves or None}
    changes |= {"periods": periods, "expression": expression}
    if output:
        redraw.plot(dataset, kind, at=at, output=output, ax=None, overwrite=overwrite, **changes)
        print(output)
    else:
        specs = redraw.chosen_figures(dataset, kind, at, changes)
        print(
            *draw_all(redraw.completed(dataset, specs), specs, cube, Guard(overwrite=overwrite, inputs=(cube,))),
            sep="\n",
        )


def info(cube: options.Cube, as_json: options.Json = False) -> None:
    """Show where a cube came from, and the share of each regime."""
    from scanner.cube.reader import load
    from scanner.cube.summary import summarize

    dataset = load(cube)
    summary = summarize(dataset)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    axes = [f"{name} from {axis['from']:g} to {axis['to']:g} ({axis['n']})" for name, axis in summary["axes"].items()]
    rows = {
        "title": summary["title"],
        "model": summary["model"],
        "map": summary["source"].strip(),
        "understood as": summary["equations"] * (summary["equations"].split() != summary["source"].split()),
        "axes": "\n".join(axes) or "none",
        "made by": "scanner {scanner_version}, JAX {jax_version}, cube format {format_version}".format(**summary),
        "run": "{device}, {precision}, {seconds:.1f} s".format(**summary) + ("" if summary["complete"] else " so far"),
        **{name: f"{summary['shares'][name]:7.2%}  {count:,}" for name, count in summary["counts"].items() if count},
    }
    if nudged := summary["nudged"]:
        rows["nudged"] = f"{nudged / summary['cells']:7.2%}  {nudged:,}, moved off a repelling cycle or plane"
    if summary["cells"] == 1:
        for field in ("period", "spectrum", "dimension", "state_final"):
            rows[field] = ", ".join(f"{value:.9g}" for value in dataset[field].values.ravel())
    for name, text in rows.items():
        if text:
            print(f"{name:<15}" + text.replace("\n", "\n" + 15 * " "))


def export(
    cube: options.Cube,
    output: Annotated[Path | None, Option("--output", "-o", help="A .csv file. [default: standard output]")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a cube as a table with one row for each cell."""
    from scanner.cube import export as tables
    from scanner.cube.reader import load
    from scanner.outputs import Guard

    if output is None:
        tables.write_csv(load(cube), sys.stdout)
    else:
        tables.export(tables.write_csv, load(cube), output, Guard(overwrite=overwrite, inputs=(cube,)))
        print(output)
