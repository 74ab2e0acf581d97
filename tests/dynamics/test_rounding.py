"""What double precision can tell apart, and what a cell says where it cannot."""

import json

import numpy as np
import pytest
from helpers.support import CHAOTIC, DIVERGED, FIXED, PERIODIC, UNDECIDED, cell, typed

import scanner
from scanner import scan
from scanner.cube.format import Reason

SHARE = typed(x="x/(x + (1 - x)*exp(a*(x - b)))")
RICKER = typed(H="H*exp(a - 8*H - 0.1/(1 + H))")


def test_an_equilibrium_that_is_moved_to_zero_is_a_fixed_point():
    """The Jacobian has the trace 2 - a/d and the determinant a - 2a/d, inside Jury's triangle."""
    model = typed({"x": "u + 1/d", "y": "v + a - 1 - a/d"}, u="a*x*(1 - x) - x*y - 1/d", v="d*x*y - (a - 1 - a/d)")
    cube = scan(model, {"a": np.linspace(2.2, 3.4, 32), "d": np.linspace(2, 2.7, 32)}, initial={"u": 0.01, "v": 0.01})
    assert (cube.regime == FIXED).all()
    assert (cube.state_max == 0).all()
    at_rest = scan(model, {"a": np.linspace(2.2, 3.4, 32)}, parameters={"d": 2.3}, initial={"u": 0, "v": 0})
    assert (at_rest.regime == FIXED).all()


def test_a_share_near_one_mirrors_a_share_near_zero_or_blames_rounding():
    """x -> 1 - x with b -> 1 - b is a symmetry. The periods are those of mpmath at 60 digits."""
    for a, b, period in ((46, 0.8, 5), (50, 0.725, 12), (146 / 3, 0.175, 7), (54, 0.2, 5)):
        assert cell(SHARE, {"x": 0.3}, a=a, b=b).period == period
    for a, b in ((146 / 3, 0.825), (54, 0.8)):  # 1 - x falls below 1e-14
        cube = cell(SHARE, {"x": 0.3}, a=a, b=b)
        assert (cube.regime, cube.undecided_reason) == (UNDECIDED, Reason.ROUNDING)


@pytest.mark.slow
def test_an_intermittent_orbit_does_not_settle_on_its_neutral_point():
    """|f(x)| > |x| for 0 < |x| <= 1/2."""
    model = typed(x="-4*x - 3 if x < -0.5 else x*(1 + abs(2*x)^(z-1)) if x <= 0.5 else -4*x + 3")
    assert (scan(model, {"z": np.linspace(2.5, 3.5, 41)}, initial={"x": 0.2}).period == 0).all()


@pytest.mark.parametrize("formula", ["tanh(x)", "x - x^5"])
@pytest.mark.slow
def test_a_flat_root_that_attracts_is_a_fixed_point(formula):
    assert cell(typed(x=formula), {"x": 0.5}).regime == FIXED


def test_a_quotient_at_its_capacity_stays_in_the_domain():
    capacity = np.linspace(1, 100, 100)
    cube = scan(typed(x="min(K, 1.2*x + r*x*(1 - x/K)^1.5)"), {"r": [0.5, 2], "K": capacity}, initial={"x": 0.1})
    assert (cube.regime == FIXED).all()
    assert (cube.state_final[..., 0] == capacity).all()


@pytest.mark.parametrize(
    "formula",
    [
        "x*exp(3*(1 - x/K))",
        "x + 3*x*(1 - (x/K)^2)",
        "x + 3*x*log(K/x)",
        "x + 3*(K - x) + 1e6*K*(1 - x/(x + 0*K))",
    ],
)
@pytest.mark.slow
def test_an_orbit_that_starts_at_a_repelling_capacity_stays_there(formula):
    cube = scan(typed(x=formula), {"K": np.arange(1.0, 120)}, initial={"x": "K"}, nudge=False, trace=500)
    assert (cube.trace == cube.K).all()


@pytest.mark.slow
def test_a_population_below_the_least_float_gets_its_true_exponent():
    a, u, total = np.array([7.5, 8, 10]), np.full(3, np.log(0.9)), 0
    for _ in range(100_000):
        h = np.exp(u)
        u, total = u + a - 8 * h - 0.1 / (1 + h), total + np.log(np.abs(1 - 8 * h + 0.1 * h / (1 + h) ** 2))
    cube = scan(RICKER, {"a": a}, initial={"H": 0.9}, steps=100_000, samples=3)
    assert (cube.regime == CHAOTIC).all()
    assert (abs(cube.lyapunov - total / 100_000) < 5 * cube.lyapunov_error).all()
    # The logarithm does not grow on average, and 0.1/(1 + H) lies between 0 and 0.1.
    assert (abs(8 * cube.state_mean[:, 0] - a + 0.05) < 0.05 + 0.01 * a).all()
    np.testing.assert_allclose(cube.state_max[:, 0], np.exp(a - 1 - 0.1 / 1.125) / 8, rtol=1e-3)


@pytest.mark.slow
def test_logarithms_leave_a_parasitoid_that_truly_dies_out():
    model = typed(H="H*exp(a - 8*H - P)", P="c*H*(1 - exp(-P))")
    cube = cell(model, {"H": 0.9, "P": 0.2}, a=8, c=0.5)
    assert (cube.regime, cube.dimension, cube.state_max[1]) == (CHAOTIC, 1, 0)
    assert 0 < cube.lyapunov < 0.3


@pytest.mark.slow
def test_an_underflow_that_logarithms_cannot_mend_is_named():
    cube = cell(typed(x="x*exp(8 + 8*x)"), {"x": -0.9})  # the Ricker map, for a negative state
    assert (cube.regime, cube.undecided_reason) == (UNDECIDED, Reason.UNDERFLOW)


@pytest.mark.slow
def test_growth_is_judged_for_each_state():
    cube = scan(typed(x="1.0002*x", y="y/2 + Y/2"), {"Y": [1, 1e6]}, initial={"x": 1, "y": "Y"})
    assert (cube.regime == DIVERGED).all()
    invader = cell("logistic", {"x": 1e-40}, r=1.0003)  # it grows for 300,000 steps, but not for ever
    assert (invader.regime, invader.undecided_reason) == (UNDECIDED, Reason.DRIFTING)


def test_each_reason_is_stored_and_reported_with_its_remedy(scanner):
    status, _, errors = scanner(
        "run", "logistic", "--set", "r=3.2:3.5666674:2", "--set", "orbit.max_period=8", "--no-figures"
    )
    assert status == 0
    assert "50.00%  1, long cycle" in errors
    assert "Raise orbit.max_period" in errors
    assert "Raise orbit.max_period" in scanner("info", "results/logistic.h5")[1]
    reasons = json.loads(scanner("info", "results/logistic.h5", "--json")[1])["undecided_reasons"]
    assert [(name, one["cells"], one["share"]) for name, one in reasons.items()] == [("long_cycle", 1, 0.5)]


def test_the_field_of_reasons_names_its_codes():
    cube = scanner.scan("logistic", {"r": [3.2, 3.9]}, steps=20, output="cube.h5")
    names = dict(zip(cube.undecided_reason.flag_values, cube.undecided_reason.flag_meanings.split(), strict=True))
    assert cube.regime.values.tolist() == [PERIODIC, UNDECIDED]
    assert [names[code] for code in cube.undecided_reason.values] == ["decided", "too_few_steps"]
