import os
import signal
import subprocess
import threading
from concurrent.futures import CancelledError
from pathlib import Path

import pytest
from helpers.support import CHAOTIC, COMMAND, START, assert_same_bytes, typed
from scanner_kernels.native.cpu import machine_code

import scanner
from scanner import limits
from scanner.engine.compiling import background, cache
from scanner.engine.scanning import Resources, scan_job
from scanner.job.reading.reader import read_job


def test_stages_are_kept_on_disk_and_damaged_ones_replaced(monkeypatch):
    assemble, built = machine_code.assemble, []
    monkeypatch.setattr(machine_code, "assemble", lambda *arguments: built.append(1) or assemble(*arguments))
    monkeypatch.setenv("SCANNER_CACHE", "cache")

    def in_a_new_process():
        monkeypatch.setattr(background, "_futures", {})
        built.clear()
        return scanner.scan(typed(x="x/3 + 1"), initial={"x": 0}), len(built)

    expected, count = in_a_new_process()
    assert count > 0
    assert in_a_new_process()[1] == 0
    entries = sorted(Path("cache/stages").iterdir(), key=lambda path: -path.stat().st_size)
    whole = [path.read_bytes() for path in entries]
    entries[0].write_bytes(whole[0][:-100])
    entries[1].write_bytes(whole[1][:500] + bytes([whole[1][500] ^ 1]) + whole[1][501:])
    entries[2].write_bytes(whole[3])
    cube, count = in_a_new_process()
    assert count == 3
    assert_same_bytes(cube, expected)
    assert in_a_new_process()[1] == 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_or_that_cannot_be_made_is_not_used(monkeypatch):
    Path("open/stages").mkdir(parents=True)
    Path("open/stages").chmod(0o777)
    Path("file").touch()
    for root in ("open", "file", "off"):
        monkeypatch.setenv("SCANNER_CACHE", root)
        assert [cache.cached("key", lambda content=content: content) for content in (b"1", b"2")] == [b"1", b"2"]


def test_the_longest_unused_entries_go_first(monkeypatch, tmp_path):
    monkeypatch.setenv("SCANNER_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_MOST_BYTES", 2500)
    (tmp_path / "stages").mkdir(mode=0o700)
    for age in (1, 2, 3):
        (tmp_path / f"stages/{age}").write_bytes(bytes(1000))
        os.utime(tmp_path / f"stages/{age}", (0, 10 - age))
    cache.cached("key", lambda: bytes(1000))
    assert [path.name for path in (tmp_path / "stages").glob("?")] == ["1"]


def test_a_scan_ends_in_mid_loop_when_it_is_cancelled():
    scanner.scan("logistic", parameters={"r": 3.9})
    cancel = threading.Event()
    threading.Timer(0.3, cancel.set).start()
    job = read_job("logistic", ["r=3.9:4:2", f"orbit.steps={limits.STEPS}"])  # minutes, in one call
    with pytest.raises(CancelledError):
        scan_job(job, None, False, Resources(cancel=cancel))


def long_job(sums):
    terms = ["+".join(f"sin({k}*x)" for k in range(200 * i + 1, 200 * i + 201)) for i in range(sums)]
    Path("long.toml").write_text(
        f'[equations]\nx = "3.9*x*(1 - x) + 1e-12*({"+".join(f"d{i}" for i in range(sums))})"\n[initial]\nx = 0.3\n'
        + "[definitions]\n"
        + "".join(f'd{i} = "{text}"\n' for i, text in enumerate(terms))
    )
    return "long.toml"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.slow
def test_a_long_compilation_says_so_and_ends_on_ctrl_c():
    stuck = (
        "import threading; from scanner_kernels.native.cpu import machine_code as cpu;"
        "from scanner.engine.compiling import background as compiling;"
        "cpu.assemble = lambda *_: print('in', flush=True) or threading.Event().wait(); compiling._PATIENCE = 0.5;"
    ) + START
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([COMMAND[0], "-c", stuck, "run", long_job(1)], **pipes) as process:
        try:
            assert process.stdout.readline() == "in\n"
            assert any("compiling the map" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert not list(Path("results").glob("*.lock"))


@pytest.mark.slow
def test_a_map_at_the_limit_of_operations_finishes():
    cube = scanner.run(long_job(limits.OPERATIONS // 1000 - 1), figures=False)
    assert cube.attrs["backend"] == "native"
    assert cube.regime == CHAOTIC
    assert cube.lyapunov == pytest.approx(0.495, abs=0.02)  # the logistic map's, at 3.9
