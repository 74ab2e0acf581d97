"""Tell the equilibria of a flow from the fixed points that only its scheme makes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scanner.bifurcation.calculus import calculus_of
from scanner.bifurcation.points.fixed_points import Iterate
from scanner.models.definition import Model

_FINER = 7  # an equilibrium is fixed under a substep of any length
_MOVED = 1e-6  # of a state's size, in a whole step; a double root is known no better


def is_spurious(model: Model, iterate: Iterate, x: np.ndarray) -> bool:
    """Tell whether `x` is a fixed point of the scheme at which the flow does not rest."""
    if not (model.scheme and (substep := model.substep)) or substep.ticks or iterate.period > 1:
        return False
    parts = _FINER * substep.repeats

    def step(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        return substep.function(state, [*values, parts])

    calculus = calculus_of(replace(model, step=step, substep=None, source=f"{model.source}\n# a short substep"))
    change = calculus.difference(calculus.linear(x[None], iterate.values)[0][0], x, iterate.values)
    return bool((parts * np.abs(change) > _MOVED * iterate.scale(x)).any())
