"""Measures, against closed forms and their definitions in NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import assert_same_bytes, lattice

import scanner
from scanner.dynamics.measures.indicators import indicator_of, zero_one
from scanner.job.tables.measures import Measure

R = np.array([2.8, 3.2, 3.5, 3.83, 4, 4.5])
MEASURES = {
    "spread": {"std": "x"},
    "harvest": "price*x",
    "square": "x^2",
    "growth": "log(x(n+1)/x)",
    "least": {"min": "r*x"},
    "most": {"max": "-x"},
    "spikes": {"peaks": "x"},
    "flat": {"peaks": "min(x, 0.6)"},
    "gone": {"first": "x < 0.01"},
    "at_once": {"first": "x > 0 and x < 1"},
    "K": {"zero_one": "x"},
    "H": {"permutation_entropy": "x"},
    "E": {"spectral_entropy": "x"},
}


def logistic(r=R, **options):
    return scanner.scan("logistic", {"r": r}, initial={"x": 0.3}, parameters={"price": 2}, measure=MEASURES, **options)


def orbit(r, steps):
    x = [0.3]
    for _ in range(steps):
        x.append(r * x[-1] * (1 - x[-1]))
    return np.array(x)


@pytest.fixture(scope="module")
def cube():
    return logistic()


def test_on_a_cycle_they_are_exact(cube):
    r, two = 3.2, cube.sel(r=3.2)
    middle, half = (r + 1) / (2 * r), np.sqrt((r + 1) * (r - 3)) / (2 * r)
    ours = [two.harvest, two.square, two.spread, two.least, two.most]
    np.testing.assert_allclose(
        ours, [2 * middle, middle**2 + half**2, half, r * (middle - half), half - middle], rtol=1e-13
    )
    np.testing.assert_allclose(cube.growth[:4], 0, atol=1e-14)
    assert (cube.spread[0], cube.K[0], cube.H[0], cube.E[0]) == (0, 0, 0, 0)
    np.testing.assert_array_equal([cube.spikes, cube.flat], [[0, 1, 2, 1, np.nan, np.nan]] * 2)


def test_the_logistic_map_at_4(cube):
    cell, patterns = cube.sel(r=4), np.array([5, 1, 2, 3, 4]) / 15  # it never falls twice in a row
    assert (cell.square, cell.spread) == pytest.approx((3 / 8, 8**-0.5), abs=0.01)
    assert cell.harvest == pytest.approx(2 * cell.state_mean.item(), rel=1e-14)
    assert cell.least == 4 * cell.state_min[0]
    assert pytest.approx(-(patterns * np.log(patterns)).sum() / np.log(6), abs=0.01) == cell.H
    assert pytest.approx(1 - (1 - np.euler_gamma) / np.log(4000), abs=0.005) == cell.E  # as white noise
    assert (cell.K > 0.99, (np.abs(cube.K[:4]) < 0.05).all()) == (True, True)
    np.testing.assert_allclose(cube.H[1:4], np.log([2, 4, 3]) / np.log(6), atol=1e-6)


def test_a_first_time_counts_from_the_start_and_outlasts_an_escape(cube):
    np.testing.assert_array_equal(cube.gone, [*[np.nan] * 4, cube.gone[4], np.argmax(orbit(4.5, 11) < 0.01)])
    assert not cube.at_once.any()
    assert cube.isel(r=5)[["harvest", "spread", "K"]].isnull().to_array().all()
    counting = {"equations": {"x": "x + 1"}, "initial": {"x": 0}, "measure": {"then": {"first": "x >= last"}}}
    np.testing.assert_array_equal(scanner.scan(counting, {"last": [7, 8]}, transient=2, steps=5).then, [7, np.nan])


def test_they_are_over_the_measured_steps():
    cell, x = logistic([3.6], transient=7, steps=100, samples=3).isel(r=0), orbit(3.6, 107)[7:107]
    np.testing.assert_allclose([cell.square, cell.spread, cell.most], [np.mean(x**2), x.std(), -x.min()], rtol=1e-6)


def test_measures_change_no_other_field(cube):
    plain = scanner.scan("logistic", {"r": R}, initial={"x": 0.3})
    assert_same_bytes(plain, cube.drop_vars(MEASURES))
    assert cube.harvest.long_name == "mean of price*x"


def test_the_0_1_test_is_that_of_its_definition():
    def by_definition(x, c):
        steps, lags = np.arange(len(x)), np.arange(1, len(x) // 10 + 1)
        walk = np.cumsum(x * np.exp(1j * c * steps))
        mean_square = np.array([np.mean(np.abs(walk[n:] - walk[:-n]) ** 2) for n in lags])
        return np.corrcoef(lags, mean_square - x.mean() ** 2 * (1 - np.cos(lags * c)) / (1 - np.cos(c)))[0, 1]

    for x in (orbit(3.55, 2999)[1000:], orbit(3.6, 2999)[1000:], orbit(3.97, 1999), np.sin(np.arange(2000) * 1.1)):
        expected = np.median([by_definition(x, c) for c in np.linspace(0.63, 2.51, 60)])
        assert zero_one(x[None])[0] == pytest.approx(expected, abs=0.05)


def test_patterns_of_other_orders_and_delays():
    x = np.random.default_rng(0).random((1, 500))
    windows = np.lib.stride_tricks.sliding_window_view(x[0], 7)[:, ::2]
    shares = np.unique(np.argsort(windows), axis=0, return_counts=True)[1] / len(windows)
    found = indicator_of(Measure("H", "permutation_entropy", None, order=4, delay=2), x)
    assert found == pytest.approx(-(shares * np.log(shares)).sum() / np.log(24))


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
@pytest.mark.parametrize("noise", ["", pytest.param(" - 0.01*u*x", marks=pytest.mark.slow)])
def test_patterns_are_counted_as_in_the_series_itself(backend, noise):
    shapes = {"three": (3, 1), "four": (4, 2), "five": (5, 1), "six": (6, 1), "far": (2, 17)}
    measure = {name: {"permutation_entropy": "x", "order": n, "delay": lag} for name, (n, lag) in shapes.items()}
    tables = {"equations": {"x": "r*x*(1 - x)" + noise}, "noise": {"u": "uniform"} if noise else {}}
    options = {"initial": {"x": 0.3}, "steps": 2508, "extra": 0, "trace": 4508, "backend": backend}
    cube = scanner.scan(tables, {"r": [3.2, 3.5, 3.84, 3.9, 4.5]}, measure=measure, **options)
    for name, (order, delay) in shapes.items():
        expected = []
        for series in cube.trace.values[:4, 2000:, 0].round(7 + 5 * bool(noise)):
            windows = np.lib.stride_tricks.sliding_window_view(series, (order - 1) * delay + 1)[:, ::delay]
            shares = np.unique(np.argsort(windows, kind="stable"), axis=0, return_counts=True)[1] / len(windows)
            expected.append(-(shares * np.log(shares)).sum() / np.log(np.arange(1, order + 1)).sum())
        np.testing.assert_allclose(cube[name], [*expected, np.nan], atol=1e-12)


def test_a_measure_may_be_a_function_and_the_cube_keeps_its_formula():
    functions = {
        "named": lambda y, a: a * np.sqrt(y * y) if y > 0 else 0,
        "vectors": {"max": lambda u, p: p[1] * jnp.sum(u)},
        "out": {"first": lambda x: x < -1},
    }
    typed = {"named": "where(y > 0, a*sqrt(y*y), 0)", "vectors": {"max": "b*(x + y)"}, "out": {"first": "x < -1"}}
    ours, theirs = (scanner.scan("henon", {"a": [1, 1.4]}, measure=own) for own in (functions, typed))
    for name in typed:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-13)
    assert_same_bytes(scanner.run(ours, "again.h5", figures=False), ours)
    with pytest.raises(scanner.InputError, match="'z' is no state"):
        scanner.scan("henon", measure={"m": lambda z: z})


@pytest.mark.slow
def test_with_underflow_seasons_flows_sweeps_starts_and_control():
    ricker = {
        "equations": {"x": "x*exp(r*(1 - x))"},
        "initial": {"x": 0.5},
        "measure": {"m": "r*x", "top": {"max": "x"}},
    }
    deep = scanner.scan(ricker, {"r": [3, 10]}, steps=100_000)
    np.testing.assert_allclose([deep.m, deep.top], [deep.r * deep.state_mean[:, 0], deep.state_max[:, 0]], rtol=0.02)
    flow = {
        "flow": {"x": "-x + cos(t)"},
        "scheme": {"method": "rk4", "step": "pi/8", "substeps": 8},
        "initial": {"x": 0},
    }
    cell = scanner.scan(
        flow, time={"name": "t", "period": "2*pi"}, parameters={"p": 4}, measure={"power": "p*x*cos(t)"}
    )
    assert cell.power == pytest.approx(1, abs=1e-6)  # x = (cos t + sin t)/2
    for more in (
        {"sweep": {}},
        {"starts": {"box": {"x": [0.1, 1]}, "count": 2}},
        {"control": {"method": "hybrid", "theta": 0.3}},
    ):
        line = scanner.scan(ricker | more, {"r": [1.5, 2.2]})
        np.testing.assert_allclose(line.m / line.r, 1)


def test_on_a_network_they_are_of_the_mean_over_the_nodes():
    own = {name: MEASURES[name] for name in ("spread", "square", "spikes", "H", "at_once")}
    own |= {"all_high": {"first": "x > 0.7"}, "bond": "x*neighbours(x)"}
    cube = lattice({"size": 20, "graph": "all"}, {"r": [3.2, 4]}, parameters={"e": 0.9}, measure=own)
    half = np.sqrt(4.2 * 0.2) / 6.4
    np.testing.assert_allclose(
        [cube.spread[0], cube.square[0], cube.bond[0]], [half, *[(4.2 / 6.4) ** 2 + half**2] * 2]
    )
    np.testing.assert_allclose([cube.spread[1], cube.square[1], cube.H[1]], [8**-0.5, 3 / 8, 0.831], atol=0.01)
    np.testing.assert_array_equal([cube.spikes, cube.at_once, cube.all_high], [[1, np.nan], [0, 0], [2, 1]])
