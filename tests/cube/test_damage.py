"""A cube that is damaged inside gets a clear error or a warning, and `--overwrite` makes it anew."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import command

from scanner import InputError, load, scan
from scanner.cube import damage, reader

RUN = ["run", "henon", "--set", "a=1:1.4:8", "--set", "b=0.2:0.3:8", "-o", "cube.h5", "--no-figures"]


def spoil(start, count, path=Path("cube.h5"), byte=b"\0"):
    data = bytearray(path.read_bytes())
    data[start : start + count] = byte * len(data[start : start + count])
    path.write_bytes(data)


def offset_of(name):
    with h5py.File("cube.h5") as file:
        return file[name].id.get_offset()


@pytest.mark.parametrize("name", ["cube.h5", "cube.h5.partial"])
def test_a_copy_that_was_cut_in_a_file_of_full_length(name, scanner):
    scanner(*RUN)
    path = Path("cube.h5").rename(name)
    spoil(path.stat().st_size // 2, 10**6, path)
    for words in (["info", "cube.h5"], ["plot", "cube.h5"], ["export", "cube.h5"], RUN):
        code, _, errors = scanner(*words)
        assert (code, "cannot be read as a cube" in errors) == (2, True)
    assert scanner(*RUN, "--overwrite")[0] == scanner("info", "cube.h5")[0] == 0


def test_a_hole_in_the_texts_does_not_hang(scanner):
    scanner(*RUN)
    spoil(Path("cube.h5").read_bytes().index(b"GCOL") + 16, 512)
    assert "damaged inside" in command("info", "cube.h5").stderr


def test_a_regime_that_does_not_exist(scanner):
    scanner(*RUN)
    spoil(offset_of("regime"), 1, byte=b"\x63")
    with pytest.raises(InputError, match="damaged inside"):
        load("cube.h5")


@pytest.mark.parametrize("at_once", [True, False])
def test_a_hole_in_a_field_is_told_of_and_never_reused(at_once, scanner, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_READ_AT_ONCE", 10**9 * at_once)
    monkeypatch.setattr(damage, "_BLOCK", 2**18 if at_once else 24)
    scanner(*RUN)
    assert scanner("info", "cube.h5")[2] == ""
    spoil(offset_of("lyapunov") + 8 * 63, 8)
    assert "damaged, unless you changed it: lyapunov" in scanner("info", "cube.h5")[2]
    code, _, errors = scanner(*RUN)
    assert (code, "damaged or changed in its field 'lyapunov'" in errors) == (2, True)


def test_a_part_that_xarray_saved_is_not_taken_for_damaged(capsys):
    scan("logistic", {"r": np.linspace(2, 4, 5)}, output="cube.h5").isel(r=[1, 2]).to_netcdf("part.nc")
    assert load("part.nc").sizes["r"] == 2
    assert capsys.readouterr().err == ""
