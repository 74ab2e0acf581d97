"""Make the step of a large system from its model: typed equations on a graph, a large lone map, or arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scanner_kernels.network.arrays import ArrayMap, across_synchrony, on_arrays
from scanner_kernels.network.levels import level_jaxpr
from scanner_kernels.network.runner import Links, NodeMap, Position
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
    """A system whose tangents are all across the synchronous orbit."""

    step: Any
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
    """A form of step that has the equations of one node, which the native back end can take."""

    obstacle: str | None = None  # what keeps every system of this form from the native back end
    opaque = False  # the step calls back into Python
    as_arrays = staticmethod(on_arrays)

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job = job
        self.drive = drive
        self._keys: dict[Any, str] = {}  # by the function of a step's levels, so that none is traced twice
        self.whole = drive.on_nodes(node_map_of(job.model, job.network.connections.links, job.network.per_node))
        self.digest = self.key(self.whole)

    def observed(self, formulas: Sequence[Expression]) -> NodeMap:
        return self.drive.on_nodes(
            observed_nodes(self.job.model, self.whole.links, self.job.network.per_node, formulas)
        )

    def structure(self) -> Structure | None:
        """Return the structure of one node's equations, with `neighbours` as the identity."""
        return traced(self.job.model).structure

    def key(self, step: NodeMap) -> str:
        """Return a hash of all that a system's native code depends on, apart from its links."""
        if step.level not in self._keys:
            values = self.drive.rows + DRIVING_ROWS
            with own_settings():
                jaxprs = [level_jaxpr(step, level, 0, values) for level in range(len(step.messages) + 1)]
                self._keys[step.level] = digest_of([step.wrapped, *jaxprs])
        return self._keys[step.level]

    def transverse(self) -> Transverse:
        """Return the system across synchrony, with only a few modes if those are known."""
        network = self.job.network
        whole = self.whole
        if network.connections.known is None or not network.nodes_are_alike:
            return Transverse(whole._replace(synchronous=True), network.size)
        links = _few_modes(network.connections.modes().eigenvalues)
        return Transverse(
            whole._replace(links=links, per_node=np.repeat(whole.per_node[:1], links.size, axis=0)), links.size
        )

    @staticmethod
    def buffers(step: NodeMap) -> int:
        """Return the numbers that the native code keeps of a node's messages, for the state and for each tangent."""
        return (len(step.messages) + 1) * max(step.messages, default=0)


class Alone(OnGraph):
    """A large map is a network of one node."""

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job = job
        self.drive = drive
        self._keys = {}
        self.whole = drive.on_nodes(lone_node(job.model))
        fast = traced(job.model)
        self.digest = fast.digest()
        self.opaque = fast.opaque

    def observed(self, formulas: Sequence[Expression]) -> NodeMap:
        return self.drive.on_nodes(observed_lone_node(lone_node(self.job.model), self.job.model, formulas))


class InArrays:
    """A Python function that couples its nodes itself. It is checked near the start `example`."""

    obstacle: str | None = "a state that is an array"

    def __init__(self, job: Job, drive: Drive, example: Position) -> None:
        self.job = job
        self.drive = drive
        shape = job.network.shape
        values = example.values[:, 0]
        state = example.state[..., 0]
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
    def as_arrays(step: ArrayMap) -> ArrayMap:
        return step

    @staticmethod
    def buffers(step: ArrayMap) -> int:
        return 0
