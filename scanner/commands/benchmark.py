"""Check each device against the CPU, and time it."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from scanner.engine.devices import Hardware, choose, gpus
from scanner.engine.kernels import Kernels
from scanner.engine.scanning import Resources, scan_job
from scanner.job.reader import read_job

_JOB = "crowley_martin/fig8b"
_CHECKED = 64  # cells across


class Score(NamedTuple):
    device: str
    cells_per_second: float
    first_seconds: float  # of the first scan, which compiles
    agreement: float  # the share of cells with the CPU's result

    @property
    def passed(self) -> bool:
        return self.agreement >= 0.985  # rounding sends a few chaotic transients elsewhere


def _plane(across: int, hardware: Hardware) -> tuple[xr.Dataset, float]:
    job = read_job(_JOB, [f"delta=0.75:1.4:{across}", f"r=1.5:1.85:{across}"])
    start = time.perf_counter()
    return scan_job(job, None, False, Resources(hardware)), time.perf_counter() - start


def agreement(cube: xr.Dataset, expected: xr.Dataset) -> float:
    allowed = 1e-9 + 4 * np.hypot(cube["lyapunov_error"], expected["lyapunov_error"])
    same = (cube["regime"] == expected["regime"]) & (cube["period"] == expected["period"])
    return float((same & ~(abs(cube["lyapunov"] - expected["lyapunov"]) > allowed)).mean())


def scores(across: int | None) -> Iterator[Score]:
    """On the Crowley-Martin (δ, r) plane at default settings."""
    kernels = Kernels(read_job(_JOB).model, "float64")
    cpu = choose("cpu", "auto", kernels, 1)
    cards = choose("auto", "auto", kernels, (across or 1024) ** 2)  # also warns of a card that JAX cannot use
    each = [replace(cards, devices=(card,), threads=cards.threads // len(cards.devices)) for card in gpus()]
    expected = None
    for index, hardware in enumerate([cpu, *each]):
        cube, first = _plane(_CHECKED, hardware)
        expected = cube if expected is None else expected
        size = across or (1024 if index else 192)
        if index:  # a GPU compiles again for wide rows
            first += _plane(size, hardware)[1]
        name = f"{hardware.name} {index - 1}" if index else f"cpu ({hardware.threads} threads)"
        yield Score(name, size**2 / _plane(size, hardware)[1], first, agreement(cube, expected))
