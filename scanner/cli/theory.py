"""Define the commands for bifurcations and control."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Option

from scanner.cli import options
from scanner.errors import InputError

Latex = Annotated[bool, Option("--latex", help="Print LaTeX tables.")]


def _show(parts: Iterable[str], notes: Iterable[str], latex: bool) -> None:
    print(*parts, *(f"% {note}" if latex else note for note in notes), sep="\n\n")


def analyze(
    job: options.JobArgument,
    settings: options.Set = None,
    period: Annotated[int, Option(help="Study the cycles of this period.")] = 1,
    periods: options.PeriodsOption = None,
    q: Annotated[
        str | None, Option("--q", help='Another scaling of the eigenvector, such as "J22 - lambda, -J21".')
    ] = None,
    output: Annotated[
        Path | None,
        options.output(help="The job's cube, to store the curves in. [default: results/JOB.h5, if it is there]"),
    ] = None,
    symbolic: Annotated[
        bool, Option("--symbolic", help="Also give the fixed points and their conditions as formulas.")
    ] = False,
    as_json: options.Json = False,
    latex: Latex = False,
) -> None:
    """Find fixed points, bifurcation points (one axis) or bifurcation curves (two)."""
    checked = options.checked_job(job, settings, "cpu")
    from scanner.bifurcation.output.tables import analysis_notes, analysis_tables
    from scanner.commands import stored_curves, theory
    from scanner.typesetting.tables import as_latex, as_text

    if output:
        stored_curves.check_cube_for(checked, output)
    chosen = theory.asked_periods(period, periods)
    analysis, formulas = theory.analysis_with(checked, chosen, q, symbolic, progress=True, whole=as_json)
    stored_curves.store_analysis(checked, analysis, output)
    if as_json:
        print(json.dumps(theory.as_published(analysis, formulas), indent=1))
        return
    _show(map(as_latex if latex else as_text, analysis_tables(analysis)), analysis_notes(analysis), latex)
    if formulas:
        from scanner.symbolic.statements import notes_of, symbolic_latex, symbolic_tables

        parts = symbolic_latex(formulas, checked.labels) if latex else map(as_text, symbolic_tables(formulas))
        _show(["", *parts], notes_of(formulas), latex)


def control(
    job: options.JobArgument,
    method: Annotated[
        str | None, Option(metavar="feedback|hybrid|modified-hybrid|ogy", help="The method. [default: the job's]")
    ] = None,
    settings: options.Set = None,
    state: Annotated[str | None, Option(help="Feedback: the state that is pushed. [default: the first]")] = None,
    poles: Annotated[
        str | None, Option(help='Feedback: the multipliers to place, such as "0.2+0.1i, 0.2-0.1i".')
    ] = None,
    iterate: Annotated[int | None, Option(help="Hybrid: control this iterate of the map. [default: 1]")] = None,
    parameter: Annotated[
        str | None, Option(help="OGY: the parameter that is changed. [default: the strongest]")
    ] = None,
    bound: Annotated[float | None, Option(help="OGY: its largest change. [default: 2% of it]")] = None,
    target: Annotated[
        list[str] | None, Option(metavar="STATE=VALUE", help="Aim at the fixed point nearest to this.")
    ] = None,
    on: Annotated[int | None, Option(help="Switch the control on at this step. [default: 0]")] = None,
    radius: Annotated[float | None, Option(help="Act only within this distance of the fixed point.")] = None,
    output: Annotated[Path | None, options.output(help="The figure. [default: results/JOB_control.png]")] = None,
    figures: options.Figures = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    latex: Latex = False,
) -> None:
    """Find gains that stabilise a fixed point, and check them by simulation. Give your own with --set k1=…."""
    from scanner.console import note
    from scanner.job.reading.overrides import pairs
    from scanner.job.reading.shipped import RESULTS, find_job

    try:
        placed = [complex(pole.replace(" ", "").replace("i", "j")) for pole in poles.split(",")] if poles else None
    except ValueError:
        raise InputError(f"--poles takes numbers such as \"0.5, 0.2+0.1i\", and got '{poles}'.") from None
    output = (output or RESULTS / f"{find_job(job)[1]}_control.png") if figures else None
    choices = {"state": state, "iterate": iterate, "parameter": parameter, "bound": bound, "on": on, "radius": radius}
    given = choices | {"method": method, "target": dict(pairs(target, "--target")) or None}
    checked = options.checked_job(job, settings, "cpu", {key: x for key, x in given.items() if x is not None})
    from scanner.commands import theory
    from scanner.findings.record import plain
    from scanner.stabilization.tables import control_tables
    from scanner.typesetting.tables import as_latex, as_text

    design = theory.design_of(checked, placed, output, overwrite)
    if as_json:
        print(json.dumps({key: value for key, value in plain(design).items() if key != "series"}, indent=1))
    else:
        _show(map(as_latex if latex else as_text, control_tables(design)), design.notes, latex)
    if output:
        note(f"figure: {output}")
