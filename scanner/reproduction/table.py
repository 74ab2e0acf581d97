"""Set the printed numbers beside ours."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import JsonValue

from scanner.bifurcation.output.tables import equalities_text
from scanner.findings.record import Record, plain
from scanner.models.typed.library import built_in
from scanner.reproduction import local, simulated
from scanner.reproduction.claims import Claim
from scanner.reproduction.propositions import CheckedProposition
from scanner.typesetting.tables import TextTable, as_markdown
from scanner.typesetting.wording import complex_text, kind_name, real_text

_PREAMBLE = """# The papers' numbers beside ours

Written by `scanner reproduce`, which computes every value under "ours". Two values agree if they are within the
precision of the print. A difference is most often a small slip in a long calculation by hand, or a run that was too
short, and seldom touches a paper's conclusions. Where we know the cause, it is given.

Our formulas are those of `analyze --symbolic`. A printed one is tried at the fixed points that Newton's method finds
for 1000 seeded sets of parameters, against Jacobians from automatic differentiation, whose entries are J11, ….
The papers were read as text extracted from their PDFs, so a slip of one sign or letter may be in that text alone.
"""
_SUBJECTS = {
    "stable": "sink if",
    "saddle": "saddle if",
    "source": "source if",
    "exists": "exists if",
    "state": "{}",
    "jacobian": "J{}",
    "equation": "zero at the point",
    "line": "zero on the {} line of feedback",
}


class CheckedClaim(Record):
    id: str
    where: str
    kind: str
    what: str
    printed: JsonValue  # words, a number, or lists of numbers
    ours: JsonValue
    agrees: bool
    note: str


class Reproduction(Record):
    files: list[Path]
    claims: list[CheckedClaim]
    propositions: list[CheckedProposition]


def check(claim: Claim) -> CheckedClaim:
    finding = (local.CHECKS | simulated.CHECKS)[claim.kind](claim)
    note = "; ".join(filter(None, [finding.remark, "" if finding.agrees else claim.cause]))
    printed = {key: getattr(claim, key) for key in ("id", "where", "kind", "what", "printed")}
    return CheckedClaim(**printed, ours=plain(finding.ours), agrees=finding.agrees, note=note)


def _text(value: Any, kind: str) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0:
        return real_text(value, 10)
    if np.ndim(value) == 2 or kind == "coefficient":
        return ", ".join(complex_text(pair, 8) for pair in np.reshape(value, (-1, 2)).tolist())
    return ", ".join(real_text(number, 10) for number in value)


def _number(row: CheckedClaim) -> list[str]:
    verdict = "yes" if row.agrees else "**no**"
    return [row.where, row.what, _text(row.printed, row.kind), _text(row.ours, row.kind), verdict, row.note]


def _formula(row: CheckedProposition) -> list[str]:
    what, _, which = row.kind.partition("_")
    subject = _SUBJECTS.get(what, what).format(kind_name(which) if what == "line" else which)
    printed = "; ".join([row.printed, *(f"{name} = {text}" for name, text in row.definitions.items())])
    cells = [row.where, f"{row.point}: {subject}", f"`{printed}`", f"`{row.ours}`"]
    if not (example := row.counter_example):
        return [*cells, f"at all {row.samples} samples", ""]
    values = equalities_text(example.parameters | example.state, 5)
    return [*cells, "**not always**", "; ".join(filter(None, [f"at {values} {example.finding}", row.note]))]


def markdown(results: dict[str, Reproduction]) -> str:
    """Return the page with the claims and the propositions of each paper."""
    header = ["where", "what", "printed", "ours"]
    tables = []
    for paper, result in results.items():
        numbers = list(map(_number, result.claims))
        formulas = list(map(_formula, result.propositions))
        tables.append(TextTable(built_in(paper).citation, [*header, "agree", "note"], numbers))
        tables.append(TextTable("Its formulas", [*header, "holds", "counter-example"], formulas))
    return "\n".join([_PREAMBLE, *(as_markdown(table).replace("## Its", "### Its") + "\n" for table in tables)])
