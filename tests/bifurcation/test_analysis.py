"""Against closed forms, and values computed with mpmath."""

import json

import h5py
import numpy as np
import pytest
from helpers.support import DIVERGED, typed

import scanner
from scanner.bifurcation.output.tables import analysis_tables
from scanner.findings.analysis import Analysis
from scanner.typesetting.tables import as_latex, as_text


def analyze(model, initial=None, parameters=None, period=1, scaling=None, **ranges):
    axes = {name: {"from": low, "to": high, "n": 2} for name, (low, high) in ranges.items()}
    job = {"model": model, "initial": initial or {}, "parameters": parameters or {}, "axes": axes}
    return scanner.analyze(job, period=period, q=scaling)


def events(report, kind):
    return [event for event in report["bifurcations"] if event["kind"] == kind]


def states(report):
    return [list(point["state"].values()) for point in report["fixed_points"]]


def test_fixed_points_with_those_on_the_boundary():
    report = analyze("lotka_volterra", parameters={"a": 2.5, "d": 3})
    np.testing.assert_allclose(states(report), [[0, 0], [0.4, 0.5], [0.6, 0]], atol=1e-14)
    assert [point["type"] for point in report["fixed_points"]] == ["saddle", "sink", "saddle"]
    np.testing.assert_allclose(report["fixed_points"][2]["multipliers"], [[1.6, 0], [-0.5, 0]])
    assert [point["type"] for point in analyze("logistic", parameters={"r": 1})["fixed_points"]] == ["non-hyperbolic"]


def test_a_singularity_on_the_boundary_is_no_fixed_point():
    np.testing.assert_allclose(
        states(analyze("ivlev_gompertz")), [[0.25622934703079264, 0.6893124392693938], [1.65, 0]]
    )


@pytest.mark.parametrize("K", [1e-9, 1, 1e9])
def test_units_do_not_matter(K):
    report = analyze(typed(x="x*exp(r*(1 - x/K))"), {"x": 1}, {"K": K}, r=(1, 2.4))
    (flip,) = report["bifurcations"]
    assert (flip["parameters"]["r"], flip["criticality"]) == (pytest.approx(2, abs=1e-10), "supercritical")
    assert flip["coefficient"] == pytest.approx(2 / 3 / K**2)


@pytest.mark.slow
def test_a_flip_in_two_scalings():
    parameters = {"r": 1.75, "K": 1, "a": 1, "b": 1.1, "d": 0.2, "alpha": 0.98, "beta": 0.5}
    report = analyze("crowley_martin", parameters=parameters, scaling="J22 - lambda, -J21", delta=(2.4, 3.15))
    (flip,) = report["bifurcations"]
    assert flip["parameters"]["delta"] == pytest.approx(2.5462140659955246, abs=1e-10)
    assert (flip["coefficient"], flip["scaled"]["coefficient"]) == pytest.approx((6.692674744924981, 28.79079852165818))
    assert flip["transversality"] == pytest.approx(-2 / 2.5462140659955246)
    assert "2.546214066" in as_text(analysis_tables(Analysis(**report))[1])
    assert r"flip & $2.546214066$ &" in as_latex(analysis_tables(Analysis(**report))[1])
    assert r"$\delta$" in as_latex(analysis_tables(Analysis(**report))[1])


def test_every_kind_on_one_axis():
    report = analyze("lotka_volterra", parameters={"a": 3.5}, d=(1.4, 4))
    found = [(event["kind"], event["parameters"]["d"], event["criticality"]) for event in report["bifurcations"]]
    exact = [("branch_point", 1.68, None), ("flip", 1.92, "subcritical"), ("neimark_sacker", 3.08, "supercritical")]
    assert found == [(kind, pytest.approx(value, abs=1e-10), verdict) for kind, value, verdict in exact]
    assert report["bifurcations"][2]["nonresonant"]
    assert not report["notes"]


