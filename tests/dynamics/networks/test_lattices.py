"""Whole scans of networks, against closed forms, NumPy, and the same system typed out."""

import numpy as np
import pytest
from helpers.support import (
    CHAOTIC,
    DIVERGED,
    FIXED,
    HYPERCHAOTIC,
    PERIODIC,
    QUASIPERIODIC,
    UNDECIDED,
    assert_same_bytes,
    lattice,
)

import scanner

COUPLINGS = np.array([0.1, 0.35, 0.6, 0.9])
START = [0.3, 0.31, 0.5, 0.2]


def waves(size):
    return np.cos(2 * np.pi * np.arange(1, size) / size)


def typed_ring(size):
    f = [f"r*x{i}*(1 - x{i})" for i in range(size)]
    return {"equations": {f"x{i}": f"(1 - e)*{f[i]} + e*({f[i - 1]} + {f[(i + 1) % size]})/2" for i in range(size)}}


@pytest.mark.parametrize(
    ("network", "eigenvalues"),
    [
        ({"size": 5, "graph": "ring"}, waves(5)),
        ({"size": 300, "graph": "ring"}, waves(300)),
        ({"size": 40, "graph": "all"}, [-1 / 39]),
        ({"size": 20, "graph": "star"}, [0, -1]),
        ({"size": 17, "graph": "line"}, np.cos(np.pi * np.arange(1, 17) / 16)),
        ({"size": [3, 6], "graph": "grid"}, [(a + b) / 2 for a in [*waves(3), 1] for b in [*waves(6), 1]][:-1]),
        ({"links": [[i, (i + 1) % 17] for i in range(17)]}, np.exp(2j * np.pi * np.arange(1, 17) / 17)),
    ],
)
def test_the_transverse_exponent_of_logistic_maps_at_4(network, eigenvalues):
    expected = np.log(2 * np.abs(1 - COUPLINGS[:, None] * (1 - np.array(eigenvalues))).max(axis=1))
    np.testing.assert_allclose(lattice(network, {"e": COUPLINGS}, exponents=1).transverse, expected, atol=1e-3)


def test_a_complete_graph_synchronises_where_that_exponent_is_negative():
    cube = lattice({"size": 50, "graph": "all"}, {"e": [0.1, 0.45, 0.55, 0.9]})
    assert (cube.sync_error > 1e-3).values.tolist() == [True, True, False, False]
    np.testing.assert_allclose(cube.lyapunov[2:], np.log(2), atol=2e-3)
    np.testing.assert_allclose(cube.state_mean[2:], 0.5, atol=0.02)


def test_a_laplacian_and_a_coupling_in_two_stages_have_their_closed_forms():
    def transverse(equation, graph):
        definitions = {"f": "4*x*(1 - x)", "g": "(1 - e)*f + e*neighbours(f)"}
        tables, network = {"definitions": definitions, "equations": {"x": equation}}, {"size": 5, "graph": graph}
        return scanner.scan(tables, parameters={"e": 0.15}, initial={"x": 0.3}, network=network, exponents=1).transverse

    assert transverse("f + e*degree*(neighbours(f) - f)", "star") == pytest.approx(np.log(2 * 0.85), abs=1e-3)
    twice = 2 * (0.85 + 0.15 * waves(5)[0]) ** 2
    assert transverse("(1 - e)*g + e*neighbors(g)", "ring") == pytest.approx(np.log(twice), abs=1e-3)


def test_a_uniform_fixed_point_has_the_exponents_of_its_modes():
    cube = lattice(6, r=2.8)
    assert (cube.regime, cube.period, cube.dimension) == (FIXED, 1, 0)
    expected = np.sort(np.log(0.8 * np.abs(0.8 + 0.2 * np.append(waves(6), 1))))[::-1]
    np.testing.assert_allclose(cube.spectrum, expected, atol=1e-8)
    np.testing.assert_allclose([cube.state_min, cube.state_max, cube.state_mean, cube.state_final], 1 - 1 / 2.8)


