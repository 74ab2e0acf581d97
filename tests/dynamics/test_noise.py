"""Noisy orbits, against closed forms and NumPy."""

import jax
import numpy as np
import pytest
from helpers.noise_reference import noise
from helpers.simulated_gpu import simulated_gpus
from helpers.support import CHAOTIC, DIVERGED, UNDECIDED, assert_same_bytes

import scanner
from scanner.engine.compiling import background

CONTRACTING = 8
RICKER = {"equations": {"x": "x*exp(r*(1 - x) + s*xi)"}, "initial": {"x": 0.5}, "noise": {"xi": "normal"}}
PLANE = {"r": np.linspace(1.5, 3.4, 6), "s": np.linspace(0.05, 0.4, 4)}
MEASURES = {"m": "x", "spread": {"std": "x"}, "gone": {"first": "x < 0.05"}}


def ricker(axes=PLANE, **options):
    return scanner.scan(RICKER, axes, **{"measure": MEASURES} | options)


def test_a_linear_process_has_its_variance_and_its_exponent():
    a = np.array([0.3, -0.8, 1, 1.001, 2])
    tables = {"equations": {"x": "a*x + 2*xi"}, "noise": {"xi": "normal"}, "measure": {"square": "x^2"}}
    cube = scanner.scan(tables, {"a": a}, initial={"x": 0}, replicates=20)
    assert cube.regime[:, 0].values.tolist() == [CONTRACTING, CONTRACTING, UNDECIDED, UNDECIDED, DIVERGED]
    assert (scanner.is_regime(cube, "contracting").sum(), cube.period.any(), cube.regime.dims) == (
        40,
        False,
        ("a", "replicate"),
    )
    np.testing.assert_allclose(cube.lyapunov[:4, 0], np.log(np.abs(a[:4])), atol=1e-13)
    np.testing.assert_allclose(cube.square[:2].mean("replicate"), 4 / (1 - a[:2] ** 2), rtol=0.025)


def test_a_random_product_has_its_exponent_and_that_error():
    """The logarithm of a uniform number has the mean -1 and the deviation 1."""
    cube = scanner.scan({"equations": {"x": "2*u*x + 1"}}, initial={"x": 0}, noise={"u": "uniform"}, replicates=100)
    assert cube.lyapunov.mean() == pytest.approx(np.log(2) - 1, abs=4e-3)
    np.testing.assert_allclose([cube.lyapunov_error.mean(), cube.lyapunov.std()], 8000**-0.5, rtol=0.2)


def test_a_waiting_time_is_geometric():
    tables = {"equations": {"x": "u"}, "noise": {"u": "uniform"}, "measure": {"wait": {"first": "x < p"}}}
    cube = scanner.scan(tables, {"p": [0.05, 0.5]}, initial={"x": 1}, replicates=4000, transient=0, steps=300)
    np.testing.assert_allclose(cube.wait.mean("replicate"), [20, 2], rtol=0.06)
    for statistic, expected in (("chance", 1 - 0.95**10), ("chance-error", np.sqrt(0.401 * 0.599 / 4000))):
        line = scanner.plot(cube, "wait", statistic=statistic, within=10).axes[0].lines[0]
        assert line.get_ydata()[0] == pytest.approx(expected, rel=0.07)
    assert scanner.plot(cube, "wait", statistic="error").axes[0].lines[0].get_ydata()[1] == pytest.approx(
        (2 / 4000) ** 0.5, rel=0.1
    )


def test_a_short_run_is_numpys_with_the_same_numbers():
    cube = ricker({"r": [2.2]}, parameters={"s": 0.5}, seed=7, replicates=3, transient=10, steps=70, samples=5, trace=9)
    xi, x = noise("normal", 80, seed=7, replicate=2), [0.5]
    for number in xi:
        x.append(x[-1] * np.exp(2.2 * (1 - x[-1]) + 0.5 * number))
    x, cell = np.array(x), cube.isel(r=0, replicate=2)
    logs = np.log(np.abs((1 - 2.2 * x[:-1]) * x[1:] / x[:-1]))
    ours = [
        cell.lyapunov,
        cell.m,
        cell.spread,
        cell.state_max[0],
        cell.state_final[0],
        *cell.samples[:, 0],
        *cell.trace[:, 0],
    ]
    np.testing.assert_allclose(
        ours, [logs[10:].mean(), x[10:80].mean(), x[10:80].std(), x[10:80].max(), x[80], *x[76:], *x[:9]], rtol=1e-7
    )
    np.testing.assert_allclose(cell.trace_growth, logs[:9], rtol=1e-9)
    np.testing.assert_array_equal(cell.gone, np.argmax(x < 0.05) or np.nan)


