"""What a scan costs beside its loops: compiling, work on the host, and the command from the shell."""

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
from commits import scan
from scanner_kernels.native.cpu.machine_code import Loaded
from workloads import WORKLOADS, side_by_side

# The first scan of a process less the second, once all is imported.
FIRST_SCAN = """
import sys, time, jax, numpy, scanner, xarray, width
from commits import scan
from workloads import WORKLOADS
scanner.scan
jax.devices(), xarray.Dataset({"a": ("x", [1])}, {"x": [1]})
workload, times = WORKLOADS[sys.argv[1]], []
for _ in range(2):
    start = time.perf_counter()
    workload.scan(scan, 32)()
    times.append(time.perf_counter() - start)
print(times[0] - times[1])
"""


def _first_scan(name, environment, cache):
    options = {"env": environment | {"SCANNER_CACHE": cache}, "cwd": Path(__file__).parent, "check": True}
    return float(subprocess.run([sys.executable, "-c", FIRST_SCAN, name], stdout=subprocess.PIPE, **options).stdout)


def _import_jax():
    """Time `import jax` from the shell, which is the yardstick of a machine's speed at starting."""
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import jax"], check=True)
    return time.perf_counter() - start


def compiling(across, repeats, commit):
    def once(name):
        with tempfile.TemporaryDirectory() as cache:
            runs = [(os.environ, cache), (os.environ, cache), *([(commit.environment, "off")] if commit else [])]
            return [_import_jax(), *(_first_scan(name, *run) for run in runs)]

    titles = ["seconds of compiling", "import jax", "nothing cached", "cached", *([commit.name] if commit else [])]
    print(f"\n| {' | '.join(titles)} |\n" + "|---" * len(titles) + "|")
    for name in WORKLOADS:
        seconds = np.median([once(name) for _ in range(repeats)], axis=0)
        print(f"| {name} | " + " | ".join(f"{one:.2f}" for one in seconds) + " |", flush=True)


def host(across, repeats, _):
    """The processor time of all threads, less that within the stages."""
    call, inside = Loaded.__call__, []

    def timed(*arguments):
        start = time.thread_time()
        result = call(*arguments)
        inside.append(time.thread_time() - start)
        return result

    def outside(workload):
        inside.clear()
        start = time.process_time()
        workload.scan(scan, across, workers=1)()
        return time.process_time() - start - sum(inside)

    with patch.object(Loaded, "__call__", timed):
        costs = {
            name: sorted(outside(one) for _ in range(2 + repeats))[repeats // 2] for name, one in WORKLOADS.items()
        }
    print("\nhost, in µs a cell: " + ", ".join(f"{name} {1e6 * cost / across**2:.2f}" for name, cost in costs.items()))


def command(across, repeats, commit):
    job = re.search(r"```toml\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.S)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "map.toml").write_text(job)

        def run(environment, cache, *words):
            own = environment | {
                "SCANNER_CACHE": os.path.join(folder, cache) if cache else tempfile.mkdtemp(dir=folder)
            }
            subprocess.run([sys.executable, "-m", "scanner", *words], cwd=folder, env=own, capture_output=True)

        Path(folder, "wrong.toml").write_text(job.replace("[axes]", "[axis]"))
        words = "run", "map.toml", "--overwrite"
        runs = {
            "import jax": _import_jax,
            "run, a new map": partial(run, os.environ, None, *words),
            "run, a known map": partial(run, os.environ, "cache", *words),
            "info": partial(run, os.environ, "cache", "info", "results/map.h5"),
            "a mistake in the job": partial(run, os.environ, "cache", "run", "wrong.toml"),
            "--help": partial(run, os.environ, "cache", "--help"),
        }
        if commit:
            runs[f"{commit.name}, a known map"] = partial(run, commit.environment, "cache", *words)
        _, seconds, _ = side_by_side(runs, repeats)
        assert list(Path(folder, "results").glob("*.png")), "the run failed"
    print("\n| the README's map, from the shell | seconds | over import jax |\n" + "|---" * 3 + "|")
    for name in runs:
        print(f"| {name} | {seconds[name]:.2f} | {seconds[name] / seconds['import jax']:.2f} |")
