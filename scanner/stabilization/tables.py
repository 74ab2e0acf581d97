"""Arrange a control design as tables."""

from collections.abc import Mapping

from scanner.bifurcation.output.tables import equalities_text
from scanner.findings.control import Design, Trial
from scanner.findings.record import plain
from scanner.formula.names import symbol
from scanner.typesetting.tables import TextTable
from scanner.typesetting.wording import complex_text, real_text, without_dust

_DEADBEAT = 1e-6  # rounding splits a double zero by half the digits
_LINES = {"neimark_sacker": "product of multipliers = 1", "fold": "multiplier = 1", "flip": "multiplier = -1"}


def _values(values: Mapping[str, float]) -> str:
    return equalities_text(dict(zip(values, without_dust(list(values.values())), strict=True)))


def _line(a: float, b: float, c: float) -> str:
    terms = [(factor, real_text(abs(factor)), gain) for factor, gain in ((a, "k₁"), (b, "k₂")) if factor]
    left = " ".join(f"{'-+'[factor > 0]} {'' if size == '1' else size + ' '}{gain}" for factor, size, gain in terms)
    left = "-" + left[2:] if left.startswith("-") else left[2:]
    return f"{left or 0} = {real_text(c)}"


def _row(trial: Trial) -> list[str]:
    word = "within" if trial.simulation.outcome == "does not settle" else "after"
    outcome = f"{trial.simulation.outcome} {word} {trial.simulation.steps} steps"
    radius = real_text(trial.spectral_radius * (trial.spectral_radius > _DEADBEAT), 5)
    return [trial.name, _values(trial.gains), radius, "stable" if trial.stable else "unstable", outcome]


def control_tables(design: Design) -> list[TextTable]:
    rows = [
        ["fixed point", _values(design.fixed_point)],
        ["multipliers", ", ".join(map(complex_text, without_dust(plain(design.multipliers), 1)))],
    ]
    if design.state:
        rows.append(["acts on", symbol(design.state)])
    rows += [[_LINES[name], _line(*without_dust(line))] for name, line in design.lines.items()]
    if design.triangle is not None:
        corners = (f"({real_text(k1)}, {real_text(k2)})" for k1, k2 in without_dust(design.triangle))
        rows.append(["stable triangle", ", ".join(corners)])
    if design.interval:
        rows.append(["stable for", f"0 < θ < {real_text(design.interval[1], 10)}"])
    if design.parameter:
        rows.append(["changes", f"{symbol(design.parameter)} by at most {real_text(design.bound)}"])
    first = design.trials[0].simulation
    when = f"on from step {first.on}" + (f", within {first.radius:g} of the fixed point" if first.radius else "")
    header = ["", "gains", "spectral radius", "locally", "from the initial state"]
    return [
        TextTable(f"Control: {design.method}", ["", ""], rows),
        TextTable(f"Gains, with the control {when}", header, list(map(_row, design.trials))),
    ]
