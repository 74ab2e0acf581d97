"""Make the step of a large system from its model: typed equations on a graph, a large lone map, or arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scanner_kernels.network.arrays import ArrayMap, across_synchrony, on_arrays
from scanner_kernels.network.levels import level_jaxpr
from scanner_kernels.network.runs import Links, NodeMap, Position
from scanner_kernels.settings import own_settings
from scanner_kernels.tracing.digest import digest_of
from scanner_kernels.tracing.structure import Structure

from scanner.formula.operations import Expression
from scanner.job.job import Job
from scanner.models.arrays.maps import array_map_of
from scanner.models.networks.coupling import lone_node, node_map_of
from scanner.models.networks.driving import DRIVING_ROWS, Drive, observed_arrays, observed_lone_node, observed_nodes
from scanner.models.tracing import traced

_MOST_MODES = 32  # whose exponents are followed; between them the exponent is a smooth function of the eigenvalue


class Transverse(NamedTuple):
    """This is a system whose tangents are all across the synchronous orbit."""

    system: Any
    nodes: int


def _few_modes(eigenvalues: np.ndarray) -> Links:
    """Return links by which each node's tangent is that of one mode, for the modes nearest to evenly spaced values."""
    if len(eigenvalues) > _MOST_MODES:
        wanted = np.linspace(eigenvalues.min(), eigenvalues.max(), _MOST_MODES)
        eigenvalues = eigenvalues[np.unique([np.abs(eigenvalues - value).argmin() for value in wanted])]
    count = len(eigenvalues)
    weights = np.round(eigenvalues, 12)  # so that no processor's own last bits of a Fourier transform count
    return Links(size=count, starts=np.arange(count + 1), sources=np.arange(count), weights=weights, tangents_only=True)


class OnGraph:
    """This form has the equations of one node, which the native back end can take."""

    obstacle: str | None = None  # what keeps every system of this form from the native back end
    opaque = False  # the step calls back into Python
    known_keys: Mapping[Any, str] = {}  # by the function of a system's levels, so that none is traced twice
    as_arrays = staticmethod(on_arrays)

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job, self.drive = job, drive
        self.whole = drive.on_nodes(node_map_of(job.model, job.network.connections.links, job.network.own))
        self.digest = self.key(self.whole)
        self.known_keys = {self.whole.level: self.digest}

    def observed(self, formulas: Sequence[Expression]) -> NodeMap:
        return self.drive.on_nodes(observed_nodes(self.job.model, self.whole.links, self.job.network.own, formulas))

    def structure(self) -> Structure | None:
        """Return that of one node's equations, with `neighbours` as the identity."""
        return traced(self.job.model).structure

    def key(self, system: NodeMap) -> str:
        """Return a hash of all that a system's native code depends on, apart from its links."""
        with own_settings():
            levels, values = range(len(system.messages) + 1), self.drive.rows + DRIVING_ROWS
            return digest_of([system.wrapped, *(level_jaxpr(system, level, 0, values) for level in levels)])

    def transverse(self) -> Transverse:
        """Return the system across synchrony, with only a few modes if those are known."""
        network, whole = self.job.network, self.whole
        if network.connections.known is None or not network.nodes_are_alike:
            return Transverse(whole._replace(synchronous=True), network.size)
        links = _few_modes(network.connections.modes().eigenvalues)
        return Transverse(whole._replace(links=links, own=np.repeat(whole.own[:1], links.size, axis=0)), links.size)

    @staticmethod
    def buffers(system: NodeMap) -> int:
        """Return the numbers that the native code keeps of a node's messages, for the state and for each tangent."""
        return (len(system.messages) + 1) * max(system.messages, default=0)


class Alone(OnGraph):
    """A large map is a network of one node."""

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job, self.drive, fast = job, drive, traced(job.model)
        self.whole = drive.on_nodes(lone_node(job.model))
        self.digest, self.opaque = fast.digest(), fast.opaque

    def observed(self, formulas: Sequence[Expression]) -> NodeMap:
        return self.drive.on_nodes(observed_lone_node(lone_node(self.job.model), self.job.model, formulas))


class InArrays:
    """This form is a Python function that couples its nodes itself. `example` is a start near which it is checked."""

    obstacle: str | None = "a state that is an array"
    known_keys: Mapping[Any, str] = {}

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job, self.drive, shape = job, drive, job.network.shape
        values, state = example.values[:, 0], example.state[..., 0]
        self._bare, self.digest, self.opaque = array_map_of(drive, shape, job.network.arrays, values, state)
        self.whole = drive.on_arrays(self._bare, shape)

    def observed(self, formulas: Sequence[Expression]) -> ArrayMap:
        return self.drive.on_arrays(observed_arrays(self._bare, self.job.model, formulas), self.job.network.shape)

    def transverse(self) -> Transverse:
        return Transverse(across_synchrony(self.whole), self.job.network.size)

    @staticmethod
    def structure() -> Structure | None:
        return None

    @staticmethod
    def as_arrays(system: ArrayMap) -> ArrayMap:
        return system

    @staticmethod
    def buffers(system: ArrayMap) -> int:
        return 0
