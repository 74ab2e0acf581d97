from dataclasses import replace

import jax
import numpy as np
import pytest
from scanner_kernels.launch import GPU_PLAN, WIDE_PLAN, Launcher
from support import DIVERGED, FIXED, assert_same_bytes, typed

import scanner
from scanner.dynamics.kernels import Kernels
from scanner.dynamics.window import spans
from scanner.engine import devices, tiles
from scanner.engine.devices import Hardware
from scanner.job.tables import Orbit
from scanner.models.library import built_in

AXES = {"a": np.linspace(0.2, 1.7, 23), "b": np.linspace(-0.3, 0.4, 17)}


def test_a_cell_does_not_depend_on_its_tile_its_neighbours_or_the_workers(monkeypatch):
    axes = {"delta": np.linspace(0.9, 1.5, 19), "r": np.linspace(1.5, 1.85, 11)}
    whole = scanner.scan("crowley_martin", axes, workers=1, samples=3)
    assert len(np.unique(whole.regime)) >= 6
    for i, j in [(0, 0), (6, 3), (12, 9), (14, 2), (15, 7), (18, 10)]:
        alone = scanner.scan("crowley_martin", parameters={"delta": axes["delta"][i], "r": axes["r"][j]}, samples=3)
        assert_same_bytes(alone, whole.isel(delta=i, r=j))
    monkeypatch.setattr(tiles.TileSize, "__call__", lambda _: 37)
    assert_same_bytes(scanner.scan("crowley_martin", axes, workers=3, samples=3), whole)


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

    lower, lowered = Launcher.lower, []
    monkeypatch.setattr(Launcher, "lower", lambda *arguments: lowered.append(1) or lower(*arguments))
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


def assert_same_picture(cube, expected):
    assert (cube.regime == expected.regime).mean() > 0.99
    cycles = ((cube.period > 0) & (cube.period == expected.period)).values
    assert cycles.sum() > 0.99 * (expected.period > 0).sum()
    np.testing.assert_allclose(cube.spectrum.values[cycles], expected.spectrum.values[cycles], atol=1e-9)
    assert not (np.abs(cube.lyapunov - expected.lyapunov) > 1e-9 + 6 * expected.lyapunov_error).any()


def test_the_gpu_plan_on_several_simulated_devices(monkeypatch):
    cards, used, run = jax.devices("cpu"), set(), Kernels.run
    assert len(cards) == 3

    def watched(self, name, precision, plan, device, *arrays, **counts):
        used.add(device)
        return run(self, name, precision, plan, device, *arrays, **counts)

    expected = scanner.scan("henon", AXES, extra=0)
    monkeypatch.setattr(Kernels, "run", watched)
    hardware = Hardware(tuple(cards[1:]), replace(GPU_PLAN, lanes=128, narrow=0), 2)
    assert_same_picture(scanner.scan("henon", AXES, extra=0, device=hardware), expected)
    assert used == set(cards[1:])


def test_the_plan_for_a_jax_that_was_started_first():
    hardware = Hardware((jax.devices("cpu")[0],), WIDE_PLAN, 1)
    assert_same_picture(
        scanner.scan("logistic", {"r": AXES["a"] + 2.3}, device=hardware),
        scanner.scan("logistic", {"r": AXES["a"] + 2.3}),
    )


@pytest.mark.parametrize(
    ("kernel", "shapes", "counts"),
    [
        ("search", [(2,), (2,)], {"steps": 554}),
        ("volumes", [(2,), (2,)], spans(Orbit(), 2)[0].counts()),
        ("lap", [(2,), (), (2,), (2,)], {}),
        ("winding", [(2,), (), (2,), (2,)], {"steps": 1024}),
        ("approach", [(2,), (), (2,), (), (2,)], {"steps": 1024}),
    ],
)
def test_the_gpu_plan_lowers_for_cuda(kernel, shapes, counts):
    launcher = Kernels(built_in("ivlev_gompertz"), "float64").launcher(kernel, "float64", GPU_PLAN)
    text = launcher.lower(((7,), *shapes), counts, jax.devices()[0], lowering_platforms=("cuda",))[0].as_text()
    assert f"{GPU_PLAN.lanes}xf64" in text
    assert "optimization_barrier" not in text  # it would split a fused step into several launches
    assert "custom_call" not in text


def test_running_out_of_memory_halves_the_lanes(monkeypatch, capsys):
    run = Kernels.run

    def small_card(self, name, precision, plan, *rest, **counts):
        if plan.lanes > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run(self, name, precision, plan, *rest, **counts)

    expected, hardware = scanner.scan("henon", AXES), devices.choose("cpu", 2, 1)
    monkeypatch.setattr(Kernels, "run", small_card)
    assert_same_bytes(
        scanner.scan("henon", AXES, device=replace(hardware, plan=replace(hardware.plan, lanes=256))), expected
    )
    assert "64 cells at a time" in capsys.readouterr().err


def test_lanes_fit_the_card_and_the_scan():
    assert devices.gpu_plan(80 * 10**9, 2, 10**7).lanes == 2**18
    assert devices.gpu_plan(2 * 10**9, 10, 10**7).lanes == 2**13  # 10^9 bytes over 121,600 a cell is 8223
    assert devices.gpu_plan(80 * 10**9, 2, 3000).lanes == 4096


def test_a_card_that_jax_cannot_use_is_explained(monkeypatch, capsys):
    monkeypatch.setattr(devices, "gpus", list)
    monkeypatch.setattr(devices, "nvidia_card_present", lambda: True)
    assert devices.choose("auto", 2, 1).name == "cpu"
    assert "cuda12" in capsys.readouterr().err
    with pytest.raises(scanner.InputError, match=r"cannot use it.*cuda13"):
        scanner.scan("henon", device="gpu")
