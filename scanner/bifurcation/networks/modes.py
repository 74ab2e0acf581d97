"""Compute the multipliers of a network's uniform cycles, mode by mode.

On a uniform orbit the tangent equations fall apart into one small block for each eigenvalue of the coupling (Pecora and
Carroll, "Master stability functions for synchronized coupled systems").
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.network.runner import NodeInputs
from scanner_kernels.tracing.values import Values

from scanner.bifurcation.calculus import joined
from scanner.errors import InputError
from scanner.job.inputs import first_start
from scanner.job.job import Job
from scanner.job.network.network import NO_NETWORK
from scanner.models.evaluation import compile_rows
from scanner.models.networks.coupling import node_map_of

_SAME = 1e-9  # relative
_AT_ONCE = 2**20  # entries of matrices


def uniform_job(job: Job) -> Job:
    """Return the job of one node, whose map is that of the synchronous network. Refuse nodes that differ."""
    network = job.network
    job.traits.require("analyze")
    used = {name for part in (job.model.formulas or ())[:2] for one in part.values() for name in one.names}  # type: ignore[union-attr]
    for name, values in network.per_node.items():
        if np.ptp(values) and name in used and (name != "degree" or name not in network.derived):
            raise InputError(
                f"analyze gives the uniform fixed points of identical nodes, and '{name}' differs from node to node."
            )
    orbit = job.orbit.model_copy(update={"exponents": None, "snapshots": None})
    return replace(job, network=NO_NETWORK, figures=(), measures=(), orbit=orbit)


class ModeBlocks:
    """This gives the Jacobian of each mode. Where degrees differ, the modes are those of the graph's Laplacian."""

    def __init__(self, job: Job) -> None:
        network = job.network
        self.model = job.model
        self.point = uniform_job(job).at_a_point()
        self._map = node_map_of(job.model, network.connections.links, {})
        self._size, self._places = len(job.model.states), np.linspace(1, -1, len(self._map.messages) + 1)
        self._compiled = compile_rows(job.model, self._linearised, self._size + len(self._values({})) + 2)
        self.of_laplacian = "degree" in network.derived and bool(np.ptp(network.connections.degrees))
        if self.of_laplacian:
            self._check_laplacian(float(network.connections.degrees.max()))
            self.point = replace(self.point, parameters={**self.point.parameters, "degree": 1.0})
        self.modes = network.connections.laplacian_modes() if self.of_laplacian else network.connections.modes()

    def _linearised(self, row: Array) -> Array:
        """Return the image, and then the Jacobian of one mode. The row ends with the time and the mode's eigenvalue."""
        values, time, eigenvalue = list(row[self._size : -2]), row[-2], row[-1]

        def step(x: Array) -> Array:
            given = NodeInputs(state=list(x), sent=[], received=[], per_node=[], values=values, time=time)
            for level in range(len(self._map.messages)):
                sent = [jnp.asarray(y, float) for y in self._map.level(level, given)]
                means = [lax.stop_gradient(y) + eigenvalue * (y - lax.stop_gradient(y)) for y in sent]
                given = given._replace(sent=[*given.sent, *sent], received=[*given.received, *means])
            return jnp.stack(list(self._map.level(len(self._map.messages), given)))

        return jnp.column_stack([step(row[: self._size]), jax.jacfwd(step)(row[: self._size])])

    def _values(self, parameters: Mapping[str, Any]) -> list[Any]:
        model, known = self.model, {**self.point.parameters, **parameters}
        ordered = [known[name] for name in model.parameters]
        forcing = model.forcing(known) if model.clock else None
        return Values(ordered, substeps=None, circumferences=model.circumferences(known), forcing=forcing).rows()

    def _rows(self, x: np.ndarray, parameters: Mapping[str, Any], time: int, eigenvalue: float) -> np.ndarray:
        columns = (np.reshape(value, (-1, 1)) for value in self._values(parameters))
        return self._compiled(joined(len(x), x, *columns, time, eigenvalue))

    def _check_laplacian(self, degree: float) -> None:
        x = np.random.default_rng(0).uniform(0.5, 1.5, (8, self._size)) * (first_start(self.point) + 0.01)
        ours, plain = self._rows(x, {"degree": degree}, 0, 0.75), self._rows(x, {"degree": 1}, 0, 1 - degree / 4)
        agree = np.allclose(ours, plain, rtol=_SAME, atol=_SAME * np.nanmax(np.abs(ours)), equal_nan=True)
        if len(self._places) > 2 or not agree:
            raise InputError(
                "the degrees of this graph differ, so it has modes only if each coupling is degree*(neighbours(u) - u)."
            )

    def multipliers(
        self, x: np.ndarray, parameters: Mapping[str, Any], steps: int, eigenvalues: np.ndarray
    ) -> np.ndarray:
        """Return the multipliers over so many steps from each row of `x`, as (row, mode, state).

        A block is a polynomial in its eigenvalue, so a few real ones give it for any.
        """
        weights = np.vander(eigenvalues, len(self._places)) @ np.linalg.inv(np.vander(self._places))
        product = np.eye(self._size)
        for time in range(steps):
            found = np.array([self._rows(x, parameters, time, place) for place in self._places])
            x, product = found[0, ..., 0], np.einsum("mp,prij->rmij", weights, found[..., 1:]) @ product
        if self._size == 1:
            return product[..., 0].astype(complex)
        sound = np.asarray(np.isfinite(product).all(axis=(-1, -2)))[..., None]
        return np.where(sound, np.linalg.eigvals(np.where(sound[..., None], product, 0)), np.nan).astype(complex)

    def leading(self, x: np.ndarray, parameters: Mapping[str, Any], steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return for each row of `x` the largest multiplier of any mode but the uniform one, and that mode's index."""
        eigenvalues, found = self.modes.eigenvalues, [np.zeros((0, 2), complex)]
        count = max(_AT_ONCE // (len(eigenvalues) * self._size**2), 1)
        for rows in (slice(first, first + count) for first in range(0, len(x), count)):
            part = {name: np.broadcast_to(values, len(x))[rows] for name, values in parameters.items()}
            values = self.multipliers(x[rows], part, steps, eigenvalues).reshape(len(x[rows]), -1)
            index = np.abs(values).argmax(axis=1)
            found.append(np.column_stack([values[np.arange(len(values)), index], index // self._size]))
        largest, mode = np.concatenate(found).T
        return largest, mode.real.astype(int)
