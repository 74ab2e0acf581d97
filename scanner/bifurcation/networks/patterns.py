"""Turn the analysis of one node into that of its network, and find where a pattern sets in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy.optimize import brentq

from scanner.bifurcation.calculus import calculus_of
from scanner.bifurcation.networks.modes import ModeBlocks
from scanner.bifurcation.points.fixed_points import ON_THE_CIRCLE, newton, stability_type
from scanner.bifurcation.problem.seeds import Seeder, SeedingScan
from scanner.findings import Findings, plain
from scanner.job.forcing import over_one_period
from scanner.job.job import Job

_MOST_LISTED = 4096  # multipliers, and modes, of one point: the largest
_ITERATIONS = 25
_ON_THE_CURVE = (
    0.02  # by which a modulus on a contour may miss 1; a contour that misses more joins two different cycles
)
_REAL = 1e-7


@dataclass(frozen=True)
class _Uniform:
    """These are the uniform cycles of one period, which is in steps of the map."""

    blocks: ModeBlocks
    period: int

    def states(self, entry: Findings) -> np.ndarray:
        return np.column_stack(list(entry["state"].values())).astype(float)

    def leading(self, x: np.ndarray, parameters: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        return self.blocks.leading(x, parameters, self.period)

    def is_stable_across(self, entry: Findings) -> np.ndarray:
        return np.abs(self.leading(self.states(entry), entry["parameters"])[0]) <= 1 + ON_THE_CIRCLE

    def corrected(self, x: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
        """Return the cycles that Newton's method reaches from the rows of `x`, or those rows where it fails."""
        point = self.blocks.point
        model, known = over_one_period(point).model, {**point.parameters, **parameters}
        values = [*(known[name] for name in model.parameters), *model.circumferences(known)]
        rows, units = np.column_stack([np.broadcast_to(value, len(x)) for value in values]), np.abs(x).max(axis=0)
        found = newton(calculus_of(model), x, rows, self.period // model.span, units + (units == 0), _ITERATIONS)
        return np.where(np.isnan(found), x, found)

    def mode(self, index: int) -> Findings:
        eigenvalue = self.blocks.modes.eigenvalues[index]
        own = {"laplacian": 1 - eigenvalue} if self.blocks.of_laplacian else {"eigenvalue": eigenvalue}
        return {"number": index + 1, **own, "count": self.blocks.modes.counts[index]}


def _kind(multiplier: complex) -> str:
    return "neimark_sacker" if abs(multiplier.imag) > _REAL else "flip" if multiplier.real < 0 else "branch_point"


def _largest_first(values: np.ndarray) -> np.ndarray:
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _with_modes(uniform: _Uniform, point: Findings) -> Findings:
    if not point["multipliers"]:
        return point
    modes, own = uniform.blocks.modes, np.array(point["multipliers"], float) @ [1, 1j]
    (found,) = uniform.blocks.multipliers(uniform.states(point), {}, uniform.period, modes.eigenvalues)
    every, radii = np.append(own, np.repeat(found, modes.counts, axis=0)), np.abs(found).max(axis=1)
    listed = np.sort(np.argsort(-radii, kind="stable")[:_MOST_LISTED])
    return point | {
        "uniform_multipliers": own,
        "uniform_type": point["type"],
        "multipliers": _largest_first(every)[:_MOST_LISTED],
        "type": stability_type(every),
        "modes": [uniform.mode(i) | {"multipliers": _largest_first(found[i])} for i in listed],
        "unstable_modes": modes.counts[radii > 1 + ON_THE_CIRCLE].sum(),
    }


def _onset(uniform: _Uniform, branch: Findings, i: int) -> Findings | None:
    """Return the point between the points i and i + 1 of a branch at which a mode's multiplier has the modulus 1."""
    ((axis, values),), states = branch["parameters"].items(), uniform.states(branch)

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
    own, critical = uniform.blocks.multipliers(
        x, parameters, uniform.period, np.append(1, uniform.blocks.modes.eigenvalues[index])
    )[0]
    return {
        "kind": _kind(multiplier),
        "period": uniform.period,
        "parameters": parameters,
        "state": dict(zip(branch["state"], x[0], strict=True)),
        "feasible": branch["feasible"][i] and branch["feasible"][i + 1],
        "multipliers": _largest_first(critical),
        "bounds_stability": np.abs(own).max() <= 1 + ON_THE_CIRCLE,
        "along": axis,
        **dict.fromkeys(("coefficient", "criticality", "transversality")),
        "pattern": True,
        "mode": uniform.mode(index),
        "remark": f"a pattern sets in, of mode {index + 1}",
    }


def _along_branch(uniform: _Uniform, branch: Findings) -> tuple[Findings, list[Findings]]:
    """Return a branch with its stability in the network, and the points on it at which a pattern sets in."""
    across = uniform.is_stable_across(branch)
    onsets = {int(i): found for i in np.flatnonzero(np.diff(across)) if (found := _onset(uniform, branch, int(i)))}
    places, added = np.array(list(onsets), int) + 1, list(onsets.values())

    def inserted(old: Any, new: Any) -> np.ndarray:
        return np.insert(np.array(old), places, new, axis=0) if added else old

    whole = {
        key: {name: inserted(old, [one[key][name] for one in added]) for name, old in branch[key].items()}
        for key in ("parameters", "state")
    }
    whole["stable"] = inserted(across & branch["stable"], [one["bounds_stability"] for one in added])  # type: ignore[assignment]
    whole["feasible"] = inserted(branch["feasible"], [one["feasible"] for one in added])  # type: ignore[assignment]
    if "cycle" in branch:
        whole["cycle"] = {name: inserted(old, np.array(old)[places - 1]) for name, old in branch["cycle"].items()}
    return branch | whole, added


def _onset_curves(uniform: _Uniform, scan: SeedingScan, names: list[str]) -> Iterator[Findings]:
    """Yield the contours on which the cycles that a scan of one node reaches lose their stability to a pattern."""
    cells = scan.period * over_one_period(uniform.blocks.point).model.span == uniform.period
    places, radii = np.meshgrid(*scan.coordinates, indexing="ij"), np.full(cells.shape, np.nan)
    radii[cells] = np.abs(
        uniform.leading(scan.state[cells], {name: x[cells] for name, x in zip(names, places, strict=True)})[0]
    )
    for line in map(np.asarray, contour_generator(z=radii.T, line_type="Separate").lines(1 + ON_THE_CIRCLE)):
        parameters = {
            name: np.interp(own, np.arange(len(values)), values)
            for name, own, values in zip(names, np.transpose(line), scan.coordinates, strict=True)
        }
        x = uniform.corrected(scan.state[tuple(np.rint(line).astype(int).T)], parameters)
        multipliers, modes = uniform.leading(x, parameters)
        kinds = [_kind(value) if abs(abs(value) - 1) < _ON_THE_CURVE else None for value in multipliers]
        for kind, run in groupby(range(len(kinds)), kinds.__getitem__):
            if kind and len(own := list(run)) > 1:
                yield {
                    "kind": kind,
                    "period": uniform.period,
                    "parameters": {name: values[own] for name, values in parameters.items()},
                    "state": dict(zip(uniform.blocks.model.states, x[own].T, strict=True)),
                    **{key: [True] * len(own) for key in ("bounds_stability", "feasible")},
                    "stable_share": 1.0,
                    "pattern": True,
                    "mode": modes[own] + 1,
                }


def _in_the_network(uniform: _Uniform, entry: Findings) -> Findings:
    """Return a bifurcation or a curve of the node, which bounds stability only where no pattern has set in before."""
    stable = np.logical_and(
        entry["bounds_stability"], uniform.is_stable_across(entry).reshape(np.shape(entry["feasible"]))
    )
    if "stable_share" not in entry:
        return entry | {"bounds_stability": stable}
    before = np.logical_and(entry["bounds_stability"], entry["feasible"]).sum()
    share = entry["stable_share"] * (stable & entry["feasible"]).sum() / max(before, 1)
    return entry | {"bounds_stability": stable, "stable_share": share}


def with_patterns(job: Job, blocks: ModeBlocks, findings: Findings, seeder: Seeder) -> Findings:
    """Return the analysis of a network, from that of its synchronous map."""
    uniform = {period: _Uniform(blocks=blocks, period=period) for period in findings["periods"]}
    with np.errstate(all="ignore"):
        found: Findings = {
            key: [
                (_with_modes if key == "fixed_points" else _in_the_network)(uniform[one["period"]], one)
                for one in findings[key]
            ]
            for key in ("fixed_points", "bifurcations", "curves", "codimension_two")
            if key in findings
        }
        if "branches" in findings:
            pairs = [_along_branch(uniform[branch["period"]], branch) for branch in findings["branches"]]
            found["branches"] = [branch for branch, _ in pairs]
            found["bifurcations"] += [onset for _, onsets in pairs for onset in onsets]
        if "curves" in findings:
            scan = seeder()
            found["curves"] += [
                one for own in uniform.values() for one in _onset_curves(own, scan, list(findings["axes"]))
            ]
    patterns = any(one.get("pattern") for key in ("bifurcations", "curves") for one in found.get(key, []))
    notes = [note for note in findings["notes"] if not (patterns and note.startswith("No bifurcation"))]
    note = f"These are the uniform states of {job.network.describe()}. Patterns themselves are left to a scan."
    parameters = {name: x for name, x in findings["parameters"].items() if name not in job.network.derived}
    return plain(findings | found | {"nodes": job.network.size, "parameters": parameters, "notes": [note, *notes]})
