"""A large network is cut to fit the memory or refused, and no bit depends on that."""

import numpy as np
import pytest
from helpers.support import assert_same_bytes, lattice, lattice_job

from scanner import InputError, limits, scan
from scanner.engine.compiling import large_kernels
from scanner.engine.devices.discovery import on_the_cpu
from scanner.engine.following.systems import kernels_of
from scanner.engine.sizing import footprint
from scanner.job.reading.reader import read_job
from scanner.runtime import memory

LARGE = {"size": 1_000_000, "graph": "all"}


def hardware(cells, workers, backend="native", **orbit):
    job = read_job(lattice_job(network=LARGE, axes={"r": np.linspace(3, 4, cells).tolist()}, orbit=orbit))
    return on_the_cpu(backend, kernels_of(job), job.cells, workers)


def test_a_network_at_the_limit_gets_one_lane_and_the_workers_that_fit(monkeypatch):
    monkeypatch.setattr(footprint, "cores", lambda: 16)
    monkeypatch.setattr(footprint, "free_memory", lambda: 6 * 10**9)
    found = hardware(100, 64, exponents=19)
    assert (found.plan.lanes, found.threads) == (1, 3)  # five copies of 160 MB in each, and half of the memory
    monkeypatch.setattr(footprint, "free_memory", lambda: 10**12)
    assert hardware(100, 64, exponents=19).threads == 16


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_a_cell_that_cannot_fit_is_refused_with_the_amount(backend, monkeypatch):
    monkeypatch.setattr(footprint, "free_memory", lambda: 16 * 10**9)
    with pytest.raises(InputError, match=r"needs about 24\.\d GB of memory, and 16 GB are free"):
        hardware(100, 1, backend, snapshots=1000)


def test_the_limit_of_a_batch_job_counts(monkeypatch, tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("1000\n")
    (tmp_path / "cgroup").write_text("3:cpu:/other\n0::/job/step\n")
    assert memory.free_memory() > 0
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUP_LIMITS", {"": (tmp_path, "memory.max")})
    assert memory.free_memory() == 0


def test_one_lane_gives_the_bits_of_a_whole_vector(monkeypatch):
    def scanned():
        return lattice(6, {"r": [2.8, 3.3, 3.9, 4, 4.6]}, snapshots=3, steps=400)

    whole = scanned()
    assert whole.snapshots[-1].isnull().all() and whole.snapshots[:-1].notnull().all()
    monkeypatch.setattr(footprint, "TILE_BYTES", 0)
    monkeypatch.setattr(footprint, "_VECTOR_BYTES", 0)
    assert_same_bytes(scanned(), whole)


def test_a_network_takes_as_many_measures_as_any_job():
    measures = {f"m{k}": f"x^2 + {k}*neighbours(x)" for k in range(limits.MEASURES)}
    cube = lattice(6, r=2.5, measure=measures, steps=200)
    found = [cube[name].item() for name in measures]
    np.testing.assert_allclose(found, 0.6**2 + 0.6 * np.arange(limits.MEASURES), rtol=1e-12)  # x = 1 - 1/r


def test_measures_that_are_taken_a_few_at_a_time_keep_their_bits(monkeypatch):
    measures = {"m1": "x", "m2": {"std": "x^2"}, "m3": {"max": "f"}, "m4": {"first": "x > 0.5"}, "m5": {"min": "-x"}}
    job = lattice_job(measure=measures, orbit={"transient": 10, "steps": 20, "exponents": 1})
    together = scan(job)
    monkeypatch.setattr(large_kernels, "_MOST_QUANTITIES", 1)
    assert_same_bytes(scan(job), together)
