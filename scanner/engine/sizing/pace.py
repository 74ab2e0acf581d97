"""Estimate how long a device takes over a scan. This sizes a GPU's tiles and launches, and chooses the device.

The rates are those of the devices' data sheets. They need only be right within a factor of two or three, as they are on
an H100.
"""

from math import ceil
from typing import Any, NamedTuple

from scanner_kernels.native.cpu.machine_code import this_processor

from scanner.job.job import Job

LAUNCH_SECONDS = 1  # Ctrl-C waits for a launch, and a GPU with a screen ends one that takes a few seconds
_CLOCK = 1.7e9  # of a GPU
# The float64 results of one multiprocessor in a cycle, by compute capability, from NVIDIA's table of the throughput
# of arithmetic instructions.
_UNITS = {"6.0": 32, "6.1": 4, "7.0": 32, "8.0": 32, "9.0": 64, "10.0": 64}
_FEW_UNITS = 2  # of a GPU for graphics
_MULTIPROCESSORS = 40  # of a GPU that does not say
_THREADS = 512  # on one multiprocessor, at 128 registers each
_WARP = 32  # threads in one instruction
_DEPENDENT = 2.5  # cycles for each operation of a lone thread, most of which wait for an earlier one
_LANE_RATE = 5e9  # operations a second in one lane of a processor's vectors
_XLA_SLOWER = 12  # than native code, on a CPU
# XLA's kernels pass each number through a GPU's memory, which grows with the number of multiprocessors.
_XLA_RATE = 8e9  # operations a second for each of them
_XLA_STEP = 4e-5  # seconds at least, since XLA launches several kernels for each step
_ROUND_TRIPS = 5e-3  # seconds that a tile waits for the host between its launches
_WITH_TANGENTS = 0.6  # the share of the steps that are taken with tangents, since cycles and escapes end early
_FURTHER = 0.25  # the share of a scan's work that its further windows take
_STARTING = {"native": 2, "xla": 5}  # seconds before a map's first tile on a GPU, beyond those on a CPU
_START_EACH = 5e-3  # further seconds for each operation of the step
_LONGEST_START = 20


class Pace(NamedTuple):
    """How fast one GPU runs our kernels."""

    multiprocessors: int
    units: int  # for float64, in each

    @classmethod
    def of(cls, gpu: Any) -> "Pace":
        units = _UNITS.get(getattr(gpu, "compute_capability", ""), _FEW_UNITS)
        return cls(multiprocessors=getattr(gpu, "core_count", _MULTIPROCESSORS), units=units)

    @property
    def threads(self) -> int:
        """Return the number of cells that fill the GPU."""
        return self.multiprocessors * _THREADS

    @property
    def rate(self) -> float:
        """Return the operations in a second, of all threads together."""
        return self.multiprocessors * self.units * _CLOCK

    @property
    def thread_rate(self) -> float:
        """Return the operations in a second of one thread, however few others there are."""
        return _CLOCK / max(_WARP / self.units, _DEPENDENT)

    def is_too_long(self, operations: float) -> bool:
        """Tell whether one thread's work outlasts a launch. It is then left to the CPU."""
        return operations > LAUNCH_SECONDS * self.thread_rate


class Work(NamedTuple):
    """What a scan asks of any device."""

    passes: int  # that must follow each other, as the positions of a sweep do
    orbits: int  # in each of them
    step_cost: int
    steps: int  # of a usual orbit
    longest: int  # of the orbits that use up their extra steps

    @classmethod
    def of(cls, job: Job, step_cost: int) -> "Work":
        orbit = job.orbit
        along = job.sweep and job.sweep.axis
        passes = next((len(axis.values) for axis in job.axes if axis.name == along), 1)
        return cls(
            passes=passes,
            orbits=job.cells // passes * job.orbits_in_a_cell,
            step_cost=step_cost,
            steps=orbit.transient + orbit.steps,
            longest=orbit.transient + orbit.steps * (1 + orbit.extra * job.traits.allow("period")),
        )

    @property
    def orbit_cost(self) -> float:
        """Return the operations of a usual orbit."""
        return _WITH_TANGENTS * self.steps * self.step_cost

    def on_cpu(self, backend: str, threads: int) -> float:
        """Return the seconds on so many threads of this processor."""
        lanes = this_processor().vector_bytes // 8
        vectors = ceil(self.orbits / lanes / threads)
        return self.passes * vectors * self.orbit_cost / _LANE_RATE * (_XLA_SLOWER if backend == "xla" else 1)

    def on_gpus(self, backend: str, pace: Pace, gpus: int, lanes: int) -> float:
        """Return the seconds on so many GPUs. Each takes `lanes` orbits at a time, and waits for their slowest."""
        orbits = self.orbits / gpus
        slowest = _WITH_TANGENTS * self.longest
        rate = _XLA_RATE * pace.multiprocessors if backend == "xla" else pace.rate
        tail = slowest * _XLA_STEP if backend == "xla" else slowest * self.step_cost / pace.thread_rate + _ROUND_TRIPS
        return self.passes * (orbits * self.orbit_cost / rate + ceil(orbits / lanes) * tail)

    def left_to_the_cpu(self, pace: Pace) -> float:
        """Return the share of the work that lies in rounds which are too long for a GPU."""
        if pace.is_too_long(self.steps * self.step_cost):
            return 1
        return _FURTHER * pace.is_too_long(self.longest * self.step_cost)

    def starting(self, backend: str) -> float:
        """Return the seconds for which a GPU compiles and checks itself."""
        return min(_STARTING[backend] + _START_EACH * self.step_cost, _LONGEST_START)
