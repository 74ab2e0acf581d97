"""Peak memory of large scans and their figures, and what durability costs.

python benchmarks/storage.py [durability] [memory]    (needs 20 GB in the current folder)
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

from workloads import WORKLOADS, side_by_side

import scanner
from scanner.cube import output
from scanner.cube.stores import FileStore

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
        for part in sys.argv[1:] or ("durability", "memory"):
            {"durability": durability, "memory": memory}[part](Path(scratch))
