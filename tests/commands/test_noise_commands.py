"""Noise and measures in jobs, cubes, figures, analyses, reports and the explorer."""

import json
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import assert_same_bytes

import scanner
from scanner.explorer.pictures import plane_picture
from scanner.explorer.requests import Viewport
from scanner.explorer.sources import Live
from scanner.job.reading.reader import read_job

JOB = {
    "equations": {"x": "x*exp(r*(1 - x) + s*xi)"},
    "noise": {"xi": "normal"},
    "initial": {"x": 0.5},
    "axes": {"r": {"from": 1.5, "to": 3.4, "n": 6}, "s": [0.05, 0.2, 0.4]},
    "orbit": {"steps": 500, "replicates": 4},
    "measure": {"m": "x", "spread": {"std": "x"}, "gone": {"first": "x < 0.05"}},
}
LINEAR = {
    "equations": {"x": "0.5*x + 0.2*y + 2*xi + 1", "y": "-0.6*y + 6*u"},
    "noise": {"xi": "normal", "u": "uniform"},
    "initial": {"x": 3, "y": 2},
}


def test_a_measure_is_a_field_like_any_other(scanner):
    from scanner import plot, run

    cube = run(JOB, "cube.h5", figures=False)
    assert "spread: standard deviation of x" in (told := scanner("info", "cube.h5")[1])
    assert "contracting" in told
    assert {"replicate", "m", "spread", "gone"} <= set(scanner("export", "cube.h5")[1].splitlines()[0].split(","))
    assert scanner("plot", "cube.h5", "--kind", "spread", "--facet", "s")[1].strip() == "cube_spread_by_s.png"
    for options, expected in (({}, cube.m.mean("replicate")), ({"statistic": "max"}, cube.m.max("replicate"))):
        np.testing.assert_allclose(
            plot(cube, "m", at={"s": 0.2}, **options).axes[0].lines[0].get_ydata(), expected[:, 1]
        )
    one = plot(cube, measure="m", at={"s": 0.2, "replicate": 3}).axes[0].lines[0]
    np.testing.assert_array_equal(one.get_ydata(), cube.m[:, 1, 3])
    assert "Did you mean 'spread'" in scanner("plot", "cube.h5", "--kind", "spraed")[2]
    assert "is none" in scanner("plot", "cube.h5", "--kind", "m", "--statistic", "chance")[2]
    with h5py.File("cube.h5", "r+") as file:
        file["spread"][0, 0, 0] = 1
    assert "spread is not as its scan left it" in scanner("info", "cube.h5")[2]


@pytest.mark.slow
def test_every_figure_of_a_plane_takes_replicates():
    cube = scanner.run(JOB, "cube.h5")
    assert {path.stem[5:] for path in Path().glob("*.png")} == {
        "lyapunov",
        "regime",
        "m",
        "spread",
        "gone",
        "gone_chance",
    }
    at, line = {"s": 0.2}, cube.sel(s=0.2)

    def drawn(kind, **options):
        return scanner.plot(cube, kind, **options).axes[0]

    def heights(kind):
        return max((curve.get_ydata() for curve in drawn(kind, at=at).lines), key=len)

    def legend(kind):
        figure = scanner.plot(cube, kind)
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        return " ".join(text.get_text() for one in legends for text in one.texts)

    np.testing.assert_allclose(heights("mean"), line.state_mean.sel(state="x").mean("replicate"))
    np.testing.assert_allclose(heights("spectrum"), line.lyapunov.mean("replicate"))
    # The Ricker map has a sink at r = 1.5 and chaos at r = 3.4, and it cannot reach zero.
    for kind in ("period", "shares", "orbits"):
        assert "contracting" in legend(kind) and "chaotic" in legend(kind), kind
    assert "persist" in legend("survival") and "dies" not in legend("survival")
    assert drawn("diagram", at=at).get_ylim()[1] >= 0.9 * line.state_max.max()
    for kind, shown in (("stack", cube.state_max), ("surface", cube.lyapunov.mean("replicate"))):
        assert drawn(kind).get_zlim()[1] == pytest.approx(float(shown.max()), rel=0.25), kind
    assert sum(ax.has_data() for ax in scanner.plot(cube, "portraits", at=at).axes) == cube.sizes["r"]
    traced = scanner.run(JOB, "traced.h5", figures=False, set=["orbit.trace=2501"]).trace.sel(s=0.2, state="x")
    steps, series = drawn("series", at=at | {"r": 1.5, "replicate": 2}).lines[0].get_data()
    np.testing.assert_array_equal(series, traced.sel(r=1.5, replicate=2).values[np.asarray(steps, int)])
    assert "noise at its mean" in scanner.plot(cube, "lyapunov", curves=True).axes[0].get_title()
    assert scanner.compare(cube, cube, output="same.png")["same_regime"] == 1


def test_a_resumed_scan_has_the_same_bits_and_another_measure_or_seed_is_another_job():
    whole = scanner.run(JOB, "cube.h5", figures=False).load()
    with h5py.File(Path("cube.h5").rename("cube.h5.partial"), "r+") as file:
        file["regime"][2:5, 1:, 1:3], file["gone"][2:5, 1:, 1:3] = 0, np.nan
    assert_same_bytes(scanner.run(JOB, "cube.h5", figures=False, set=["orbit.seed=0"]), whole)
    for job, settings in (
        (JOB, ["orbit.seed=1"]),
        (JOB | {"measure": JOB["measure"] | {"m": "2*x"}}, []),
        (JOB | {"noise": {"xi": "uniform"}}, []),
    ):
        with pytest.raises(scanner.InputError, match="another job"):
            scanner.run(job, "cube.h5", set=settings)


