"""Advice names an option as its reader would give it, and leaves the reader's own text alone."""

import pickle

import pytest

import scanner as api
from scanner.errors import DeviceError
from scanner.option_names import ON_CPU, from_command_line, setting


def test_an_error_from_another_process_is_worded_for_the_one_that_prints_it():
    received = pickle.loads(pickle.dumps(DeviceError("it is full.", "Use ", ON_CPU, ".")))
    assert str(received) == 'it is full. Use device="cpu".'
    with from_command_line():
        assert str(received) == "it is full. Use --device cpu."


def test_a_setting_is_spelled_as_each_caller_types_it():
    assert setting("orbit.nudge", False) == 'nudge=False (for a job, set=["orbit.nudge=false"])'
    assert setting("r", 2) == 'set=["r=2"]'
    with from_command_line():
        assert setting("orbit.nudge", False) == "--set orbit.nudge=false"


def test_a_file_name_that_looks_like_a_flag_is_not_reworded(tmp_path):
    (path := tmp_path / "do not --overwrite.h5").write_text("notes")
    with pytest.raises(api.InputError, match=r"do not --overwrite\.h5 exists.* Pass overwrite=True"):
        api.scan("logistic", output=path)
