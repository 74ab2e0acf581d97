"""Two maps for each kind. Half are built from their normal form, so their values are exact. The others are standard
examples, most from MatContM (Govaerts, Kuznetsov, Meijer and others), with values recomputed to 40 digits."""

import json

import numpy as np
import pytest
from helpers.support import DATA

import scanner

CASES = json.loads((DATA / "codimension_two.json").read_text())
QUICK = ("built_generalised_flip_1d", "generalised_henon_fold_flip")


def job_of(case):
    axes = {name: {"from": low, "to": high, "n": 2} for name, (low, high) in case["axes"].items()}
    start = {name: round(1.1 * value + 0.05, 2) for name, value in case["state"].items()}
    return {key: case[key] for key in ("equations", "definitions", "parameters")} | {"axes": axes, "initial": start}


def found(report, kind, location):
    return [
        point
        for point in report["codimension_two"]
        if point["kind"] == kind and point["parameters"] == pytest.approx(location, rel=1e-7, abs=1e-7)
    ]


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case["name"], marks=[pytest.mark.slow] * (case["name"] not in QUICK)) for case in CASES],
)
def test_each_is_found_with_its_coefficients(case):
    (point,) = found(scanner.analyze(job_of(case)), case["kind"], case["location"])
    assert point["state"] == pytest.approx(case["state"], rel=1e-6, abs=1e-6)
    assert not point["degenerate"]
    for key in ("coefficients", "invariant"):
        assert point[key].keys() == case[key].keys()
        for name, value in case[key].items():
            np.testing.assert_allclose(point[key][name], value, atol=1e-6 * np.abs(value).max(), rtol=0, err_msg=name)


@pytest.mark.slow
def test_those_of_a_cycle_are_those_of_the_iterate():
    """With s(n) = ±1 for the phase, each second step applies a cusp's normal form."""
    equations = {"x": "x + (1 + s)/2*(p + q*x - 0.7*x^3)", "s": "-s*(3 - s^2)/2"}
    axes = {"p": [-0.2, 0.3], "q": [-0.3, 0.4]}
    report = scanner.analyze({"equations": equations, "initial": {"x": 0.1, "s": 1}, "axes": axes}, period=2)
    (point, *_) = found(report, "cusp", {"p": 0, "q": 0})
    assert (point["period"], point["coefficients"]["c"]) == (2, pytest.approx(-0.7))


@pytest.mark.slow
def test_a_vanishing_coefficient_is_degenerate():
    """The Hénon map keeps area where b = -1."""
    report = scanner.analyze("henon", set={"a": [-1.3, 3.4], "b": [-1.4, -0.5]})
    assert {point["kind"]: point["degenerate"] for point in report["codimension_two"] if "res" in point["kind"]} == {
        f"resonance_1_{order}": True for order in (1, 2, 3, 4)
    }
