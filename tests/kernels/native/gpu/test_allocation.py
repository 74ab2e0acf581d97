"""The plan of a GPU thread. What it computes is tested in tests/gpu."""

from itertools import product

import jax
import jax.numpy as jnp
from jax import lax
from scanner_kernels.native.gpu.allocation import allocate
from scanner_kernels.native.gpu.ptx import round_source
from scanner_kernels.native.gpu.slots import sequentialise
from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.lower import lower_function
from scanner_kernels.stages.table import reals


def program_of(function, size):
    with jax.enable_x64(True):
        return lower_function(jax.make_jaxpr(function)(reals(size)))


def test_copies_in_turn_do_what_they_would_do_at_once():
    for sources in product(range(4), repeat=4):
        memory, copying = list(range(4)), sequentialise(dict(enumerate(sources)))
        held = [(target, memory[source]) for target, source in copying.held]
        for target, source in copying.in_turn:
            memory[target] = memory[source]
        for target, value in held:
            memory[target] = value
        assert tuple(memory) == sources


def test_nested_loops_share_the_slots_of_what_they_carry():
    def repeated(step):
        return lambda x: lax.while_loop(lambda y: y[0] < 9, step, x)

    program = program_of(repeated(repeated(repeated(lambda x: x + 1))), 50)
    assert 50 <= allocate(program, analyse(program.effects).live).places < 60


def test_the_text_of_a_product_of_matrices_and_their_largest_entry_hardly_grows_with_them():
    def lines(size):
        def both(x):
            return jnp.append(jnp.matmul(*x.reshape(2, size, size)), jnp.max(x))

        return round_source([program_of(both, 2 * size**2)]).count("\n")

    assert lines(16) < 2 * lines(8) < 16**3
