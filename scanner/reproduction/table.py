"""The printed numbers beside ours."""

from typing import Any

import numpy as np

from scanner.models.library import built_in
from scanner.reports import Report, Table, as_markdown, complex_text, plain, real_text
from scanner.reproduction import local, simulated
from scanner.reproduction.claims import Claim

_PREAMBLE = """# The papers' numbers beside ours

Written by `scanner reproduce`, which computes every value under "ours". Two values agree if they are within the
precision of the print. A difference is most often a small slip in a long calculation by hand, or a run that was too
short, and seldom touches a paper's conclusions. Where we know the cause, it is given.
"""


def check(claim: Claim) -> Report:
    finding = (local.CHECKS | simulated.CHECKS)[claim.kind](claim)
    note = "; ".join(filter(None, [finding.remark, "" if finding.agrees else claim.cause]))
    printed = {key: getattr(claim, key) for key in ("id", "where", "kind", "what", "printed")}
    return plain(printed | {"ours": finding.ours, "agrees": finding.agrees, "note": note})


def _text(value: Any, row: Report) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0:
        return real_text(value, 10)
    if np.ndim(value) == 2 or row["kind"] == "coefficient":
        return ", ".join(complex_text(pair, 8) for pair in np.reshape(value, (-1, 2)).tolist())
    return ", ".join(real_text(number, 10) for number in value)


def markdown(rows_by_paper: dict[str, list[Report]]) -> str:
    tables = [
        Table(
            built_in(paper).citation,
            ["where", "what", "printed", "ours", "agree", "note"],
            [
                [
                    r["where"],
                    r["what"],
                    _text(r["printed"], r),
                    _text(r["ours"], r),
                    "yes" if r["agrees"] else "**no**",
                    r["note"],
                ]
                for r in rows
            ],
        )
        for paper, rows in rows_by_paper.items()
    ]
    return "\n".join([_PREAMBLE, *(as_markdown(table) + "\n" for table in tables)])
