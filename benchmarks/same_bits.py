"""On a real GPU: scan generated maps and the shipped jobs there and on the CPU, and compare every bit.

python benchmarks/same_bits.py [GENERATED MAPS = 114] [CELLS ACROSS = 96]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from helpers.generated_maps import AWKWARD_KINDS, KINDS, generate  # noqa: E402
from workloads import ring  # noqa: E402

from scanner.cube.format import other_bits  # noqa: E402
from scanner.engine.gpu.sharing import SharedWork  # noqa: E402
from scanner.engine.scanning import Resources, scan_job  # noqa: E402
from scanner.job.reading.reader import read_job  # noqa: E402
from scanner.job.traits import Traits  # noqa: E402
from scanner.runtime.process import cores  # noqa: E402
from scanner.stabilization.applying import apply_control  # noqa: E402

MEASURES = {"spread": {"std": "x0"}, "low": {"first": "x0 < 0.1"}, "H": {"permutation_entropy": "x0"}}
WAYS = {
    "every field": {},
    "two fields": {"orbit": {"fields": ["lyapunov", "period"]}},
    "float32": {"orbit": {"precision": "float32", "samples": 3}},
    "measures": {"measure": MEASURES, "orbit": {"trace": 3}},
    "noise": {"noise": {"xi": "normal"}, "orbit": {"replicates": 2}},
    "few exponents": {"orbit": {"exponents": 1, "nudge": False}},
}


def generated(count, across):
    """The 19 kinds and the 6 ways have no common factor, so 114 maps take each kind in each way."""
    for seed in range(count):
        made, way = generate(seed, KINDS + AWKWARD_KINDS), list(WAYS)[seed % len(WAYS)]
        tables = made.job(across) | WAYS[way]
        if "noise" in tables:
            tables["equations"]["x0"] = f"({tables['equations']['x0']})*exp(xi/100)"
        yield f"{seed}, {made.kind}, {len(made.start)} states, {way}", tables


def rings():
    """Maps with so many states have other code, and take longest to compile."""
    for size in (16, 10):
        model, start = ring(size)
        yield f"a ring of {size}", model | {"initial": start, "axes": {"r": {"from": 2.5, "to": 4.1, "n": 500}}}


def shipped():
    """Networks are left out, since they run under XLA."""
    for path in sorted((ROOT / "jobs").glob("*/*.toml")):
        if Traits.LARGE not in read_job(path).traits:
            yield f"{path.parent.name}/{path.stem}", path


def compared(source):
    """Return the cells and the fields that differ. The GPU also gets the rare cells that a scan leaves to the CPU."""
    job = apply_control(read_job(source))
    with patch.object(SharedWork, "_is_sooner_on_host", lambda *_: False):
        found = scan_job(job, None, False, Resources(device="gpu", backend="native"))
    return job.cells, other_bits(found, scan_job(job, None, False, Resources(device="cpu", workers=2)))


def main(count=114, across=96):
    jobs, same = dict([*rings(), *generated(count, across), *shipped()]), []
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        running = {pool.submit(compared, source): name for name, source in jobs.items()}
        for future in as_completed(running):
            cells, differing = (0, [future.exception()]) if future.exception() else future.result()
            print(f"{running[future]}: {differing or 'the same'}", flush=True)
            same += [] if differing else [cells]
    print(f"{len(same)} of {len(jobs)} scans have the CPU's bits, in {sum(same):,} cells")
    return len(same) < len(jobs)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
