"""How well a GPU is fed, on a mock of an H100's driver: the wait for a first tile, launches, and traffic.

It needs what `make test-gpu` installs:
    .venv-gpu/bin/python benchmarks/feeding.py [wait] [launches] [sweep] [network] [--against FOLDER]
With the folder of another checkout, that is measured too, in turns. `launches` takes ten minutes for each.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from helpers import mock_gpu  # noqa: E402

SETUP = """
import time, jax, numpy as np, scanner, scanner.commands.scan, scanner.commands.scan_warnings
def plane(rows, columns):
    return {"delta": np.linspace(0.75, 1.4, rows), "r": np.linspace(1.5, 1.85, columns)}
jax.devices()
"""
WAIT = """
def seconds():
    start = time.perf_counter()
    scanner.scan("crowley_martin", plane(32, 32), device="gpu")
    return time.perf_counter() - start
print(seconds() - seconds())
"""
RING = """
ring = {"definitions": {"f": "r*x*(1 - x)"}, "equations": {"x": "(1 - e)*f + e*neighbours(f)"}}
axes = {"r": np.linspace(3.9, 4, 4), "e": np.linspace(0.02, 0.1, 4)}
start, network = {"x": np.linspace(0.2, 0.8, 256)}, {"size": 256, "graph": "ring"}
for _ in range(2):
    open("log", "w").close()
    scanner.scan(ring, axes, initial=start, network=network, device="gpu")
"""


class Mock:
    def __init__(self, folder):
        mock_gpu.build(folder / "driver")
        self.machine = mock_gpu.Machine(folder=folder / "driver", log=folder / "log")

    def run(self, checkout, code, **switches):
        """Return what the code prints."""
        self.machine.log.write_text("")
        environment = self.machine.environment(**mock_gpu.H100, **switches)
        environment |= {"SCANNER_CACHE": "off", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        environment["PYTHONPATH"] += f"{os.pathsep}{checkout}{os.pathsep}{checkout / 'kernels'}"
        command, folder = [sys.executable, "-c", SETUP + code], self.machine.log.parent
        return subprocess.check_output(command, env=environment, cwd=folder, text=True).strip()

    def sizes(self, kind):
        return [int(event.detail) for event in self.machine.events(kind)]


def wait(mock, checkouts):
    """A first scan less a second. It has one small tile, since only the mock's own work grows with the plane."""
    for checkout in checkouts:
        mock.run(checkout, WAIT)  # the mock keeps its translations of the kernels
    for assemble, label in ((1, "with no cache in the driver"), (2, "if the driver assembles each text once")):
        turns = [[float(mock.run(checkout, WAIT, assemble=assemble)) for checkout in checkouts] for _ in range(5)]
        for checkout, seconds in zip(checkouts, zip(*turns, strict=True), strict=True):
            print(f"{checkout.name}: a first tile waits {median(seconds):.1f} s, {label}", flush=True)


def launches(mock, checkouts):
    for checkout in checkouts:
        mock.run(checkout, "scanner.scan('crowley_martin', plane(2048, 2048), device='gpu')")
        cells = mock.sizes("cells")
        print(f"{checkout.name}: {len(cells)} launches of rounds for 2048², with the check. Their cells: {cells}")


def sweep(mock, checkouts):
    code = "print(scanner.scan('crowley_martin', plane(200, 1), sweep={'axis': 'delta', 'direction': 'both'}).device)"
    for checkout in checkouts:
        device = mock.run(checkout, code)
        print(
            f"{checkout.name}: a sweep of 200 positions on {device}, with {len(mock.machine.events('launch'))} launches"
        )


def network(mock, checkouts):
    for checkout in checkouts:
        mock.run(checkout, RING)
        up, down = (sum(mock.sizes(kind)) / (8 * 256 * 16) for kind in ("upload", "download"))
        print(f"{checkout.name}: a ring's tile moves {up:.0f} times the bytes of its states up, and {down:.0f} down")


if __name__ == "__main__":
    words, parts = sys.argv[1:], {part.__name__: part for part in (wait, launches, sweep, network)}
    others = [Path(words[words.index("--against") + 1]).resolve()] if "--against" in words else []
    with tempfile.TemporaryDirectory() as scratch:
        driver = Mock(Path(scratch))
        for name in [word for word in words if word in parts] or parts:
            parts[name](driver, [ROOT, *others])
