"""The part of a cube that a panel shows. Only that part is read."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from scanner.cube.format import Regime
from scanner.cube.reader import axes_of
from scanner.errors import InputError, suggest
from scanner.job.figures import FigureSpec
from scanner.plots.labels import figure_number, values_text
from scanner.plots.typeset import label_of

_MOST_ACROSS = 1500  # cells of a plane; a figure has no more pixels than that
_MOST_ALONG = 20_000

Quantity = Callable[[xr.Dataset], xr.DataArray]


@dataclass(frozen=True, eq=False)
class View:
    cube: xr.Dataset
    axes: list[str]  # drawn, the horizontal one first
    at: dict[str, float]
    projected: list[str]
    project: str | None
    returning: "View | None" = None  # the downward sweep, when both are drawn together

    @property
    def caption(self) -> str:
        over = f"{self.project} over {', '.join(map(label_of, self.projected))}" if self.projected else ""
        at = {name: value for name, value in self.at.items() if name != "sweep"}
        sweep = "" if self.returning else {1.0: "swept up", -1.0: "swept down"}.get(self.at.get("sweep", 0))
        return "; ".join(filter(None, [values_text(at), over, sweep]))

    @cached_property
    def _order(self) -> tuple[np.ndarray, ...]:
        return np.ix_(*(np.argsort(self.cube[axis].values) for axis in self.axes))

    def coordinates(self, axis: str) -> np.ndarray:
        return np.sort(self.cube[axis].values)

    def scale(self, axis: str) -> str:
        return "log" if self.cube[axis].attrs.get("scale") == "log" else "linear"

    def _layers(self, quantity: Quantity) -> Iterator[np.ndarray]:
        def layer(*position: int) -> np.ndarray:
            part = self.cube.isel(dict(zip(self.projected, position, strict=True))) if position else self.cube
            values = quantity(part).values
            return values[self._order] if self.axes else values

        return itertools.starmap(layer, np.ndindex(*(self.cube.sizes[axis] for axis in self.projected)))

    def read(self, quantity: Quantity) -> np.ndarray:
        """In ascending order along the drawn axes. A projection passes over cells with no value."""
        layers = self._layers(quantity)
        result = next(layers)
        if self.projected and self.project == "mean":
            count, result = (result == result).astype(int), np.where(result == result, result, 0)
            for layer in layers:
                count, result = count + (layer == layer), result + np.where(layer == layer, layer, 0)
            return np.where(count > 0, result / np.maximum(count, 1), np.nan)
        for layer in layers:
            result = (np.fmin if self.project == "min" else np.fmax)(result, layer)
        return result

    def field(self, name: str) -> np.ndarray:
        return self.read(lambda cube: cube[name])

    def regimes(self) -> np.ndarray:
        """In a projection, `undecided` stands for any mixture."""
        layers = self._layers(lambda cube: cube["regime"])
        result = next(layers)
        for layer in layers:
            result = np.where(layer == result, result, Regime.UNDECIDED)
        return result


def view_of(cube: xr.Dataset, spec: FigureSpec, most: int) -> View:
    """With at most `most` axes drawn. Others that are neither picked nor projected are cut at their middle."""
    axes = axes_of(cube)
    picks = {name: _nearest(cube, axes, name, value) for name, value in spec.at.items()}
    returning = None
    if "sweep" in axes and "sweep" not in picks:
        picks["sweep"] = 0
        if spec.kind == "diagram":
            returning = view_of(cube, spec.model_copy(update={"at": spec.at | {"sweep": -1}}), most)
    free = [axis for axis in axes if axis not in picks and cube.sizes[axis] > 1]
    drawn, rest = free[:most], free[most:]
    if spec.project and not rest:
        raise InputError(f"there is no axis left to project: the figure draws all of {', '.join(free) or 'them'}.")
    projected = rest if spec.project else []
    picks |= {axis: cube.sizes[axis] // 2 for axis in axes if axis not in (*picks, *drawn, *projected)}
    limit = _MOST_ACROSS if len(drawn) > 1 else _MOST_ALONG
    parts = {
        axis: _part(cube[axis].values, ends, limit) for axis, ends in zip(drawn, (spec.xlim, spec.ylim), strict=False)
    }
    at = {axis: float(cube[axis][picks[axis]]) for axis in axes if axis in picks}
    # An axis that the user's own selection has cut.
    at |= {str(name): float(value) for name, value in cube.coords.items() if not value.ndim and value.dtype.kind == "f"}
    return View(cube.isel(picks | parts), drawn, at, projected, spec.project, returning)


def _nearest(cube: xr.Dataset, axes: list[str], name: str, value: float) -> int:
    if name not in axes:
        raise InputError(f"the cube has no axis '{name}'. {suggest(name, axes)}")
    values = cube[name].values
    margin = np.ptp(values) / len(values) / 2 + 1e-9 * abs(value)
    if not values.min() - margin <= value <= values.max() + margin:
        ends = " to ".join(map(figure_number, (values.min(), values.max())))
        raise InputError(f"{name} = {value:g} is outside the axis, which runs from {ends}.")
    return int(np.abs(values - value).argmin())


def _part(values: np.ndarray, ends: tuple[float, float] | None, limit: int) -> slice:
    """The cells within `ends`, thinned to `limit`."""
    inside = np.flatnonzero((values >= ends[0]) & (values <= ends[1])) if ends else np.arange(len(values))
    if not len(inside):
        raise InputError(f"the limits {ends} hold no cell. The axis runs from {values.min():g} to {values.max():g}.")
    start, stop = max(inside[0] - 1, 0), inside[-1] + 2
    return slice(int(start), int(stop), int(-(-len(inside) // limit)))