def test_a_branch_is_followed_round_a_fold_and_a_neutral_saddle_is_ignored():
    report = analyze("henon", a=(-0.5, 1))
    assert [event["kind"] for event in report["bifurcations"]] == ["fold", "flip"]
    assert [event["parameters"]["a"] for event in report["bifurcations"]] == pytest.approx(
        [-0.49 / 4, 0.49 * 0.75], abs=1e-10
    )
    saddle = analyze("henon", parameters={"a": 6}, b=(-1.3, -0.7))  # the multipliers' product is -b
    assert not saddle["bifurcations"]
    assert "No bifurcation" in saddle["notes"][0]


def test_the_logistic_cascade():
    flips = [events(analyze("logistic", period=period, r=(2.8, 3.6)), "flip") for period in (1, 2, 4)]
    assert [flip["parameters"]["r"] for (flip,) in flips] == pytest.approx(
        [3, 1 + 6**0.5, 3.5440903595519228], abs=1e-10
    )
    assert len(analyze("logistic", parameters={"r": 4}, period=5)["fixed_points"]) == (2**5 - 2) // 5


def test_three_states_against_the_size_of_the_simulated_orbit():
    model = typed(x="r*x*(1 - z)", y="x", z="y")
    start = {"x": 0.3, "y": 0.35, "z": 0.4}
    (point,) = events(analyze(model, start, r=(1.2, 2)), "neimark_sacker")
    assert point["parameters"]["r"] == pytest.approx((1 + 5**0.5) / 2, abs=1e-10)
    r, (x, y, z), orbit = point["parameters"]["r"] + 1e-4, start.values(), []
    for _ in range(600_000):
        x, y, z = r * x * (1 - z), x, y
        orbit.append((x, y, z))
    # The orbit is wq + conj(wq), so its variance is 2|w|², and on the circle |w|² = -(|λ| - 1)/coefficient.
    variance = np.var(orbit[-20_000:], axis=0).sum()
    assert point["coefficient"] == pytest.approx(-2 * 1e-4 * point["transversality"] / variance, rel=2e-3)


@pytest.mark.slow
def test_what_cannot_be_a_number_is_said_in_words():
    assert "No fixed point" in analyze(typed(x="x + 1"), {"x": 0})["notes"][0]
    assert "not isolated" in analyze(typed(x="x", y="y/2"), {"x": 1, "y": 1})["notes"][0]
    (kink,) = analyze(typed(x="abs(x)/2"), {"x": 1})["fixed_points"]
    assert (kink["state"], kink["multipliers"], kink["type"]) == ({"x": 0}, [], "not smooth")
    staircase = analyze(typed(x="x/2 + m + floor(x)/4"), {"x": 1}, m=(0.3, 0.7))
    assert not staircase["bifurcations"]
    assert any("not smooth" in note for note in staircase["notes"])
    (linear,) = analyze(typed(x="a*x + 1"), {"x": 1}, a=(-2, 0))["bifurcations"]
    assert linear["criticality"] == "degenerate"
    (resonant,) = events(analyze("lotka_volterra", parameters={"a": 5.6 / 1.2}, d=(2.6, 3)), "neimark_sacker")
    assert (resonant["nonresonant"], resonant["coefficient"]) == (False, None)


def special(report):
    return {point["kind"]: list(point["parameters"].values()) for point in report["codimension_two"]}


@pytest.mark.slow
def test_resonances_on_a_neimark_sacker_curve():
    c = 0.2
    found = special(analyze("lotka_volterra", a=(3.2, 9), d=(2.3, 3.3)))
    for order, a in ((4, (5 + 3 * c) / (1 + c)), (3, (7 + 4 * c) / (1 + c)), (2, (9 + 5 * c) / (1 + c))):
        assert found[f"resonance_1_{order}"] == pytest.approx([a, a * (2 + c) / (a - 1)], abs=1e-8)


@pytest.mark.slow
def test_the_henon_maps_codimension_two_points():
    found = special(analyze("henon", a=(-1.3, 3.4), b=(-1.4, -0.5)))
    assert found["resonance_1_1"] == pytest.approx([-1, -1], abs=1e-8)
    assert found["resonance_1_2"] == pytest.approx([3, -1], abs=1e-8)
    assert "chenciner" not in found


