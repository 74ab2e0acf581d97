"""Which device `auto` takes, and the size of a GPU's tiles. The GPUs here only describe themselves."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.support import lattice_job

from scanner.cube.format import Regime
from scanner.engine import dealing
from scanner.engine.devices import choice, discovery, plans
from scanner.engine.following.systems import kernels_of
from scanner.engine.sizing import tiles
from scanner.job.reading.reader import read_job


@dataclass(frozen=True)
class Gpu:
    device_kind: str
    compute_capability: str
    core_count: int
    gigabytes: float
    client = SimpleNamespace(platform_version="cuda 13000")

    def memory_stats(self):
        return {"bytes_limit": int(0.75e9 * self.gigabytes)}


H100, T4 = Gpu("H100", "9.0", 132, 80), Gpu("T4", "7.5", 40, 16)


def plane(rows, columns=None, **tables):
    axes = {"delta": np.linspace(0.75, 1.4, rows), "r": np.linspace(1.5, 1.85, columns or rows)}
    return read_job({"model": "crowley_martin", "axes": axes} | tables)


@pytest.fixture
def hardware(monkeypatch):
    def chosen(job, gpus, cores=16, device="auto", backend="auto", **options):
        monkeypatch.setattr(discovery, "visible_gpus", lambda: gpus)
        monkeypatch.setattr(discovery, "cores", lambda: cores)
        monkeypatch.setattr(choice, "cores", lambda: cores)
        monkeypatch.setattr(plans, "cores", lambda: cores)
        return choice.hardware_for(job, kernels_of(job), device, backend, **options)

    monkeypatch.setattr(choice, "checked", lambda found, *_: found)
    return chosen


def test_a_gpu_gets_the_scans_that_repay_its_start(hardware):
    assert hardware(plane(4096), [H100]).plan.is_ptx
    assert hardware(plane(2048), [H100], cores=2).plan.is_ptx
    small = hardware(plane(200), [H100], cores=2)
    assert (small.name, 'device="gpu"' in small.remark) == ("cpu", True)
    assert hardware(plane(200), [H100], device="gpu").plan.is_ptx


def test_many_cores_beat_a_gpu_with_slow_doubles(hardware):
    """A T4 does 1.3e11 float64 instructions a second, and 64 cores with AVX2 more than 1e12."""
    assert hardware(plane(4096), [T4], cores=64).name == "cpu"
    assert hardware(plane(4096), [T4], cores=1).name == "gpu (T4)"


@pytest.mark.parametrize(("lines", "name"), [(1, "cpu"), (500, "cpu"), (200_000, "gpu (H100)")])
def test_a_sweep_goes_to_a_gpu_only_with_lines_enough(lines, name, hardware):
    assert hardware(plane(200, lines, sweep={"axis": "delta", "direction": "both"}), [H100], cores=4).name == name


def test_long_orbits_of_few_cells_stay_on_the_cpu(hardware):
    assert hardware(plane(8, orbit={"steps": 10**8}), [H100], cores=2).name == "cpu"


def test_windows_too_long_for_a_launch_leave_a_large_plane_to_the_cpu(hardware):
    job = plane(1024, orbit={"steps": 10**8})
    assert hardware(job, [H100]).name == "cpu"
    assert hardware(job, [H100], device="gpu").plan.lanes == 256


def ring(nodes, across):
    axes = {"r": np.linspace(3.5, 4, across), "e": np.linspace(0, 0.5, across)}
    return read_job(lattice_job(network={"size": nodes, "graph": "ring"}, axes=axes))


def test_an_unfinished_scan_goes_on_where_it_can(hardware):
    assert hardware(ring(32, 16), [H100], begun={"backend": "xla", "device": "gpu (H100)"}).name == "gpu (H100)"
    assert hardware(ring(1024, 256), [H100], cores=2, begun={"backend": "native", "device": "cpu"}).name == "cpu"
    assert hardware(plane(4096), [H100], begun={"backend": "native", "device": "cpu"}).name == "gpu (H100)"


def test_a_network_goes_to_a_gpu_only_if_it_is_large(hardware, capsys):
    assert hardware(ring(32, 16), [H100], cores=2).name == "cpu"
    assert not capsys.readouterr().err
    assert hardware(ring(1024, 256), [H100], cores=2).name == "gpu (H100)"
    assert "a network on a GPU, so XLA is used" in capsys.readouterr().err
    assert hardware(ring(1024, 256), [H100], cores=2, backend="native").name == "cpu"


def tile_sizes(job, found):
    store = SimpleNamespace(read=lambda _, cells: np.full(job.cells, Regime.PENDING, np.int8)[cells])
    (queue,) = dealing.waves(job, store, lambda: found.threads, tiles.TileSize(job, found.plan))
    dealt = [tile.cells for tile in queue]
    assert np.array_equal(np.sort(np.concatenate(dealt)), np.arange(job.cells))
    return list(map(len, dealt))


def test_tiles_follow_the_memory_and_the_speed_of_the_gpu(hardware):
    job = plane(2048)
    assert tile_sizes(job, hardware(job, [H100], device="gpu")) == [2**21] * 2
    assert tile_sizes(job, hardware(job, [H100] * 4, device="gpu")) == [2**20] * 4
    # A T4 takes about 3 µs for a cell, and a table about 600 bytes.
    assert 0.5 < 3e-6 * max(tile_sizes(job, hardware(job, [T4], device="gpu"))) <= 2
    assert 600 * hardware(job, [Gpu("H100", "9.0", 132, 1)], device="gpu").plan.lanes < 0.2e9
    assert hardware(plane(50), [H100], device="gpu").plan.lanes == 4096


def test_samples_and_starts_make_a_tile_smaller(hardware):
    for tables, bytes_in_a_cell in (
        ({"orbit": {"samples": 500}}, 8000),
        ({"starts": {"count": 63, "box": {"x": [0, 1]}}}, 7600),
    ):
        job = plane(512, **tables)
        assert max(tile_sizes(job, hardware(job, [H100], device="gpu"))) * bytes_in_a_cell < 2**28


def test_a_gpu_that_turns_out_slow_gets_smaller_tiles_that_still_fill_it(hardware):
    job = plane(4096)
    size = tiles.TileSize(job, hardware(job, [H100], device="gpu").plan)
    size.observe(2**21, 8)
    assert size() == 2**19
    size.observe(2**19, 1000)
    assert size() == 132 * 512
