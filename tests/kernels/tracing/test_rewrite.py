import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import reference
from helpers.compiled import natively
from jax import lax
from scanner_kernels.stages.cellmap import Evaluator
from scanner_kernels.tracing.rewrite import trace_map

from scanner.models.tracing import traced
from scanner.models.typed.library import built_in, built_ins


def linearized(evaluator, values, states):
    def both(values, state):
        image, entries = evaluator.member(values).linearize(tuple(state))
        return jnp.stack(image), jnp.array(
            [[entries.get((i, j), 0) for j in range(len(state))] for i in range(len(state))]
        )

    return natively(both, np.array(values, float), np.array(states, float))


@pytest.mark.parametrize("name", built_ins())
def test_the_rewritten_step_and_jacobian_are_the_maps_own(name):
    model, step = built_in(name), getattr(reference, name)
    state = np.array([model.initial[x].evaluate({}) for x in model.states])
    values = [model.defaults[p] for p in model.parameters] + [model.wrap[x].evaluate({}) for x in model.wrap]
    (image,), (jacobian,) = linearized(Evaluator(traced(model), model.wrapped), [values], [state])
    np.testing.assert_allclose(image, step(*state, **model.defaults), rtol=1e-14)
    np.testing.assert_allclose(jacobian, reference.jacobian(step, state, **model.defaults), rtol=1e-12, atol=1e-15)


@pytest.mark.slow
def test_the_shortened_derivatives_of_random_formulas_are_jaxs_own():
    def step(state, values):
        rng, pool = np.random.default_rng(3), [*state, *values, 0.7]
        for _ in range(60):
            a, b = (pool[i] for i in rng.integers(len(pool), size=2))
            pool.append(
                [a * b, a / (1 + b * b), a - b, -a * b + a, a + b / 3, jnp.sin(a) / (2 + jnp.cos(b))][rng.integers(6)]
            )
        return [sum(pool[k::3]) for k in range(3)]

    values, states = np.random.default_rng(4).uniform(-1, 1, (2, 20, 3))
    with jax.enable_x64(True):
        evaluator = Evaluator(trace_map(step, 3, 3, jnp.float64), ())
        expected = jax.jit(jax.vmap(jax.jacfwd(lambda *both: jnp.stack(step(*both)))))(states, values)
    np.testing.assert_allclose(linearized(evaluator, values, states)[1], expected, rtol=1e-11, atol=1e-13)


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
        evaluator = Evaluator(trace_map(step, 1, 0, jnp.float64), ())
    image, jacobian = linearized(evaluator, np.zeros((2, 0)), [[8], [-8]])
    np.testing.assert_allclose(image.ravel(), [np.log(1 + np.e) + 8, 1])
    np.testing.assert_allclose(jacobian.ravel(), [1 / (1 + np.exp(-1)) / 8 + 1, -1 / 8])