@pytest.mark.parametrize(
    ("kind", "equations"),
    [
        ("cusp", {"x": "x + p + q*x - x^3"}),
        ("generalised_flip", {"x": "-(1 + p)*x + q*x^3 + x^5"}),
        ("fold_flip", {"x": "x + p + x^2", "y": "-(1 + q + x)*y"}),
        (
            "chenciner",
            {
                "definitions": {"g": "1 + p + q*(x^2 + y^2)"},
                "x": "g*(x*cos(1) - y*sin(1))",
                "y": "g*(x*sin(1) + y*cos(1))",
            },
        ),
    ],
)
@pytest.mark.slow
def test_normal_forms_have_their_point_at_the_origin(kind, equations):
    model = typed(**equations)
    assert special(analyze(model, dict.fromkeys(model.states, 0.5), p=(-0.3, 0.4), q=(-0.4, 0.5)))[
        kind
    ] == pytest.approx([0, 0], abs=1e-7)


@pytest.mark.slow
def test_stored_curves_lie_on_the_edge_of_the_fixed_region(monkeypatch):
    a, b = np.linspace(0.1, 1.2, 100), np.linspace(-0.2, 0.4, 30)
    cube = scanner.scan("henon", {"a": a, "b": b}, output="cube.h5")
    (line,) = scanner.plot("cube.h5", "period", curves=True).axes[0].lines
    x, y = line.get_data()
    edge = [a[fixed].max() + (a[1] - a[0]) / 2 for fixed in (cube.period == 1).values.T]
    assert np.abs(np.interp(b, np.sort(y), x[np.argsort(y)]) - edge).max() <= 0.52 * (a[1] - a[0])
    assert (cube.regime != DIVERGED).all()
    with h5py.File("cube.h5") as file:
        assert json.loads(file.attrs["analysis"])["curves"]
    monkeypatch.setattr("scanner.commands.figure_theory.attach", None)
    assert scanner.plot("cube.h5", "lyapunov", curves=True).axes[0].lines


def test_a_cubes_python_map_is_never_run(tmp_path):
    (tmp_path / "own.py").write_text(
        "import jax\nopen('ran', 'w').close()\n"
        "def step(x, *, r):\n    return r * x * (1 - x) + jax.lax.stop_gradient(0 * x)\n"
    )
    job = {"model": "own.py:step", "initial": {"x": 0.3}, "axes": {"r": [2.5, 2.8, 3.3]}}
    scanner.run(job, "cube.h5", figures=False).close()
    (tmp_path / "ran").unlink()
    with pytest.raises(scanner.InputError, match="never run"):
        scanner.plot("cube.h5", curves=True)
    assert not (tmp_path / "ran").exists()
    scanner.run(job, "cube.h5", figures=False, curves=True).close()
    (tmp_path / "own.py").unlink()
    assert scanner.plot("cube.h5", curves=True).axes[0].lines[-1].get_xdata()[0] == pytest.approx(3)


HOST = typed(x="x*exp(r*(1 - x) - y)", y="c*x*(1 - exp(-y))")  # at (1, 0) the multipliers are 1 - r and c


@pytest.mark.parametrize("high", [4, 4.7, 5])
def test_a_multiplier_that_stays_at_minus_one_makes_no_flip(high):
    report = analyze(HOST, {"x": 0.5, "y": 0.5}, {"r": 2}, c=(1.2, high))
    assert [event["kind"] for event in report["bifurcations"] if event["feasible"]] == ["neimark_sacker"]


def test_a_multiplier_that_stays_at_one_makes_no_fold_and_one_note():
    report = analyze(HOST, {"x": 0.5, "y": 0.5}, {"c": 1}, r=(0.5, 3.5))
    assert not events(report, "fold")
    troubles = [note for note in report["notes"] if "near r =" in note]
    assert len(troubles) == 1 and troubles[0].startswith("A multiplier is 1 all along a branch")
