"""Nudges, invariant planes, states that only count, and neutral cycles."""

import json

import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, FIXED, PERIODIC, QUASIPERIODIC, UNDECIDED, cell, typed

import scanner
from scanner import scan

COURNOT = typed(x="0.5*x + 0.5*mu*y*(1 - y)", y="0.5*y + 0.5*mu*x*(1 - x)")
HOST = typed(x="x*exp(r*(1 - x) - y)", y="b*x*exp(r*(1 - x))*(1 - exp(-y))")
SEASONS = typed(x="where(n == 0, a, b)*x*(1 - x)", n="mod(n + 1, p)")
AS_TYPED = {"nudge": False}


def test_nudges_are_marked_and_counted(scanner):
    cube = scan(COURNOT, {"mu": [2.5, 3.4]}, initial={"x": 0.3, "y": 0.3}, output="cube.h5")
    assert cube.nudged.values.tolist() == [0, 1]
    assert json.loads(scanner("info", "cube.h5", "--json")[1])["nudged"] == 1
    assert "nudged" in scanner("info", "cube.h5")[1]


def test_without_nudges_the_repelling_cycle_is_reported():
    saddle = cell(COURNOT, {"x": 0.3, "y": 0.3}, AS_TYPED, mu=3.4)
    assert (saddle.regime, saddle.nudged, saddle.dimension) == (FIXED, 0, 0)
    np.testing.assert_allclose(saddle.state_final, 1 - 1 / 3.4)
    np.testing.assert_allclose(saddle.spectrum, np.log([1.2, 0.2]))
    top = cell("logistic", {"x": 0.5}, AS_TYPED, r=4)
    assert (top.regime, top.state_final, top.lyapunov) == (FIXED, 0, pytest.approx(np.log(4)))


def test_an_absent_species_adds_no_hyperchaos_and_no_dimension():
    cube = scan(HOST, {"b": [2.5, 1.3]}, parameters={"r": 2.8}, initial={"x": 0.5, "y": 0}, **AS_TYPED)
    assert (cube.regime == CHAOTIC).all()
    assert (cube.dimension == 1).all()
    assert cube.spectrum[0, 1] > 0 > cube.spectrum[1, 1] > -cube.spectrum[1, 0]
    dying = cell(HOST, {"x": 0.5, "y": 0.4}, r=2.8, b=1.3)
    assert (dying.regime, dying.dimension, dying.nudged) == (CHAOTIC, 1, 0)


def test_an_absent_species_that_can_invade_is_let_in():
    for r, b in ((2.8, 2.5), (1.5, 1.5)):
        cube = cell(HOST, {"x": 0.5, "y": 0}, r=r, b=b)
        assert cube.nudged == 1
        assert cube.regime != UNDECIDED
        assert cube.state_mean[1] > 0.1
    crashed = cell(HOST, {"x": 0.7, "y": 0.4}, r=3.0823, b=2.2677)
    assert crashed.nudged == 1
    assert crashed.state_max[1] > 0.1


def test_chaos_in_step_has_one_dimension():
    pair = typed({"f": "4*x*(1 - x)", "g": "4*y*(1 - y)"}, x="(f + g)/2 + e*(f - g)", y="(f + g)/2 - e*(f - g)")
    cube = scan(pair, {"e": [0.2, 0.45]}, initial={"x": 0.3, "y": 0.3}, **AS_TYPED)
    np.testing.assert_allclose(cube.spectrum[:, 1], np.log(4 * cube.e), atol=5e-3)
    assert (cube.regime == CHAOTIC).all()
    assert (cube.dimension == 1).all()
    assert scan(pair, {"e": [0.2, 0.45]}, initial={"x": 0.3, "y": 0.3}).nudged.values.tolist() == [0, 1]


def test_a_counter_is_never_nudged(capsys):
    cube = cell(SEASONS, {"x": 0.5, "n": 0}, {"steps": 200_000}, a=4, b=2.2, p=2)
    x = reference.orbit(lambda x: (2.2 * 4 * x * (1 - x) * (1 - 4 * x * (1 - x)),), [0.4], 100_000)[100:, 0]
    exponent = np.log(np.abs(8.8 * (1 - 2 * x) * (1 - 8 * x * (1 - x)))).mean() / 2
    assert (cube.regime, cube.nudged, cube.dimension, cube.state_max[1]) == (CHAOTIC, 1, 1, 1)
    assert cube.lyapunov == pytest.approx(exponent, abs=5e-3)
    assert 'time = "n"' in capsys.readouterr().err


