"""Find the least invariant subspace that an orbit keeps to, and the states that have died out.

A species may be absent, or two states may be synchronised, in any coordinates. The subspace is built by Gram-Schmidt,
as a Krylov space is. The exponents across it say how fast a perturbation could leave it, and say nothing of the orbit's
own regime or dimension.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.mathematics.linear import determinant, in_units
from scanner_kernels.stages.cellmap import Map, State, as_vector, multiply
from scanner_kernels.stages.stage import Switch, choose, stage

from scanner.cube.format import Reason, Regime
from scanner.dynamics.cell import (
    Cell,
    Flag,
    Subspace,
    flag,
    has,
    is_chaotic,
    on_circles,
    undecided,
    units_of,
    with_result,
    without,
)
from scanner.dynamics.floor import floors_along
from scanner.dynamics.invariant.counters import counting
from scanner.dynamics.lyapunov.verdict import has_died_out
from scanner.dynamics.thresholds import AT_REST, E_FOLDS, FAINT, NEAR, NEGLIGIBLE, NEUTRAL, THIN

_STEPS = 16  # for which an orbit is watched, and two more for each state


class _Span(NamedTuple):
    state: State
    steps: Array
    projector: Array  # in units
    rank: Array
    tangent: Array  # in the subspace
    thinnest: Array  # the least share by which a further direction stood out
    exact: Array


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.square(vector).sum())


def _span_of(f: Map, cell: Cell, mean: Array, noise: Array, noisy: bool) -> tuple[Subspace, Array]:
    """Orthogonalise the orbit's offsets from its mean, and their images under the Jacobian, so that J V ⊂ V."""
    own, size = ~counting(f, cell)[: f.free], f.free
    units = jnp.maximum(units_of(f, cell), noise / NEGLIGIBLE)[:size]

    def extend(now: _Span) -> _Span:
        image, jacobian = f.linearize(now.state)

        def moved(vector: Array) -> Array:
            return jnp.where(own, jnp.stack(multiply(in_units(jacobian, tuple(units)), tuple(vector))), 0)

        offset, tangent = as_vector(f.difference(now.state, tuple(mean)))[:size] / units, moved(now.tangent)
        vector = jnp.where(own, offset, 0) + tangent * (1 / jnp.maximum(_length(tangent), 1))
        rest = vector - now.projector @ vector
        rest -= now.projector @ rest
        # A state may be small beside its peak, and yet act strongly on the others.
        share = jnp.fmax(_length(rest), _length(moved(rest)))
        new = share > NEGLIGIBLE
        unit = jnp.where(new, rest, vector - rest)
        unit *= jnp.where(_length(unit) > 0, 1 / _length(unit), 0)
        return _Span(
            state=image,
            steps=now.steps + 1,
            projector=now.projector + jnp.where(new, unit * unit[:, None], 0),
            rank=now.rank + new,
            tangent=jnp.where(new | (now.rank > 0), unit, 0),
            thinnest=jnp.where(new & (now.rank > 0), jnp.minimum(now.thinnest, share), now.thinnest),
            exact=now.exact & (new | (jnp.abs(rest) * units <= noise[:size]).all()),
        )

    zero, one, most = jnp.float64(0), jnp.float64(1), own.sum().astype(float)
    first = _Span(
        state=f.as_scalars(cell.state),
        thinnest=one,
        exact=jnp.bool_(True),
        steps=zero,
        projector=jnp.zeros((size, size)),
        rank=zero,
        tangent=jnp.zeros(size),
    )
    span = lax.while_loop(lambda now: (now.rank < most) & (now.steps < _STEPS + 2 * size), extend, first)
    present = own & (cell.state[:size] != 0)
    absent, thin = (own & ~present).any(), (span.rank > 0) & (span.rank < most)
    projector, no = span.projector * units[:, None] / units, jnp.bool_(False)
    found = Subspace(projector=projector, rank=span.rank, exact=span.exact | absent, shifting=no)
    # An orbit that faint noise hardly moves spans the states that are present, and no cycle will say so.
    shifting = present.any() & ((span.rank > present.sum()) | (noisy & (span.rank == 0)))
    own = jnp.where(shifting, present, own)
    axes = Subspace(projector=jnp.eye(size) * own, rank=own.sum().astype(float), exact=absent, shifting=shifting)
    return choose(thin & ~shifting, found, axes), span.thinnest


