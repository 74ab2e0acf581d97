"""Exponents against exact mathematics, published values and the plain reference."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, FIXED, HYPERCHAOTIC, PERIODIC, QUASIPERIODIC, cell

import scanner
from scanner.dynamics.lyapunov.verdict import kaplan_yorke
from scanner.models.typed.library import built_ins


def test_logistic_has_ln_2_at_4_and_the_slope_on_its_fixed_point():
    r = np.array([1.3, 1.9, 2.4, 2.9, 4.0])
    cube = scanner.scan("logistic", {"r": r})
    assert cube.regime.values.tolist() == [FIXED] * 4 + [CHAOTIC]
    np.testing.assert_allclose(cube.lyapunov[:4], np.log(np.abs(2 - r[:4])), atol=1e-12)
    np.testing.assert_allclose(cube.state_mean[:4, 0], 1 - 1 / r[:4], atol=1e-12)
    assert cube.lyapunov[4] == pytest.approx(np.log(2), abs=1e-3)
    assert cube.dimension.values.tolist() == [0, 0, 0, 0, 1]


def test_logistic_two_cycle_is_exact():
    r = np.linspace(3.0005, 3.449, 40)
    cube = scanner.scan("logistic", {"r": r})
    assert (cube.period == 2).all()
    np.testing.assert_allclose(cube.lyapunov, np.log(np.abs(4 + 2 * r - r * r)) / 2, atol=1e-9)
    np.testing.assert_allclose(cube.state_max[:, 0], (r + 1 + np.sqrt((r - 3) * (r + 1))) / (2 * r), atol=1e-10)


def test_henon():
    cube = cell("henon", orbit={"steps": 400_000})
    assert cube.regime == CHAOTIC
    assert cube.lyapunov == pytest.approx(0.419, abs=2e-3)
    assert cube.spectrum.sum() == pytest.approx(np.log(0.3), abs=1e-12)
    assert cube.dimension == pytest.approx(1.258, abs=2e-3)


def test_folded_towel():
    cube = cell("folded_towel", orbit={"steps": 1_000_000})
    assert cube.regime == HYPERCHAOTIC
    np.testing.assert_allclose(cube.spectrum, [0.430, 0.377, -3.30], atol=4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "moduli", [[0.9, 0.5], [0.95, 0.3, 1e-7], [0.99, 0.9, 0.8, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-6]]
)
def test_linear_maps(moduli):
    size = len(moduli)
    turn = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    matrix = turn @ np.diag(moduli) @ turn.T
    names = [f"x{i}" for i in range(size)]
    linear = eval(
        f"lambda {', '.join(names)}: matrix @ jnp.stack([{', '.join(names)}])", {"matrix": matrix, "jnp": jnp}
    )
    cube = cell(linear, dict.fromkeys(names, 1.0), {"transient": 4000})
    assert (cube.regime, cube.period, cube.dimension) == (FIXED, 1, 0)
    np.testing.assert_allclose(cube.spectrum, np.log(moduli), atol=1e-9)


@pytest.mark.slow
def test_five_chaotic_states_in_a_chain():
    @scanner.model(initial=dict.fromkeys("vwxyz", 0.3))
    def chain(v, w, x, y, z):  # triangular, so the exponents are those of the diagonal
        return 4 * v * (1 - v), 0.9 * w + v, 0.5 * x + w, 1e-3 * y + x, 1e-12 * z + y

    cube = cell(chain)
    assert cube.regime == CHAOTIC
    np.testing.assert_allclose(cube.spectrum[:4], np.log([2, 0.9, 0.5, 1e-3]), atol=2e-3)
    assert cube.spectrum[4] == pytest.approx(np.log(1e-12), abs=0.01)


REGULAR = {
    "crowley_martin": {"delta": 1.2765},
    "leslie_holling3": {"delta": 1.201},
    "holling2_nsfd": {"h": 0.3},
    "lotka_volterra": {"d": 3.64},
    "ivlev_gompertz": {"delta": 0.69},
    "logistic": {"r": 3.84},
    "henon": {"a": 1.05},
    "lozi": {"a": 0.7},
    "ikeda": {"u": 0.5},
    "circle": {"omega": 0.5},
    "standard": {"K": 0.3},
    "folded_towel": {"a": 2.5, "b": 0.1},
}


QUICK = ("crowley_martin", "ivlev_gompertz", "lozi", "circle", "folded_towel")  # one of each kind


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in built_ins()]
)
def test_built_in_agrees_with_numpy(name):
    model, step = built_ins()[name], getattr(reference, name)
    start = [model.initial[state].evaluate({}) for state in model.states]
    for parameters in (model.defaults, model.defaults | REGULAR[name]):
        cube = scanner.scan(name, parameters=parameters)
        states = reference.orbit(step, start, 10_000, **parameters)
        # Two runs on a chaotic attractor are two samples.
        noise = 0.03 if cube.regime in (CHAOTIC, HYPERCHAOTIC) else 2e-3
        np.testing.assert_allclose(cube.spectrum, reference.spectrum(step, states[1800:], **parameters), atol=noise)
        extent = np.ptp(states[2000:], axis=0) + 1e-6
        for field, expected in (("state_min", np.min), ("state_max", np.max), ("state_mean", np.mean)):
            assert (np.abs(cube[field] - expected(states[2000:], axis=0)) <= 2 * noise * extent).all()
        if cube.regime in (FIXED, PERIODIC, QUASIPERIODIC):
            np.testing.assert_allclose(cube.state_final, states[-1], rtol=1e-6, atol=1e-8)
        if cube.period:
            lags = np.abs(states[-2:-1026:-1] - states[-1]).max(axis=1) < 1e-8
            assert cube.period == np.argmax(lags) + 1


def test_cycle_exponents_come_from_the_cycle():
    cube = cell("crowley_martin", delta=1.3155)
    parameters = built_ins()["crowley_martin"].defaults | {"delta": 1.3155}
    product = np.eye(2)
    for state in reference.orbit(reference.crowley_martin, [1.17, 0.35], 5000, **parameters)[-51:]:
        product = reference.jacobian(reference.crowley_martin, state, **parameters) @ product
    assert cube.period == 51
    np.testing.assert_allclose(cube.spectrum, np.log(np.abs(np.linalg.eigvals(product))) / 51, atol=1e-9)


def test_weak_multipliers_of_a_long_cycle_survive():
    @scanner.model(initial={"x": 0.3, "y": 0.1, "z": 0.1})
    def driven(x, y, z, *, r=3.566):
        return r * x * (1 - x), 0.02 * y - 0.01 * z + x, 0.01 * y + 0.02 * z

    cube = cell(driven)
    cycle = reference.orbit(reference.logistic, [0.3], 20_000, r=3.566)[-16:, 0]
    assert cube.period == 16
    expected = [np.log(np.abs(3.566 * (1 - 2 * cycle))).mean(), *[np.log(5e-4) / 2] * 2]
    np.testing.assert_allclose(cube.spectrum, expected, atol=1e-9)


def test_circles_have_a_tiny_exponent():
    cube = scanner.scan("crowley_martin", {"delta": np.linspace(0.96, 1.05, 200)})
    circles = cube.regime.values == QUASIPERIODIC
    assert circles.mean() > 0.98
    assert np.median(np.abs(cube.lyapunov[circles])) < 1e-6
    assert (cube.dimension[circles] == 1).all()


def test_the_error_is_an_honest_standard_error():
    cube = scanner.scan("henon", {"x": np.linspace(-0.3, 0.3, 1000)})
    within = np.abs(cube.lyapunov - 0.41922) < 2 * cube.lyapunov_error  # Sprott, "Chaos and Time-Series Analysis"
    assert 0.92 < within.mean() < 0.985


# The first is so near a lock that the plain and the weighted mean of one window differ.
@pytest.mark.parametrize(
    ("delta", "r"), [(1.1875, 1.75), *np.random.default_rng(0).uniform((0.8, 1.5), (1.4, 1.85), (15, 2))]
)
def test_the_spectrum_sums_to_the_mean_log_determinant(delta, r):
    cube = cell("crowley_martin", orbit={"samples": 8000}, delta=delta, r=r)
    parameters = built_ins()["crowley_martin"].defaults | {"delta": delta, "r": r}
    x, y = cube.samples.values.T
    (a, c), (b, d) = (
        np.imag(reference.crowley_martin(x + dx, y + dy, **parameters)) / 1e-30 for dx, dy in 1e-30j * np.eye(2)
    )
    logs = np.log(np.abs(a * d - b * c))
    if cube.period:
        assert cube.spectrum.sum() == pytest.approx(logs[: int(cube.period)].mean(), abs=1e-9)
    elif cube.regime == QUASIPERIODIC:
        t = (np.arange(8000) + 0.5) / 8000
        assert cube.spectrum.sum() == pytest.approx(np.average(logs, weights=(t * (1 - t)) ** 4), abs=2e-4)
    else:
        assert cube.spectrum.sum() == pytest.approx(logs.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("spectrum", "dimension"),
    [
        ([-0.1, -1], 0),
        ([0, -1], 1),
        ([0.5, -2], 1.25),
        ([0.5, -0.5], 2),
        ([0.4, 0.3, -3.5], 2.2),
        ([0.7, -np.inf], 1),
        ([-np.inf] * 2, 0),
    ],
)
def test_kaplan_yorke(spectrum, dimension):
    assert kaplan_yorke(np.array(spectrum, float)[:, None]) == pytest.approx(dimension)
