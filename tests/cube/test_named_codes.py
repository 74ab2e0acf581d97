"""A field of codes can be compared with their names."""

import pickle

import pytest

import scanner
from scanner.cube import reader


@pytest.fixture(params=[None, "cube.h5", "large.h5"])
def cube(request, monkeypatch):
    if request.param == "large.h5":
        monkeypatch.setattr(reader, "_MOST_READ_AT_ONCE", 0)
    return scanner.scan("logistic", {"r": [2.8, 3.2, 3.9]}, output=request.param)


def test_a_regime_equals_its_name_and_its_number(cube):
    for mask in (cube.regime == "chaotic", "Chaotic" == cube["regime"], cube.regime == 4):  # noqa: SIM300
        assert mask.values.tolist() == [False, False, True]
    assert (cube.regime != "fixed").values.tolist() == [False, True, True]
    assert cube.period.where(cube.regime == "periodic", drop=True).item() == 2
    assert (cube.undecided_reason == "decided").all()


def test_it_does_so_after_a_selection_or_a_copy(cube):
    assert cube.sel(r=3.9).regime == "chaotic" and cube.regime[2] == "chaotic"
    assert pickle.loads(pickle.dumps(cube)).copy().regime.sel(r=3.2) == "periodic"


def test_an_unknown_name_is_an_error(cube):
    with pytest.raises(scanner.InputError, match="Did you mean 'chaotic'"):
        _ = cube.regime == "chaos"
