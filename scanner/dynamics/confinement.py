"""An orbit that keeps to a plane is judged within that plane.

A species may be absent, two states may be in step, or a state may only count. The exponent across such a plane says how
fast something could leave it. It says nothing of the orbit's own regime or dimension.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.cellmap import Map
from scanner_kernels.linear import descending
from scanner_kernels.stage import Count, stage

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, flag, has, units_of, with_result
from scanner.dynamics.spans import Place, Span
from scanner.dynamics.tangent import within
from scanner.dynamics.verdict import E_FOLDS, flags_of, judge
from scanner.dynamics.window import Window, run_window

_AT_REST = 1000  # units in the last place: the extent of a state that only rounding moves
_FADING = 1e-3  # the extent in one half of a window over that in the other
_ABSENT = 1e-13  # in units
_IN_STEP, _SAME_MEAN = 1e-9, 1e-3  # of the extent
_LOST = -1e3  # stands for the exponents beyond the plane's own
_FORGOTTEN = -25  # e-folds in a window, after which nothing is left of the start
_MOST_NUDGES = 4  # an orbit that falls back more often belongs in the plane, as far as floating point can tell


def still_states(f: Map, window: Window, units: Array) -> Array:
    """Those at rest, dying out, or still far too rare to matter."""
    (early, late), size = window.high - window.low, jnp.maximum(-window.low, window.high)[1]
    at_rest = late <= _AT_REST * jnp.finfo(f.dtype).eps * size
    return at_rest | (late <= _FADING * early) | ((late <= _ABSENT * units) & (early <= _FADING * late))


def _twins(f: Map, cell: Cell) -> dict[tuple[int, int], Array]:
    """For j < i: 1 if state i moves as state j does, -1 if it mirrors it, and else 0."""

    def sign(i: int, j: int) -> Array:
        x, y, extent = cell.state[i], cell.state[j], cell.extent[i]
        side = jnp.where(x * y < 0, -1.0, 1.0)
        same_mean = jnp.abs(cell.mean[i] - side * cell.mean[j]) < _SAME_MEAN * extent
        return jnp.where((jnp.abs(x - side * y) < _IN_STEP * extent) & same_mean, side, 0)

    return {(i, j): sign(i, j) for i in range(f.free) for j in range(i)}


def _counting(f: Map, cell: Cell) -> Array:
    """A counter that goes round its circle and never closes is a true dimension of the orbit."""
    if not f.structure.counters:
        return jnp.bool_(False)
    return (f.among(f.structure.counters) & ((cell.beat > 0) | ~f.wrapped))[: f.free]


def is_confined(f: Map, cell: Cell) -> Array:
    still, counting, sizes = cell.still[: f.free] != 0, _counting(f, cell), jnp.abs(cell.state[: f.free])
    if f.free == 1:
        return jnp.bool_(False)
    gaps = jnp.abs(sizes - sizes[:, None]) < _IN_STEP * cell.extent[: f.free]
    return (~still).any() & ((still | counting).any() | (gaps & np.tri(f.free, k=-1, dtype=bool)).any())


class _Plane(NamedTuple):
    projector: Array  # in units
    outside: Array  # for each state, whether it has no direction of its own
    exact: Array  # nothing but a nudge will take the orbit out


def _plane(f: Map, cell: Cell, units: Array) -> _Plane:
    still, twins, eye = cell.still[: f.free] != 0, _twins(f, cell), np.eye(f.free)
    outside = list(still | _counting(f, cell))
    rows = [jnp.where(outside[i], 0, eye[i]) for i in range(f.free)]
    exact = (still & ((cell.state == 0) | (cell.extent == 0))[: f.free]).any()
    for (i, j), sign in twins.items():
        follows = (sign != 0) & ~outside[i] & ~outside[j]
        rows[i], outside[i] = jnp.where(follows, eye[j] * (sign * units[j] / units[i]), rows[i]), outside[i] | follows
        exact |= follows & (cell.state[i] == sign * cell.state[j])
    return _Plane(projector=jnp.stack(rows).astype(f.dtype), outside=jnp.stack(outside), exact=exact)


def _seen_within(window: Window, plane: _Plane) -> Window:
    own = np.arange(len(plane.outside)) < (~plane.outside).sum()
    rates = {name: jnp.where(own, getattr(window, name), _LOST) for name in ("plain", "weighted")}
    outside = jnp.concatenate([plane.outside, jnp.ones(len(window.state) - len(own), bool)])  # and a clock
    ranges = {name: jnp.where(outside, 0, getattr(window, name)) for name in ("low", "high", "records")}
    return window._replace(**rates, **ranges)


def _repels(across: Array, inside: Array, steps: Array) -> Array:
    """Both spectra are from the same steps, so their difference has little noise."""
    return (jnp.maximum(across, 0).sum() - jnp.maximum(descending(inside)[0], 0).sum()) * steps > E_FOLDS


@stage(wants=status.CONFINED, long=True)
def confine(f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, place: Count) -> Cell:
    """Measure the last window again, with tangents that keep to the plane. The spectrum stays the whole one."""
    first, last, may_nudge = (place & int(one) != 0 for one in (Place.FIRST, Place.LAST, Place.MAY_NUDGE))
    units, span = units_of(f, cell), Span(warm=warm, steps=steps, block=block)  # type: ignore[arg-type]
    plane = _plane(f, cell, units)
    window = _seen_within(run_window(f, within(plane.projector), cell.outset, units, warm, steps, block), plane)
    verdict = judge(f, window, span, cell.time - warm - steps, last)
    endless = _counting(f, cell).any() & (cell.beat == 0)
    driven = endless & (window.plain.max() * steps < _FORGOTTEN) & (verdict.recurs | plane.outside.all())
    repels = _repels(cell.result.attractor.spectrum, verdict.attractor.spectrum, steps)
    leaves = repels & plane.exact & may_nudge & (cell.result.nudges < _MOST_NUDGES)
    flags = jnp.where(driven, status.DRIVEN, flags_of(verdict, first, last))
    flags |= flag(status.DOUBTFUL, repels & ~plane.exact) | flag(status.LANDED, leaves)
    regime = jnp.where(driven & verdict.recurs, int(Regime.QUASIPERIODIC), verdict.regime)
    dimension = jnp.minimum(verdict.dimension, (~plane.outside).sum())
    kept = status.BOUNDED | status.MOVING | flag(status.NUDGED, has(cell, status.NUDGED))
    return with_result(cell, regime=regime, dimension=dimension)._replace(status=kept | flags)
