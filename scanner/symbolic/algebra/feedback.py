"""Derive the conditions on the gains of state feedback, for a planar map."""

from typing import Any

import sympy

from scanner.findings.formulas import FeedbackLines, ShortLines
from scanner.symbolic.algebra import criteria
from scanner.symbolic.algebra.system import SymbolicMap
from scanner.symbolic.algebra.tidying import tidy


def feedback_lines(system: SymbolicMap, shifted: Any) -> FeedbackLines | None:
    """Return the lines from the Jacobian less the identity, or None if the other state cannot be steered.

    Each formula is zero on its marginal line, and positive on the stable side.
    """
    given = system.problem
    i, j = given.pushed, 1 - given.pushed
    if shifted[j, i] == 0:
        return None
    trace, determinant = map(tidy, criteria.trace_and_determinant(shifted))
    gains = [given.unused("k1"), given.unused("k2")]
    lines = {}
    direct, other = (sympy.Symbol(gains[k], real=True) for k in (i, j))
    pushed = criteria.planar(trace - direct, determinant - direct * shifted[j, j] + other * shifted[j, i])
    for kind, free in criteria.planar(trace, determinant).tests.items():
        lines[kind] = sympy.Add(tidy(free), *(tidy(pushed.tests[kind].diff(gain)) * gain for gain in (direct, other)))
    t, d, across, along = map(given.unused, ("T", "D", f"J{j + 1}{i + 1}", f"J{j + 1}{j + 1}"))
    short = ShortLines(
        named=system.named_texts({t: 2 + trace, d: 1 + trace + determinant}),
        definitions=system.named_texts({across: shifted[j, i], along: tidy(1 + shifted[j, j])}),
        lines={
            "fold": f"1 - {t} + {d} + {direct}*(1 - {along}) + {other}*{across}",
            "flip": f"1 + {t} + {d} - {direct}*(1 + {along}) + {other}*{across}",
            "neimark_sacker": f"1 - {d} + {direct}*{along} - {other}*{across}",
        },
    )
    return FeedbackLines(state=str(system.states[i]), gains=gains, lines=system.named_texts(lines), short=short)
