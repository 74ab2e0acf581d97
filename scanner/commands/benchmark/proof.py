"""Run the benchmark, and tell what it finds as it goes."""

import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jax
import llvmlite
import xarray as xr
from scanner_kernels.native.cpu.machine_code import this_processor

from scanner.commands.benchmark.bench import FIRST_ACROSS, Bench
from scanner.commands.benchmark.comparison import held_against
from scanner.commands.benchmark.jobs import kinds, timed_plane
from scanner.commands.benchmark.killing import doomed_job, killed_in_mid_scan
from scanner.engine.compiling.cache import empty_cache
from scanner.engine.devices.discovery import ask_driver, gpus_for, nvidia_gpu_present, visible_gpus
from scanner.engine.supervisor import error_text
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.runtime.process import cores
from scanner.version import __version__

JsonObject = dict[str, Any]

_CPU = Bench(gpu=None, backend="auto")
_CPU_ACROSS, _GPU_ACROSS, _WHOLE_ACROSS = 192, 1024, 2048  # the last for a GPU under --full
_PLANE_SECONDS = 8  # at most for a timed plane, which is scanned six times; a slow device gets a smaller one


def _versions() -> dict[str, str]:
    libraries = {"JAX": jax.__version__, "llvmlite": llvmlite.__version__, "Python": platform.python_version()}
    return {"scanner": __version__, **libraries, "system": platform.system()}


