"""Say why a panel has nothing to draw."""

import numpy as np

from scanner.cube.format import Regime
from scanner.job.figures.spec import FigureSpec
from scanner.plots.data.quantities import NO_EVENT, NUMERIC_KINDS, quantity_of, undefined_word
from scanner.plots.data.view import View

_NO_ROTATION = (
    "no cell has a rotation number. It needs a cycle or a quasiperiodic orbit, on a circle ([wrap], or a mod around "
    "the whole equation) or about a fixed point of a map of two states"
)
_NEEDS_ORBITS = (*NUMERIC_KINDS, "spectrum", "surface", "diagram", "stack", "orbits", "period", "survival", "basin")


def why_blank(view: View, spec: FigureSpec) -> str | None:
    if spec.kind not in _NEEDS_ORBITS or spec.kind == "share":
        return None
    regimes = view.regimes()
    if np.isin(regimes, (Regime.PENDING, Regime.DIVERGED)).all() and spec.kind != "measure":
        pending = (regimes == Regime.PENDING).any()
        return "the scan has not reached these cells, or they diverged" if pending else "every cell diverged"
    if spec.kind not in NUMERIC_KINDS or np.isfinite(values := view.read(quantity_of(view.cube, spec)[0])).any():
        return None
    if spec.kind == "rotation":
        return _NO_ROTATION
    if spec.kind == "dimension" and "comment" in view.cube["dimension"].attrs:
        return "the dimension needs more exponents than were computed. Raise orbit.exponents"
    if spec.kind == "measure":
        return {NO_EVENT: "the condition never holds"}.get(undefined_word(view.cube, spec), "no cell has a value")
    if spec.kind == "transverse":
        return "the network has no synchronous orbit, since its nodes differ"
    if (values == -np.inf).any():
        return "every exponent is −∞, since the map is flat on each orbit"
    return "the map has no finite derivative on these orbits"
