"""Set the printed numbers beside ours."""

from typing import Any

import numpy as np

from scanner.findings import Findings, plain
from scanner.formula.names import symbol
from scanner.models.typed.library import built_in
from scanner.reproduction import local, simulated
from scanner.reproduction.claims import Claim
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


def check(claim: Claim) -> Findings:
    finding = (local.CHECKS | simulated.CHECKS)[claim.kind](claim)
    note = "; ".join(filter(None, [finding.remark, "" if finding.agrees else claim.cause]))
    printed = {key: getattr(claim, key) for key in ("id", "where", "kind", "what", "printed")}
    return plain(printed | {"ours": finding.ours, "agrees": finding.agrees, "note": note})


def _text(value: Any, row: Findings) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0:
        return real_text(value, 10)
    if np.ndim(value) == 2 or row["kind"] == "coefficient":
        return ", ".join(complex_text(pair, 8) for pair in np.reshape(value, (-1, 2)).tolist())
    return ", ".join(real_text(number, 10) for number in value)


def _numbers(title: str, rows: list[Findings]) -> TextTable:
    cells = [
        [
            r["where"],
            r["what"],
            _text(r["printed"], r),
            _text(r["ours"], r),
            "yes" if r["agrees"] else "**no**",
            r["note"],
        ]
        for r in rows
    ]
    return TextTable(title, ["where", "what", "printed", "ours", "agree", "note"], cells)


def _formula(row: Findings) -> list[str]:
    what, _, which = row["kind"].partition("_")
    subject = _SUBJECTS.get(what, what).format(kind_name(which) if what == "line" else which)
    printed = "; ".join([row["printed"], *(f"{name} = {text}" for name, text in row["definitions"].items())])
    verdict = (
        ["**not always**", ""] if (example := row["counter_example"]) else [f"at all {row['samples']} samples", ""]
    )
    if example:
        values = ", ".join(
            f"{symbol(name)} = {real_text(x, 5)}" for name, x in (example["parameters"] | example["state"]).items()
        )
        verdict[1] = "; ".join(filter(None, [f"at {values} {example['finding']}", row["note"]]))
    return [row["where"], f"{row['point']}: {subject}", f"`{printed}`", f"`{row['ours']}`", *verdict]


def markdown(results: dict[str, Findings]) -> str:
    """Return the page for the `claims` and the `propositions` of each paper."""
    header, tables = ["where", "what", "printed", "ours", "holds", "counter-example"], []
    for paper, result in results.items():
        tables.append(_numbers(built_in(paper).citation, result["claims"]))
        tables.append(TextTable("Its formulas", header, list(map(_formula, result["propositions"]))))
    return "\n".join([_PREAMBLE, *(as_markdown(table).replace("## Its", "### Its") + "\n" for table in tables)])
