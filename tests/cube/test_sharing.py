"""Cubes beside notebooks, other programs and shared disks."""

import errno
import os
import pickle
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers.support import PENDING

import scanner
from scanner import InputError, load, orbit, plot, scan
from scanner.cube import reader
from scanner.cube.stores import FileStore
from scanner.engine.devices import discovery
from scanner.engine.sizing import tiles
from scanner.files import durable

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems are simulated on Linux")


def logistic(*r, **options):
    return scan("logistic", {"r": list(r)}, output="a.h5", **options)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(reader, "_MOST_READ_AT_ONCE", 0)
    return request.param


@pytest.fixture
def on_windows(monkeypatch):
    from helpers import windows

    windows.impose(monkeypatch)


def test_a_loaded_cube_never_turns_into_another(size):
    old = logistic(2.5, 3.2)
    old.close()
    logistic(3.5, 3.55, overwrite=True)
    before = Path("a.h5").read_bytes()
    if size == "small":
        assert plot(old, "period", curves=True).axes[0].collections[0].get_offsets().tolist() == [[2.5, 1], [3.2, 2]]
    else:
        with pytest.raises(InputError, match="replaced or removed since"):
            plot(old, "period", curves=True)
    assert Path("a.h5").read_bytes() == before


def test_a_cube_outlives_new_titles_curves_pickling_and_another_folder(size, monkeypatch, tmp_path):
    cube = logistic(2.5, 3.2)
    logistic(2.5, 3.2, title="New")
    Path("other").mkdir()
    monkeypatch.chdir("other")
    plot(cube, curves=True)
    assert "analysis" in load(tmp_path / "a.h5").attrs
    assert pickle.loads(pickle.dumps(cube)).period.values.tolist() == [1, 2]


def test_a_notebook_cell_runs_twice_on_windows(on_windows, size):
    kept = [logistic(2.5, 3.2, overwrite=True) for _ in range(2)] + [logistic(2.5, 3.2, title="New")]
    plot(kept[-1], curves=True)
    assert kept[-1].period.values.tolist() == [1, 2]
    assert os.listdir() == ["a.h5"]
    assert [orbit("logistic", set={"r": r}, figures=False).load().period for r in (2.5, 3.2)] == [1, 2]


def test_a_running_scan_can_be_read_on_windows(on_windows, size, monkeypatch):
    write, seen = FileStore.write, []

    def watched(self, cells, fields):
        write(self, cells, fields)
        seen.append((cube := load("a.h5"), int((cube.regime == PENDING).sum())))

    monkeypatch.setattr(tiles, "TILE_SECONDS", 0)
    monkeypatch.setattr(FileStore, "write", watched)
    assert (logistic(*np.linspace(2.1, 2.9, 300)).period == 1).all()
    early, pending = seen[0]
    assert 0 < pending < 300
    assert (early.period == 1).sum() == (300 - pending if size == "small" else 300)


def test_pending_cells_load_as_nan_whatever_the_file_holds(size):
    whole = logistic(2.5, 3.2, 3.9).load()
    os.rename("a.h5", "a.h5.partial")
    with h5py.File("a.h5.partial", "r+") as file:
        file["regime"][1] = PENDING
    part = load("a.h5")
    assert part.period.values.tolist() == [1, 0, 0]
    for name in ("lyapunov", "spectrum", "state_final"):
        assert part[name].isel(r=1).isnull().all()
        assert part[name].isel(r=[0, 2]).equals(whole[name].isel(r=[0, 2]))
    assert part.state_max.isel(state=0).isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize("can_reserve", [True, False])
def test_a_new_cube_takes_all_its_space_at_once(can_reserve, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    if not can_reserve:
        monkeypatch.delattr(os, "posix_fallocate")
    monkeypatch.setattr(FileStore, "write", stop)
    with pytest.raises(KeyboardInterrupt):
        logistic(*np.linspace(2, 3, 3000))
    status = os.stat("a.h5.partial")
    assert 512 * status.st_blocks >= status.st_size > 3000 * 70
    os.rename("a.h5.partial", "copy.h5")
    assert load("copy.h5").lyapunov.isnull().all()


def test_another_program_that_holds_the_file_loses_no_scan(on_windows, monkeypatch):
    logistic(2.5)
    with open("a.h5", "rb"), monkeypatch.context() as patch:
        patch.setattr(durable, "_PAUSES", (0.01,))
        with pytest.raises(InputError, match="another program has it"):
            logistic(3.2, overwrite=True)
    monkeypatch.setattr(FileStore, "write", lambda *_: pytest.fail("the cells were computed again"))
    with open("a.h5", "rb") as brief:
        threading.Timer(0.3, brief.close).start()
        assert logistic(3.2, overwrite=True).period == 2


def test_a_disk_without_locks(scanner, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def unlocked(self, name, *arguments, start=h5py.File.__init__, **options):
        if isinstance(name, str | bytes | Path):  # HDF5 would call flock
            refuse()
        start(self, name, *arguments, **options)

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(h5py.File, "__init__", unlocked)
    status, _, errors = scanner("run", "logistic", "--set", "r=[2.5,3.2]", "-o", "a.h5", "--no-figures")
    assert (status, "no working file locks" in errors) == (0, True)
    status, output, errors = scanner("info", "a.h5")
    assert (status, errors, "periodic" in output) == (0, "", True)
    assert not list(Path().glob("*.lock"))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_what_xarray_saved_loads_and_plots(engine, size, scanner):
    axes = {"a": np.linspace(0.2, 1.4, 4), "b": [0.2, 0.3]}
    cube = scan("henon", axes, samples=4, output="a.h5", title="Hénon")
    parts = {"whole": cube, "part": cube.isel(a=slice(1, 3)), "line": cube.sel(b=0.3), "one": cube.sel(state="y")}
    for name, part in parts.items():
        part.to_netcdf(f"{name}.nc", engine=engine)
        xr.testing.assert_identical(load(f"{name}.nc"), part)
        assert plot(f"{name}.nc", "diagram").axes[0].get_title().startswith("Hénon")
        assert scanner("info", f"{name}.nc")[0] == scanner("export", f"{name}.nc")[0] == 0
    assert "b = 0.3" in plot("line.nc", curves=True).axes[0].get_title()
    with pytest.raises(InputError, match="overwrite=True"):
        scan("henon", axes, samples=4, output="part.nc")


def test_windows_is_not_sent_to_a_cuda_extra(monkeypatch, capsys):
    monkeypatch.setattr(discovery, "nvidia_gpu_present", lambda: True)
    monkeypatch.setattr("platform.system", lambda: "Windows")
    scanner.scan("logistic")
    errors = capsys.readouterr().err
    assert "WSL" in errors
    assert "cuda1" not in errors
