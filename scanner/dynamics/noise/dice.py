"""Give a map fresh values of its noises in each step. To the traced map they are parameters like any other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from scanner_kernels.mathematics.threefry import drawn
from scanner_kernels.stages.cellmap import Map
from scanner_kernels.stages.stage import Carry, repeat

from scanner.job.job import Job


class Dice(NamedTuple):
    """These are the noises of a map. Until it is drawn, the first one's row holds the cell's replicate."""

    rows: tuple[int, ...] = ()  # among a cell's values
    kinds: tuple[str, ...] = ()
    # All cells of a call have one replicate, which is a setting. Each number is then drawn once for all lanes.
    shared: bool = True

    def rolled(self, f: Map, cell: Any, seed: Array, replicate: Array) -> "MapAtStep":
        """Return the map of each step for a record that has a cell's `values`."""
        own = replicate if self.shared else cell.values[self.rows[0]]
        return MapAtStep(dice=self, plain=f, values=cell.values, key=(seed, own))


class MapAtStep(NamedTuple):
    """Called with the number of a step, this gives a cell's map in that step."""

    dice: Dice
    plain: Map
    values: Array
    key: tuple[Array, Array]  # the seed and the replicate

    @classmethod
    def steady(cls, f: Map) -> "MapAtStep":
        """Return a map that has no noise, and so is the same in every step."""
        return cls(dice=NO_NOISE, plain=f, values=jnp.zeros(0), key=(jnp.int64(0), jnp.int64(0)))

    @property
    def is_noisy(self) -> bool:
        return bool(self.dice.rows)

    def __call__(self, step: Array) -> Map:
        return self._under(self._draws(step))

    def _draws(self, step: Array) -> list[Array]:
        return [drawn(kind, *self.key, step, stream) for stream, kind in enumerate(self.dice.kinds)]

    def _under(self, draws: list[Array]) -> Map:
        own = dict(zip(self.dice.rows, draws, strict=True))
        return (
            self.plain.evaluator.member(jnp.stack([own.get(i, x) for i, x in enumerate(self.values)]))
            if own
            else self.plain
        )

    def repeat(
        self, first: Any, steps: Any, body: Callable[[Map, Carry], Carry], carry: Carry, paired: bool = False
    ) -> Carry:
        """Apply `body` with the map of each step from `first` on. Drawing a step ahead keeps the map from waiting."""
        if not self.is_noisy:
            return repeat(steps, lambda _, now: body(self.plain, now), carry, paired)

        def step(k: Array, now: tuple[list[Array], Carry]) -> tuple[list[Array], Carry]:
            return self._draws(first + k + 1), body(self._under(now[0]), now[1])

        return repeat(steps, step, (self._draws(first), carry))[1]


NO_NOISE = Dice()


def dice_of(job: Job) -> Dice:
    """Return the job's noises in the order of their names, which is that of their streams."""
    names = sorted(job.noise)
    return Dice(rows=tuple(map(job.model.parameters.index, names)), kinds=tuple(job.noise[name] for name in names))
