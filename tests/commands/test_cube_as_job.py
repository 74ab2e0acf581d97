"""A cube stands for its job, and what it holds can be asked of it."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import CHAOTIC, DATA, DIVERGED, FIXED, PENDING, assert_same_bytes

import scanner as package

WELLS = {"equations": {"x": "a*x - x^3"}, "initial": {"x": 0.5}, "axes": {"a": [0.5, 1.5, 2.9]}}


@pytest.fixture
def line():
    return package.run({"model": "logistic", "axes": {"r": [2.5, 3.2, 3.9]}}, "results/line.h5", figures=False)


def test_commands_take_a_cube_and_leave_it_alone(line, scanner):
    cube, before = "results/line.h5", Path("results/line.h5").read_bytes()
    assert scanner("run", cube, "--set", "r=3.5:3.6:2", "-o", "zoom.h5", "--no-figures")[0] == 0
    assert package.load("zoom.h5").period.values.tolist() == [4, 0]
    assert json.loads(scanner("analyze", cube, "--json")[1])["bifurcations"][0]["parameters"]["r"] == pytest.approx(3)
    assert json.loads(scanner("orbit", cube, "--set", "r=3.2", "--json", "--no-figures")[1])["period"] == 2
    assert "settles" in scanner("control", cube, "--method", "hybrid", "--no-figures")[1]
    assert scanner("new", "job.toml", "--like", cube)[0] == 0
    assert_same_bytes(package.run("job.toml", figures=False), line)
    for words in (["--set", "r=3:4:5"], ["--set", "r=3:4:5", "-o", cube, "--overwrite"]):
        assert "is an input" in scanner("run", cube, *words)[2]
    assert Path(cube).read_bytes() == before


@pytest.mark.slow
def test_a_report_of_a_cube(line, scanner):
    assert scanner("report", "results/line.h5")[0] == 0
    assert "flip" in Path("results/line_report/report.html").read_text(encoding="utf-8")


def test_a_selection_stands_for_its_cells(line):
    assert package.orbit(line.sel(r=3.2), figures=False).period == 2
    assert package.run(line.isel(r=[0, 1]), "part.h5", figures=False).period.values.tolist() == [1, 2]


@pytest.mark.parametrize("key", ["model", "MODEL", '" Model"'])
@pytest.mark.parametrize(
    "words", ["run", "analyze", "orbit", "control", "report", "plot --curves", "plot --kind diagram"]
)
def test_code_that_a_cube_names_is_never_run(key, words, line, scanner):
    Path("own.py").write_text("open('ran', 'w')\ndef step(x, *, r):\n    return r * x\n")
    with h5py.File("results/line.h5", "r+") as file:
        file.attrs["job"] = file.attrs["job"].replace('model = "logistic"', f'{key} = "own.py:step"')
    code, _, errors = scanner(*words.split(), "results/line.h5")
    assert (code, "never run" in errors, Path("ran").exists()) == (2, True, False)


def test_regimes_by_name(line):
    assert line.r.where(package.is_regime(line, "chaotic", "Fixed"), drop=True).values.tolist() == [2.5, 3.9]
    assert (line.regime == package.Regime.CHAOTIC).values.tolist() == [False, False, True]
    assert "is_regime" in repr(line.regime) and "is_regime" in repr(package.load(DATA / "format1.h5").regime)
    with pytest.raises(package.InputError, match="'chaotic'"):
        package.is_regime(line, "chaos")


def test_each_start_is_stored_and_can_be_drawn(scanner):
    cube = package.run(WELLS | {"starts": {"box": {"x": [-2, 2]}, "count": 6}}, "wells.h5", figures=False)
    starts = cube.start_state.sel(state="x").values
    for k, x in enumerate(starts):
        alone = package.scan(WELLS, WELLS["axes"], initial={"x": x})
        np.testing.assert_array_equal(cube.start_regime[:, k], alone.regime)
        np.testing.assert_array_equal(cube.start_lyapunov[:, k], alone.lyapunov)
    assert {FIXED, CHAOTIC, DIVERGED} <= set(cube.start_regime.values.ravel())
    lost = int(np.abs(starts).argmax())
    for figure in (package.plot(cube, "regime", at={"start": lost}), package.plot(cube.sel(start=lost), "regime")):
        assert "diverged" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert len(package.plot(cube, "period", facet="start").axes) == 6
    found = json.loads(scanner("info", "wells.h5", "--json")[1])["coexistence"]
    assert found == {"starts": 7, "cells": 1, "share": 1 / 3, "most": 2}  # the two wells, at a = 1.5
    assert "several attractors" in scanner("info", "wells.h5")[1]
    assert scanner("export", "wells.h5")[1].count("\n") == 4


def test_an_unfinished_scan_that_lacks_a_field_opens_and_gets_no_new_cells():
    job = WELLS | {"starts": {"box": {"x": [-1, 1]}, "count": 2}}
    package.run(job, "whole.h5", figures=False)
    with h5py.File(shutil.copy("whole.h5", "old.h5.partial"), "r+") as file:
        del file["start_regime"], file["start_lyapunov"], file["start_state"]
        file["regime"][1:] = PENDING
    with pytest.raises(package.InputError, match="lacks the field 'start_regime'"):
        package.run(job, "old.h5", figures=False)
    with pytest.raises(package.InputError, match="no regime for each start"):
        package.plot("old.h5", "period", at={"start": 1})
