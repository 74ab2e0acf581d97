"""How long analyses, formulas and whole reports take, each in a new process with nothing cached.

python benchmarks/theory.py [analyses] [formulas] [reports]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RICKER = """
equations = { x = "x*exp(r*(1 - x) - y)", y = "c*x*(1 - exp(-y))" }
initial = { x = 0.5, y = 0.5 }
axes = { r = { from = 0.5, to = 3.5, n = 256 }, c = { from = 1, to = 5, n = 256 } }
"""
# A job, its axes, and a value for each.
PLANES = {
    "Crowley-Martin": ("crowley_martin/fig8b", {"delta": "0.75:1.4", "r": "1.5:1.85"}, (1.3, 1.5)),
    "Leslie": ("leslie_holling3/fig1-2", {"delta": "0.3:0.6", "s": "0.5:4"}, (0.4, 1)),
    "Holling II": ("holling2_nsfd/fig1-3", {"h": "0.01:1", "k": "0.3:1.2"}, (0.7, 0.78)),
    "Lotka-Volterra": ("lotka_volterra/fig1a", {"d": "1.4:4", "a": "2:4.2"}, (3.5, 3.4)),
    "Ivlev": ("ivlev_gompertz/fig8a", {"delta": "0.2:0.785", "beta": "0.45:0.65"}, (0.7, 0.6)),
    "Ricker (typed)": ("ricker.toml", {"r": "0.5:3.5", "c": "1:5"}, (2, 2)),
}
# Importing is left out, and compiling is not.
ANALYSIS = """
import sys, time, jax, xarray, scanner
from scanner.commands import seeding, theory
jax.devices()
start = time.perf_counter()
scanner.analyze(sys.argv[1], periods=sys.argv[2], set=sys.argv[3:])
print(time.perf_counter() - start)
"""


def run(*arguments):
    """The seconds that it took, and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ricker.toml").write_text(RICKER)
        options = {"cwd": folder, "env": os.environ | {"SCANNER_CACHE": folder}, "capture_output": True, "check": True}
        start = time.perf_counter()
        printed = subprocess.run([sys.executable, *arguments], **options).stdout
        return time.perf_counter() - start, printed


def settings(plane, free):
    """With so many of the axes."""
    _, axes, values = plane
    return [f"{name}={axes[name]}:256" if i < free else f"{name}={values[i]}" for i, name in enumerate(axes)]


def analyses(plane):
    tasks = ("1", 0), ("1", 1), ("1", 2), ("1-8", 2)
    return [float(run("-c", ANALYSIS, plane[0], periods, *settings(plane, free))[1]) for periods, free in tasks]


def command(plane, free, *words):
    return [run("-m", "scanner", *words, plane[0], *(f"--set={text}" for text in settings(plane, free)))[0]]


TABLES = {
    "analyses": (["fixed points", "one axis", "curves of period 1", "periods 1 to 8"], analyses),
    "formulas": (["`analyze --symbolic`"], lambda plane: command(plane, 1, "analyze", "--symbolic")),
    "reports": (["`report`"], lambda plane: command(plane, 2, "report")),
}

if __name__ == "__main__":
    chosen = [TABLES[name] for name in sys.argv[1:] or TABLES]
    header = ["map", *(column for columns, _ in chosen for column in columns)]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for name, plane in PLANES.items():
        times = [f"{seconds:.1f}" for _, timed in chosen for seconds in timed(plane)]
        print("| " + " | ".join([name, *times]) + " |", flush=True)