def test_a_ricker_plane_agrees_with_a_numpy_loop_within_their_errors():
    cube, (r, s) = ricker(), np.meshgrid(*PLANE.values(), indexing="ij")
    chance, x, logs = np.random.default_rng(1), np.full(r.shape, 0.5), []
    for _ in range(33_000):
        growth = np.exp(r * (1 - x) + s * chance.normal(size=r.shape))
        logs.append(np.log(np.abs((1 - r * x) * growth)))
        x = x * growth
    batches = np.reshape(logs[1000:], (32, -1, *r.shape)).mean(axis=1)
    scores = (cube.lyapunov - batches.mean(axis=0)) / np.hypot(cube.lyapunov_error, batches.std(axis=0) / 32**0.5)
    assert np.abs(scores).max() < 4
    assert 0.4 < scores.std() < 1.6
    assert {CHAOTIC, CONTRACTING} <= set(np.unique(cube.regime)) <= {CHAOTIC, CONTRACTING, UNDECIDED}
    np.testing.assert_allclose(cube.m, 1, atol=0.02)  # the mean growth rate is zero


def test_only_the_seed_and_the_replicate_change_a_path_and_a_seed_compiles_nothing():
    options = {"steps": 500, "replicates": 3}
    whole, few = ricker(**options), ricker({"r": PLANE["r"][4:5], "s": PLANE["s"][:2]}, workers=1, **options)
    assert_same_bytes(few, whole.isel(r=[4], s=[0, 1]))
    assert_same_bytes(ricker(steps=500), whole.isel(replicate=0))
    compiled = set(background._futures)
    assert (ricker(seed=2**53 - 1, **options).lyapunov != whole.lyapunov).all()
    assert set(background._futures) == compiled
    assert (whole.lyapunov[..., 0] != whole.lyapunov[..., 1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [None, 2])
def test_the_ptx_gives_the_same_bits_and_xla_the_same_numbers(replicates):
    options = {"transient": 10, "steps": 120, "replicates": replicates, "samples": 2}
    options["measure"] = MEASURES | {"H": {"permutation_entropy": "x"}}
    ours = ricker(**options)
    with simulated_gpus(jax.devices("cpu")[1:2]):
        theirs = ricker(device="gpu", **options)
    assert (theirs.backend, theirs.device[:3]) == ("native", "gpu")
    assert_same_bytes(theirs, ours)
    np.testing.assert_allclose(ricker(backend="xla", **options).spread[:2], ours.spread[:2], rtol=1e-6)


@pytest.mark.slow
def test_three_states_a_season_and_two_noises():
    equations = {"x": "0.9*x + y*cos(pi*n) + a", "y": "0.5*y + z", "z": "0.01*z + b"}
    options = {"initial": dict.fromkeys("xyz", 0), "time": {"name": "n", "period": 2}, "trace": 6}
    cube = scanner.scan(
        {"equations": equations}, noise={"b": "uniform", "a": "normal"}, measure={"both": "a*b"}, **options
    )
    np.testing.assert_allclose(cube.spectrum, np.log([0.9, 0.5, 0.01]), atol=1e-3)
    a, b = noise("normal", 10_000), noise("uniform", 10_000, stream=1)
    assert (cube.trace[1, 0], cube.trace[1, 2], cube.both) == pytest.approx((a[0], b[0], (a * b)[2000:].mean()))


def test_a_population_that_is_cut_off_is_not_chaotic_and_one_that_underflows_says_so():
    cut = scanner.scan(RICKER | {"equations": {"x": "max(0, x*(3 - x + s*xi))"}}, parameters={"s": 1})
    assert (cut.regime, cut.lyapunov, cut.state_max) == (CONTRACTING, -np.inf, 0)
    lost = ricker({"r": [12], "s": [0.1]})
    assert (lost.regime, lost.undecided_reason) == (UNDECIDED, 1)


@pytest.mark.parametrize("style", ["keyword", "vectors"])
def test_a_python_map_takes_its_noise_as_keywords(style):
    def keyword(x, xi, r=2.0, s=0.1):
        return x * np.exp(r * (1 - x) + s * xi)

    def vectors(u, p, xi):
        return [u[0] * np.exp(p[0] * (1 - u[0]) + p[1] * xi)]

    own = (
        keyword
        if style == "keyword"
        else scanner.model(vectors, states=["x"], parameters=["r", "s"], noise={"xi": "normal"})
    )
    cube = scanner.scan(
        own, PLANE, initial={"x": 0.5}, measure=MEASURES, noise={"xi": "normal"} if style == "keyword" else None
    )
    assert_same_bytes(cube, ricker())
    assert_same_bytes(scanner.run(cube, "again.h5", figures=False), cube)


def test_the_nodes_of_a_network_draw_independently():
    tables = {"equations": {"x": "neighbours(x)/2 + xi"}, "noise": {"xi": "normal"}, "measure": {"square": "x^2"}}
    cube = scanner.scan(tables, initial={"x": 0}, network={"size": 50, "graph": "ring"}, replicates=2)
    variance = np.mean(1 / (1 - np.cos(2 * np.pi * np.arange(50) / 50) ** 2 / 4))
    np.testing.assert_allclose(cube.square, variance, rtol=0.01)
    np.testing.assert_allclose(cube.lyapunov, np.log(0.5), atol=1e-3)
    assert ((cube.regime == CONTRACTING).all(), cube.transverse.isnull().all(), cube.square[0] != cube.square[1]) == (
        True,
    ) * 3
