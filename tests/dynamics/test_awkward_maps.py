"""Maps on which simple methods give wrong pixels."""

import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, DIVERGED, FIXED, PERIODIC, QUASIPERIODIC, UNDECIDED, cell, typed
from hypothesis import given, settings
from hypothesis import strategies as st

import scanner

SCALED = typed({"u": "x/X", "v": "y/Y"}, x="X*(a*u*(1 - u) - u*v)", y="Y*(-0.2*v + d*u*v)")
# A logistic map that drives a second state: many awkward cases differ only in its parameters.
DRIVEN = typed(x="r*x*(1 - x/K)", y="c*y + e*x + f")
AFFINE = typed(x="a*x + b")


def driven(x=0.3, y=0.2, orbit=None, **parameters):
    return cell(DRIVEN, {"x": x, "y": y}, orbit, **({"r": 4, "K": 1, "c": 0.5, "e": 0, "f": 0} | parameters))


def scaled(X, Y):
    d = [1.0, 2.5, 3.11, 3.3, 3.4505, 3.64, 3.7, 3.75, 4.4]
    return scanner.scan(SCALED, {"d": d}, parameters={"a": 3.4, "X": X, "Y": Y}, initial={"x": "0.4*X", "y": "Y"})


@settings(max_examples=12)
@given(st.floats(-15, 15), st.floats(-15, 15))
def test_units_do_not_matter(x_power, y_power):
    cube, plain = scaled(10**x_power, 10**y_power), scaled(1, 1)
    assert cube.period.values.tolist() == [2, 1, 1, 0, 27, 11, 24, 0, 0]
    assert np.array_equal(cube.regime, plain.regime)
    np.testing.assert_allclose(cube.spectrum[:7], plain.spectrum[:7], atol=1e-8)
    np.testing.assert_allclose(cube.rotation, plain.rotation, atol=1e-8)


@pytest.mark.parametrize("K", [1e9, 1e-12])
def test_a_start_in_other_units_than_the_attractor(K):
    hassell = typed(x="r*x/(1 + x/K)^6")
    assert scanner.scan(
        hassell, {"r": [5, 20]}, parameters={"K": K}, initial={"x": min(1, 100 * K)}
    ).period.values.tolist() == [1, 2]


def test_the_tangent_leaves_an_invariant_direction():
    cube = cell(typed(x="0.5*x", y="4*y*(1 - y)"), {"x": 0, "y": 0.3})
    np.testing.assert_allclose(cube.spectrum, [np.log(2), np.log(0.5)], atol=1e-3)


def test_superstable_cycles_and_singular_jacobians():
    cube = scanner.scan("logistic", {"r": [0, 2, 1 + 5**0.5]}, initial={"x": 0.5})
    assert cube.period.values.tolist() == [1, 1, 2]
    assert (cube.lyapunov < -15).all()
    flat = driven(c=0, e=1)
    assert (flat.regime, flat.spectrum[1], flat.dimension) == (CHAOTIC, -np.inf, 1)
    assert flat.lyapunov == pytest.approx(np.log(2), abs=1e-3)


def test_three_states_with_a_jacobian_of_rank_one():
    model = typed({"s": "0.3*x + 0.6*y + 0.1*z", "f": "4*s*(1 - s)"}, x="f/0.9", y="f/1.8", z="f/0.3")
    cube = cell(model, {"x": 0.3, "y": 0.2, "z": 0.1})
    assert cube.regime == CHAOTIC
    assert cube.lyapunov == pytest.approx(np.log(2), abs=1e-3)
    assert (cube.spectrum[1:] < -25).all()


@pytest.mark.parametrize("c", [1e-12, 1e-100])
def test_strong_contraction(c):
    np.testing.assert_allclose(driven(c=c, e=1).spectrum, [np.log(2), np.log(c)], atol=1e-3)


def test_strong_expansion():
    cube = cell(typed(x="sin(a*x)"), {"x": 0.3}, a=1e30)
    assert cube.regime == CHAOTIC
    assert cube.lyapunov == pytest.approx(np.log(1e30 / 2), abs=0.05)  # the mean of ln|cos| is -ln 2


@pytest.mark.parametrize(("transient", "steps"), [(0, 1), (7, 13), (33, 31), (101, 1001), (1999, 8003)])
def test_step_counts_are_honoured(transient, steps):
    orbit = {"transient": transient, "steps": steps, "samples": min(steps, 5)}
    turn = cell("circle", {"x": 0}, orbit, K=0, omega=2**0.5 - 1)
    times = np.arange(transient + steps + 1)
    np.testing.assert_allclose(turn.samples[:, 0], times[-orbit["samples"] :] * (2**0.5 - 1) % 1, atol=1e-10)
    count = cell(AFFINE, {"x": 0}, {"transient": transient, "steps": steps}, a=1, b=1)
    assert (count.regime, count.state_final) == (UNDECIDED, transient + steps)
    assert count.state_mean == pytest.approx(times[transient:-1].mean())


