"""Turn the analysis of one node into that of its network, and find where a pattern sets in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy.optimize import brentq

from scanner.bifurcation.calculus import calculus_of, value_rows
from scanner.bifurcation.networks.modes import ModeBlocks
from scanner.bifurcation.points.fixed_points import ON_THE_CIRCLE, largest_first, newton, stability_type
from scanner.bifurcation.problem.seeds import Seeder, SeedingScan
from scanner.findings.analysis import Analysis
from scanner.findings.bifurcations import Bifurcation, BifurcationCurve, Branch, Located
from scanner.findings.points import FixedPoint, Mode
from scanner.job.forcing import over_one_period
from scanner.job.job import Job

_MOST_LISTED = 4096  # multipliers, and modes, of one point: the largest
_ITERATIONS = 25
_ON_THE_CURVE = 0.02  # by which a modulus on a contour may miss 1; one that misses more joins two different cycles
_REAL = 1e-7


@dataclass(frozen=True)
class _Uniform:
    """This follows the uniform cycles of one period, which is counted in steps of the map."""

    blocks: ModeBlocks
    period: int

    def leading(self, x: np.ndarray, parameters: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        return self.blocks.leading(x, parameters, self.period)

    def is_stable_across(self, entry: Located | BifurcationCurve | Branch) -> np.ndarray:
        return np.abs(self.leading(_states(entry), entry.parameters)[0]) <= 1 + ON_THE_CIRCLE

    def corrected(self, x: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
        """Return the cycles that Newton's method reaches from the rows of `x`, or those rows where it fails."""
        point = self.blocks.point
        model = over_one_period(point).model
        rows = value_rows(model, {**point.parameters, **parameters}, len(x))
        units = np.abs(x).max(axis=0)
        found = newton(calculus_of(model), x, rows, self.period // model.span, units + (units == 0), _ITERATIONS)
        return np.where(np.isnan(found), x, found)

    def mode(self, index: int) -> Mode:
        modes = self.blocks.modes
        if self.blocks.of_laplacian:
            return Mode(number=index + 1, laplacian=1 - modes.eigenvalues[index], count=modes.counts[index])
        return Mode(number=index + 1, eigenvalue=modes.eigenvalues[index], count=modes.counts[index])


def _states(entry: FixedPoint | Located | BifurcationCurve | Branch) -> np.ndarray:
    return np.column_stack(list(entry.state.values()))


def _kind(multiplier: complex) -> str:
    return "neimark_sacker" if abs(multiplier.imag) > _REAL else "flip" if multiplier.real < 0 else "branch_point"


def _add_modes(uniform: _Uniform, point: FixedPoint) -> None:
    modes = uniform.blocks.modes
    (found,) = uniform.blocks.multipliers(_states(point), {}, uniform.period, modes.eigenvalues)
    radii = np.abs(found).max(axis=1)
    point.uniform_multipliers = point.multipliers + 0.0  # which turns -0 into 0
    point.uniform_type = point.type
    every = np.append(point.uniform_multipliers, np.repeat(found, modes.counts, axis=0))
    point.multipliers = largest_first(every)[:_MOST_LISTED]
    point.type = stability_type(every)
    point.unstable_modes = modes.counts[radii > 1 + ON_THE_CIRCLE].sum()
    point.modes = [uniform.mode(i) for i in np.sort(np.argsort(-radii, kind="stable")[:_MOST_LISTED])]
    for mode in point.modes:
        mode.multipliers = largest_first(found[mode.number - 1])


def _onset(uniform: _Uniform, branch: Branch, i: int) -> Bifurcation | None:
    """Return the point between the points i and i + 1 of a branch at which a mode's multiplier has the modulus 1."""
    ((axis, values),) = branch.parameters.items()
    states = _states(branch)

    def at(share: float) -> tuple[np.ndarray, dict[str, float]]:
        parameters = {axis: values[i] + share * (values[i + 1] - values[i])}
        return uniform.corrected(states[i : i + 1] + share * (states[i + 1] - states[i]), parameters), parameters

    try:
        x, parameters = at(brentq(lambda share: abs(uniform.leading(*at(share))[0][0]) - 1, 0, 1, xtol=1e-13))
    except ValueError:  # at an end, the modulus is 1 within rounding
        x, parameters = at(min((0, 1), key=lambda share: abs(abs(uniform.leading(*at(share))[0][0]) - 1)))
    (multiplier,), (index,) = uniform.leading(x, parameters)
    if not abs(abs(multiplier) - 1) < _ON_THE_CURVE:  # it has jumped at a kink
        return None
    eigenvalues = np.append(1, uniform.blocks.modes.eigenvalues[index])
    of_the_node, critical = uniform.blocks.multipliers(x, parameters, uniform.period, eigenvalues)[0]
    return Bifurcation(
        kind=_kind(multiplier),
        period=uniform.period,
        parameters=parameters,
        state=dict(zip(branch.state, x[0], strict=True)),
        feasible=branch.feasible[i] and branch.feasible[i + 1],
        multipliers=largest_first(critical),
        bounds_stability=np.abs(of_the_node).max() <= 1 + ON_THE_CIRCLE,
        along=axis,
        pattern=True,
        mode=uniform.mode(index),
        remark=f"a pattern sets in, of mode {index + 1}",
    )


def _add_onsets(uniform: _Uniform, branch: Branch) -> list[Bifurcation]:
    """Give a branch its stability in the network. Insert the points at which a pattern sets in, and return them."""
    across = uniform.is_stable_across(branch)
    found = {int(i): onset for i in np.flatnonzero(np.diff(across)) if (onset := _onset(uniform, branch, int(i)))}
    places = np.array(list(found), int) + 1
    onsets = list(found.values())
    for name, old in branch.parameters.items():
        branch.parameters[name] = np.insert(old, places, [onset.parameters[name] for onset in onsets])
    for name, old in branch.state.items():
        branch.state[name] = np.insert(old, places, [onset.state[name] for onset in onsets])
    for name, old in branch.cycle.items():
        branch.cycle[name] = np.insert(old, places, old[places - 1], axis=0)
    branch.stable = np.insert(across & branch.stable, places, [onset.bounds_stability for onset in onsets])
    branch.feasible = np.insert(branch.feasible, places, [onset.feasible for onset in onsets])
    return onsets


def _onset_curves(uniform: _Uniform, scan: SeedingScan, names: list[str]) -> Iterator[BifurcationCurve]:
    """Yield the contours on which the cycles that a scan of one node reaches lose their stability to a pattern."""
    cells = scan.period * over_one_period(uniform.blocks.point).model.span == uniform.period
    places = {name: x[cells] for name, x in zip(names, np.meshgrid(*scan.coordinates, indexing="ij"), strict=True)}
    radii = np.full(cells.shape, np.nan)
    radii[cells] = np.abs(uniform.leading(scan.state[cells], places)[0])
    for line in map(np.asarray, contour_generator(z=radii.T, line_type="Separate").lines(1 + ON_THE_CIRCLE)):
        parameters = {
            name: np.interp(indices, np.arange(len(values)), values)
            for name, indices, values in zip(names, np.transpose(line), scan.coordinates, strict=True)
        }
        x = uniform.corrected(scan.state[tuple(np.rint(line).astype(int).T)], parameters)
        multipliers, modes = uniform.leading(x, parameters)
        kinds = [_kind(value) if abs(abs(value) - 1) < _ON_THE_CURVE else None for value in multipliers]
        for kind, run in groupby(range(len(kinds)), kinds.__getitem__):
            if kind and len(rows := list(run)) > 1:
                yield BifurcationCurve(
                    kind=kind,
                    period=uniform.period,
                    parameters={name: values[rows] for name, values in parameters.items()},
                    state=dict(zip(uniform.blocks.model.states, x[rows].T, strict=True)),
                    bounds_stability=[True] * len(rows),
                    feasible=[True] * len(rows),
                    stable_share=1.0,
                    pattern=True,
                    mode=(modes[rows] + 1).tolist(),
                )


@np.errstate(all="ignore")
def add_patterns(job: Job, blocks: ModeBlocks, analysis: Analysis, seeder: Seeder) -> None:
    """Turn the analysis of a network's synchronous map into that of the network."""
    uniform = {period: _Uniform(blocks=blocks, period=period) for period in analysis.periods}
    for point in (point for point in analysis.fixed_points if len(point.multipliers)):
        _add_modes(uniform[point.period], point)
    # A bifurcation of the node bounds stability only where no pattern has set in before.
    for event in analysis.bifurcations + analysis.codimension_two:
        event.bounds_stability &= uniform[event.period].is_stable_across(event).item()
    for curve in analysis.curves:
        before = max(curve.visible.sum(), 1)
        curve.bounds_stability &= uniform[curve.period].is_stable_across(curve)
        curve.stable_share = curve.stable_share * curve.visible.sum() / before
    for branch in analysis.branches:
        analysis.bifurcations += _add_onsets(uniform[branch.period], branch)
    if analysis.is_plane:
        scan = seeder()
        for cycles in uniform.values():
            analysis.curves += _onset_curves(cycles, scan, list(analysis.axes))
    if any(entry.pattern for entry in analysis.bifurcations + analysis.curves):
        analysis.notes = [note for note in analysis.notes if not note.startswith("No bifurcation")]
    note = f"These are the uniform states of {job.network.describe()}. Patterns themselves are left to a scan."
    analysis.notes.insert(0, note)
    analysis.parameters = {name: x for name, x in analysis.parameters.items() if name not in job.network.derived}
    analysis.nodes = job.network.size
