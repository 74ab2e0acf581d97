"""Starts, sweeps, measures, noise and `--explain` serve every kind of system."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from helpers.noise_reference import noise
from helpers.support import CHAOTIC, DIVERGED, FIXED, PERIODIC, assert_same_bytes, lattice, lattice_job

import scanner
from scanner.cube.stores import FileStore
from scanner.engine.sizing import tiles
from scanner.job.reading.reader import read_job
from scanner.job.traits import Traits

# A patch has the two stable states ±√(1 + …), and its neighbours pull it with the strength e.
BISTABLE = {"equations": {"x": "x + 0.2*(x - x^3 + h) + e*(neighbours(x) - x)"}, "parameters": {"e": 0.005, "h": 0}}
NOISY = {
    "equations": {"x": "x + 0.2*(x - x^3 + h) + s*xi"},
    "noise": {"xi": "normal"},
    "parameters": {"h": 0, "s": 0.02},
}
THREE, BOX, FOLD = {"size": 3, "graph": "all"}, {"box": {"x": [-1.5, 1.5]}, "count": 48}, 2 / 27**0.5


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda part: hasattr(part, "get_text")))


def test_each_node_is_drawn_from_the_box_and_each_pattern_is_an_attractor():
    cube = scanner.scan(BISTABLE, {"e": [0.002, 0.5]}, initial={"x": 1}, network=THREE, starts=BOX)
    assert cube.start_state.dims == ("start", "node", "state")
    x = np.stack([cube.start_state.values[..., 0]] * 2)
    for _ in range(3000):
        x += 0.2 * (x - x**3) + cube.e.values[:, None, None] * ((x.sum(axis=-1, keepdims=True) - x) / 2 - x)
    patterns = (x > 0) @ [1, 2, 4]
    assert cube.attractor_count.values.tolist() == [8, 2]
    for ours, theirs in zip(cube.start_attractor.values, patterns, strict=True):
        assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    np.testing.assert_allclose(cube.start_sync_error, x.std(axis=-1), atol=1e-9)
    np.testing.assert_allclose(cube.sync_share, np.isin(patterns, (0, 7)).mean(axis=1))
    line = scanner.plot(cube, "share", regime="synchronized").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), cube.sync_share)
    assert_same_bytes(
        scanner.scan(BISTABLE, {"e": [0.5]}, initial={"x": 1}, network=THREE, starts=BOX), cube.isel(e=[1])
    )


def test_the_phases_of_a_networks_cycle_are_one_attractor_and_bands_out_of_step_another():
    starts = {"box": {"x": [0.05, 0.95]}, "count": 24}
    cube = lattice({"size": 2, "graph": "all"}, {"r": [2.8, 3.2, 3.62, 3.95]}, parameters={"e": 1e-4}, starts=starts)
    assert cube.attractor_count.values.tolist() == [1, 2, 2, 1]
    assert cube.regime_share.sel(outcome="hyperchaotic").values.tolist() == [0, 0, 1, 1]


def test_noise_leaves_two_attractors_until_it_carries_orbits_between_them():
    cube = scanner.scan(NOISY, {"s": [1e-9, 0.02, 0.25]}, initial={"x": 1}, starts=BOX, replicates=2)
    assert cube.attractor_count.values.tolist() == [[2, 2], [2, 2], [1, 1]]
    assert np.array_equal(cube.start_attractor[0, 0] == 1, cube.start_state[:, 0] > 0)
    assert (cube.regime_share.sel(outcome="contracting")[:2] == 1).all()
    assert "share of starts: contracting" in texts(scanner.plot(cube, "share", regime="contracting"))


@pytest.mark.parametrize(
    "tables",
    [BISTABLE | {"network": THREE}, NOISY | {"parameters": {"s": 1e-3}, "orbit": {"replicates": 2}}],
    ids=["network", "noise"],
)
def test_a_hysteresis_loop_turns_at_the_folds(tables):
    cube = scanner.scan(tables, {"h": np.linspace(-0.6, 0.6, 13)}, initial={"x": 0.1}, sweep={})
    high = (cube.state_mean.isel(state=0) > 0).all([name for name in cube.dims if name == "replicate"])
    assert np.array_equal(high.sel(sweep=1), cube.h > FOLD)
    assert np.array_equal(high.sel(sweep=-1), cube.h > -FOLD)
    lines = {
        line.get_label(): line.get_ydata()[6]
        for line in scanner.plot(cube, "mean").axes[0].lines
        if len(line.get_xdata())
    }
    assert lines == pytest.approx({"swept up": -1, "swept down": 1}, abs=0.01)
    assert "swept down" in texts(scanner.plot(cube, "diagram"))


def test_a_networks_sweep_carries_every_node_and_the_season_and_resumes(monkeypatch):
    tables = {"equations": {"x": "a*neighbours(x) + 0.3*x + n"}, "time": {"name": "n", "period": 7}}
    options = {"initial": {"x": [1, 2, 4]}, "network": THREE, "sweep": {"direction": "up"}, "transient": 0, "steps": 5}

    def sweep(**more):
        return scanner.scan(tables, {"a": [0.1, 0.2, 0.3, 0.4]}, **options, **more)

    whole, x = sweep(), np.array([1.0, 2, 4])
    for step in range(20):
        x = 0.1 * (1 + step // 5) * (x.sum() - x) / 2 + 0.3 * x + step % 7
    np.testing.assert_allclose(whole.node_final[-1, :, 0], x)
    assert whole.final_step.values.tolist() == [5, 3, 1, 6]
    write, calls = FileStore.write, iter(range(9))

    def failing(self, cells, fields):
        write(self, cells, fields)
        if next(calls):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tiles, "TILE_SECONDS", 0)
        patch.setattr(tiles, "_FULL_VECTORS", 0)
        patch.setattr(FileStore, "write", failing)
        sweep(output="cube.h5")
    assert np.count_nonzero(scanner.load("cube.h5").regime) == 2
    assert_same_bytes(sweep(output="cube.h5"), whole)


def test_a_chaotic_transient_is_no_second_attractor():
    """Chaos leaks through a gap of width 0.0003 at its top, onto a sink, and so lasts about 3000 steps."""
    tables = {"equations": {"x": "where(x < 0, x/2 - 1, where(abs(x - 0.3) < 2.4e-4, -1, 3.9999*x*(1 - x)))"}}
    basins = scanner.scan(tables, {"x": np.linspace(0.01, 0.99, 400)})
    assert 2 < (basins.regime == CHAOTIC).sum() < 100
    assert (basins.attractor == 1).all()
    seeded = scanner.scan(tables, initial={"x": 0.4}, starts={"box": {"x": [0, 1]}, "count": 200})
    assert (seeded.attractor_count, seeded.regime_share.sel(outcome="fixed")) == (1, 1)


@pytest.mark.slow
def test_two_curves_that_all_but_touch_are_two_attractors():
    equations = {"x": "2.1*x*(1 - x - y - z)", "y": "3.871*y*(x - z)", "z": "6.277*y*z"}
    axes = {"x": np.linspace(0.00517, 0.635, 96), "y": np.linspace(0.00694, 0.867, 96)}
    cube = scanner.scan({"equations": equations}, axes, initial={"z": 0.05}, transient=100_000)
    bounded = cube.regime.values != DIVERGED
    pairs = np.unique([cube.attractor.values[bounded], cube.state_max.values[bounded][:, 2].round(2)], axis=1)
    assert (len(pairs.T), set(pairs[0]), set(pairs[1])) == (2, {1, 2}, {0.08, 0.11})


def test_nodes_that_share_a_noise_get_the_numbers_of_a_lone_map_and_synchronise():
    tables = {"equations": {"x": "0.4*x + 0.2*neighbours(x) + xi"}, "noise": {"xi": {"kind": "normal", "shared": True}}}
    cube = scanner.scan(tables, initial={"x": [1, 2, 3]}, network=THREE, trace=2)
    assert cube.trace[1, 0] == pytest.approx(1.2 + noise("normal", 1)[0])
    assert (cube.sync_error < 1e-12, cube.noise) == (True, "xi is normal and shared")
    np.testing.assert_allclose([cube.lyapunov, cube.transverse], np.log([0.6, 0.3]), atol=1e-6)
    assert read_job(cube).shared_noise == {"xi"}


@pytest.mark.slow
def test_an_array_state_has_the_noise_and_the_measures_of_the_typed_network():
    def ring(x, xi=0.0, eta=0.0):
        return 0.3 * x + 0.2 * (np.roll(x, 1) + np.roll(x, -1)) + xi + 0.5 * eta

    options = {"initial": {"x": np.arange(5.0)}, "steps": 500, "replicates": 2, "domain": {"x": [-3, 9]}}
    options["noise"] = {"xi": "normal", "eta": {"kind": "uniform", "shared": True}}
    options["measure"] = {"square": "x^2", "own": "xi*eta", "swing": {"std": "x"}, "low": {"first": "x < 0"}}
    typed = scanner.scan(
        {"equations": {"x": "0.3*x + 0.4*neighbours(x) + xi + 0.5*eta"}},
        network={"size": 5, "graph": "ring"},
        **options,
    )
    arrays = scanner.scan(ring, **options)
    for name in (*options["measure"], "left_domain", "sync_error", "state_final"):
        np.testing.assert_allclose(arrays[name], typed[name], rtol=1e-9)
    assert typed.low.notnull().all() and typed.left_domain.notnull().all()


@pytest.mark.slow
def test_no_option_but_the_exponents_changes_how_a_large_map_is_followed():
    equations = {"x0": "x0 + 0.2*(x0 - x0^3) + s"} | {f"x{i}": f"x{i - 1}/2" for i in range(1, 10)}
    tables = {"equations": equations, "initial": dict.fromkeys(equations, 0.5), "orbit": {"exponents": 1}}
    axes = {"s": [0, 0.01], "x0": [-1, 0.5, 1]}
    plain = scanner.scan(tables, axes)
    assert plain.attractor.values.tolist() == [[1, 2, 2]] * 2
    more = {"measure": {"m": "x0*x1"}}, {"starts": {"box": {"x0": [-2, 2]}}}
    for options in more:
        assert Traits.LARGE in read_job(tables | options | {"axes": axes}).traits
        assert_same_bytes(
            plain[["spectrum", "lyapunov_error"]],
            (cube := scanner.scan(tables, axes, **options))[["spectrum", "lyapunov_error"]],
        )
    assert (cube.attractor_count == 2).all()
    np.testing.assert_allclose(scanner.scan(tables, axes, **more[0]).m[0], 0.5)


@pytest.mark.parametrize(
    ("job", "last"),
    [
        (lattice_job(parameters={"r": 3.2, "e": 0.2}), "periodic, period 2"),
        (lattice_job(parameters={"r": 4.5, "e": 0.2}), "diverged"),
        (NOISY | {"initial": {"x": 1}}, "contracting"),
    ],
)
def test_any_orbit_is_explained(job, last, scanner):
    Path("job.toml").write_text(tomli_w.dumps(job))
    found = json.loads(scanner("orbit", "job.toml", "--explain", "--json", "--no-figures")[1])
    assert found["explanation"][-1]["finding"].startswith(last)
    assert last.startswith(found["regime"])


def test_one_exponent_cannot_show_hyperchaos_and_says_so(scanner):
    for name, count in (("one", 1), ("all", 4)):
        lattice(4, {"r": [2.8, 3.2, 4]}, parameters={"e": 0.05}, exponents=count, output=f"{name}.h5")
        assert ("hyperchaos was not sought" in scanner("info", f"{name}.h5")[1]) == (count == 1)
    found = json.loads(scanner("compare", "one.h5", "all.h5", "--json", "--no-figures")[1])
    assert (found["same_regime"], found["fields"]["sync_error"]["largest_difference"] < 1e-9) == (1, True)
    assert found["fields"]["dimension"]["same"] == pytest.approx(2 / 3)


def test_a_figure_of_regimes_says_so_too():
    one, both = (scanner.scan("henon", {"a": [0.2, 1, 1.4]}, exponents=count) for count in (1, 2))
    assert one.regime.values.tolist() == [FIXED, PERIODIC, CHAOTIC]
    assert ["hyperchaos was not sought" in texts(scanner.plot(cube, "regime")) for cube in (one, both)] == [True, False]
    assert "hyperchaos" not in texts(scanner.plot(scanner.scan("logistic", {"r": [3, 4]}), "regime"))


def test_the_censored_mean_counts_the_runs_in_which_the_event_never_came():
    tables = {"equations": {"x": "u"}, "noise": {"u": "uniform"}, "measure": {"wait": {"first": "x < p"}}}
    cube = scanner.scan(tables, {"p": [0, 1e-3, 0.05]}, initial={"x": 1}, replicates=4000, transient=0, steps=300)
    for within in (None, 100):
        line = scanner.plot(cube, "wait", statistic="censored", within=within).axes[0].lines[0]
        np.testing.assert_allclose(line.get_ydata(), [np.nan, 1000, 20], rtol=0.12)


def test_a_noisy_sweep_lets_a_lost_species_invade_again(monkeypatch):
    equations = {"x": "2*x*(1 - x)*exp(-y + 1e-6*xi)", "y": "c*x*y"}
    tables = {"equations": equations, "noise": {"xi": "normal"}, "initial": {"x": 0.4, "y": 0.1}}
    axes, sweep = {"c": [1, 1.5, 2.5, 3]}, {"direction": "both"}
    cube = scanner.scan(tables, axes, sweep=sweep)
    for direction in cube.state_mean.sel(state="y").transpose("sweep", "c"):
        np.testing.assert_allclose(direction, np.maximum(np.log(2 * (1 - 1 / np.maximum(cube.c, 2))), 0), atol=1e-5)
    monkeypatch.setattr(tiles.TileSize, "__call__", lambda _: 1)
    assert_same_bytes(cube, scanner.scan(tables, axes, sweep=sweep))


@pytest.mark.parametrize("function", [lambda x: np.sum(x), lambda x: np.max(x), lambda x: x * np.roll(x, 1)])
def test_a_measure_that_joins_the_nodes_of_an_array_is_refused(function):
    def patches(x):
        return 0.5 * (x + np.array([1, 2, 6]))

    with pytest.raises(scanner.InputError, match="a measure is of one node"):
        scanner.scan(patches, initial={"x": np.ones(3)}, measure={"m": function})
    assert read_job({"model": patches, "initial": {"x": np.ones(3)}, "measure": {"m": lambda x: x**2}}).measures


def test_compare_aligns_the_last_states_and_skips_what_is_not_shared():
    few, many = (scanner.scan("logistic", {"r": [3.2, 3.9]}, samples=count) for count in (5, 8))
    assert scanner.compare(few, many)["fields"]["samples"]["largest_difference"] < 1e-12
    other = scanner.scan({"equations": {"n": "r*n*(1 - n/1000)"}}, {"r": [3.2, 3.9]}, initial={"n": 300})
    assert not {"state_mean", "state_final"} & scanner.compare(few, other)["fields"].keys()


def test_a_cube_loses_its_exits_with_its_domain(tmp_path):
    axes, path = {"r": [2.5, 3.9]}, tmp_path / "cube.h5"
    scanner.scan("logistic", axes, domain={"x": [0, 0.9]}, output=path).close()
    assert "left_domain" not in scanner.scan("logistic", axes, output=path)


def test_a_run_that_diverged_has_no_time_of_observation():
    tables = {"equations": {"x": "a*x + xi"}, "noise": {"xi": "normal"}, "measure": {"low": {"first": "x < -3"}}}
    cube = scanner.scan(tables, {"a": [0.5, 1.5]}, initial={"x": 0}, replicates=16)
    shown = scanner.plot(cube, "measure", statistic="censored").axes[0].lines[0].get_ydata()
    assert 0 < cube.low[1].count() < 16
    np.testing.assert_allclose(shown, [cube.low[0].mean(), np.nan])
