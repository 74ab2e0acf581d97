"""Write the section on the whole scan."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from scanner.bifurcation.output.coefficient_names import numbers_text
from scanner.bifurcation.output.tables import shown
from scanner.cube.format import CHAOS, Regime
from scanner.cube.reader import axes_of
from scanner.cube.summary import NO_HYPERCHAOS, nudged_cells, regime_counts, seeks_hyperchaos
from scanner.findings.analysis import Analysis
from scanner.formula.names import symbol
from scanner.job.job import Job
from scanner.typesetting.tables import TextTable
from scanner.typesetting.wording import kind_name, real_text
from scanner.writeup.document import Draft, Highlight, Paragraph, equalities, highlight, listed, say, share_text, words
from scanner.writeup.folder import Folder

_COMMON = 0.01  # of the cells: a cycle with so many gets its own curves
_MOST_SPECIAL, _MOST_NUMBERS = 12, 6  # rows of the table, and its columns of parameters and states
_CRITICALITIES = {
    frozenset(["supercritical"]): " (supercritical)",
    frozenset(["subcritical"]): " (subcritical)",
    frozenset(["supercritical", "subcritical"]): " (in part subcritical)",
}
_REGIMES = {"fixed": "reaches a fixed point", "periodic": "reaches a cycle", "diverged": "diverges"}


def periods_to_draw(job: Job, cube: xr.Dataset, multiples: Iterable[int], most: int) -> list[int]:
    """Return the period of the fixed points, and the commonest of these multiples of it, up to `most`."""
    span = int(np.nan_to_num(job.model.forcing(job.at_a_point().parameters), posinf=1))
    shares = {k * span: float((cube["period"].values == k * span).mean()) for k in multiples}
    return [span, *sorted(sorted((k for k in shares if shares[k] >= _COMMON), key=lambda k: -shares[k])[:most])]


def plane_figures(job: Job, periods: list[int]) -> dict[str, dict[str, Any]]:
    """Return the figures of the whole scan, with the curves of these periods if all axes are parameters."""
    periods = [] if job.has_basins else periods
    curves, of_points = ({"periods": some} if some else {} for some in (periods, periods[:1]))
    figures = {"periods": {"kind": "period", **curves}, "exponents": {"kind": "lyapunov", **curves}}
    figures["survival"] = {"kind": "survival", **of_points}
    return figures | ({"stability": {"kind": "stability", **of_points}} if periods and len(job.axes) == 2 else {})


def _highlights(cube: xr.Dataset) -> Iterator[Highlight]:
    regimes = cube["regime"].values
    kinds = {
        "a fixed point": regimes == Regime.FIXED,
        "a cycle": regimes == Regime.PERIODIC,
        "quasiperiodic": regimes == Regime.QUASIPERIODIC,
        "chaotic": np.isin(regimes, CHAOS),
    }
    if found := [f"{name} in {share_text(cells.mean())}" for name, cells in kinds.items() if cells.any()]:
        yield highlight("The attractor is ", listed(found), " of the cells.")
    else:
        yield highlight("No orbit of the scan reaches an attractor.")
    if kinds["chaotic"].any():
        exponents = np.where(kinds["chaotic"], cube["lyapunov"].values, -np.inf)
        top = cube["regime"][np.unravel_index(exponents.argmax(), regimes.shape)]
        place = equalities({axis: top[axis].item() for axis in axes_of(cube)}, 4)
        exponent = real_text(exponents.max(), 3)
        yield highlight("The most chaotic cell is at ", place, f", with the Lyapunov exponent {exponent}.")
    else:
        yield highlight("No cell is chaotic.")


def summary(cube: xr.Dataset) -> Paragraph:
    cells = cube["regime"].size
    shares = {name: share_text(count / cells) for name, count in regime_counts(cube).items() if count}
    parts = [f"{_REGIMES.get(name, f'is {name}')} in {share}" for name, share in shares.items()]
    text = words(f"Of the {cells:,} cells, the orbit ", listed(parts), ". ")
    if len(cycles := cube["period"].values[cube["regime"].values == Regime.PERIODIC]):
        periods, areas = np.unique(cycles, return_counts=True)
        common = [f"{periods[i]} ({share_text(areas[i] / cells)})" for i in np.argsort(-areas, kind="stable")[:5]]
        lead = "The commonest periods are " if len(common) > 1 else "The cycles have period "
        text += words(lead, listed(common), ". ")
    if (chaotic := np.isin(cube["regime"].values, CHAOS)).any():
        exponent, dimension = (cube[name].values[chaotic].max() for name in ("lyapunov", "dimension"))
        more = f" and the Kaplan-Yorke dimension {real_text(dimension, 3)}" if np.isfinite(dimension) else ""
        text += [f"On chaos, the largest exponent reaches {real_text(exponent, 3)}{more}. "]
    if chaotic.any() and not seeks_hyperchaos(cube):
        text += [f"Only the largest exponent was computed, so {NO_HYPERCHAOS}. "]
    if nudged := nudged_cells(cube):
        text += [f"In {nudged:,} cell(s) the orbit rested exactly on a repelling set, and was nudged off it."]
    return Paragraph(text)


def _special_points(analysis: Analysis) -> Iterator[Draft]:
    if not (points := [point for point in shown(analysis.codimension_two) if point.bounds_stability]):
        yield say("No codimension-two point was found on these curves.")
        return
    kinds = dict.fromkeys(kind_name(point.kind) for point in points)
    yield highlight("The bifurcation curves have points of codimension two: ", listed(kinds), ".")
    names = [*analysis.parameters, *points[0].state]
    meanings = dict[str, list[str]]()
    rows = []
    for number, point in enumerate(points[:_MOST_SPECIAL], 1):
        place = [*map(real_text, point.parameters.values()), *(real_text(x, 4) for x in point.state.values())]
        rows.append([str(number), kind_name(point.kind), str(point.period), *place[:_MOST_NUMBERS]])
        numbers = "" if point.degenerate else numbers_text(point.coefficients, names)
        twin = "It has a mirror image. " if point.mirror_images else ""
        text = twin + point.meaning + (f" The normal form has {numbers}." if numbers else "")
        meanings.setdefault(text, []).append(str(number))
    header = ["", "kind", "period", *map(symbol, [*analysis.axes, *points[0].state][:_MOST_NUMBERS])]
    yield TextTable("Points of codimension two, on the curves where stability is lost.", header, rows)
    yield from (say(f"({', '.join(numbers)}) {text}") for text, numbers in meanings.items())
    if len(points) > _MOST_SPECIAL:
        yield say(f"There are {len(points) - _MOST_SPECIAL} more such points in the cube's analysis.")


def _routes(analysis: Analysis) -> Iterator[Highlight]:
    """Say in which ways a stable fixed point bifurcates."""
    ways: dict[str, set[str]] = {}
    for curve in (curve for curve in shown(analysis.curves) if curve.period == analysis.steps):
        if (curve.visible[1:] & curve.visible[:-1]).any():
            lasting = {first for first, second in pairwise(curve.criticality) if first == second}
            ways.setdefault(curve.kind, set()).update({"supercritical", "subcritical"} & lasting)
    named = [kind_name(kind) + _CRITICALITIES.get(frozenset(found), "") for kind, found in ways.items()]
    if named:
        yield highlight("Stable fixed points meet these bifurcations: ", listed(named), ".")
    else:
        yield highlight("No stable fixed point was found to bifurcate in this plane.")


def about_plane(folder: Folder, job: Job, cube: xr.Dataset, analysis: Analysis | None) -> Iterator[Draft]:
    yield from _highlights(cube)
    yield summary(cube)
    if len(job.axes) == 1:
        yield say("A plane needs two axes, and this job has one.")
        return
    curves = " The curves, found by continuation, are where a stable fixed point or cycle bifurcates."
    curves = curves if analysis and analysis.is_plane else ""
    yield folder.picture(job, cube, "periods", [f"The attractor that the orbit reaches.{curves}"])
    yield folder.picture(job, cube, "exponents", ["The largest Lyapunov exponent."])
    if analysis and analysis.is_plane:
        yield from _routes(analysis)
        yield from _special_points(analysis)
        yield from (say(note) for note in analysis.notes if note != analysis.domain_note)
