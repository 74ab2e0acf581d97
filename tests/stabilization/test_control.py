import json
from pathlib import Path

import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, FIXED, typed
from helpers.theory_maps import EPIDEMIC, HARVESTED
from matplotlib.path import Path as Polygon

import scanner
from scanner.findings.control import Design
from scanner.stabilization.tables import control_tables

LOTKA = {"model": "lotka_volterra", "initial": {"x": 0.3, "y": 1.25}}
LESLIE = {"model": "leslie_holling3", "initial": {"x": 0.8, "y": 0.8}}


def test_the_lines_and_the_triangle_have_their_closed_form():
    report = scanner.control(LOTKA, "feedback", set={"k1": 0.5, "k2": -0.04}, output="control.png")
    x = 1.2 / 3.8
    jacobian = reference.jacobian(reference.lotka_volterra, [x, 3.4 * (1 - x) - 1], a=3.4, c=0.2, d=3.8)
    (_, _), (J21, J22), trace, det = *jacobian, np.trace(jacobian), np.linalg.det(jacobian)
    lines = np.array([[J22, -J21, det - 1], [1 - J22, J21, trace - 1 - det], [1 + J22, -J21, trace + 1 + det]])
    np.testing.assert_allclose(list(report["lines"].values()), lines, atol=1e-12)
    corners = [np.linalg.solve(lines[pair, :2], lines[pair, 2]) for pair in ([0, 1], [0, 2], [1, 2])]
    np.testing.assert_allclose(report["triangle"], corners, atol=1e-12)
    yours, recommended = report["trials"]
    assert (yours["spectral_radius"], yours["simulation"]["steps"]) == (pytest.approx(0.9034903081063489), 117)
    assert recommended["simulation"]["outcome"] == "settles"
    assert "settles after 117 steps" in control_tables(Design(**report))[1].rows[0]
    assert Path("control.png").stat().st_size


def test_locally_stable_gains_that_fail_are_reported():
    gains = {"k1": -1, "k2": -2}
    report = scanner.control(LESLIE, "feedback", set=gains)
    assert (report["trials"][0]["stable"], report["trials"][0]["simulation"]["outcome"]) == (True, "escapes")
    assert "locally stable" in report["notes"][0]
    assert "--radius" in report["notes"][1]
    assert scanner.control(LESLIE, "feedback", set=gains, on=198)["trials"][0]["simulation"]["steps"] == 42


def test_pole_placement_with_three_states():
    report = scanner.control({"model": "folded_towel"}, "feedback", state="y", poles=[0.5, 0.1 + 0.2j, 0.1 - 0.2j])
    jacobian = reference.jacobian(reference.folded_towel, list(report["fixed_point"].values()), a=3.8, b=0.2)
    jacobian[1] -= list(report["trials"][0]["gains"].values())
    np.testing.assert_allclose(np.sort_complex(np.linalg.eigvals(jacobian)), [0.1 - 0.2j, 0.1 + 0.2j, 0.5], atol=1e-8)


@pytest.mark.parametrize(
    ("method", "iterate", "limit"),
    [("hybrid", 1, 2 / 2.9), ("modified-hybrid", 1, (2 / 2.9) ** (1 / 3)), ("hybrid", 3, 2 / (1 + 1.9**3))],
)
def test_hybrid_control_of_the_logistic_map(method, iterate, limit):
    report = scanner.control({"model": "logistic", "initial": {"x": 0.73}}, method, iterate=iterate)  # multiplier -1.9
    assert report["interval"] == pytest.approx([0, limit], abs=1e-12)
    assert [trial["simulation"]["outcome"] for trial in report["trials"]] == ["settles", "settles", "does not settle"]


def test_ogy_keeps_its_bound():
    report = scanner.control({"model": "henon"}, "ogy", parameter="a", bound=0.05)
    assert report["trials"][0]["simulation"]["outcome"] == "settles"
    x, y = np.array(report["series"]["controlled"]).T
    used = (1 + y[:-1] - x[1:]) / x[:-1] ** 2
    assert 1e-3 < np.abs(used - 1.4).max() <= 0.05
    assert x[-1] == pytest.approx((-0.7 + np.sqrt(0.49 + 5.6)) / 2.8)


@pytest.mark.parametrize(
    ("job", "choices", "cause"),
    [
        ({"model": typed(x="x + 1"), "initial": {"x": 0}}, {"method": "hybrid"}, "no isolated fixed point"),
        (
            {"model": typed(x="x/2", y="3.9*y*(1 - y)"), "initial": {"x": 0.1, "y": 0.3}},
            {"method": "feedback"},
            "not controllable",
        ),
        ({"model": "crowley_martin"}, {"method": "ogy", "parameter": "delta"}, "not controllable through 'delta'"),
        ({"model": "logistic"}, {"method": "hybrid", "target": {"x": 0}}, "no θ"),
        ({"model": typed(x="2*abs(x)"), "initial": {"x": 0.1}}, {"method": "feedback"}, "not smooth"),
        ({"model": "logistic"}, {"method": "hybrid", "bound": 1}, "only to the method ogy"),
        ({"model": "logistic"}, {}, "name a method"),
    ],
)
def test_what_cannot_be_controlled_is_said_in_words(job, choices, cause):
    with pytest.raises(scanner.InputError, match=cause):
        scanner.control(job, **choices)