def test_an_orbit_that_still_alternates_round_a_point_has_period_1():
    cube = lattice(20, {"r": [2.99, 2.999, 2.9995, 3.001, 3.5]}, start=0.6)
    assert cube.period.values.tolist() == [1, 1, 1, 2, 4]
    np.testing.assert_allclose(cube.lyapunov[:3], np.log([0.99, 0.999, 0.9995]), atol=1e-5)
    assert cube.state_mean[3].item() == pytest.approx((3.001 + 1) / (2 * 3.001), abs=1e-6)


@pytest.mark.parametrize("across", [8, pytest.param(40, marks=pytest.mark.slow)])
def test_a_ring_of_4_agrees_with_the_same_ring_typed_out(across):
    axes = {"r": np.linspace(2.8, 3.99, across), "e": np.linspace(0.03, 0.97, across)}
    ours = lattice(4, axes, start=START)
    typed = scanner.scan(typed_ring(4), axes, initial={f"x{i}": x for i, x in enumerate(START)})
    same = ((ours.regime == typed.regime) & (ours.period == typed.period)).values
    assert same.mean() > 0.96  # a chaotic transient may end on another attractor
    cycles = same & (ours.period.values > 0)
    assert np.quantile(np.abs(ours.spectrum - typed.spectrum).values[cycles], 0.9) < 1e-8
    chaos = same & np.isin(ours.regime, (CHAOTIC, HYPERCHAOTIC))
    assert np.median(np.abs(ours.lyapunov - typed.lyapunov).values[chaos]) < 0.005
    assert {FIXED, PERIODIC, CHAOTIC, HYPERCHAOTIC} <= set(np.unique(ours.regime))


def test_a_short_run_has_the_states_and_the_error_of_numpy():
    r, x, states = np.array([3.6, 3.7, 3.8, 3.9]), np.array(START), []
    for _ in range(16):
        states.append(x)
        x = 0.8 * (f := r * x * (1 - x)) + 0.1 * (np.roll(f, 1) + np.roll(f, -1))
    cube = lattice(4, start=START, r=r, transient=5, steps=10, snapshots=3, samples=4, trace=7)
    np.testing.assert_allclose(cube.snapshots[..., 0], states[13:], rtol=1e-10)
    np.testing.assert_allclose(cube.samples[:, 0], np.mean(states[12:], axis=1), rtol=1e-10)
    np.testing.assert_allclose(cube.trace[:, 0], np.mean(states[:7], axis=1), rtol=1e-10)
    assert cube.sync_error == pytest.approx(np.std(states[5:15], axis=1).mean())
    assert (cube.state_min.item(), cube.state_max.item()) == pytest.approx((np.min(states[5:15]), np.max(states[5:15])))
    assert np.isnan(cube.transverse)  # the nodes differ


def test_what_needs_more_exponents_is_nan_and_says_so():
    one, all_of_them = (lattice(4, {"r": [3.2, 4]}, parameters={"e": 0.05}, exponents=k) for k in (1, None))
    assert (one.regime.values.tolist(), all_of_them.regime[1]) == ([PERIODIC, CHAOTIC], HYPERCHAOTIC)
    np.testing.assert_array_equal([one.dimension, all_of_them.dimension], [[0, np.nan], [0, 4]])
    assert "1 of the 4 exponents" in one.dimension.comment
    assert lattice(17).sizes["exponent"] == 1


def test_any_map_takes_the_number_of_exponents():
    whole, cut = (scanner.scan("henon", {"a": [1, 1.4]}, exponents=k) for k in (None, 1))
    np.testing.assert_array_equal(cut.spectrum, whole.spectrum[:, :1])
    np.testing.assert_array_equal(cut.dimension, [0, np.nan])
    start = np.linspace(0.2, 0.7, 20)
    options = {"parameters": {"r": 2.8, "e": 0.2}, "initial": {f"x{i}": x for i, x in enumerate(start)}}
    large = scanner.scan(typed_ring(20), exponents=2, **options)
    assert (large.backend, large.regime) == ("native", FIXED)
    np.testing.assert_allclose(large.spectrum, np.log([0.8, 0.8 * (0.8 + 0.2 * waves(20)[0])]), atol=1e-8)
    with pytest.raises(scanner.InputError, match="has 2 state"):
        scanner.scan("henon", exponents=3)


