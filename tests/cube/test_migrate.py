"""Cubes whose jobs have text with two readings keep the reading that their cells have."""

import shutil

import numpy as np
import pytest
from helpers.support import ROOT

import scanner
from scanner.cube.summary import summarize
from scanner.job.reading.reader import read_job
from scanner.job.reading.text import parse_toml

DATA = ROOT / "tests" / "data" / "two_readings"


@pytest.mark.parametrize("name", ["formulas", "delayed", "function", "root", "links"])
def test_a_stored_job_gives_its_orbit_again(name):
    stored = scanner.load(DATA / f"{name}.h5")
    again = scanner.run(DATA / f"{name}.h5", "again.h5", figures=False)
    assert again.regime.equals(stored.regime)
    for field in {"trace", "yield_"} & set(stored.data_vars):
        np.testing.assert_allclose(again[field], stored[field], rtol=1e-12)
    read_job(parse_toml(again.job))  # the new cube's job has one reading


@pytest.mark.parametrize("name", ["formulas", "delayed", "links"])
def test_the_same_text_is_refused_as_a_new_job(name):
    with pytest.raises(scanner.InputError, match=r"two readings|backslash|from 0 or from 1"):
        read_job(parse_toml(scanner.load(DATA / f"{name}.h5").job))


def test_a_setting_beside_a_stored_job_is_new_text():
    with pytest.raises(scanner.InputError, match="two readings"):
        read_job(DATA / "formulas.h5", ["a=2·5"])


def test_its_figure_is_drawn_from_its_formula(scanner):
    shutil.copy(DATA / "formulas.h5", "old.h5")
    assert scanner("plot", "old.h5")[0] == scanner("plot", "old.h5", "--kind", "series", "--at", "r=1")[0] == 0


def test_a_cube_that_took_a_root_as_a_power_does_not_stand_for_the_real_root():
    shutil.copy(DATA / "root.h5", "old.h5")
    with pytest.raises(scanner.InputError, match="odd root"):
        scanner.run(parse_toml(scanner.load("old.h5").job), "old.h5", figures=False)


@pytest.mark.slow
def test_its_curves_are_worked_out_within_its_domain(scanner):
    shutil.copy(DATA / "domain.h5", "old.h5")
    status, printed, _ = scanner("export", "old.h5", "--curves")
    assert status == 0 and "flip" in printed


def test_a_stored_job_may_use_names_that_a_new_one_may_not():
    """Its map is r·x·0.9·(1 - x), with a parameter called `ceiling`, and a measure called `left_domain`."""
    shutil.copy(DATA / "names.h5", "old.h5")
    (flip,) = (one for one in scanner.analyze("old.h5", set={"r": [2, 3.5]})["bifurcations"] if one["kind"] == "flip")
    assert flip["parameters"]["r"] == pytest.approx(3 / 0.9)
    assert scanner.plot("old.h5", "left_domain").axes[0].has_data()
    with pytest.raises(scanner.InputError, match="field called 'left_domain'"):
        scanner.run("old.h5", "again.h5")
    assert summarize(scanner.load("old.h5"))["measures"] == {"left_domain": "mean of 2*x"}


def test_a_cube_whose_axis_has_the_name_of_a_field_is_drawn_and_explored():
    start = pytest.importorskip("scanner.explorer.start")
    assert scanner.plot(shutil.copy(DATA / "axis.h5", "old.h5"), "survival").axes[0].has_data()
    source = start.open_source("old.h5", None, None, "cpu")
    assert not source.rescans and list(source.sides) == ["r", "left_domain"]
