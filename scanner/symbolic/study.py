"""Put together what `analyze --symbolic` reports, as plain data."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from scanner.bifurcation.calculus import calculus_of
from scanner.bifurcation.problem.domain import Domain, domain_of, stays_positive
from scanner.bifurcation.two_axes.symmetry import mirror_text, mirrors_of
from scanner.errors import InputError
from scanner.findings import Findings
from scanner.formula.expressions import parse
from scanner.formula.printing import show
from scanner.job.job import Job
from scanner.models.definition import Formulas
from scanner.runtime.process import GaveUpError, Process
from scanner.symbolic import sampling
from scanner.symbolic.checking import Checker
from scanner.symbolic.problem import MOST_FOR_JURY, Problem

_STEP_SECONDS, _ALL_SECONDS = 10, 60
_SAMPLES, _FEW, _FAR_SAMPLES = 120, 20, 2000
_COVERED = 0.97  # of the numerical points; the rest may be double roots, which Newton's method finds only roughly
_MOST_STATES = 8  # with more, there are too many faces to try
_SIGNS = {"positive": 1, "negative": -1}
_OF_FLOW = "A step is too long to write out, so the Jacobians and the conditions are those of the flow itself."
_WRAPPED = "Points that go whole turns round a circle in each step are not listed."
_NO_DOMAIN = (
    "The job has no [domain], so negative states count too, though its own orbits stay positive. "
    "If they make no sense, add [domain], as in {} = [0, inf]."
)
_WHAT = {
    "brief": "short conditions",
    "linearisation": "Jacobian",
    "stability": "conditions for stability",
    "types": "conditions for a saddle and a source",
    "shorthand": "abbreviated conditions",
    "thresholds": "thresholds",
    "feedback": "lines of feedback control",
}


@dataclass
class _Study:
    job: Job
    problem: Problem
    domain: Domain
    algebra: Process
    whole: bool  # whether each formula is also wanted with no names in it
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.packed, self.parameters = pickle.dumps(self.problem), sampling.draw_parameters(self.job, _SAMPLES)
        self.numerical = sampling.numerical_points(self.job, self.parameters, _SAMPLES, self.domain)

    def _checker(self, samples: sampling.Samples) -> Checker:
        return Checker(self.job, self.problem.of_flow, samples)

    def jacobian(self) -> list[list[str]]:
        checker = self._checker(
            sampling.at_states(self.job, self.parameters, sampling.scattered_states(self.job, _SAMPLES))
        ).tamed()
        for tidied in (True, False):
            try:
                rows = self.algebra("jacobian", self.packed, tidied)
                if len(checker.samples.x) and checker.has_jacobian(rows):
                    return rows
                why = "it failed its check against autodiff"
            except (GaveUpError, InputError) as error:
                why = str(error).rstrip(".")
            self.notes.append(f"The Jacobian is {'not factored' if tidied else 'left out'}: {why}.")
        return []

    def _faces(self) -> Iterator[tuple[int, ...]]:
        size = len(self.job.model.states)
        for count in range(size, -1, -1) if size <= _MOST_STATES else (size, 0):
            yield from combinations(range(size), count)

    def _solved(self, absent: tuple[int, ...]) -> list[tuple[Findings, bytes]]:
        try:
            return self.algebra("fixed_points", self.packed, absent, True)
        except GaveUpError as error:
            zeros = " = ".join(self.job.model.states[i] for i in absent)
            which = f"with {zeros} = 0" if absent else "with no state at zero"
            self.notes.append(f"The fixed points {which} are not solved for: {error}.")
        with suppress(GaveUpError):
            return self.algebra("fixed_points", self.packed, absent, False)
        return []

    def _where_it_exists(self, point: Findings) -> sampling.Samples:
        """Return the usual samples of a point, and more from farther off if it exists at only a few of them."""
        usual = self._checker(sampling.closed_form(self.job, point, self.parameters, _SAMPLES))
        if usual.holds(point["exists"]).sum() >= _FEW:
            return usual.samples
        drawn = sampling.draw_parameters(self.job, _FAR_SAMPLES, reach=2)
        far = self._checker(sampling.closed_form(self.job, point, drawn, _FAR_SAMPLES))
        rows = np.flatnonzero(far.holds(point["exists"]))[:_FEW]
        both = {name: np.append(column, drawn[name][rows]) for name, column in self.parameters.items()}
        return sampling.closed_form(self.job, point, both, _SAMPLES + len(rows))

    def _verified(self, point: Findings) -> Checker | None:
        """Return the checker of a point, or none for a point that is wrong, or that is never there."""
        if not point["closed_form"]:
            checker = self._checker(self.numerical.take(sampling.belongs(self.job, point, self.numerical))).tamed()
            return checker if len(checker.samples.x) and checker.holds(point["exists"]).all() else None
        every = self._checker(self._where_it_exists(point))
        if point["exists"] == ["-1"] or not len((checker := every.tamed()).samples.x):
            return None
        if checker.is_fixed() and every.has_existence(point["exists"], self.domain):
            return checker
        self.notes.append("A fixed point is left out: its formula failed the check against the map.")
        return None

    def _steps(self, point: Findings) -> Iterator[str]:
        size, mapped = len(self.job.model.states), not self.problem.of_flow
        yield "brief"
        if "stable" in point.get("brief", {}) and not self.whole:
            return
        yield "linearisation"
        if size > MOST_FOR_JURY and "multipliers" not in point:
            if "stable" not in point.get("brief", {}):
                self.notes.append(f"Jury's conditions are written out for up to {MOST_FOR_JURY} states.")
            return
        if mapped and size == 2:
            yield "shorthand"
        yield "stability"
        if mapped and "stable" in point:
            yield from ["thresholds", *(["types", "feedback"] if size == 2 else [])]

    def _complete(self, point: Findings, own: bytes, checker: Checker) -> Findings:
        for step in self._steps(point):
            try:
                found = self.algebra(step, self.packed, own)
                if faults := checker.faults(point, found):
                    raise GaveUpError(f"the check of '{faults[0]}' against autodiff failed")
                point |= {key: value for key, value in found.items() if key != "cofactors"}
            except (GaveUpError, InputError) as error:
                self.notes.append(
                    f"For {point['name']}, there is no formula for the {_WHAT[step]}: {str(error).rstrip('.')}."
                )
        if "brief" in point:
            there = replace(checker, samples=checker.samples.take(checker.holds(point["exists"])))
            point["brief"]["invasion"] = found = there.invasions(point["brief"]["invasion"])
            point |= {"invasion": [_in_parameters(point, one) for one in found]} if found else {}
        return point

    def _mark_mirror_images(self, points: list[Findings]) -> None:
        states = sampling.at_states(self.job, self.parameters, sampling.scattered_states(self.job, _SAMPLES))
        mirrors = mirrors_of(calculus_of(self.job.model), states.x, states.values)
        closed = [point for point in points if point["closed_form"]] if len(mirrors) else []
        places = [sampling.closed_form(self.job, point, self.parameters, _SAMPLES).x for point in closed]
        for (first, x), (second, y) in combinations(zip(closed, places, strict=True), 2):
            real = np.isfinite(x).all(axis=1) | np.isfinite(y).all(axis=1)
            fitting = (one for one in mirrors if np.allclose(x[real] @ one.T, y[real], rtol=1e-9, atol=0))
            if "mirror_of" not in first | second and (mirror := next(fitting, None)) is not None:
                second |= {"mirror_of": first["name"], "mirror": mirror_text(mirror, self.job.model.states)}

    def fixed_points(self) -> list[Findings]:
        found = [(point, own) for absent in self._faces() for point, own in self._solved(absent)]
        checked = [(point, own, checker) for point, own in found if (checker := self._verified(point))]
        first = int(not checked or len(checked[0][0]["absent"]) < len(self.job.model.states))  # E0 is the origin
        points: list[Findings] = [{"name": f"E{number}"} | point for number, (point, *_) in enumerate(checked, first)]
        self._mark_mirror_images(points)
        for point, (_, own, checker) in zip(points, checked, strict=True):
            if self.whole or "mirror_of" not in point:
                self._complete(point, own, checker)
        if any(point.get("brief", {}).get("positive") for point in points):
            self.notes.append(_NO_DOMAIN.format(self.job.model.states[0]))
        covered = np.any(
            [
                np.zeros(len(self.numerical.x), bool),
                *(sampling.belongs(self.job, point, self.numerical) for point in points),
            ],
            axis=0,
        )
        if len(covered) and covered.mean() < _COVERED and not self.job.model.wrapped:
            self.notes.append("The list is partial: Newton's method finds fixed points that no formula here gives.")
        return points


def _in_parameters(point: Findings, invasion: Findings) -> Findings:
    """Return an invasion's formulas with the point's coordinates written out."""
    coordinates = {state: parse(text) for state, text in point.get("state", {}).items()}
    return {key: text if key == "states" else show(parse(text).inlined(coordinates)) for key, text in invasion.items()}


def without_names(symbolic: Findings) -> Findings:
    """Return the formulas without their short forms, which serve only to be read."""
    points = [{key: point[key] for key in point if key != "brief"} for point in symbolic["fixed_points"]]
    return symbolic | {"fixed_points": points}


def _obstacle(job: Job) -> str | None:
    if not job.model.formulas:
        return "Formulas need typed equations, or Python code with only their operations, and this map is neither."
    if job.model.clock:
        return "The map depends on time, so its cycles are fixed points of a composition, and have no short formulas."
    return "The map reads a table of values, so it has no short formulas." if job.model.formulas.tables else None


def algebra_for(budget: float = _ALL_SECONDS) -> Process:
    return Process("scanner.symbolic.algebra.steps", min(_STEP_SECONDS, budget), budget)


def _problem(job: Job, formulas: Formulas, domain: Domain) -> Problem:
    model, signs, middle = job.model, sampling.signs_of(job), job.at_a_point()
    start = dict(zip(model.states, middle.start().tolist(), strict=True))
    return Problem(
        formulas=formulas,
        scheme=model.scheme,
        signs=signs,
        typical={name: middle.parameters[name] for name in signs} | start,
        domain=domain.ends,
        axes=tuple(axis.name for axis in job.axes if axis.name in signs),
        pushed=model.states.index(job.control.state) if job.control and job.control.state else 0,
        stays_positive=job.domain is None and not domain.ends and not model.wrapped and stays_positive(job),
    )


def study(job: Job, algebra: Process, whole: bool = True) -> Findings:
    """Derive the formulas of the map without any control. Each formula is text in the syntax of a job file.

    Each point has them in short under `brief`, and if `whole` also with every name written out.
    """
    model = job.model
    if (obstacle := _obstacle(job)) or not model.formulas:
        return {"jacobian": [], "fixed_points": [], "states": model.states, "notes": [obstacle]}
    with np.errstate(all="ignore"):
        problem = _problem(job, model.formulas, domain := domain_of(job))
        work = _Study(job=job, problem=problem, domain=domain, algebra=algebra, whole=whole)
        found = {"jacobian": work.jacobian(), "fixed_points": work.fixed_points(), "states": model.states}
    assumed = {word: [name for name, own in problem.signs.items() if own == sign] for word, sign in _SIGNS.items()}
    notes = (
        ([_OF_FLOW] if problem.of_flow else [])
        + ([_WRAPPED] if model.wrapped else [])
        + list(dict.fromkeys(work.notes))
    )
    return found | {"parameters": model.parameters, "of_flow": problem.of_flow, "assumed": assumed, "notes": notes}
