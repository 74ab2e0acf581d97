"""Each job's map gets the helper modules beside it, as they are on the disk now."""

import importlib
import os
import pickle
import py_compile
import sys
from pathlib import Path

import cloudpickle
import pytest

import scanner
from scanner.job.reading.reader import read_job

STEP = "def step(x):\n    return H + 0 * x\n"
STYLES = {
    "module": ("from own_values import H\n" + STEP, "own_values.py"),
    "package": ("from own_kit import H\n" + STEP, "own_kit/values.py"),
    "bare folder": ("from own_data.values import H\n" + STEP, "own_data/values.py"),
    "in the function": ("def step(x):\n    import own_values\n    return own_values.H + 0 * x\n", "own_values.py"),
    "in a helper": ("from own_kit import late\ndef step(x):\n    return late() + 0 * x\n", "own_kit/later.py"),
    "importlib": ("import importlib\nH = importlib.import_module('own_values').H\n" + STEP, "own_values.py"),
    "on the path": (
        "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/lib')\nfrom own_far import H\n" + STEP,
        "lib/own_far.py",
    ),
}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def make_job(folder, style, value):
    source, helper = STYLES[style]
    write(
        folder / "own_kit/__init__.py",
        "from .values import H\ndef late():\n    from . import later\n    return later.H",
    )
    write(folder / "own_kit/values.py", "H = -1\n")
    write(folder / helper, f"H = {value}\n")
    write(folder / "own_map.py", source)
    write(folder / "job.toml", 'model = "own_map.py:step"\ninitial = { x = 0.3 }\n')
    return folder / "job.toml"


@pytest.mark.parametrize("style", STYLES)
def test_two_jobs_share_no_helper_and_an_edit_is_seen(style):
    path, finders = list(sys.path), list(sys.meta_path)
    first = read_job(make_job(Path("A"), style, 0.9))
    second = read_job(make_job(Path("B"), style, 0.7))
    helper = Path("A", STYLES[style][1])
    py_compile.compile(helper)
    before = helper.stat()
    helper.write_text("H = 0.5\n")
    os.utime(helper, ns=(before.st_atime_ns, before.st_mtime_ns))  # so Python would take the bytecode for fresh
    jobs = first, second, read_job("A/job.toml")
    assert [job.model(1.0) for job in jobs] == [job.model.python.function(1.0) for job in jobs] == [0.9, 0.7, 0.5]
    assert (sys.path, sys.meta_path) == (path, finders)
    assert not [name for name in sys.modules if name.startswith("own_")]


@pytest.mark.parametrize("style", ["module", "importlib"])
def test_the_programs_own_module_of_that_name_is_neither_used_nor_lost(style, monkeypatch):
    write(Path("elsewhere/own_values.py"), "H = 0.1\n")
    monkeypatch.syspath_prepend("elsewhere")
    theirs = importlib.import_module("own_values")
    try:
        assert read_job(make_job(Path("A"), style, 0.9)).model(1.0) == 0.9
        assert sys.modules["own_values"] is theirs
    finally:
        del sys.modules["own_values"]


def test_a_folder_of_data_does_not_hide_a_library():
    job = make_job(Path("A"), "module", 0.9)
    Path("A/sympy").mkdir()
    write(Path("A/own_values.py"), "import sympy\nH = float(sympy.Rational(1, 4))\n")
    assert read_job(job).model(1.0) == 0.25


def test_a_job_takes_its_helpers_along_to_a_worker():
    job = make_job(Path("A"), "module", 0.9)
    write(Path("A/own_map.py"), "import own_values\ndef step(x):\n    return own_values.H * x\n")
    assert pickle.loads(cloudpickle.dumps(read_job(job))).model.python.function(1.0) == 0.9


def test_a_cube_is_not_reused_after_a_helper_was_edited():
    job = make_job(Path("A"), "module", 0.9)
    assert scanner.run(job, "cube.h5", figures=False).state_final == 0.9
    make_job(Path("A"), "module", 0.7)
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.run(job, "cube.h5", figures=False)
