"""Draw where two cubes on the same axes differ."""

import numpy as np

from scanner.cube.format import Regime, without_hyperchaos
from scanner.cube.summary import seeks_hyperchaos
from scanner.plots import colours
from scanner.plots.data.view import View
from scanner.plots.kinds.classes import Classes, regime_entries

_SAME, _PERIOD, _REGIME, _UNDECIDED = 1, 2, 3, 4
_ENTRIES = {
    _SAME: ("#e6eef6", "the same"),
    _PERIOD: (colours.CLASSES[4], "another period"),
    _REGIME: (colours.ACCENT, "another regime"),
    _UNDECIDED: (colours.REGIMES[Regime.UNDECIDED], "undecided in one"),
}


def differences(view: View) -> Classes:
    assert view.other
    first, second = view.regimes(), view.other.regimes()
    if not (seeks_hyperchaos(view.cube) and seeks_hyperchaos(view.other.cube)):
        first, second = without_hyperchaos(first), without_hyperchaos(second)
    cases = {
        -1 - Regime.PENDING: (first == Regime.PENDING) | (second == Regime.PENDING),
        _UNDECIDED: (first == Regime.UNDECIDED) != (second == Regime.UNDECIDED),
        _REGIME: first != second,
    }
    if "period" not in view.cube.data_vars.keys() & view.other.cube.data_vars.keys():
        entries = {**_ENTRIES, _SAME: (_ENTRIES[_SAME][0], "the same regime")}
    else:
        entries, cases[_PERIOD] = _ENTRIES, view.field("period") != view.other.field("period")
    return Classes(np.select(list(cases.values()), list(cases), _SAME), entries | regime_entries())
