import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax import lax
from scanner_kernels import elementary
from scanner_kernels.flags import with_whole_loops
from scanner_kernels.lanes import Lanes
from scanner_kernels.loops import repeat
from scanner_kernels.rewrite import trace

from scanner.models.library import built_in, built_ins
from scanner.models.tracing import traced


@pytest.mark.parametrize("name", built_ins())
def test_the_rewritten_step_and_jacobian_are_the_maps_own(name):
    model, step = built_in(name), getattr(reference, name)
    state = np.array([model.initial[x].evaluate({}) for x in model.states])
    values = [model.defaults[p] for p in model.parameters] + [model.wrap[x].evaluate({}) for x in model.wrap]
    with jax.enable_x64(True):
        image, entries = Lanes(traced(model), model.wrapped, jnp.array(values)[:, None]).linearize(
            tuple(state[:, None])
        )
    jacobian = np.zeros((len(state), len(state)))
    for place, entry in entries.items():
        jacobian[place] = np.asarray(entry)[0]
    np.testing.assert_allclose(np.ravel(image), step(*state, **model.defaults), rtol=1e-14)
    np.testing.assert_allclose(jacobian, reference.jacobian(step, state, **model.defaults), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("name", ["crowley_martin", "ivlev_gompertz"])
def test_one_division_is_left_in_the_loop(name):
    model = traced(built_in(name))
    nodes = [model.graph.nodes[i] for i in model.graph.needed([*model.image, *model.jacobian.values()])]
    assert sum(node.primitive is lax.div_p and "state" in node.sources for node in nodes) == 1


def test_control_flow_and_custom_derivatives_survive_the_rewrite():
    def step(state, _):
        thrice = lax.fori_loop(0, 3, lambda _, x: x / 2, state[0])
        return [lax.cond(thrice > 0, jax.nn.softplus, jnp.negative, thrice) + jax.nn.relu(state[0])]

    with jax.enable_x64(True):
        lanes = Lanes(trace(step, 1, 0, jnp.float64), (), jnp.zeros((0, 2)))
        (image,), jacobian = lanes.linearize((jnp.array([8.0, -8.0]),))
        np.testing.assert_allclose(image, [np.log(1 + np.e) + 8, 1])
        np.testing.assert_allclose(jacobian[0, 0], [1 / (1 + np.exp(-1)) / 8 + 1, -1 / 8])


@pytest.mark.parametrize("count", [0, 1, 16, 17, 31, 100])
@pytest.mark.parametrize("kind", [int, jnp.array])
def test_unrolled_loops_take_each_step_once(count, kind):
    assert repeat(kind(count), lambda k, total: total + k + 1, jnp.array(0), 16) == count * (count + 1) // 2


@pytest.mark.parametrize("name", ["log", "sin", "cos"])
def test_elementary_functions_agree_with_the_c_library(name):
    rng = np.random.default_rng(0)
    special = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, *(np.pi / 2 * np.arange(1, 5000))]
    sizes = 10 ** rng.uniform(-300, 300, 10**5)
    x = np.concatenate([special, sizes, -sizes, rng.uniform(-20, 20, 10**5), 1 + rng.normal(0, 1e-9, 100)])
    with jax.enable_x64(True), np.errstate(all="ignore"):
        ours, expected = np.asarray(jax.jit(jax.vmap(getattr(elementary, name)))(x)), getattr(np, name)(x)
    np.testing.assert_allclose(ours, expected, rtol=4 * np.finfo(float).eps, atol=0)


def test_the_users_xla_flags_are_kept():
    checks = ",-vectorize-memory-check-threshold=4096" if jax.__version_info__ < (0, 12) else ""
    ours = "xla_cpu_small_while_loop_byte_threshold=100000000" + checks
    assert with_whole_loops("--a=1") == f"--a=1 --xla_backend_extra_options={ours}"
    assert with_whole_loops("--xla_backend_extra_options=b=2") == f"--xla_backend_extra_options={ours},b=2"
    own = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5,-vectorize-memory-check-threshold=7"
    assert with_whole_loops(own) == own