def test_a_cycle_ends_in_the_phase_of_the_last_step():
    for steps in (8000, 8001, 8002):
        cube = cell("logistic", orbit={"steps": steps, "samples": 300}, r=3.84)
        expected = reference.orbit(reference.logistic, [0.4], 2000 + steps, r=3.84)
        np.testing.assert_allclose(cube.samples, expected[-300:], atol=1e-10)
        np.testing.assert_allclose(
            cell("logistic", orbit={"steps": steps}, r=3.84).state_final, expected[-1], atol=1e-10
        )


def test_a_fixed_point_on_the_seam_of_a_circle():
    cube = scanner.scan("circle", {"x": [0.2, 0.9], "K": [0.5, 1.5]}, parameters={"omega": 0})
    assert (cube.period == 1).all()
    np.testing.assert_allclose(cube.lyapunov, np.log(0.5), atol=1e-12)


def test_kinks_and_the_tent_map():
    cube = scanner.scan(typed(x="where(x < 0.5, s*x, s*(1 - x))"), {"s": [0.7, 1.5, 1.99, 2]}, initial={"x": 0.3})
    assert cube.regime.values.tolist() == [FIXED, CHAOTIC, CHAOTIC, UNDECIDED]
    assert cube.period[-1] == 0
    np.testing.assert_allclose(cube.lyapunov, np.log(cube.s), atol=1e-12)


@pytest.mark.parametrize("K", [1, 3, 49, 1e9, 1e-12])
@pytest.mark.parametrize("share", [0.5, 0.75, 0])
def test_an_orbit_on_a_repelling_point_is_nudged_off(K, share):
    cube = driven(x=share * K, K=K)
    assert cube.regime == CHAOTIC
    assert cube.lyapunov == pytest.approx(np.log(2), abs=2e-3)


def test_a_missing_predator_that_could_invade_is_let_in():
    cube = cell("lotka_volterra", {"y": 0}, a=2.5, d=3)
    assert cube.regime == FIXED
    np.testing.assert_allclose(cube.state_final, [0.4, 0.5], atol=1e-12)


def test_slow_and_late_escapes_are_diverged():
    cube = scanner.scan(AFFINE, {"a": [0.999, 1.0005, 1.002, -1.01, 3]}, parameters={"b": 0}, initial={"x": 1})
    assert cube.regime.values.tolist() == [FIXED] + [DIVERGED] * 4
    # Past the ghost of a fold, after about pi/sqrt(e) = 9900 steps.
    late = cell(typed(x="x + x^2 + e"), {"x": -0.5}, e=1e-7)
    assert (late.regime, late.period) == (DIVERGED, 0)
    assert np.isnan([late.lyapunov, late.dimension, late.state_final[0], late.state_mean[0]]).all()


def test_the_escape_bound_can_be_set():
    assert cell(AFFINE, {"x": 0}, {"escape": 150}, a=0.99, b=1).regime == FIXED
    assert cell(AFFINE, {"x": 0}, {"escape": 50}, a=0.99, b=1).regime == DIVERGED


def test_a_slow_invasion_is_not_chaos():
    cube = cell("logistic", {"x": 1e-30}, r=1.004)
    assert cube.regime == FIXED
    assert cube.state_final == pytest.approx(1 - 1 / 1.004)


def test_negative_states_are_kept():
    assert cell("henon").state_min[0] == pytest.approx(-1.2847, abs=2e-3)


def test_regular_orbits_of_an_area_preserving_map():
    inside = scanner.scan("standard", {"p": np.linspace(0.05, 1, 60)}, parameters={"K": 0.5}, initial={"x": np.pi})
    assert (inside.regime == QUASIPERIODIC).all()
    assert (np.abs(inside.lyapunov) <= 2 * inside.lyapunov_error + 1e-9).all()
    assert cell("standard", K=8).regime == CHAOTIC
    assert cell("standard", {"x": np.pi, "p": 0}, K=0.5).regime == FIXED


def test_float32_gives_the_same_picture():
    axes = {"delta": np.linspace(0.8, 1.4, 24), "r": np.linspace(1.5, 1.85, 24)}
    single, double = (scanner.scan("crowley_martin", axes, precision=precision) for precision in ("float32", "float64"))
    assert single.attrs["precision"] == "float32"
    assert (single.regime == double.regime).mean() > 0.98
    cycles = ((double.regime == PERIODIC) & (single.period == double.period)).values
    assert cycles.sum() > 60
    np.testing.assert_allclose(single.lyapunov.values[cycles], double.lyapunov.values[cycles], atol=1e-9)
