import jax
import numpy as np
import pytest
from helpers.support import DIVERGED, FIXED, assert_same_bytes, assert_same_picture, typed
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.stages.table import Table
from scanner_kernels.xla import vectorised

import scanner
from scanner.engine.devices import discovery
from scanner.engine.devices.discovery import Hardware
from scanner.engine.sizing import tiles
from scanner.engine.sizing.plan import Plan


def test_a_cell_does_not_depend_on_its_tile_its_neighbours_or_the_workers(monkeypatch):
    axes = {"delta": np.linspace(0.9, 1.5, 19), "r": np.linspace(1.5, 1.85, 11)}
    whole = scanner.scan("crowley_martin", axes, workers=1, samples=3)
    assert len(np.unique(whole.regime)) >= 6
    for i, j in [(0, 0), (6, 3), (12, 9), (14, 2), (15, 7), (18, 10)]:
        alone = scanner.scan("crowley_martin", parameters={"delta": axes["delta"][i], "r": axes["r"][j]}, samples=3)
        assert_same_bytes(alone, whole.isel(delta=i, r=j))
    monkeypatch.setattr(tiles.TileSize, "__call__", lambda _: 37)
    assert_same_bytes(scanner.scan("crowley_martin", axes, workers=3, samples=3), whole)


@pytest.mark.parametrize("bits", [0x7FF8_0000_0000_0001, 0x4059_0000_0000_7FFF])
def test_nothing_depends_on_what_was_in_memory(bits, monkeypatch):
    axes, create = {"delta": np.linspace(0.9, 1.5, 19), "r": np.linspace(1.5, 1.85, 11)}, Table.__init__
    expected = scanner.scan("crowley_martin", axes, samples=3)
    monkeypatch.setattr(
        Table, "__init__", lambda self, *more: create(self, *more) or self.rows.view(np.int64).fill(bits)
    )
    assert_same_bytes(scanner.scan("crowley_martin", axes, samples=3), expected)


def test_four_axes_of_parameters_and_initial_values():
    axes = {"b": [0.1, 0.3], "x": [0.1, 9.0], "a": [0.05, 0.1, 0.2], "y": [0.0, 0.1]}
    cube = scanner.scan("henon", axes)
    assert cube.spectrum.dims == ("b", "x", "a", "y", "exponent")
    near = cube.sel(x=0.1)
    assert (near.regime == FIXED).all()
    assert (cube.regime.sel(x=9.0, a=0.2) == DIVERGED).all()
    exact = (cube.b - 1 + np.sqrt((1 - cube.b) ** 2 + 4 * cube.a)) / (2 * cube.a)
    assert np.abs(near.state_final.sel(state="x") - exact).max() < 1e-12


def test_new_values_and_step_counts_do_not_recompile(monkeypatch):
    def scan(r, steps):
        return scanner.scan(typed(x="c*x*(1 - x^2)"), {"c": np.linspace(r, 2.5, 1024)}, initial={"x": 0.3}, steps=steps)

    assemble, lowered = machine_code.assemble, []
    monkeypatch.setattr(machine_code, "assemble", lambda *arguments: lowered.append(1) or assemble(*arguments))
    scan(1.5, 2000)
    assert lowered
    lowered.clear()
    scan(1.7, 3001)
    assert not lowered


def test_a_changed_closure_is_another_map():
    def halving(target):
        return lambda x: (x + target) / 2

    assert [scanner.scan(halving(target), initial={"x": 0}).state_final.item() for target in (1, 2)] == pytest.approx(
        [1, 2]
    )


def test_a_scan_that_diverges_everywhere_says_so(capsys):
    scanner.scan("logistic", {"r": [5, 6]})
    assert "every cell diverged" in capsys.readouterr().err


def test_the_callers_precision_is_left_alone():
    scanner.scan("logistic")
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.slow
def test_xla_on_several_simulated_devices_that_run_out_of_memory(monkeypatch, capsys):
    gpus, used, call, axes = jax.devices("cpu"), set(), vectorised.Compiled.__call__, {"r": np.linspace(2.5, 2.9, 600)}
    assert len(gpus) == 3

    def small_gpu(self, *arguments):
        if self.lanes > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        used.add(self.device)
        return call(self, *arguments)

    monkeypatch.setattr(vectorised.Compiled, "__call__", small_gpu)
    hardware = Hardware(devices=tuple(gpus[1:]), plan=Plan(backend="xla", lanes=128), threads=2)
    assert_same_picture(scanner.scan("logistic", axes, device=hardware), scanner.scan("logistic", axes))
    assert used == set(gpus[1:])
    assert "32 cells at a time" in capsys.readouterr().err


def test_a_gpu_that_jax_cannot_use_is_explained(monkeypatch, capsys):
    monkeypatch.setattr(discovery, "visible_gpus", list)
    monkeypatch.setattr(discovery, "nvidia_gpu_present", lambda: True)
    assert scanner.scan("henon").attrs["device"] == "cpu"
    assert "cuda12" in capsys.readouterr().err
    with pytest.raises(scanner.InputError, match=r"cannot use it.*cuda13"):
        scanner.scan("henon", device="gpu")
