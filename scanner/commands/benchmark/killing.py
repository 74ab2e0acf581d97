"""Start a scan in another process, and kill that in mid-scan."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from scanner.commands.benchmark.jobs import henon_plane
from scanner.engine.scanning import Resources, scan_to_file
from scanner.errors import DeviceError, InputError
from scanner.files.durable import beside
from scanner.job.job import Job
from scanner.runtime.process import same_imports

_ACROSS, _TILE = 128, 64  # 256 tiles, each of which is synced, leave time to kill the quickest device
_PATIENCE, _GLANCE = 90, 0.005  # seconds


def doomed_job() -> Job:
    return henon_plane(_ACROSS)


def scan_until_killed() -> None:
    """Scan into the file, and on the device, that the command line names."""
    path, device = sys.argv[1:]
    try:
        scan_to_file(doomed_job(), Path(path), False, Resources(device=device, largest_tile=_TILE))
    except InputError as error:
        sys.exit(str(error))


def finished_cells(path: Path) -> int:
    if not (partial := beside(path, "partial")).exists():
        return 0
    with partial.open("rb") as raw, h5py.File(raw, "r") as file:
        return int(np.count_nonzero(file["regime"]))


def killed_in_mid_scan(path: Path, device: str) -> int:
    """Leave an unfinished scan of `doomed_job` at `path`, and return the number of its finished cells."""
    code = f"from {__name__} import scan_until_killed; scan_until_killed()"
    command = [sys.executable, "-P", "-c", code, str(path), device]
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, stderr=log, env=same_imports()) as child:
            try:
                end = time.monotonic() + _PATIENCE
                while child.poll() is None and time.monotonic() < end and not finished_cells(path):
                    time.sleep(_GLANCE)
            finally:
                child.kill()
        if not 0 < (kept := finished_cells(path)) < doomed_job().cells:
            log.seek(0)
            words = log.read().strip().rpartition("\n")[2]
            raise DeviceError(f"the scan that was to be killed left no unfinished cube. {words}")
    return kept
