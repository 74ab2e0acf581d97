"""The JSON of the records, and what becomes of it in a cube."""

import json

import numpy as np
import pytest
from helpers.support import DATA

import scanner
from scanner.findings.analysis import Analysis, merged
from scanner.findings.bifurcations import Bifurcation, BifurcationCurve, Unfolding
from scanner.findings.control import IllustratedDesign
from scanner.findings.figures import CobwebCurve
from scanner.findings.record import from_json, plain, to_json

PLACE = {"period": 1, "parameters": {"r": 3.0}, "state": {"x": 0.5}, "feasible": True, "multipliers": [[-1.0, 0.0]]}


def analysis(period, **more):
    flip = {"kind": "flip", **PLACE, "period": period, "bounds_stability": True}
    flip |= {"coefficient": 9.0, "criticality": "supercritical", "transversality": -1.0}
    head = {"model": "logistic", "period": period, "periods": [period], "axes": {"r": [2.0, 4.0]}, "parameters": {}}
    return head | {"fixed_points": [], "bifurcations": [flip], "notes": [f"of {period}"], **more}


def released(name):
    return scanner.load(DATA / "released" / f"{name}.h5")


def test_numbers_keep_their_kind_and_what_is_not_finite_is_null():
    numbers = {"sign": -1, "real": np.float64(2), "complex": np.complex128(1 - 2j), "pole": np.inf}
    text = to_json(Unfolding(invariant=numbers))
    assert text == '{"invariant": {"sign": -1, "real": 2.0, "complex": [1.0, -2.0], "pole": null}}'
    assert to_json(from_json(Unfolding, text)) == text


def test_a_key_is_there_once_it_is_given_even_as_null():
    point = Bifurcation(kind="branch_point", **PLACE, bounds_stability=np.True_)
    assert list(plain(point))[-4:] == ["bounds_stability", "coefficient", "criticality", "transversality"]
    point.direction = None
    point.remark = "transcritical"
    assert list(plain(point).items())[-2:] == [("remark", "transcritical"), ("direction", None)]


@pytest.mark.parametrize(
    ("given", "order"),
    [
        (
            {"kind": "border_collision", "multipliers_beyond": []},
            "multipliers_beyond bounds_stability along remark coefficient criticality transversality",
        ),
        (
            {"kind": "flip", "pattern": True},
            "bounds_stability along coefficient criticality transversality pattern remark",
        ),
    ],
)
def test_collisions_and_patterns_keep_their_published_order(given, order):
    point = Bifurcation(**PLACE, bounds_stability=True, along="r", remark="", **given)
    assert list(plain(point)) == ["kind", *PLACE, *order.split()]


@pytest.mark.parametrize(("name", "kind"), [("control", IllustratedDesign), ("graph", CobwebCurve)])
def test_what_the_first_release_stored_is_written_back_as_it_was(name, kind):
    text = released(name).attrs[name]
    assert to_json(from_json(kind, text)) == text


def test_the_first_releases_analysis_gets_what_it_lacks():
    curve = {"kind": "flip", "parameters": {"r": [1, 2]}, "state": {"x": [0, 0]}, "bounds_stability": [True, False]}
    stored = json.loads(released("analysis").attrs["analysis"]) | {"period": 2, "curves": [curve]}
    found = from_json(Analysis, json.dumps(stored))
    assert (found.outdated, found.periods, found.has_branches) == (True, [2], False)
    assert {(point.period, point.feasible) for point in found.fixed_points + found.bifurcations} == {(2, True)}
    assert isinstance(found.curves[0], BifurcationCurve) and found.curves[0].visible.tolist() == [True, False]


def test_merging_loses_nothing_not_even_unknown_keys():
    old, new = analysis(1, auto=[1], later={"z": [None, 1]}), analysis(2)
    old["bifurcations"][0]["later"] = 7
    both = plain(merged(*(from_json(Analysis, json.dumps(one)) for one in (old, new))))
    entries = old["bifurcations"] + new["bifurcations"]
    assert both == old | {"periods": [1, 2], "bifurcations": entries, "notes": ["of 1", "of 2"]}


def test_a_period_that_is_analysed_again_replaces_itself():
    assert len(merged(Analysis(**analysis(1)), Analysis(**analysis(1))).bifurcations) == 1


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        "{}",
        "[" * 100_000,
        json.dumps({"period": 1, "curves": [3]}),
        json.dumps(analysis(1, axes={"r": "wide"})),
        json.dumps(analysis(1, bifurcations=[{"kind": "unheard_of"}])),
        json.dumps(analysis(1)).replace("[[-1.0, 0.0]]", '{"a": 1}'),
        json.dumps(analysis(1)).replace("[[-1.0, 0.0]]", "[1.0, 2.0]"),
        json.dumps(analysis(1) | {"axes": {"another": [0, 1]}}),
    ],
    ids=range(10),
)
def test_damage_is_said_in_words(text):
    with pytest.raises(scanner.InputError, match="damaged"):
        scanner.plot(released("analysis").assign_attrs(analysis=text), "lyapunov", curves=True)


def test_a_figure_without_curves_does_not_read_the_analysis():
    assert scanner.plot(released("analysis").assign_attrs(analysis="{}"), "lyapunov", curves=False).axes
