"""Work on the CPU goes on, whatever becomes of a GPU."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers.support import command

from scanner.engine.cluster import dispatch
from scanner.engine.devices import discovery

BASINS = ["run", "henon", "--no-figures", "--set", "a=1", "--set", "b=0.3", "--set", "x=0:1:3"]
BROKEN_GPU = """
import jax.extend.backend

def fail():
    raise RuntimeError("CUDA_ERROR_NO_DEVICE")

jax.extend.backend.register_backend_factory("GPU", fail, priority=400, fail_quietly=False)
import scanner
print(scanner.scan("logistic", parameters={"r": 2.5}, device="cpu").period.item())
"""


@pytest.mark.gpu
def test_a_gpu_that_cannot_start():
    bare = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    result = subprocess.run([sys.executable, "-c", BROKEN_GPU], env=bare, capture_output=True, text=True)
    assert result.stdout == "1\n", result.stderr


@pytest.mark.gpu
@pytest.mark.parametrize(
    "words", [["analyze", "logistic"], ["orbit", "logistic", "--no-figures"], BASINS, ["benchmark", "--across", "4"]]
)
def test_when_jax_is_told_of_the_gpu_only(words):
    result = command(*words, env=os.environ | {"JAX_PLATFORMS": "cuda"})
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("device", "name", "visible", "expected"),
    [
        ("auto", 5, None, [("jax_cuda_visible_devices", "1")]),
        ("gpu", 5, "0,2,3", [("jax_cuda_visible_devices", "2")]),
        ("auto", "SLURMCluster-7", "3", [("jax_cuda_visible_devices", "0")]),
        ("cpu", 5, None, [("jax_platforms", "cpu")]),
        ("auto", 5, "", []),
    ],
)
def test_a_worker_opens_one_of_four_gpus_or_none(device, name, visible, expected, monkeypatch):
    settings = []
    monkeypatch.setattr(discovery, "ask_driver", lambda _: list("0123"))
    monkeypatch.setattr("jax.config.update", lambda *setting: settings.append(setting))
    monkeypatch.setattr(os, "environ", {} if visible is None else {"CUDA_VISIBLE_DEVICES": visible})
    dispatch._confine(device, SimpleNamespace(address="tcp://127.0.0.1:1", name=name))
    assert settings == expected
