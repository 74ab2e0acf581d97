"""Estimate the memory that a network's cells take, and fit the vectors and the workers to it."""

from collections.abc import Sequence
from typing import NamedTuple

from scanner.cube.format import size_in_words
from scanner.engine.sizing.tiles import TILE_BYTES
from scanner.errors import DeviceError
from scanner.job.job import Job
from scanner.runtime.memory import free_memory
from scanner.runtime.process import cores

_VECTOR_BYTES = 2**29  # that a worker may take to fill a vector; fewer cells at a time are slower
_COPIES = 3  # of the state with its tangents: the fresh ones, and those before and after a call
_XLA_COPIES = 9  # further ones, as observed: XLA's own buffers, or the arrays of its check against NumPy
_STATES = 8  # copies of the state alone: the start, a window's two ends, nudges, and selections of those
_KEPT = 3  # copies of the snapshots of a scan of many cells: being made, waiting, and being stored
_SHARE = 0.5  # of the free memory that several workers may take together


class Footprint(NamedTuple):
    """The memory of one cell while it is followed, in bytes."""

    moving: int  # its state and its tangents
    working: int  # all that the native back end takes for it

    @classmethod
    def of(cls, job: Job, buffers: int, observed: Sequence[tuple[int, int]]) -> "Footprint":
        """`buffers` are a node's numbers for messages. Each observer has its count of measures, and buffers too."""
        rows = 1 + job.exponents
        following = rows * (_COPIES * job.dimension + job.nodes * buffers)
        measuring = sum(_COPIES * job.dimension + job.nodes * (_COPIES * count + sent) for count, sent in observed)
        snapshots = (job.orbit.snapshots or 0) * job.dimension * min(job.cells, _KEPT)
        numbers = following + measuring + snapshots + _STATES * job.dimension
        numbers += _STATES * job.dimension * (job.orbits_in_a_cell - 1)  # each start is kept until all are compared
        return cls(moving=8 * rows * job.dimension, working=8 * numbers)

    def bytes_under(self, backend: str) -> int:
        return self.working + (0 if backend == "native" else _XLA_COPIES * self.moving)

    def lanes(self, most: int, cells: int, backend: str) -> int:
        """Return how many of `most` cells go at once. A large network gets no more than it fills and has room for."""
        size = self.bytes_under(backend)
        lanes = most
        while lanes > 1 and lanes * size > TILE_BYTES and (lanes >= 2 * cells or lanes * size > _VECTOR_BYTES):
            lanes //= 2
        return lanes

    def workers(self, asked: int, lanes: int, cells: int, backend: str) -> int:
        """Return how many of the workers have room for a tile each. Refuse if not even one has."""
        size = max(lanes * self.bytes_under(backend), min(cells * self.bytes_under(backend), TILE_BYTES))
        if min(asked, cells) * size <= _VECTOR_BYTES:
            return asked
        free = free_memory()
        if size > free:
            raise DeviceError(
                f"this network needs about {size_in_words(size)} of memory, and {size_in_words(free)} are free.",
                "Use fewer nodes, exponents, measures or snapshots, or a machine with more memory.",
            )
        return max(min(asked, cores(), int(_SHARE * free / size)), 1)  # more than the cores would only take memory