def test_a_plane_of_gains_is_fixed_only_within_the_triangle():
    k1, k2 = np.linspace(-2, 3.1, 24), np.linspace(-0.5, 0.6, 24)
    start = {"x": 0.3158, "y": 1.3263}
    cube = scanner.scan("lotka_volterra", {"k1": k1, "k2": k2}, initial=start, control={"method": "feedback"})
    there = (cube.regime == FIXED) & (abs(cube.state_final.sel(state="x") - 1.2 / 3.8) < 1e-9)
    inside = Polygon(scanner.control(LOTKA, "feedback")["triangle"]).contains_points(
        np.stack(np.meshgrid(k1, k2, indexing="ij"), -1).reshape(-1, 2)
    )
    assert inside.sum() > 50
    assert np.array_equal(there.values.ravel(), inside)


def test_the_target_follows_a_scanned_parameter():
    r = np.linspace(3.6, 4, 5)
    cube = scanner.scan("logistic", {"r": r}, initial={"x": 0.7}, control={"method": "feedback", "k1": -1.8})
    np.testing.assert_allclose(cube.state_final[:, 0], 1 - 1 / r, atol=1e-12)
    np.testing.assert_allclose(np.exp(cube.lyapunov), abs(2 - r + 1.8), atol=1e-9)
    ogy = scanner.scan("logistic", {"r": [3.8, 3.9]}, control={"method": "ogy", "bound": 0.05})
    np.testing.assert_allclose(ogy.state_final[:, 0], 1 - 1 / ogy.r, atol=1e-12)


def test_a_plane_of_theta():
    cube = scanner.scan("logistic", {"theta": [0.68, 0.7, 1]}, control={"method": "hybrid"})
    assert cube.period.values.tolist() == [1, 2, 0]
    assert cube.regime[-1] == CHAOTIC


def test_a_marginal_line_has_no_idle_factors():
    rows = dict(control_tables(Design(**scanner.control("henon", "feedback")))[0].rows)
    assert rows["product of multipliers = 1"] in ("0.3 k₂ = 1.3", "-0.3 k₂ = -1.3")  # the determinant is b(k₂ - 1)
    assert rows["multiplier = 1"].startswith(("k₁ + 0.3 k₂", "-k₁ - 0.3 k₂"))


def test_the_target_lies_in_the_domain_and_only_what_can_move_is_moved():
    """R0 < 1, so the endemic point is negative. At (1, 0, 0) the multipliers are -1.92, 0.8 and 0.77."""
    report = scanner.control(EPIDEMIC, "feedback", k1=-1, k2=0, k3=0)
    assert report["fixed_point"] == pytest.approx({"S": 1, "I": 0, "R": 0})
    for trial in report["trials"]:
        assert trial["simulation"]["outcome"] == "settles"
        assert trial["spectral_radius"] == pytest.approx(max(0.8, abs(1.92 + trial["gains"]["k1"])))
    with pytest.raises(scanner.InputError, match="must include the multipliers"):
        scanner.control(EPIDEMIC, "feedback", poles=[0, 0, 0])
    with pytest.raises(scanner.InputError, match="controllable through S"):
        scanner.control(EPIDEMIC, "feedback", state="R")


def test_gains_that_make_a_population_negative_fail_their_trial():
    def lowest_prey(report, gains):
        (goal_x, goal_y), x, y, lowest = report["fixed_point"].values(), 0.4, 0.2, 1
        for step in range(400):
            push = (step >= 100) * (gains["k1"] * (x - goal_x) + gains["k2"] * (y - goal_y))
            x, y = x * np.exp(0.94 - x - y / (0.5 + x)) - push, y * np.exp(2.79 * x / (0.5 + x) - 0.5)
            lowest = min(lowest, x)
        return lowest

    report = scanner.control(HARVESTED, "feedback", set=["a=0.06", "d=2.79"], on=100, k1=1.518956, k2=0.1199749)
    yours, recommended = report["trials"]
    assert yours["simulation"]["outcome"] == "leaves the domain" and lowest_prey(report, yours["gains"]) < 0
    assert recommended["simulation"]["outcome"] == "settles" and lowest_prey(report, recommended["gains"]) > 0


@pytest.mark.parametrize("control", [{"method": "feedback", "k1": -1.5}, {"method": "ogy", "bound": 0.1}])
def test_the_cobweb_of_a_controlled_orbit_has_the_controlled_map(control):
    """The logistic map has its fixed point at 1 - 1/r, with the slope 2 - r. OGY makes that slope zero."""
    job = {"model": "logistic", "parameters": {"r": 3.9}, "initial": {"x": 0.3}, "control": control}
    curve = json.loads(scanner.orbit(job, output="orbit.h5").attrs["graph"])
    x, image, target = np.array(curve["x"]), np.array(curve["image"]), 1 - 1 / 3.9
    if control["method"] == "feedback":
        np.testing.assert_allclose(image, 3.9 * x * (1 - x) + 1.5 * (x - target), atol=1e-12)
    else:
        assert np.interp(target, x, np.gradient(image, x)) == pytest.approx(0, abs=0.02)
