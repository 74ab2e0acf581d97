import csv
import io
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers.support import DATA, assert_same_bytes

import scanner
from scanner.cube.export import write_csv
from scanner.cube.reader import pieces

AXES = {"a": np.linspace(0.2, 1.6, 8), "b": [0.3, 0.1, 0.2]}


def henon(**options):
    return scanner.scan("henon", AXES, **({"output": "cube.h5", "samples": 4} | options))


def test_plain_h5py_reads_the_format():
    henon().close()
    with h5py.File("cube.h5") as file:
        assert file.attrs["format_version"] == 1
        assert "1 - a*x^2 + y" in file.attrs["source"]
        assert file.attrs["seconds"] > 0
        assert file["b"][:].tolist() == [0.3, 0.1, 0.2]
        assert [dimension[0].name for dimension in file["samples"].dims] == ["/a", "/b", "/sample", "/state"]
        assert file["regime"].attrs["flag_values"].tolist() == list(range(8))
        assert (
            file["regime"].attrs["flag_meanings"]
            == "pending fixed periodic quasiperiodic chaotic hyperchaotic diverged undecided"
        )
        assert np.array_equal(file["samples"][:, :, -1], file["state_final"], equal_nan=True)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("axes", [AXES, {}])
def test_xarray_reads_what_a_scan_in_memory_returns(engine, axes):
    scanner.scan("henon", axes, output="cube.h5").close()
    with xr.open_dataset("cube.h5", engine=engine) as stored:
        xr.testing.assert_equal(stored, scanner.scan("henon", axes))


@pytest.mark.skipif(not shutil.which("h5dump"), reason="h5dump is not installed")
def test_h5dump_reads_it():
    henon().close()
    assert (
        'DATASET "lyapunov"' in subprocess.run(["h5dump", "cube.h5"], capture_output=True, text=True, check=True).stdout
    )


def test_the_stored_job_gives_the_same_cube():
    cube = henon()
    assert_same_bytes(scanner.run(tomllib.loads(cube.attrs["job"]), "again.h5", figures=False), cube)


def test_the_format_1_sample_opens_whole():
    cube = scanner.load(DATA / "format1.h5")
    fields = "lyapunov lyapunov_error spectrum dimension period rotation regime samples"
    assert set(cube.data_vars) >= {*fields.split(), "state_final", "state_min", "state_max", "state_mean"}
    assert cube.period.sel(b=0.3).values.tolist() == [1, 2, 4, 0, 0]
    np.testing.assert_allclose(cube.spectrum.sum("exponent")[:4], np.log([[0.2, 0.3]] * 4), atol=1e-12)
    assert scanner.plot(cube, "period").axes[0].get_xlabel() == "a"


def test_what_is_not_a_cube_is_refused():
    shutil.copy(DATA / "format1.h5", "newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 3
    h5py.File("other.h5", "w").close()
    Path("text.h5").write_text("hello")
    Path("short.h5").write_bytes((DATA / "format1.h5").read_bytes()[:3000])
    for name, cause in [
        ("newer", "Upgrade"),
        ("other", "not a cube"),
        ("text", "not HDF5"),
        ("short", "cut short"),
        ("none", "no cube"),
    ]:
        with pytest.raises(scanner.InputError, match=cause):
            scanner.load(f"{name}.h5")


def test_another_jobs_file_needs_overwrite():
    henon().close()
    before = Path("cube.h5").read_bytes()
    with pytest.raises(scanner.InputError, match=r"another job.*overwrite=True"):
        henon(steps=5000)
    henon().close()
    assert Path("cube.h5").read_bytes() == before
    assert "steps = 5000" in henon(steps=5000, overwrite=True).attrs["job"]
    Path("notes.txt").write_text("mine")
    with pytest.raises(scanner.InputError, match="overwrite=True"):
        henon(output="notes.txt")
    assert sorted(os.listdir()) == ["cube.h5", "notes.txt"]


def test_a_new_title_keeps_the_cells():
    first = henon().load()
    first.close()
    again = henon(title="New")
    assert (again.attrs["title"], again.attrs["seconds"]) == ("New", first.attrs["seconds"])
    assert_same_bytes(again, first)


def test_a_changed_helper_is_noticed():
    job = {"model": "own.py:step", "initial": {"x": 0}}
    Path("own.py").write_text("C = 1\ndef step(x):\n    return (x + C) / 2\n")
    scanner.run(job, "own.h5").close()
    Path("own.py").write_text("C = 2\ndef step(x):\n    return (x + C) / 2\n")
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(job, "own.h5")


def test_a_cube_that_cannot_fit_is_refused_at_once():
    axes = {name: {"from": 0.1, "to": 1, "n": 300_000} for name in "ab"}
    with pytest.raises(scanner.InputError, match=r"needs 10\.7 TB"):  # 119 bytes a cell
        scanner.scan("henon", axes, output="huge.h5")
    assert not os.listdir()


def test_export_has_a_row_for_each_cell():
    cube, text = henon(), io.StringIO()
    write_csv(cube, text)
    rows = list(csv.DictReader(text.getvalue().splitlines()))
    assert len(rows) == 24
    assert (rows[1]["a"], rows[1]["b"], rows[1]["regime"], rows[1]["period"]) == ("0.2", "0.1", "fixed", "1")
    assert float(rows[1]["state_final_x"]) == pytest.approx((-0.9 + np.sqrt(0.81 + 0.8)) / 0.4)
    assert np.array_equal(
        np.concatenate([part.period.values.ravel() for part in pieces(cube, 2)]), cube.period.values.ravel()
    )


def test_a_replaced_cube_is_read_anew_while_the_old_one_is_open():
    old = scanner.scan("logistic", {"r": [2.5, 2.8]}, output="cube.h5")
    new = scanner.scan("logistic", {"r": [3.2, 3.5]}, output="cube.h5", overwrite=True)
    assert new.period.values.tolist() == [2, 4]
    assert old.period.values.tolist() == [1, 1]