def _dead_states(f: Map, cell: Cell, noise: Array) -> Array:
    """Return the states that have died out: they are negligible, and nothing across the subspace grows."""
    small = on_circles(
        f, False, jnp.maximum(jnp.abs(cell.late_mean), jnp.abs(cell.state)) <= NEGLIGIBLE * units_of(f, cell)
    )
    whole, half = (
        as_vector(f.step(f.as_scalars(jnp.where(small, share * cell.state, cell.state)))) for share in (1, 0.5)
    )
    spectrum, span = cell.result.attractor.spectrum, cell.result.until - cell.result.since
    invaded = ((cell.result.inside == 0) & (spectrum * span > FAINT)).any()
    return has_died_out(small, whole, half, noise) & ~invaded


def _without_the_dying(f: Map, cell: Cell, dead: Array) -> Array:
    """Return the exponents inside the subspace, but for those of the states that died in the window.

    Such a state has shrunk at the rate of its own exponent.
    """
    result, inside = cell.result, cell.result.inside
    rates = jnp.log(jnp.abs(cell.state / result.mark)) / result.lead
    for i in range(f.free):
        gaps = jnp.where(inside != 0, jnp.abs(result.attractor.spectrum - rates[i]), np.inf)
        died = dead[i] & (cell.subspace.projector[i, i] > THIN) & (gaps.min() < np.inf) & (inside.sum() > 1)
        inside = jnp.where(died & (np.arange(f.free) == jnp.argmin(gaps)), 0, inside)
    return inside


def _is_drowned(f: Map, cell: Cell) -> Array:
    """Return whether rounding alone scatters the orbit, as where a state comes within its last digits of 1."""
    units = units_of(f, cell)
    squeezed = floors_along(f, cell.state, jnp.where(is_chaotic(cell), 2 * _STEPS, 0), units).shortest < NEGLIGIBLE
    return (floors_along(f, cell.state, jnp.where(squeezed, 2 * _STEPS, 0), units).highest > NEAR * units).any()


@stage(wants=Flag.UNSURVEYED, sets=Flag.UNSETTLED | Flag.BROAD | Flag.NARROW)
def survey(f: Map, cell: Cell, *, dying: Switch) -> Cell:
    """Find the orbit's subspace for the next window, and check the last window against it."""
    return surveyed(f, cell, dying, noisy=False)


def _routed(f: Map, cell: Cell, doubtful: Array) -> Cell:
    """Say whether one tangent can serve the cell's next window, if it needs one."""
    due, narrow = has(cell, Flag.UNSETTLED), (cell.subspace.rank < f.free) | (cell.sheared != 0) | doubtful
    if f.free == 2:  # a map that keeps area shears all its regular orbits
        narrow |= jnp.abs(jnp.abs(determinant(f.linearize(f.as_scalars(cell.state))[1], 2)) - 1) < NEUTRAL
    flags = flag(Flag.BROAD, due & ~narrow) | flag(Flag.NARROW, due & narrow)
    return cell._replace(status=without(cell, Flag.BROAD | Flag.NARROW) | flags)


def surveyed(f: Map, cell: Cell, dying: Any, noisy: bool) -> Cell:
    """Survey a cell. Where some field shows the states that are `dying`, they are followed until they are dead."""
    result, seen, noise = cell.result, cell.result.attractor, AT_REST * f.rounding(f.as_scalars(cell.state))
    measured = result.regime != int(Regime.PENDING)
    subspace, thinnest = _span_of(f, cell, jnp.where(measured, cell.glimpse.late_mean, cell.state), noise, noisy)
    # A direction that contracts this slowly has not yet become negligible.
    slow = (seen.spectrum * (result.until - result.since) < -FAINT) & (seen.spectrum * cell.time > -2 * E_FOLDS)
    flat = measured & (thinnest < THIN) & dying
    unsettled = (measured & (subspace.rank != cell.subspace.rank)) | (flat & (slow | jnp.isnan(seen.spectrum)).any())
    dead, zero = measured & _dead_states(f, cell, noise), jnp.zeros(f.size)
    blank = seen._replace(low=zero, high=zero, mean=as_vector(f.natural(tuple(zero))))
    flags = without(cell, Flag.UNSURVEYED) | flag(Flag.UNSETTLED, unsettled)
    inside = _without_the_dying(f, cell, dead) if noisy else result.inside  # with no noise, a further window follows
    cell = with_result(cell, attractor=choose(dead, blank, seen), inside=inside)
    cell = cell._replace(subspace=subspace, status=flags)
    drowned = _is_drowned(f, cell)
    unknown = undecided(cell, Reason.ROUNDING)
    return _routed(f, choose(drowned, unknown._replace(status=without(cell, Flag.UNSETTLED)), cell), flat)