def test_nodes_that_start_alike_are_nudged_apart_only_if_synchrony_repels():
    network = {"size": 5, "graph": "all", "spread": 0}
    free, held = (lattice(network, {"e": [0.1, 0.9]}, nudge=nudge, exponents=1) for nudge in (True, False))
    assert free.nudged.values.tolist() == [1, 0]
    assert (free.sync_error > 0.1).values.tolist() == [True, False]
    assert not held.sync_error.any()
    assert lattice(5, start=0.0, r=2.5).state_mean == pytest.approx(0.6)


def test_escapes_seasons_and_circles():
    assert lattice(5, {"r": [4, 4.5]}, samples=2).regime[1] == DIVERGED
    assert lattice(5, {"r": [2, 4]}, escape=0.9).regime.values.tolist() == [FIXED, DIVERGED]
    ring = {"size": 20, "graph": "ring"}
    forced = {"equations": {"x": "neighbours(x)/2 + sin(w*n)"}}
    options = {"initial": {"x": 1}, "network": ring}
    seasonal = scanner.scan(forced, parameters={"w": "2*pi/6"}, time={"name": "n", "period": 6}, **options)
    endless = scanner.scan(forced, parameters={"w": 1}, time="n", **options)
    assert (seasonal.period, endless.regime) == (6, QUASIPERIODIC)
    np.testing.assert_allclose([seasonal.lyapunov, endless.lyapunov], np.log(0.5), atol=1e-6)
    turning = {
        "equations": {"x": "x + w - K*sin(2*pi*x) + (neighbours(s)*c - neighbours(c)*s)/20"},
        "definitions": {"s": "sin(2*pi*x)", "c": "cos(2*pi*x)"},
        "wrap": {"x": 1},
    }
    cube = scanner.scan(
        turning,
        {"w": [0, 0.618]},
        parameters={"K": 0.01},
        initial={"x": 0.9},
        network=ring,
    )
    assert cube.regime.values.tolist() == [FIXED, QUASIPERIODIC]


def test_a_pattern_that_drifts_is_no_torus():
    tables = {"equations": {"x": "neighbours(x)/2 + x/2 + 1e-7", "y": "-y"}}
    cube = scanner.scan(tables, initial={"x": "node", "y": 1}, network={"size": 20, "graph": "line"})
    assert cube.regime == UNDECIDED


def test_a_cell_has_the_same_bits_in_any_company():
    axes = {"r": np.linspace(3.4, 4, 7), "e": np.linspace(0, 1, 5)}
    whole = lattice(20, axes, samples=3, steps=1000)
    alone = lattice(20, {"r": axes["r"][3:4], "e": axes["e"][1:2]}, samples=3, steps=1000, workers=1)
    assert_same_bytes(alone, whole.isel(r=[3], e=[1]))


@pytest.mark.slow
def test_the_shipped_planes_show_what_their_papers_found():
    plane = scanner.run("lattice", set={"a": [1.8, 2], "epsilon": [0.02, 0.125, 0.3]}, figures=False)
    assert plane.lyapunov.sel(a=1.8, epsilon=0.125) < 0.05  # the zigzag pattern has been selected
    assert (plane.lyapunov.sel(a=2) > 0.2)[[0, 2]].all()
    patches = scanner.run("metapopulation", set={"r": 4, "m": [0.44, 0.46, 0.8]}, figures=False)
    assert (patches.transverse < 0).values.tolist() == [False, True, True]  # 2·(1 - 10·m/9) < 1