def test_whole_values_stay_whole():
    assert cell(typed(n="mod(2*n, 7)"), {"n": 1}).period == 3
    lattice = cell(typed(n="mod(n + 49, 343)", k="floor(n/49)"), {"n": 0, "k": 0}, {"samples": 7})
    assert sorted(lattice.samples.values[:, 1]) == list(range(7))


def test_counters_give_true_periods():
    r = [1.5, 2.9729032258064514, 2.9999, 3.2, 3.5]
    model = typed(x="r*x*(1 - x)", n="mod(n + 1, p)")
    cube = scan(model, {"p": [5, 12], "r": r}, initial={"x": 0.5, "n": 0})
    assert cube.period.values.tolist() == [[5, 5, 5, 10, 20], [12] * 5]
    assert (cube.dimension == 0).all()


def test_a_counter_that_runs_on():
    model = typed(x="(r + 0.1*cos(w*n))*x*(1 - x)", n="n + 1")
    cube = scan(model, {"w": [2 * np.pi / 7, 1], "r": [2.5, 3.88]}, initial={"x": 0.3, "n": 0})
    assert cube.regime.values.tolist() == [[PERIODIC, CHAOTIC], [QUASIPERIODIC, CHAOTIC]]
    assert cube.period[0, 0] == 7


def test_a_conserved_total_leaves_the_period():
    model = typed({"f": "r*x*(1 - x/(x + y))"}, x="f", y="x + y - f")
    cube = scan(model, {"r": [2.5, 2.9729, 3.2, 3.445]}, initial={"x": 0.3, "y": 0.9})
    assert cube.period.values.tolist() == [1, 1, 2, 2]
    np.testing.assert_allclose(cube.state_final.sum("state"), 1.2, rtol=1e-10)


@pytest.mark.parametrize("turn", [1 / 2, 1 / 3, 1 / 4, 1 / 5, 2 / 5, 1 / 6, 1 / 7, 3 / 8])
def test_a_neutral_cycle_never_gets_a_multiple_of_its_period(turn):
    multiplier = np.exp(2j * np.pi * turn)
    for c, period in ((multiplier / 2 - multiplier**2 / 4, 1), (multiplier / 4 - 1, 2)):
        cube = cell(typed(x="x^2 - y^2 + a", y="2*x*y + b"), {"x": 0, "y": 0}, a=c.real, b=c.imag * (turn != 1 / 2))
        assert cube.period == period


def test_a_map_whose_every_orbit_is_neutral_keeps_its_period():
    assert cell(typed(x="y", y="(1 + y)/x"), {"x": 1.5, "y": 1.7}).period == 5  # Lyness


@pytest.mark.slow
def test_a_typed_modulus_makes_a_circle():
    axes, start = {"w": np.linspace(0, 0.99, 12)}, {"x": 0}
    lifted = scan(typed(wrap={"x": "1"}, x="w + x + 0.5/(2*pi)*sin(2*pi*x)"), axes, initial=start)
    assert lifted.rotation[1] == pytest.approx(0.04234, abs=1e-5)
    for model in (
        typed(x="(w + x + 0.5/(2*pi)*sin(2*pi*x)) % 1"),
        typed({"L": "2*pi", "next": "mod(L*w + x + 0.5*sin(x), L)"}, x="next"),
    ):
        np.testing.assert_allclose(scan(model, axes, initial=start).rotation, lifted.rotation, atol=1e-7)


def test_a_typed_modulus_changes_no_orbit():
    assert cell(typed(x="(0.5*x) % 1"), {"x": 1.5}, {"trace": 2}).trace.values.ravel().tolist() == [1.5, 0.75]
    assert cell(typed(x="mod(0.5*x - 0.2, m)"), {"x": -0.1}, m=-1).state_final == pytest.approx(-0.4)


def test_a_figure_with_nothing_to_draw_says_why(capsys):
    figure = scanner.plot(scan("logistic", {"r": [2.5, 3.2]}), "rotation")
    assert "rotation number" in figure.axes[0].texts[0].get_text().replace("\n", " ")
    assert "nothing to draw" in capsys.readouterr().err


@pytest.mark.parametrize("slope", [0.9, 0.97, 0.99])
def test_a_doubling_across_a_border_is_not_halved(slope):
    """1 is a stable fixed point, but an orbit that swings about it keeps crossing a border that lies 1e-8 away."""
    cube = cell(typed(x="1 - a*(x - 1) + where(x < 1 - 1e-8, b, 0)"), {"x": 1.3}, a=slope, b=1e-7)
    high = 1e-7 / (1 - slope**2)
    assert cube.period == 2
    np.testing.assert_allclose([cube.state_min[0] - 1, cube.state_max[0] - 1], [-slope * high, high], rtol=1e-6)
