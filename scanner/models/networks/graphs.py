"""Hold the graph of a network, make the named ones, and give the modes of its coupling."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scanner_kernels.network.runner import Links

from scanner import limits
from scanner.errors import InputError

_SAME_WEIGHT = 1e-12  # relative: a computed matrix, as of correlations, is symmetric only up to rounding
_SAME_EIGENVALUE = 9  # decimals


class Modes(NamedTuple):
    """These are the distinct eigenvalues of a coupling, apart from that of the uniform mode, in descending order."""

    eigenvalues: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Connections:
    """Each link carries its weight from a source to a target. A complete graph lists none."""

    size: int
    sources: np.ndarray
    targets: np.ndarray  # ascending
    weights: np.ndarray
    is_complete: bool = False
    known: np.ndarray | None = None  # all eigenvalues of the weighted mean, where a formula gives them

    @cached_property
    def degrees(self) -> np.ndarray:
        """Return for each node the sum of the weights that reach it."""
        if self.is_complete:
            return np.full(self.size, self.size - 1.0)
        return np.bincount(self.targets, self.weights, self.size).astype(float)

    @cached_property
    def links(self) -> Links:
        """Return the links of the weighted mean. A node with no neighbours takes its own value."""
        if self.is_complete:
            return Links(self.size)
        alone = np.flatnonzero(self.degrees == 0)
        shares = np.append(self.weights / self.degrees[self.targets], np.ones(len(alone)))
        rows = _compressed(self.size, np.append(self.sources, alone), np.append(self.targets, alone), shares)
        return Links(size=self.size, starts=rows.indptr, sources=rows.indices, weights=rows.data)

    def is_symmetric(self) -> bool:
        matrix = _compressed(self.size, self.sources, self.targets, self.weights)
        return not (abs(matrix - matrix.T) > _SAME_WEIGHT * abs(matrix)).nnz

    def modes(self) -> Modes:
        """Return the modes of the weighted mean. The uniform one has the eigenvalue 1."""
        return _distinct(self._eigenvalues(self.degrees) if self.known is None else self.known)

    def laplacian_modes(self) -> Modes:
        """Return the modes of 1 - L, where L is the graph's Laplacian."""
        return _distinct(self._eigenvalues(np.ones(self.size)))

    def _eigenvalues(self, divisors: np.ndarray) -> np.ndarray:
        if self.size > limits.ANALYSED_NODES:
            raise InputError(
                f"the modes of this graph have no formula, and are computed for up to {limits.ANALYSED_NODES:,} nodes. "
                "A scan's `transverse` has no such limit."
            )
        matrix = np.diag(-self.degrees)
        matrix[self.targets, self.sources] += self.weights
        roots = np.sqrt(np.where(divisors > 0, divisors, 1))
        similar = matrix / np.outer(roots, roots)
        return 1 + (np.linalg.eigvalsh(similar) if np.array_equal(matrix, matrix.T) else np.linalg.eigvals(similar))


def _compressed(size: int, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Any:
    """Return the sparse matrix with a row for each target. Repeated links add up."""
    from scipy.sparse import csr_array  # a lone map does not wait for it

    return csr_array((weights, (targets.astype(np.int64), sources.astype(np.int64))), (size, size), dtype=float)


def _distinct(eigenvalues: np.ndarray) -> Modes:
    others = np.delete(eigenvalues, np.abs(eigenvalues - 1).argmin())
    _, first, counts = np.unique(np.round(-others, _SAME_EIGENVALUE), return_index=True, return_counts=True)
    return Modes(eigenvalues=others[first], counts=counts)


def check_links(count: int) -> None:
    if count > limits.LINKS:
        raise InputError(f"the graph has at least {count:,} links, and the limit is {limits.LINKS:,}.")


def connections_of(
    size: int, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, known: np.ndarray | None = None
) -> Connections:
    """Return a graph with its links in order."""
    check_links(len(sources))
    kept = weights != 0
    summed = _compressed(size, sources[kept], targets[kept], weights[kept]).tocoo()
    return Connections(size=size, sources=summed.col, targets=summed.row, weights=summed.data, known=known)


def complete_graph(size: int) -> Connections:
    none = np.zeros(0, int)
    known = np.append(1, np.full(size - 1, -1 / (size - 1)))
    return Connections(size=size, sources=none, targets=none, weights=np.zeros(0), is_complete=True, known=known)


def star(size: int) -> Connections:
    """Return the graph in which node 0 is linked with each other one."""
    hub, leaves = np.zeros(size - 1, int), np.arange(1, size)
    known = np.append([1, -1], np.zeros(size - 2))
    return connections_of(size, np.append(hub, leaves), np.append(leaves, hub), np.ones(2 * size - 2), known)


def _links_along(length: int, reach: int, periodic: bool) -> int:
    """Count the links within one row of a lattice."""
    if periodic:
        return length * min(2 * reach, length - 1)
    reach = min(reach, length - 1)
    return reach * (2 * length - reach - 1)


def lattice(shape: tuple[int, ...], reach: int, periodic: bool) -> Connections:
    """Return a lattice in which a node is linked with the `reach` nearest in each direction of each side."""
    size = prod(shape)
    check_links(sum(size // length * _links_along(length, reach, periodic) for length in shape))
    places = np.indices(shape)
    shifts = [
        (side, shift)
        for side, length in enumerate(shape)
        for shift in sorted({x % length if periodic else x for x in range(-min(reach, length), min(reach, length) + 1)})
        if shift
    ]
    numbers = np.arange(size).reshape(shape)
    inside = [periodic | (places[side] + shift >= 0) & (places[side] + shift < shape[side]) for side, shift in shifts]
    sources = np.concatenate([np.roll(numbers, -x, side)[mask] for (side, x), mask in zip(shifts, inside, strict=True)])
    targets = np.concatenate([numbers[mask] for mask in inside])
    known = None
    if periodic:  # the modes are plane waves
        first = np.bincount(sources[targets == 0], minlength=size).reshape(shape)
        known = np.fft.fftn(first / first.sum()).real.ravel()
    elif len(shape) == reach == 1:
        known = np.cos(np.pi * np.arange(size) / (size - 1))
    return connections_of(size, sources, targets, np.ones(len(sources)), known)
