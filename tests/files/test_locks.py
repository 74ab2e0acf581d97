"""One run at a time writes a cube, and a dead one keeps nobody out."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.support import assert_same_bytes

import scanner
from scanner.cube.stores import FileStore
from scanner.engine.sizing import tiles
from scanner.files import locks

CUBE, LOCK = Path("a.h5"), Path("a.h5.lock")


@pytest.fixture(autouse=True)
def quick_clock(monkeypatch):
    monkeypatch.setattr(locks, "_BEAT", 0.01)
    monkeypatch.setattr(locks, "_GLANCE", 0.01)


@pytest.fixture(params=["no locks", "locks that end at the machine"])
def disk(request, monkeypatch):
    def flock(*_):
        if request.param == "no locks":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def left_by_a_run(monkeypatch, machine=None, process=None):
    with monkeypatch.context() as patch:
        if machine:
            patch.setattr("socket.gethostname", lambda: machine)
        if process:
            patch.setattr("os.getpid", lambda: process)
        with locks.exclusive(CUBE):
            content = LOCK.read_bytes()
    LOCK.write_bytes(content)


def test_a_living_run_on_another_machine_keeps_its_place(disk, monkeypatch):
    with locks.exclusive(CUBE) as confirm:
        monkeypatch.setattr("socket.gethostname", lambda: "another")
        with pytest.raises(scanner.InputError, match="another run is writing"), locks.exclusive(CUBE):
            pytest.fail("two runs write")
        confirm()
    assert not os.listdir()


def test_a_dead_run_on_another_machine_loses_its_place(disk, monkeypatch):
    left_by_a_run(monkeypatch, machine="another")
    monkeypatch.setattr(locks, "_SILENCE", 0.05)
    with locks.exclusive(CUBE):
        assert b"another" not in LOCK.read_bytes()
    assert not os.listdir()


def test_a_dead_run_on_this_machine_is_not_waited_for(disk, monkeypatch, capsys):
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    left_by_a_run(monkeypatch, process=dead.pid)
    with locks.exclusive(CUBE):
        assert "Waiting" not in capsys.readouterr().err


@pytest.mark.parametrize("content", ["", "5749\nnode1\n", "5749\nnode1\n22076296781855\n"])
def test_the_lock_that_an_earlier_release_left_is_taken(content, disk, monkeypatch):
    LOCK.write_text(content)
    monkeypatch.setattr(locks, "_SILENCE", 0.05)
    with locks.exclusive(CUBE):
        assert LOCK.read_text().startswith(f"{os.getpid()}\n")


def test_a_run_that_has_lost_its_place_writes_no_more(monkeypatch):
    write, seen = FileStore.write, []

    def overtaken(self, cells, fields):
        write(self, cells, fields)
        LOCK.write_text("1\nanother\n")
        seen.append(Path("a.h5.partial").read_bytes())

    axes = {"r": np.linspace(2.1, 2.9, 300)}
    with monkeypatch.context() as patch, pytest.raises(scanner.InputError, match="taken over"):
        patch.setattr(tiles, "TILE_SECONDS", 0)
        patch.setattr(FileStore, "write", overtaken)
        scanner.scan("logistic", axes, output=CUBE)
    assert seen == [Path("a.h5.partial").read_bytes()]
    assert LOCK.read_text() == "1\nanother\n"
    monkeypatch.setattr(locks, "_SILENCE", 0.05)
    assert_same_bytes(scanner.scan("logistic", axes, output=CUBE), scanner.scan("logistic", axes))


def test_a_disk_without_locks_gets_no_cache_that_needs_them(disk, request):
    assert locks.can_lock(Path()) == (request.node.callspec.params["disk"] != "no locks")
