"""Equal nodes, absent populations and phases, against starts beside them and against NumPy."""

import warnings

import numpy as np
import pytest
from helpers.support import CHAOTIC, DIVERGED, FIXED, HYPERCHAOTIC, QUASIPERIODIC, UNDECIDED, lattice

import scanner

PATCHES = {"definitions": {"f": "x*exp(r*(1 - x))"}, "equations": {"x": "(1 - m)*f + m*neighbours(f)"}}


def uncoupled(equations, start, axes=None, **options):
    with warnings.catch_warnings(action="ignore"):
        network = {"size": 3, "graph": "all", "spread": 0}
        return [
            scanner.scan({"equations": equations}, axes, initial=start, **options, **x)
            for x in ({}, {"network": network})
        ]


def test_nodes_that_send_nothing_take_every_step():
    assert [cube.state_final.item() for cube in uncoupled({"x": "x + 1"}, {"x": 1}, extra=0)] == [10_001] * 2


def test_clusters_that_repel_give_what_a_start_beside_them_gives():
    axes, start = {"r": np.linspace(2.7, 3.8, 12), "m": np.linspace(0.01, 0.3, 12)}, np.repeat([0.7, 0.0], 5)
    exact, *beside = (
        scanner.scan(
            PATCHES,
            axes,
            initial={"x": start + size * np.random.default_rng(seed).random(10)},
            network={"size": 10, "graph": "all"},
        )
        for seed, size in enumerate((0, 1e-9, 1e-9, 1e-9))
    )
    agreed = (beside[0].regime == beside[1].regime) & (beside[0].regime == beside[2].regime)
    # Where the last digits of the start decide, three starts may agree by chance.
    assert ((exact.regime != beside[0].regime) & agreed).sum() <= (~agreed).sum() < 8
    assert 5 < exact.nudged.sum() < 40


def test_without_nudges_the_regime_and_the_dimension_are_those_of_the_synchronous_orbit():
    cube = lattice({"size": 5, "graph": "all", "spread": 0}, parameters={"e": 0.1}, nudge=False)
    assert (cube.regime, cube.dimension, cube.sync_error) == (CHAOTIC, 1, 0)
    np.testing.assert_allclose(cube.spectrum, np.log([2, *[2 * (1 - 0.1 * 5 / 4)] * 4]), atol=5e-3)
    assert lattice({"size": 5, "graph": "all", "spread": 0}, parameters={"e": 0.1}).regime == HYPERCHAOTIC


def test_an_orbit_that_creeps_at_a_bifurcation_reaches_the_fixed_point():
    for cube in uncoupled({"x": "x*exp(r - x)"}, {}, {"r": [0, 2], "x": [0.3, 2.0004, 2.003]}):
        assert (cube.period == 1).all()
        assert not cube.state_max.sel(r=0).any()


def test_whole_numbers_are_never_nudged():
    tables = {"equations": {"x": "where(neighbours(x) == 0.5, 1, 0)"}, "initial": {"x": [1, 0, 0, 0, 0, 0]}}
    cube = scanner.scan(tables, network={"size": 6, "graph": "ring"}, snapshots=2)
    assert (cube.nudged, cube.period, set(np.unique(cube.snapshots))) == (0, 2, {0, 1})


def test_a_population_that_a_branch_cuts_off_stays_extinct_though_a_small_one_would_grow():
    for cube in uncoupled({"x": "max(0, 2.5*x*(1 - x))"}, {}, {"x": [0.3, 1.5]}):
        assert (cube.regime.values.tolist(), cube.nudged.any()) == ([FIXED, FIXED], False)
        np.testing.assert_allclose([cube.state_max[:, 0], cube.lyapunov], [[0.6, 0], [np.log(0.5), -np.inf]])


def test_a_low_equilibrium_has_not_died_out_and_slow_growth_is_an_escape():
    equations = {"x": "4*x*(1 - x)", "y": "a*y/(1 + b*y)"}
    for cube in uncoupled(equations, {"x": 0.3, "y": 1}, {"a": [0.999, 1.5, 1.0005], "b": [0, 1e8]}, exponents=1):
        assert cube.regime.values.tolist() == [[CHAOTIC, CHAOTIC], [DIVERGED, CHAOTIC], [DIVERGED, CHAOTIC]]
        np.testing.assert_allclose(cube.state_max[:2, 1, 1], [0, 5e-9])
        assert cube.state_max[0, 0, 1] == 0


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_the_error_of_synchrony_of_phases_is_that_of_their_differences(backend):
    tables = {"equations": {"x": "x + w + 0*neighbours(x)"}, "wrap": {"x": "2*pi"}}
    offsets, network = np.array([0, 0.1, -0.2, 0.05]), {"size": 4, "graph": "ring"}
    cube = scanner.scan(tables, {"w": [0, 1]}, initial={"x": offsets}, network=network, backend=backend, extra=0)
    np.testing.assert_allclose(cube.sync_error, offsets.std())


@pytest.mark.slow
def test_the_shipped_lattice_is_not_chaotic_where_its_transient_has_ended():
    cube = scanner.run("lattice", set={"a": 1.8, "epsilon": 0.1}, figures=False)
    assert (cube.regime.item() in (QUASIPERIODIC, UNDECIDED), abs(cube.lyapunov) < 1e-3) == (True, True)


def test_chaos_that_ends_on_a_circle_late_in_the_window_is_no_chaos():
    equations = {
        "x": "(4 - 1.5*(y > 0.5))*x*(1 - x)",
        "y": "y*(1 + g*(1 - y))",
        "z": "mod(z + 0.618034 + 0.01*sin(2*pi*z), 1)",
    }
    ends = np.array([7500, 8500, 9300])
    for cube in uncoupled(equations, {"x": 0.3, "y": 1e-100, "z": 0}, {"g": np.expm1(np.log(1e100) / ends)}):
        assert (cube.regime == QUASIPERIODIC).all()
