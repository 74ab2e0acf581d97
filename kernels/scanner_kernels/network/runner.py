"""Define what a back end does for the cells of a network. Every array has the cell axis last."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

MOST_ROWS = 512  # of residuals, states or logarithms, that one call gives
FLUSHED_AFTER = 32  # steps with no tangent, after which a subnormal state is set to zero


class Links(NamedTuple):
    """Node i takes the sum of `weights` times what the `sources` send, over the range `starts[i]:starts[i + 1]`.

    With no arrays, each node takes the mean of all the others.
    """

    size: int
    starts: np.ndarray | None = None
    sources: np.ndarray | None = None
    weights: np.ndarray | None = None
    tangents_only: bool = False  # each node's own value stands for its neighbours', as on a synchronous orbit

    def padded(self, width: int) -> "Links":
        """Return the links with a multiple of `width` for each node. The added links have a weight of zero."""
        assert self.starts is not None and self.sources is not None and self.weights is not None
        counts = np.diff(self.starts)
        starts = np.append(0, np.cumsum(-(-counts // width) * width))
        owners = np.repeat(np.arange(self.size), np.diff(starts))
        within = np.arange(starts[-1]) - starts[owners]
        places = self.starts[owners] + np.minimum(within, counts[owners] - 1)
        weights = np.where(within < counts[owners], self.weights[places], 0.0)
        return self._replace(starts=starts, sources=self.sources[places], weights=weights)


class NodeInputs(NamedTuple):
    """The equations of one node read these. `sent` and `received` hold the messages of all earlier levels."""

    state: Sequence[Any]
    sent: Sequence[Any]
    received: Sequence[Any]
    per_node: Sequence[Any]  # the node's own parameters
    values: Sequence[Any]  # the cell's
    time: Any


class NodeMap(NamedTuple):
    """A step has levels. At each but the last, every node sends numbers to its neighbours. The last gives its state."""

    states: int
    messages: tuple[int, ...]  # how many are sent at each level
    level: Callable[[int, NodeInputs], Sequence[Any]]  # it works on single numbers and on arrays of nodes
    links: Links
    per_node: np.ndarray  # (node, parameter)
    wrapped: tuple[int, ...] = ()  # the states on circles, whose units are their circumferences
    circle: int | None = None  # the row of a cell's values with the first state's circumference, if it has one
    synchronous: bool = False  # every node follows the first, and a tangent holds only its differences from that
    sampled_by_block: bool = False  # the range and the sums sample only the first state of each block


class Position(NamedTuple):
    """This is the current point on the orbits of some cells."""

    values: np.ndarray  # (parameter, cell)
    state: np.ndarray  # (node, state, cell)
    time: int

    def some(self, cells: np.ndarray) -> "Position":
        return Position(values=self.values[:, cells], state=self.state[..., cells], time=self.time)

    def moved(self, state: np.ndarray, steps: int) -> "Position":
        return Position(values=self.values, state=state, time=self.time + steps)


class Estimates(NamedTuple):
    """These are sums and extremes over the steps of one call. A sampled state counts for all steps of its block."""

    state: np.ndarray
    tangents: np.ndarray  # (node, tangent, state, cell), orthonormal
    logs: np.ndarray  # (block, tangent, cell): the log growth in each block
    low: np.ndarray  # (state, cell), over all nodes
    high: np.ndarray
    total: np.ndarray  # of the mean over the nodes
    spread: np.ndarray  # (cell,): the total of the first state's standard deviation over the nodes
    # On a circle, that is of each node's distance from the first node, the short way round.


class Runner(Protocol):
    """A runner steps the cells of one network.

    The states and tangents that it returns may still be on its device, and it takes them back from there. They have a
    `shape`, and `np.asarray` fetches them.
    """

    def hold(self, array: np.ndarray) -> np.ndarray:
        """Put an array where the runner works, so that it is sent once for many calls."""

    def advance(self, at: Position, steps: int) -> np.ndarray:
        """Return the state after these steps."""

    def watch(self, at: Position, steps: int, home: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the last state, and after each step the largest distance of a state from `home`, in its units."""

    def record(self, at: Position, steps: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the last state, and after each step the sum of the nodes' states times the (node, cell) weights."""

    def estimate(self, at: Position, tangents: np.ndarray, blocks: int, block: int) -> Estimates:
        """Carry the tangents over `blocks` of `block` steps, and orthonormalise them after each."""
