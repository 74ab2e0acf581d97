"""Absent year classes, cut-offs, automata and running sums mean the same in a lone map and in a large system."""

import numpy as np
import pytest
from helpers.support import CHAOTIC, FIXED, HYPERCHAOTIC, PERIODIC

import scanner
from scanner import Regime

TWO = {"size": 2, "graph": "all"}
PATCHES = {"definitions": {"f": "x*exp(r*(1 - x))"}, "equations": {"x": "(1 - m)*f + m*neighbours(f)"}}
BIENNIAL = {"j": "r*a*exp(-a)", "a": "0.6*j"}


def coupled(equations, share=0.3):
    return {state: f"{1 - share}*({text}) + {share}*neighbours({text})" for state, text in equations.items()}


def ricker_exponent(growth):
    """That of a' = growth·a·exp(-a)."""
    a, total = 0.6, 0.0
    for step in range(101_000):
        total += np.log(np.abs(growth * np.exp(-a) * (1 - a))) * (step >= 1000)
        a *= growth * np.exp(-a)
    return total / 100_000


def test_an_absent_year_class_under_noise_is_no_chaos():
    tables = {"equations": BIENNIAL | {"j": "r*a*exp(-a + 1e-9*xi)"}, "noise": {"xi": "normal"}}
    cube = scanner.scan(tables, {"r": [3.5, 8, 15, 30]}, initial={"j": 1, "a": 0})
    assert cube.regime.values.tolist() == [Regime.CONTRACTING] * 3 + [CHAOTIC]
    np.testing.assert_allclose(cube.dimension, [0, 0, 0, 1])
    own = [ricker_exponent(0.6 * r) / 2 for r in cube.r.values]
    np.testing.assert_allclose(cube.spectrum, np.column_stack([np.log(0.6 * cube.r) / 2, own]), atol=0.02)


@pytest.mark.parametrize(("nudge", "regime", "dimension"), [(True, HYPERCHAOTIC, 2), (False, CHAOTIC, 1)])
def test_an_absent_year_class_invades_chaos(nudge, regime, dimension):
    cube = scanner.scan({"equations": BIENNIAL}, {"r": [30, 45, 60]}, initial={"j": 1, "a": 0}, nudge=nudge)
    assert ((cube.regime == regime) & (cube.nudged == nudge) & (cube.dimension == dimension)).all()
    np.testing.assert_allclose(cube.spectrum[:, 1], [ricker_exponent(0.6 * r) / 2 for r in cube.r.values], atol=0.02)


def test_a_species_that_dies_in_a_noisy_window_adds_no_dimension():
    equations = {"x": "1 - 1.4*x^2 + y + 1e-9*xi", "y": "0.3*x", "z": "d*z"}
    tables = {"equations": equations, "noise": {"xi": "normal"}, "initial": {"x": 0.1, "y": 0.1, "z": 1}}
    cube = scanner.scan(tables, {"d": [0.5, 0.995, 0.997]})
    assert not cube.state_max.sel(state="z").any()
    np.testing.assert_allclose(cube.dimension, 1.258, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [None, ["state_mean"]])
def test_a_species_that_another_drives_below_the_least_float_invades(fields):
    """Where both persist, the time means of their growth rates are zero."""
    equations = {"x": "x*exp(r*(1 - x) - a*y)", "y": "y*exp(2.8*(1 - y) - a*x)"}
    axes = {"r": [10, 11, 13], "a": [0.1, 0.5, 1]}
    cube = scanner.scan({"equations": equations}, axes, initial={"x": 0.4, "y": 0.3}, fields=fields)
    exact = (2.8 - cube.a) / (2.8 - cube.a**2 / cube.r)
    decided = cube.regime != Regime.UNDECIDED
    assert decided.sum() > 5
    # One spike of x takes y down for as many steps as the spike is high, so the mean over a window scatters widely.
    assert (abs(cube.state_mean.sel(state="y") - exact).where(decided, 0) < 0.3).all()


def with_cut_offs(x, y, c):
    return np.maximum(0, 1.5 * x * (1 - x) - x * y), np.clip(c * x * y, 0, None)


@pytest.mark.parametrize("way", ["native", pytest.param("xla", marks=pytest.mark.slow), "arrays"])
def test_a_population_at_its_cut_off_has_its_whole_exponent(way):
    tables = {"equations": coupled({"x": "max(0, 1.5*x*(1 - x) - x*y)", "y": "max(0, c*x*y)"}), "network": TWO}
    if way == "arrays":
        tables = {"model": with_cut_offs, "network": {"size": 2}}
    cube = scanner.scan(
        tables, {"c": [2.5, 3.5]}, initial={"x": 0.3, "y": 0}, backend="auto" if way == "arrays" else way
    )
    assert cube.lyapunov[0].item() == pytest.approx(np.log(2.5 / 3))
    np.testing.assert_allclose(cube.state_mean, [[1 / 3, 0], [1 / 3.5, 0.5 - 1.5 / 3.5]], atol=1e-6)


