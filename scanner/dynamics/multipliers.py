"""The exponents of a cycle: the logarithms of the sizes of its multipliers, per step."""

import jax.numpy as jnp
from jax import Array
from scanner_kernels import compound
from scanner_kernels.cellmap import Map, State, multiply
from scanner_kernels.graded import Product, empty_product, extend, log_moduli, spread
from scanner_kernels.linear import dense, descending, in_units
from scanner_kernels.stage import repeat, stage

from scanner.dynamics.cell import BLURRED, Cell, Cycle, units_of, with_result
from scanner.dynamics.lap import LN_2, Lap, slopes

WIDEST_SPREAD = 30  # in log growth between the directions of one step: a plain product leaves the weakest three digits
_NO_GROWTH = -1e100  # a logarithm that stands for zero


def cycle_spectrum(f: Map, lap: Lap, point: Array, period: Array, units: Array, wanted: Array) -> tuple[Array, Array]:
    """In descending order, and whether the weakest is in doubt. They mean nothing unless they are `wanted`."""
    if f.free == 1:
        return lap.log_det[None] / period, jnp.bool_(False)
    if f.free == 2:  # the determinant of a saturated map can underflow
        return _planar(lap) / period, (lap.log_det == -jnp.inf) & f.structure.saturates
    scales = f.apart(units)

    def step(_: Array, now: tuple[State, Product, Array]) -> tuple[State, Product, Array]:
        image, jacobian = slopes(f, now[0])
        product = extend(now[1], jnp.stack(multiply(in_units(jacobian, scales), tuple(now[1].basis))))
        return image, product, now[2] | (spread(now[1], product) > WIDEST_SPREAD)

    # The monodromy matrix itself has rounded the weak multipliers away.
    first = f.apart(point), empty_product(f.free), jnp.bool_(False)
    _, product, blurred = repeat(jnp.where(wanted, period, 0), step, first)
    return log_moduli(product, wanted) / period, blurred | (product.logs.min() < _NO_GROWTH)


def _by_minors(f: Map, cycle: Cycle, units: State) -> Array:
    def step(_: Array, now: tuple[State, list[tuple[Array, Array]]]) -> tuple[State, list[tuple[Array, Array]]]:
        (image, jacobian), products = slopes(f, now[0]), []
        for (product, total), matrix in zip(now[1], compound.compounds(in_units(jacobian, units), f.free), strict=True):
            product, log = compound.normalized(jnp.stack(multiply(matrix.entries, tuple(product))))
            products.append((product, total + log + matrix.log_scale))
        return image, products

    first = [(jnp.eye(len(compound.subsets(f.free, k + 1))), jnp.float64(0)) for k in range(f.free)]
    _, products = repeat(cycle.period, step, (f.apart(cycle.point), first))
    return compound.differences([total + compound.log_radius(product) for product, total in products])


def _by_determinant(f: Map, cycle: Cycle, units: State) -> Array:
    def step(_: Array, now: tuple[State, Array]) -> tuple[State, Array]:
        image, jacobian = slopes(f, now[0])
        return image, now[1] + compound.log_determinant(dense(jacobian, units))

    _, total = repeat(cycle.period, step, (f.apart(cycle.point), jnp.float64(0)))
    return compound.with_total(cycle.attractor.spectrum * cycle.period, total)


@stage(wants=BLURRED, effort=lambda cells: cells.result.period)
def sharpen(f: Map, cell: Cell) -> Cell:
    """The exponents of a cycle again, with the digits of the weakest."""
    method = _by_minors if f.free <= compound.MOST_STATES else _by_determinant
    (logs,) = descending(method(f, cell.cycle, f.apart(units_of(f, cell))[: f.free]))
    return with_result(cell, attractor=cell.result.attractor._replace(spectrum=logs / cell.cycle.period))


def _planar(lap: Lap) -> Array:
    """The weaker multiplier comes from the determinant, which keeps all its digits."""
    a, b, c, d = lap.matrix[:2, :2].ravel()
    discriminant = ((a - d) / 2) ** 2 + b * c
    real = jnp.log(jnp.abs(a + d) / 2 + jnp.sqrt(jnp.abs(discriminant))) + lap.power * LN_2
    first = jnp.maximum(jnp.where(discriminant < 0, -jnp.inf, real), lap.log_det / 2)
    return jnp.stack([first, jnp.where(first > -jnp.inf, lap.log_det - first, -jnp.inf)])
