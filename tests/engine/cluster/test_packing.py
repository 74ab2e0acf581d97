"""The user's own code travels to the workers, and a library does not, wherever it lies."""

import json
import pickle
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

from scanner.job.reading.reader import read_job

packing = pytest.importorskip("scanner.engine.cluster.packing")
CODE = "def rate():\n    return 'in the code'\n"


@pytest.fixture
def travels(monkeypatch, tmp_path):
    def install(folder, editable=None, missing=()):
        Path(folder).mkdir()
        Path(folder, "growth_rates.py").write_text(CODE)
        if editable is not None:
            (about := Path(folder, "rates-1.0.dist-info")).mkdir()
            (about / "METADATA").write_text("Name: rates\nVersion: 1.0\n")
            (about / "RECORD").write_text("growth_rates.py,,\n")
            (about / "direct_url.json").write_text(json.dumps({"dir_info": {"editable": editable}}))
        monkeypatch.syspath_prepend(tmp_path / folder)
        job = replace(read_job("logistic"), title=import_module("growth_rates").rate)
        packed = packing.packed_job(job, missing)
        assert pickle.loads(packed).title() == "in the code"
        return b"in the code" in packed

    yield install
    del sys.modules["growth_rates"]


def test_a_module_of_the_users_travels(travels):
    assert travels("helpers")


def test_a_library_in_a_folder_of_its_own_does_not(travels):
    assert not travels("libs", editable=False)


@pytest.mark.slow
def test_a_package_that_is_being_edited_does(travels):
    assert travels("project", editable=True)


def test_a_library_that_the_workers_lack_does(travels):
    assert travels("dist-packages", missing=["growth_rates"])
