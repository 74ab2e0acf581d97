"""Recover exponents that are too weak to survive in a basis, from the compound matrices of the Jacobian."""

import jax.numpy as jnp
from jax import Array
from scanner_kernels.mathematics import compound
from scanner_kernels.mathematics.linear import dense, descending, in_units
from scanner_kernels.stages.cellmap import Map, State, multiply
from scanner_kernels.stages.stage import Count, repeat, stage

from scanner.dynamics.cell import Cell, Flag, Outcome, units_of, with_result
from scanner.dynamics.lyapunov.spans import FEW_STEPS
from scanner.dynamics.samples import advance


def _by_minors(f: Map, start: Array, warm: Array, steps: Array, units: State, cyclic: Array) -> Array:
    """Return the log growth along each direction, from the growth of the volumes of every dimension."""

    def step(k: Array, now: tuple[State, list[tuple[Array, Array]]]) -> tuple[State, list[tuple[Array, Array]]]:
        (image, jacobian), products = f.linearize_finitely(now[0]), []
        for (product, total), matrix in zip(now[1], compound.compounds(in_units(jacobian, units), f.free), strict=True):
            product, log = compound.normalized(jnp.stack(multiply(matrix.entries, tuple(product))))
            products.append((product, jnp.where(k < warm, 0, total + log + matrix.log_scale)))
        return image, products

    first = [(jnp.eye(len(compound.subsets(f.free, k + 1))), jnp.float64(0)) for k in range(f.free)]
    _, products = repeat(warm + steps, step, (f.as_scalars(start), first))
    return compound.per_direction([total + jnp.where(cyclic, compound.log_radius(part), 0) for part, total in products])


def _by_determinant(f: Map, start: Array, steps: Array, units: State, known: Array) -> Array:
    """Return the `known` log growths, with the weakest set so that their sum is that of the determinant."""

    def step(_: Array, now: tuple[State, Array]) -> tuple[State, Array]:
        image, jacobian = f.linearize_finitely(now[0])
        return image, now[1] + compound.log_determinant(dense(jacobian, units))

    return compound.with_total(known * steps, repeat(steps, step, (f.as_scalars(start), jnp.float64(0)))[1])


@stage(wants=Flag.BLURRED, effort=lambda cell: cell.cycle.period)
def sharpen(f: Map, cell: Cell, *, steps: Count) -> Cell:
    """Compute the weak exponents again, over one period or over the last `steps` before the final state."""
    cycle, result, cyclic = cell.cycle, cell.result, cell.cycle.outcome == int(Outcome.REACHED)
    f, units = f.pinning(cell.pinned), f.as_scalars(units_of(f, cell))[: f.free]
    count = jnp.where(cyclic, cycle.period, jnp.minimum(result.lead, steps))
    few, before = f.free <= compound.MOST_FOR_MINORS, jnp.where(cyclic, 0, result.lead - count)
    warm = jnp.minimum(before, FEW_STEPS * few)
    start = advance(f, jnp.where(cyclic, cycle.point, result.mark), before - warm)
    known = jnp.where(cyclic, cycle.attractor.spectrum, result.attractor.spectrum)
    logs = _by_minors(f, start, warm, count, units, cyclic) if few else _by_determinant(f, start, count, units, known)
    (sharp,) = descending(logs / count)
    # An exponent that the verdict rests on stays as it was measured.
    weak = jnp.where(cyclic, known < 0, (known < -1) & (jnp.arange(f.free) > 0)) & ~jnp.isnan(sharp)
    (spectrum,) = descending(jnp.where(weak, sharp, known))
    cell = cell._replace(cycle=cycle._replace(attractor=cycle.attractor._replace(spectrum=spectrum)))
    return with_result(cell, attractor=result.attractor._replace(spectrum=spectrum))
