"""Derivatives that overflow or cancel where the value does not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, FIXED, UNDECIDED, cell, typed
from scipy.optimize import brentq
from scipy.special import expit

import scanner

LPA = typed(L="6.598*A*exp(-0.01209*L - 0.01155*A)", P="0.7945*L", A="P*exp(-c*A) + 0.04*A")


def test_a_steep_sigmoid_keeps_its_exponent():
    y, logs = 0.1, []
    for _ in range(7000):
        logs.append(np.log(abs(0.7 - 1000 * expit(1000 * y) * expit(-1000 * y))))
        y = 0.7 * y - expit(1000 * y) + 0.2
    cube = cell(typed(y="0.7*y - 1/(1 + exp(-y/eps)) + 0.2"), {"y": 0.1}, eps=0.001)
    assert cube.period == 7
    assert cube.lyapunov == pytest.approx(np.mean(logs[-7:]), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "one",
    [
        "(1 - 1/(1 + exp(b*(1 + x))))",
        "exp(b*(2 + x))/(exp(b*(2 + x)) + exp(b))",
        "(1 - 1/(1 + (3 + x)^b))",
        "(3 + x)^b/(1 + (3 + x)^b)",
        "(1 - exp(-exp(b*(1 + x))))",
        "(1 - 1/cosh(b*(1 + x)))",
        "min(exp(b*(1 + x)), 1)",
        "(1 + sqrt(max(-1 - x, 0*b)))",
    ],
)
def test_a_saturated_factor_leaves_the_logistic_map(one):
    job = {"equations": {"x": f"r*x*(1 - x)*{one}"}, "parameters": {"b": 1000}, "initial": {"x": 0.3}}
    cube = scanner.run(job | {"axes": {"r": [2.5, 3.2, 3.9]}}, figures=False)
    assert cube.period.values.tolist() == [1, 2, 0]
    assert cube.regime[2] == CHAOTIC
    np.testing.assert_allclose(cube.lyapunov[:2], [np.log(0.5), np.log(0.16) / 2], atol=1e-9)
    (flip,) = scanner.analyze(job | {"axes": {"r": [2.5, 3.2]}})["bifurcations"][-1:]
    assert (flip["kind"], flip["criticality"]) == ("flip", "supercritical")
    assert (flip["parameters"]["r"], flip["coefficient"]) == pytest.approx((3, 9))


@pytest.mark.parametrize(
    ("formula", "exponent"),
    [
        ("tanh(b*x)", lambda b: np.log(4 * b) - 2 * b),
        ("exp(b*x)/(1 + exp(b*x))", lambda b: np.log(b) - b),
        pytest.param("1/(1 + exp(-b*x))", lambda b: np.log(b) - b, marks=pytest.mark.slow),
        pytest.param("3*x^b/(1 + x^b)", lambda b: np.log(b) - b * np.log(3), marks=pytest.mark.slow),
    ],
)
def test_a_weak_slope_is_given(formula, exponent):
    b = np.array([40, 60, 100, 300.0])
    np.testing.assert_allclose(
        scanner.scan(typed(x=formula), {"b": b}, initial={"x": 2}).lyapunov, exponent(b), rtol=1e-9
    )


def test_two_weak_slopes_whose_product_underflows():
    cube = cell(typed(x="tanh(300*x)", y="tanh(250*y)"), {"x": 1, "y": 1})
    np.testing.assert_allclose(cube.spectrum, [np.log(1000) - 500, np.log(1200) - 600], rtol=1e-9)


def test_the_weak_exponent_of_the_beetle_model():
    cube = scanner.scan(LPA, {"c": [0.35, 1]}, initial={"L": 250, "P": 5, "A": 100}, samples=7998)
    adults = cube.samples.sel(state="A").values
    larvae = cube.samples.sel(state="L").values
    log_det = np.log(0.7945 * 6.598 * np.abs(1 - 0.01155 * adults)) - 0.01209 * larvae
    log_det -= (0.01155 + cube.c.values[:, None]) * adults
    assert cube.period.values.tolist() == [0, 3]
    np.testing.assert_allclose(cube.spectrum.sum("exponent"), log_det.mean(axis=1), atol=0.02)
    assert cube.spectrum[1, 2] == pytest.approx(-41.19, abs=0.005)


@pytest.mark.parametrize("r", [3.2, 4])
def test_several_weak_directions_and_a_lost_one(r):
    model = typed(w="r*w*(1 - w)", x="1e-40*x + w", y="1e-90*y + x", z="y + w")
    cube = cell(model, dict.fromkeys("wxyz", 0.3), r=r)
    first = np.log(2) if r == 4 else np.log(0.16) / 2
    np.testing.assert_allclose(cube.spectrum, [first, np.log(1e-40), np.log(1e-90), -np.inf], atol=2e-3)


@pytest.mark.slow
def test_a_delay_spreads_a_weak_slope_over_its_states():
    cube = cell(typed(x="tanh(60*z)", y="x", z="y"), dict.fromkeys("xyz", 1))
    np.testing.assert_allclose(cube.spectrum, (np.log(240) - 120) / 3, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("r", [3.2, 4])
def test_the_weakest_direction_of_six_states(r):
    others = {f"x{i}": f"0.{i + 3}*x{i} + x{i - 1}" for i in range(1, 5)}
    model = typed(x0="r*x0*(1 - x0)", **others, x5="1e-50*x5 + x4")
    assert cell(model, dict.fromkeys(model.states, 0.3), r=r).spectrum[-1] == pytest.approx(np.log(1e-50), abs=0.01)


@pytest.mark.slow
def test_slopes_at_zero_are_their_limits():
    cube = cell(typed(x="1/(1/(a*x) + 1)", y="0.5*y - y*sqrt(y)"), {"x": 0, "y": 0}, a=0.8)
    assert (cube.regime, cube.nudged) == (FIXED, 0)
    np.testing.assert_allclose(cube.spectrum, np.log([0.8, 0.5]))
    root = cell(typed(x="sqrt(x)"), {"x": 0})
    assert (root.state_final, root.nudged) == (pytest.approx(1), 1)


@pytest.mark.slow
def test_a_derivative_that_cannot_be_had_is_undecided(capsys):
    @jax.custom_jvp
    def opaque(x):
        return x

    opaque.defjvp(lambda x, dx: (x[0], dx[0] * jnp.nan))
    for model in (lambda x: opaque(x / 2), typed(x="-0.5*sqrt(x^2)")):
        cube = cell(model, {"x": 0})
        assert (cube.regime, cube.period) == (UNDECIDED, 0)
        assert np.isnan(cube.lyapunov)
        assert "no finite derivative" in capsys.readouterr().err


@pytest.mark.slow
def test_both_back_ends_get_past_overflow():
    model = typed(x="0.5*x + 0.3 - exp(800*(1 + x))/(exp(800*(1 + x)) + exp(800*(1 - x)))")
    for backend in ("native", "xla"):
        cube = scanner.scan(model, initial={"x": 0.1}, backend=backend)
        orbit = reference.orbit(lambda x: (0.5 * x + 0.3 - expit(1600 * x),), [0.1], 10_000)
        assert cube.state_final[0] == pytest.approx(orbit[-1, 0])
        assert cube.lyapunov == pytest.approx(np.log(0.5), abs=1e-6)


def test_analyze_gives_the_weak_multiplier():
    report = scanner.analyze({"equations": {"x": "2/(1 + exp(-400*(x - 0.5))) - 1.5"}, "initial": {"x": 1}})
    low = brentq(lambda x: 2 * expit(400 * (x - 0.5)) - 1.5 - x, -2, -1)
    first = report["fixed_points"][0]
    assert (first["state"]["x"], first["type"]) == (pytest.approx(low), "sink")
    report = scanner.analyze({"equations": {"x": "tanh(100*x)"}, "initial": {"x": 1}})
    assert report["fixed_points"][-1]["multipliers"][0][0] == pytest.approx(400 * np.exp(-200), rel=1e-9, abs=0)
