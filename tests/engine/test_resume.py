"""Real processes, really killed."""

import os
import random
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import COMMAND, PENDING, START, assert_same_bytes, command

import scanner
from scanner.cube.stores import FileStore
from scanner.engine.sizing import tiles

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
SETTINGS = ["a=1:1.4:60", "b=0.1:0.3:60"]
RUN = ["run", "henon", "-o", "out/cube.h5", "--no-figures", *(f"--set={setting}" for setting in SETTINGS)]
# Tiles of 64 cells, so that a scan of two seconds has many moments at which to die.
SMALL_TILES = "from scanner.engine.sizing import tiles; tiles.TILE_SECONDS = 0;" + START


def start(*more):
    return subprocess.Popen([COMMAND[0], "-c", SMALL_TILES, *RUN, *more], stderr=subprocess.PIPE, text=True)


def finished_cells():
    try:
        with h5py.File("out/cube.h5.partial", "r", locking=False) as file:
            return int(np.count_nonzero(file["regime"][...]))
    except FileNotFoundError:
        return 0


def wait_for(process, cells):
    while finished_cells() <= cells:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def small_run(**options):
    return scanner.run("henon", "out/cube.h5", set=SETTINGS + options.pop("more", []), figures=False, **options)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return scanner.run("henon", tmp_path_factory.mktemp("whole") / "cube.h5", set=SETTINGS, figures=False).load()


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(undisturbed):
    chance, kept = random.Random(5), 0
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        with start() as process:
            wait_for(process, kept + chance.randrange(300))
            time.sleep(chance.random() / 50)
            process.send_signal(number)
            errors = process.communicate()[1]
            assert "Traceback" not in errors, errors
        assert process.returncode != 0
        assert kept < finished_cells() < 3600
        kept = finished_cells()
        with scanner.load("out/cube.h5") as part:
            done = part.regime.values != PENDING
            assert np.array_equal(part.spectrum.values[done], undisturbed.spectrum.values[done], equal_nan=True)
    assert "pending" in command("info", "out/cube.h5").stdout
    assert "pending" in [text.get_text() for text in scanner.plot("out/cube.h5", "period").axes[0].get_legend().texts]
    assert f"resuming: {kept:,} of" in command(*RUN).stderr
    assert_same_bytes(scanner.load("out/cube.h5"), undisturbed)
    assert os.listdir("out") == ["cube.h5"]


@pytest.mark.slow
def test_small_tiles_give_the_same_cube(undisturbed):
    with start() as process:
        assert process.wait() == 0, process.stderr.read()
    assert_same_bytes(scanner.load("out/cube.h5"), undisturbed)


@pytest.mark.slow
def test_a_second_run_is_refused_only_while_the_first_lives(undisturbed):
    with start() as first:
        wait_for(first, 0)
        first.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(scanner.InputError, match="another run is writing"):
                small_run()
        finally:
            first.kill()
    with pytest.raises(scanner.InputError, match=r"unfinished scan.*another job"):
        small_run(more=["x=0.2"])
    with h5py.File("out/cube.h5.partial", "r+") as file:
        version, file.attrs["jax_version"] = file.attrs["jax_version"], "0.0.1"
    with pytest.raises(scanner.InputError, match="another version of JAX"):
        small_run()
    with h5py.File("out/cube.h5.partial", "r+") as file:
        file.attrs["jax_version"] = version
    assert_same_bytes(small_run(), undisturbed)


@pytest.mark.slow
def test_a_write_that_fails_for_lack_of_space_leaves_the_old_cube(undisturbed):
    small_run().close()
    before = Path("out/cube.h5").read_bytes()
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000));" + SMALL_TILES
    result = subprocess.run([COMMAND[0], "-c", limited, *RUN, "--overwrite"], capture_output=True, text=True)
    assert result.returncode == 2
    assert "disk space" in result.stderr
    assert Path("out/cube.h5").read_bytes() == before
    assert os.listdir("out") == ["cube.h5"]


def test_a_disk_that_fills_in_mid_tile(undisturbed, monkeypatch):
    seek, calls = FileStore._seek, iter(range(10**6))

    def failing(self, name, cell):
        if next(calls) >= 4000:
            raise OSError(28, "No space left on device")
        return seek(self, name, cell)

    with monkeypatch.context() as patch:
        patch.setattr(tiles, "TILE_SECONDS", 0)
        patch.setattr(FileStore, "_seek", failing)
        with pytest.raises(scanner.InputError, match="No space left"):
            small_run()
    assert 0 < finished_cells() < 3600
    assert_same_bytes(small_run(), undisturbed)
