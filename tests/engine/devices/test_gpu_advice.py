import pytest

from scanner.engine.cluster import seats
from scanner.engine.devices import gpu_advice


@pytest.mark.parametrize(
    ("capabilities", "drivers", "installed", "words"),
    [
        (["7.0"], ["580.65.06"], set(), 'GPU: pip install ".[cuda12]"'),
        (["12.0", "6.1"], ["590.1"], set(), 'GPU: pip install ".[cuda12]"'),
        (["8.0"], ["535.104.05"], set(), 'GPU: pip install ".[cuda12]"'),
        (["7.5"], ["580.65.06"], set(), 'GPU: pip install ".[cuda13]"'),
        (["[N/A]"], [], set(), "below 7.5"),
        (["7.0"], ["580.65.06"], {13}, "too old for CUDA 13"),
        (["7.0"], ["580.65.06"], {12}, "CUDA_VISIBLE_DEVICES"),
    ],
)
def test_the_extra_suits_the_oldest_gpu_and_the_driver(capabilities, drivers, installed, words, monkeypatch):
    monkeypatch.setattr(gpu_advice, "installed_cuda", lambda: installed)
    monkeypatch.setattr(gpu_advice, "_ON_OTHER_SYSTEMS", {})
    assert words in gpu_advice.gpu_advice(None, capabilities, drivers)


@pytest.mark.skipif(seats.sys.platform != "linux", reason="needs abstract sockets")
def test_a_worker_takes_the_seat_of_one_that_has_died(monkeypatch, tmp_path):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", str(tmp_path))
    assert [seats.seat_of(name) for name in ("a", "b", "a", "c")] == [0, 1, 0, 2]
    seats._held.pop(-2).close()
    assert seats.seat_of("d") == 1
