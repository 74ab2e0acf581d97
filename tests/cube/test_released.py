"""Cubes of the first release, with each optional field and each stored result."""

import json
import shutil

import h5py
import numpy as np
import pytest
from helpers.support import DATA

import scanner
from scanner.cube import lazy, reader

SAMPLES = sorted((DATA / "released").glob("*.h5"))


def sample(name):
    return scanner.load(DATA / "released" / f"{name}.h5")


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_each_opens_whole_and_is_drawn(path, at_once, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_READ_AT_ONCE", 10**9 * at_once)
    cube = scanner.load(shutil.copy(path, "cube.h5"))
    with h5py.File(path) as file:
        assert dict(file.attrs) == cube.attrs
        assert set(file) == set(cube.variables)
        for name, stored in file.items():
            np.testing.assert_array_equal(cube[name], stored.asstr()[...] if stored.dtype == object else stored[...])
    assert at_once or scanner.plot(cube).axes[0].has_data()


def test_they_have_every_optional_field_of_that_release():
    optional = {"samples", "trace", "trace_growth", "attractor", "attractor_count", "regime_share"}
    assert {name for path in SAMPLES for name in scanner.load(path)} >= optional | {"start_attractor", "start_period"}


def test_their_values():
    np.testing.assert_allclose(sample("orbits").trace.sel(r=2.5, state="x"), [0.4, 0.6, 0.6])
    np.testing.assert_allclose(sample("orbits").samples.sel(r=2.5), 0.6)
    assert sample("basins").attractor.values.tolist() == [[1, 1, 0], [1, 2, 0]]
    assert sample("starts").attractor_count.values.tolist() == [1, 2]
    assert sample("sweep").period.values.tolist() == [[1, 1], [2, 2], [4, 4]]
    assert json.loads(sample("analysis").analysis)["bifurcations"][0]["parameters"]["r"] == pytest.approx(3)
    assert json.loads(sample("control").control)["limit"] == pytest.approx(2 / 2.9)


@pytest.mark.parametrize(
    "picks",
    [
        {"state": 0},
        {"r": slice(None, None, 2), "sample": [3, 0], "state": 0},
        {"r": slice(None, None, -1), "sample": 2},
        {"r": [2, 0], "sample": slice(1, 3)},
        {"r": slice(0, 0), "sample": 1},
    ],
)
@pytest.mark.parametrize("short", [8, 4096])
def test_any_part_of_a_large_cube_is_read_right_in_slabs(picks, short, monkeypatch):
    expected = sample("orbits").samples.isel(picks)
    for module, name, value in (
        (reader, "_MOST_READ_AT_ONCE", 0),
        (lazy, "_SLAB", 64),
        (lazy, "_WORTH_A_CALL", short),
    ):
        monkeypatch.setattr(module, name, value)
    assert sample("orbits").samples.isel(picks).equals(expected)