def test_a_slow_approach_to_a_fixed_point_is_no_cycle():
    axes, network = {"r": np.linspace(1.99, 1.9999, 100)}, {"size": 4, "graph": "all"}
    assert (scanner.scan(PATCHES, axes, parameters={"m": 0.75}, initial={"x": 0.5}, network=network).period == 1).all()


def test_a_ring_that_starts_at_its_capacity_is_nudged_to_its_cycle():
    axes, network = {"r": [2.2, 2.4, 2.6]}, {"size": 4, "graph": "ring", "spread": 0}
    exact, beside = (
        scanner.scan(PATCHES, axes, parameters={"m": 0.3}, initial={"x": x}, network=network) for x in (1, 1 + 1e-4)
    )
    assert exact.period.values.tolist() == [2, 2, 4]
    np.testing.assert_allclose(exact.transverse, beside.transverse, atol=1e-6)


def rule_90(x):
    return np.mod(np.roll(x, 1) + np.roll(x, -1), 2)


@pytest.mark.parametrize(("nodes", "period"), [(7, 7), (8, 1)])
@pytest.mark.parametrize("typed", [True, False])
def test_an_automaton_keeps_to_whole_numbers(nodes, period, typed):
    start = x = np.eye(nodes)[3]
    for _ in range(10_000):
        x = rule_90(x)
    tables = {"equations": {"x": "mod(2*neighbours(x), 2)"}, "network": {"size": nodes, "graph": "ring"}}
    cube = scanner.scan(tables if typed else {"model": rule_90}, initial={"x": start}, snapshots=1, extra=0)
    assert (cube.nudged, cube.period) == (0, period)
    np.testing.assert_array_equal(cube.snapshots.values.ravel(), x)


def test_a_running_sum_does_not_hide_the_regime():
    tables = PATCHES | {"equations": PATCHES["equations"] | {"y": "y + 0.1*x"}, "parameters": {"m": 0.5}}
    starts = {"box": {"x": [0.5, 1.5], "y": [0, 1]}, "count": 4}
    cube = scanner.scan(tables, {"r": [1.5, 2.2, 3]}, initial={"x": 0.5, "y": 0}, network=TWO, starts=starts)
    assert cube.regime.values.tolist() == [FIXED, PERIODIC, CHAOTIC]
    assert (cube.attractor_count == 1).all()
    # The mean of x is 1, so the sum gains 0.1 in each of the measured steps.
    np.testing.assert_allclose((cube.state_max - cube.state_min).sel(state="y"), 800, rtol=0.01)


def test_fixed_points_that_lie_close_together_are_two():
    tables = {"equations": coupled({"y": "y + 0.2*((y - 1) - (y - 1)^3/d^2)"}, 0.5), "initial": {"y": "1 + d"}}
    cube = scanner.scan(
        tables, {"d": [1e-4]}, network=TWO | {"spread": 0}, starts={"box": {"y": [0.9999, 1.0001]}, "count": 16}
    )
    assert cube.attractor_count.item() == 2


def test_extinction_and_persistence_are_two_attractors_under_noise():
    tables = {"equations": coupled({"x": "x*exp(r*(1 - x)*(x - 0.3) + 0.05*xi)"}, 0.5), "noise": {"xi": "normal"}}
    cube = scanner.scan(
        tables, {"r": [1.5]}, initial={"x": 1}, network=TWO, starts={"box": {"x": [0, 0.7]}, "count": 12}
    )
    extinct = np.isclose(cube.start_lyapunov[0], -0.45, atol=0.01)
    assert 0 < extinct.sum() < 12
    assert (cube.attractor_count.item(), len(set(zip(extinct, cube.start_attractor.values[0], strict=True)))) == (2, 2)


def test_phases_that_lock_at_zero_have_their_mean_there():
    equations = {"x": "x - 0.1*sin(2*pi*x) + e*neighbours(sin(2*pi*x))"}
    tables = {"equations": equations, "wrap": {"x": 1}, "initial": {"x": [0.1, 0.8, 0.05]}}
    cube = scanner.scan(tables, {"e": np.linspace(-0.02, 0.02, 9)}, network={"size": 3, "graph": "all"}, samples=2)
    for name in ("state_final", "state_mean", "samples"):
        np.testing.assert_allclose(np.sin(np.pi * cube[name]), 0, atol=1e-9)
