import json

import pytest
from helpers.support import DATA

from scanner import load
from scanner.commands.benchmark.comparison import held_against
from scanner.engine.devices import discovery


def test_the_cpu_is_scored(scanner):
    code, out, err = scanner("benchmark", "--across", "8", "--json")
    (cpu,) = json.loads(out)["devices"]
    assert (code, cpu["device"], cpu["backend"], cpu["same_bits"]) == (0, "cpu", "native", True)
    assert cpu["cells_per_second"] == pytest.approx(64 / cpu["seconds"])
    assert "cells per second" in err
    assert "No GPU was checked" in err


def test_the_fields_that_differ_are_named():
    cube = load(DATA / "format1.h5").load().assign_attrs(backend="native")
    nudged = cube.assign(lyapunov=cube.lyapunov + 1e-13, state_max=cube.state_max * (1 + 1e-13))
    assert held_against(cube, cube) == (True, [])
    assert held_against(nudged, cube) == (False, ["lyapunov", "state_max"])
    assert held_against(nudged.assign_attrs(backend="xla"), cube) == (False, [])
    wrong = cube.assign(lyapunov=cube.lyapunov + 1e-6 * (cube.period == 1), period=2 * cube.period)
    assert held_against(wrong.assign_attrs(backend="xla"), cube) == (False, ["lyapunov", "period"])


@pytest.mark.slow
def test_a_gpu_that_jax_cannot_start_fails_the_benchmark(scanner, monkeypatch):
    monkeypatch.setattr(discovery, "ask_driver", lambda _: [])
    monkeypatch.setattr("shutil.which", lambda name: name == "nvidia-smi" or None)
    code, out, _ = scanner("benchmark", "--across", "8")
    assert code == 1
    assert "FAILED: an NVIDIA GPU is present, but JAX cannot use it" in out


@pytest.mark.slow
def test_the_full_benchmark_with_no_gpu_checks_xla_and_a_kill(scanner):
    code, out, _ = scanner("benchmark", "--across", "8", "--full", "--json")
    checks = {check["name"]: check for check in json.loads(out)["devices"][0]["checks"]}
    assert code == 0
    assert checks["the xla back end"]["backend"] == "xla"
    assert 0 < checks["a killed scan"]["cells"] < 128**2
    assert checks["a resumed scan"]["same_bits"]