def test_the_stationary_covariance_solves_its_equation_and_its_ellipse_holds_the_orbit():
    found = scanner.analyze(LINEAR)
    (point,), yy = found["fixed_points"], 3 / (1 - 0.36)
    xy = -0.12 * yy / 1.3
    np.testing.assert_allclose(point["covariance"], [[(4 + 0.04 * yy + 0.2 * xy) / 0.75, xy], [xy, yy]])
    assert (point["state"]["y"], found["parameters"]) == (pytest.approx(3 / 1.6), {})
    assert "noise at the mean: xi = 0, u = 0.5" in found["notes"][0]
    cube = scanner.scan(LINEAR | {"noise": {"xi": "normal", "u": "normal"}}, samples=8000)
    ellipse = scanner.plot(cube, "portrait").axes[0].lines[-1].get_path()
    assert ellipse.contains_points(cube.samples.values).mean() == pytest.approx(0.95, abs=0.01)


def test_theory_and_control_take_the_noise_at_its_mean(scanner):
    flips = json.loads(scanner("analyze", "harvest", "--set", "h=0", "--json")[1])["bifurcations"]
    assert [one["parameters"]["r"] for one in flips if one["kind"] == "flip"] == [pytest.approx(2)]
    assert (
        "noise at the mean"
        in scanner("control", "harvest", "--set", "r=3", "--set", "h=0", "--method", "hybrid", "--no-figures")[1]
    )


@pytest.mark.slow
def test_formulas_have_the_noise_at_its_mean():
    job = {
        "equations": {"x": "2*u*r*x*(1 - x)"},
        "noise": {"u": "uniform"},
        "parameters": {"r": 2},
        "initial": {"x": 0.3},
    }
    assert scanner.analyze(job, symbolic=True)["symbolic"]["fixed_points"][-1]["state"] == {"x": "(r - 1)/r"}


def test_a_cube_without_noise_keeps_its_regimes():
    cube = scanner.scan("logistic", {"r": [3.2]}, starts={"box": {"x": [0, 1]}, "count": 1})
    assert (cube.sizes["outcome"], cube.regime.flag_values.tolist()) == (7, list(range(8)))


def test_the_explorer_shows_measures():
    source = Live(read_job(JOB), "cpu")
    assert ("spread" in source.details()["fields"], "xi" in source.values) == (True, False)
    sides = {"x": {"name": "r", "low": 1.5, "high": 3}, "y": {"name": "s", "low": 0, "high": 0.3}}
    for equations in (None, "x' = x*exp(r*(1 - x)) + s*x*xi"):
        cube = source.plane(Viewport(**sides, equations=equations), 4, ("spread",), threading.Event())
        picture = plane_picture(cube, "spread")
        assert (picture["bar"]["name"], "spread" in picture["cells"]) == ("spread: standard deviation of x", True)


@pytest.mark.slow
def test_a_report_has_noise_and_measures():
    page = scanner.report(JOB | {"parameters": {"r": 1.8}}, "report")["html"].read_text(encoding="utf-8")
    assert all(words in page for words in ("Under noise", "Measures", "stationary covariance", "Threefry"))
    assert "could not be worked out" not in page
    assert read_job("report/measure1.toml").noise == JOB["noise"]


@pytest.mark.slow
def test_the_shipped_jobs():
    cube = scanner.run("harvest", set={"r": [1, 1.5], "h": [0.3, 0.5, 0.9]}, figures=False)
    # The mean growth rate is zero where the population persists.
    expected = cube.h / (1 - cube.h) * np.maximum(1 + np.log(1 - cube.h) / cube.r, 0)
    np.testing.assert_allclose(cube["yield"], expected.T, atol=0.01)
    risk = scanner.run("extinction", set={"r": [1, 1.1], "h": [0.1, 0.9]}).gone.notnull().mean("replicate")
    assert risk.values.tolist() == [[0, 1]] * 2


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"noise": {"xi": "poisson"}}, '"normal" or "uniform"'),
        ({"noise": {"xi": "normal", "eta": "normal"}}, "does not use 'eta'"),
        ({"parameters": {"xi": 0}}, "takes none"),
        ({"initial": {"x": "1 + xi"}}, "cannot depend on noise"),
        ({"noise": {}, "parameters": {"xi": 0}}, "needs noise"),
        ({"noise": {"xi": {"kind": "normal", "share": True}}}, "shared"),
        ({"orbit": {"replicates": 10**7}}, "less than or equal"),
        ({"measure": {"period": "x"}}, "has a field called"),
        ({"measure": {"r": "x"}}, "an axis has the same name"),
        ({"measure": {"m": "z"}}, "'z' is no state"),
        ({"measure": {"m": 3}}, "expected a formula"),
        ({"measure": {"m": {"variance": "x"}}}, "unknown key"),
        ({"measure": {"m": {"min": "x", "max": "x"}}}, "one of the keys"),
        ({"measure": {"m": {"first": "x"}}}, "takes a condition"),
        ({"measure": {"m": {"zero_one": "x"}}, "orbit": {"steps": 50}}, "needs 100"),
        ({"figure": [{"kind": "yeild"}]}, "no kind of figure 'yeild'"),
    ],
)
def test_mistakes(tables, words):
    with pytest.raises(scanner.InputError, match=words):
        read_job(JOB | tables)