@dataclass
class _Proof:
    across: int | None
    full: bool
    folder: Path
    tell: Callable[[str], None]
    failures: list[str] = field(default_factory=list)

    def line(self, label: str, text: str) -> None:
        self.tell(f"  {label:<22}{text}" if len(label) < 22 else f"  {label}: {text}")

    def fail(self, entry: JsonObject, name: str, reason: str) -> None:
        entry["passed"] = False
        self.failures.append(f"{name}: {reason}")
        self.line(name, f"FAILED: {reason}")

    @contextmanager
    def trying(self, entry: JsonObject, name: str) -> Iterator[None]:
        """Note any error in the block, and go on: a new GPU can fail in any manner, and the rest may still tell why."""
        try:
            yield
        except Exception as error:
            unforeseen = f"{type(error).__name__}: {error_text(error)}"
            entry["error"] = getattr(error, "cause", str(error)) if isinstance(error, InputError) else unforeseen
            self.fail(entry, name, entry["error"])

    def compare(self, entry: JsonObject, name: str, cube: xr.Dataset, job: Job, more: str = "") -> None:
        found = held_against(cube, _CPU.scan(job).cube)
        entry |= {"backend": cube.attrs["backend"], "same_bits": found.same_bits, "differing": found.differing}
        if found.differing:
            self.fail(entry, name, f"not the CPU's {', '.join(found.differing)}")
        else:
            self.line(name, ("the CPU's bits" if found.same_bits else "the CPU's results, within rounding") + more)

    def score(self, entry: JsonObject, bench: Bench) -> Bench:
        """Check a device on a first plane and time a larger one. Return it with the back end that works."""
        job = timed_plane(min(self.across or FIRST_ACROSS, FIRST_ACROSS))
        first = None
        with self.trying(entry, "back end"):
            first = bench.scan(job)
        if first is None:
            first = (bench := replace(bench, backend="xla")).scan(job)
        self.line("back end", first.cube.attrs["backend"])
        self.compare(entry, "results", first.cube, job)
        entry["first_seconds"] = first.seconds
        self.line("first scan", f"{first.seconds:.1f} s, with compiling")
        most = _CPU_ACROSS if bench.gpu is None else _WHOLE_ACROSS if self.full else _GPU_ACROSS
        if self.across:
            across, timed = self.across, bench.compiled(timed_plane(self.across))
        else:
            across, timed = bench.largest_plane(most, _PLANE_SECONDS)
        entry |= {"across": across, "seconds": timed.seconds, "cells_per_second": across**2 / timed.seconds}
        entry["cells_per_second_float32"] = across**2 / bench.compiled(timed_plane(across, "float32")).seconds
        speeds = f"{entry['cells_per_second']:,.0f} in float64, {entry['cells_per_second_float32']:,.0f} in float32"
        self.line("cells per second", speeds)
        self.line(f"{across}² into memory", f"{timed.seconds:.3f} s")
        return bench

    @contextmanager
    def check(self, device: JsonObject, name: str) -> Iterator[JsonObject]:
        device.setdefault("checks", []).append(entry := {"name": name, "passed": True})
        start = time.perf_counter()
        with self.trying(entry, name):
            yield entry
        entry["seconds"] = time.perf_counter() - start
        device["passed"] &= entry["passed"]

    def whole_plane(self, device: JsonObject, bench: Bench) -> None:
        """Time the plane into a file and round by round, and compare all of it."""
        job, name = timed_plane(device["across"]), f"{device['across']}² to a file"
        with self.check(device, name) as entry:
            timed = bench.scan(job, path := self.folder / "plane.h5")
            device["file_seconds"] = timed.seconds
            self.compare(entry, name, timed.cube, job, f", in {timed.seconds:.3f} s")
            path.unlink()
        if bench.gpu is not None and bench.backend == "native":
            with self.check(device, "rounds"):
                device["rounds"] = list(bench.rounds(job))
                self.line("rounds", "stage               steps      cells  launches        ms")
                for one in device["rounds"]:
                    counts = f"{one['steps']:>8}{one['cells']:>11,}{one['launches']:>10}"
                    self.line("", f"{one['stage']:<17}{counts}{1e3 * one['seconds']:>10.1f}")
                self.line("all rounds", f"{sum(one['seconds'] for one in device['rounds']):.3f} s")

    def each_kind(self, device: JsonObject, bench: Bench) -> None:
        """Hold each kind of job against the CPU. On the CPU itself, only XLA's code is another."""
        for kind in kinds():
            if bench.gpu is not None or kind.backend == "xla":
                with self.check(device, kind.name) as entry:
                    self.compare(entry, kind.name, replace(bench, backend=kind.backend).scan(kind.job).cube, kind.job)

    def resume(self, device: JsonObject, bench: Bench, killed: JsonObject) -> None:
        device.setdefault("checks", []).append(killed)
        device["passed"] &= killed["passed"]
        if killed["passed"]:
            with self.check(device, "a resumed scan") as entry:
                cube = bench.scan(doomed_job(), self.folder / "killed.h5").cube
                self.compare(entry, "a resumed scan", cube, doomed_job())

    def kill(self) -> JsonObject:
        """Kill a scan before this process opens a GPU, which some machines let only one process do."""
        self.tell("a scan in another process")
        with self.trying(entry := {"name": "a killed scan", "passed": True}, "a killed scan"):
            entry["cells"] = killed_in_mid_scan(self.folder / "killed.h5", "gpu" if nvidia_gpu_present() else "cpu")
            self.line("a killed scan", f"{entry['cells']:,} of {doomed_job().cells:,} cells are kept")
        return entry

    def benches(self) -> Iterator[tuple[Bench, str, str]]:
        """Yield each device with its name in a cube and its description. The CPU comes first."""
        yield _CPU, "cpu", f"cpu: {this_processor().name}, {cores()} threads"
        if not (gpus := visible_gpus()) and nvidia_gpu_present():
            self.tell("GPU")
            with self.trying({}, "start"):
                gpus_for("gpu")
        for index, gpu in enumerate(gpus):
            driver = next(iter(ask_driver("driver_version")), "unknown")
            yield Bench(index, "native"), f"gpu ({gpu.device_kind})", f"GPU {index}: {gpu.device_kind}, driver {driver}"

    def devices(self) -> Iterator[JsonObject]:
        """Score every device. The full checks go to the first GPU of each kind, or to the CPU if there is none."""
        killed = self.kill() if self.full else None
        proved: set[str] = set()
        for bench, name, description in self.benches():
            self.tell(description)
            entry = {"device": name, "description": description, "passed": True}
            entry |= {"backend": None, "same_bits": False, "cells_per_second": 0.0}
            with self.trying(entry, "scan"):
                bench = self.score(entry, bench)
                if self.full and name not in proved and (bench.gpu is not None or not visible_gpus()):
                    self.whole_plane(entry, bench)
                    self.each_kind(entry, bench)
                    if killed and not proved:
                        self.resume(entry, bench, killed)
                    proved.add(name)
            yield entry


def run_benchmark(across: int | None, full: bool, tell: Callable[[str], None]) -> JsonObject:
    """Return what was found, as JSON has it. Each line for a reader goes to `tell` as soon as it is known."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, empty_cache(Path(folder)):
        proof = _Proof(across=across, full=full, folder=Path(folder), tell=tell)
        devices = list(proof.devices())
    tell(", ".join(f"{name} {version}" for name, version in _versions().items()))
    verdict = f"{len(proof.failures)} check(s) FAILED" if proof.failures else "Every check passed"
    tell(f"{verdict}, in {time.perf_counter() - start:.0f} s.{'' if devices[1:] else ' No GPU was checked.'}")
    return {"passed": not proof.failures, "failures": proof.failures, "devices": devices, "versions": _versions()}
