"""Peak memory of large scans and their figures, and what durability costs.

python benchmarks/storage.py [writing] [durability] [memory] [scale]    (needs 20 GB in the current folder)
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from workloads import WORKLOADS, side_by_side

import scanner
from scanner.cube import output
from scanner.cube.stores import FileStore
from scanner.engine.layout import blank_fields, layout_of
from scanner.job.reading.reader import read_job

# A child inherits its parent's peak, so a bare interpreter starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "scanner", *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak(*arguments):
    start = time.perf_counter()
    resident = int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *map(str, arguments)]))
    size = resident * (1 if sys.platform == "darwin" else 1024)
    return f"{size / 1e9:.2f} GB in {time.perf_counter() - start:.0f} s"


def memory(folder):
    """The first rows are bounded and set the peak. The rest escape at once, which keeps the run short."""
    for across in (4096, 12953):
        cube = folder / "large.h5"
        settings = [
            f"a=0.2:20:{across}",
            f"b=0.02:0.4:{across}",
            "orbit.transient=16",
            "orbit.steps=4",
            "orbit.extra=0",
        ]
        scan = peak("run", "henon", "-o", cube, "--no-figures", *(f"--set={setting}" for setting in settings))
        size = cube.stat().st_size / 1e9
        print(
            f"{across}² cells ({size:.1f} GB): scan {scan}, plot {peak('plot', cube)}, info {peak('info', cube)}",
            flush=True,
        )
        cube.unlink()


def _held_by(pid):
    """The bytes that a process and all its descendants hold, with shared pages counted once. It needs Linux."""
    try:
        own = int(re.search(r"Pss:\s*(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[1]) * 1024
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
    except (OSError, TypeError):  # it has ended
        return 0
    return own + sum(map(_held_by, children))


def scale(folder):
    """A plane with two fields from the shell to its figures, and the same with a tenth of the cells."""
    (job := folder / "plane.toml").write_text('model = "crowley_martin"')
    for across in (1295, 4096):
        axes = [f"{name}={low}:{high}:{across}" for name, (low, high) in WORKLOADS["Crowley-Martin"].axes.items()]
        settings = (f"--set={setting}" for setting in (*axes, "orbit.fields=lyapunov,period"))
        words = "run", job, "-o", (cube := folder / f"plane{across}.h5"), *settings
        start, most = time.perf_counter(), 0
        with subprocess.Popen([sys.executable, "-m", "scanner", *words], stdout=subprocess.DEVNULL) as command:
            while command.poll() is None:
                most = max(most, _held_by(command.pid))
                time.sleep(0.1)
        seconds, size = time.perf_counter() - start, cube.stat().st_size
        assert command.returncode == 0 and len(list(folder.glob(f"plane{across}*.png"))) == 2
        print(f"{across}² cells ({size / 1e6:.0f} MB): {seconds:.0f} s, {most / 1e9:.2f} GB in all its processes")


def _blank_cells(job, count):
    return {name: np.full((count, *blank.shape), blank) for name, blank in blank_fields(job).items()}


def writing(folder):
    """All that a file costs a scan of 2048² whose device takes no time, beside a plain write and sync of its bytes."""
    job = read_job({"model": "crowley_martin", "axes": WORKLOADS["Crowley-Martin"].grid(2048)})
    layout = layout_of(job, "", "", "")
    whole = _blank_cells(job, job.cells)
    path = folder / "written"

    def plainly():
        with path.open("wb") as file:
            for values in whole.values():
                file.write(values.data)
            file.flush()
            os.fsync(file.fileno())

    def in_tiles(count):
        """A tile has 32 runs of neighbouring cells."""
        runs = np.arange(job.cells).reshape(32, count, -1)
        tiles = [runs[:, i].ravel() for i in range(count)]
        fields = _blank_cells(job, job.cells // count)

        def fill(store):
            for cells in tiles:
                store.write(cells, fields)
            store.add_seconds(1)

        return lambda: output.write_cube(path, layout, False, fill, None)

    def seconds(run):
        start = time.perf_counter()
        run()
        spent = time.perf_counter() - start
        path.unlink()
        os.sync()
        return spent

    runs = plainly, in_tiles(2), in_tiles(16)
    plain, few, many = np.min([list(map(seconds, runs)) for _ in range(11)], axis=0)  # a disk is only ever slowed
    ratios = f"{few / plain:.2f} times that in 2 tiles, and {many / plain:.2f} in 16"
    print(f"{layout.bytes / 1e6:.0f} MB take {plain:.2f} s plainly; a cube takes {ratios}")


def durability(folder):
    workload, spent = WORKLOADS["Crowley-Martin"], []

    def timed(function):
        def call(*arguments):
            start = time.perf_counter()
            function(*arguments)
            spent.append(time.perf_counter() - start)

        return call

    scan = partial(scanner.scan, workload.model, workload.grid(256))
    runs = {"memory": scan, "file": partial(scan, output=folder / "cube.h5", overwrite=True)}
    with (
        patch.object(FileStore, "write", timed(FileStore.write)),
        patch.object(FileStore, "add_seconds", timed(FileStore.add_seconds)),
        patch.object(output, "create_pending", timed(output.create_pending)),
    ):
        _, seconds, _ = side_by_side(runs, 4)
    share = sum(spent) / 5 / seconds["file"]
    print(f"in memory {seconds['memory']:.2f} s, to a file {seconds['file']:.2f} s; writing: {share:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        for part in sys.argv[1:] or ("writing", "durability", "memory", "scale"):
            {"writing": writing, "durability": durability, "memory": memory, "scale": scale}[part](Path(scratch))
