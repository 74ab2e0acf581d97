"""Define the commands for bifurcations and control."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from scanner.cli import options
from scanner.errors import InputError

Latex = Annotated[bool, Option("--latex", help="Print LaTeX tables.")]


def _show(findings: dict[str, Any], tables: Callable[[Any], list], as_json: bool, latex: bool) -> None:
    from scanner.typesetting.tables import as_latex, as_text

    if as_json:
        print(json.dumps({key: value for key, value in findings.items() if key != "series"}, indent=1))
    else:
        notes = [f"% {note}" if latex else note for note in findings["notes"]]
        print(*map(as_latex if latex else as_text, tables(findings)), *notes, sep="\n\n")


def _show_formulas(symbolic: dict[str, Any], labels: Mapping[str, str], latex: bool) -> None:
    from scanner.symbolic.statements import notes_of, symbolic_latex, symbolic_tables
    from scanner.typesetting.tables import as_text

    parts = symbolic_latex(symbolic, labels) if latex else map(as_text, symbolic_tables(symbolic))
    print("", *parts, *(f"% {note}" if latex else note for note in notes_of(symbolic)), sep="\n\n")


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
        Option(
            "--output", "-o", help="The job's cube, to store the curves in. [default: results/JOB.h5, if it is there]"
        ),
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
    from scanner.commands import attachments, theory

    if output:
        attachments.check_cube_for(checked, output)
    findings = theory.analysis_with(
        checked, theory.asked_periods(period, periods), q, symbolic, progress=True, whole=as_json
    )
    attachments.store_analysis(checked, {key: findings[key] for key in findings if key != "symbolic"}, output)
    printed = theory.as_published(findings) if as_json else findings | {"notes": analysis_notes(findings)}
    _show(printed, analysis_tables, as_json, latex)
    if symbolic and not as_json:
        _show_formulas(findings["symbolic"], checked.labels, latex)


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
    output: Annotated[
        Path | None, Option("--output", "-o", help="The figure. [default: results/JOB_control.png]")
    ] = None,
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
    from scanner.stabilization.tables import control_tables

    _show(theory.control(checked, poles=placed, output=output, overwrite=overwrite), control_tables, as_json, latex)
    if output:
        note(f"figure: {output}")
