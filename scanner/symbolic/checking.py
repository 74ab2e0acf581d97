"""Hold each formula, as the text that will be shown, against autodiff at seeded parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from scanner.bifurcation.calculus import calculus_of
from scanner.bifurcation.points.invasion import invasions
from scanner.bifurcation.problem.domain import Domain
from scanner.findings import Findings
from scanner.job.job import Job
from scanner.models.definition import Model
from scanner.symbolic.sampling import Samples, at_states, closed_form, is_inside

_TOLERANCE = 1e-6  # relative
_MARGIN = 1e-5  # nearer to a boundary than this, either side will do
_TAME = 1e6  # with larger derivatives, too few digits are left to compare
_BESIDE, _JUMP = 1e-9, 1e-4  # a derivative that changes by so much within so little has a kink


def _are_close(ours: Any, theirs: np.ndarray, scale: Any = 1) -> bool:
    return bool((np.abs(ours - theirs) <= _TOLERANCE * (scale + np.abs(theirs))).all())


def _rates(model: Model, plus_state: bool = False) -> Model:
    """Return the right-hand sides of a flow as if they were a map, or Euler's step of length 1."""

    def step(state: Any, values: Any) -> list[Any]:
        import jax.numpy as jnp

        assert model.formulas
        rates = model.formulas.evaluate(dict(zip(model.states + model.parameters, [*state, *values], strict=True)), jnp)
        return [x + rate for x, rate in zip(state, rates, strict=True)] if plus_state else rates

    return replace(model, step=step, substep=None, source=f"{model.source}\n# its rates, {plus_state}")


def tests_of(multipliers: np.ndarray) -> dict[str, np.ndarray]:
    pairs = [1 - multipliers[:, i] * multipliers[:, j] for i, j in combinations(range(multipliers.shape[1]), 2)]
    factors = {"fold": 1 - multipliers.T, "flip": 1 + multipliers.T, "neimark_sacker": np.array(pairs or [[1]])}
    return {kind: part.prod(axis=0).real for kind, part in factors.items()}


@dataclass(frozen=True, eq=False)
class Checker:
    job: Job
    of_flow: bool
    samples: Samples

    @cached_property
    def jacobians(self) -> np.ndarray:
        model = _rates(self.job.model) if self.of_flow else self.job.model
        return calculus_of(model).linear(self.samples.x, self.samples.values)[1]

    @cached_property
    def multipliers(self) -> np.ndarray:
        return np.linalg.eigvals(self.jacobians)

    @cached_property
    def scale(self) -> np.ndarray:
        """Return the scale of a product of all multipliers."""
        return np.prod(1 + np.abs(self.multipliers), axis=1)

    def tamed(self) -> "Checker":
        """Leave out the samples that are too steep, or that lie on a kink, as rounded parameters can make them."""
        x = self.samples.x
        usable = np.isfinite(x).all(axis=1) & (np.abs(self.jacobians) < _TAME).all(axis=(1, 2))
        for shift in () if calculus_of(self.job.model).smooth else (-_BESIDE, _BESIDE):
            beside = replace(self, samples=self.samples._replace(x=x * (1 + shift * np.arange(1, x.shape[1] + 1))))
            usable &= np.isclose(beside.jacobians, self.jacobians, rtol=_JUMP, atol=_JUMP).all(axis=(1, 2))
        return replace(self, samples=self.samples.take(usable))

    def is_fixed(self) -> bool:
        x, calculus = self.samples.x, calculus_of(self.job.model)
        gaps = calculus.difference(calculus.linear(x, self.samples.values)[0], x, self.samples.values)
        return _are_close(gaps, 0 * gaps, np.abs(x).max(axis=1, keepdims=True))

    def has_jacobian(self, rows: list[list[str]]) -> bool:
        ours = np.moveaxis(np.array([[self.samples.value(text) for text in row] for row in rows]), -1, 0)
        return _are_close(ours, self.jacobians)

    def holds(self, conditions: list[str]) -> np.ndarray:
        return np.all(
            [np.ones(len(self.samples.x), bool), *(self.samples.value(text) > 0 for text in conditions)], axis=0
        )

    @cached_property
    def outside(self) -> np.ndarray:
        """Return how many multipliers are unstable, or NaN where one is neutral."""
        growth = self.multipliers.real if self.of_flow else np.abs(self.multipliers) - 1
        return np.where((np.abs(growth) < _MARGIN).any(axis=1), np.nan, (growth > 0).sum(axis=1))

    def _counts(self, unstable: int) -> Callable[[list[str]], bool]:
        return lambda conditions: bool(
            ((self.holds(conditions) == (self.outside == unstable)) | np.isnan(self.outside)).all()
        )

    def _where_there(self, point: Findings, check: Callable[["Checker"], bool]) -> bool:
        there = self.samples.take(self.holds(point["exists"]))
        return not len(there.x) or check(replace(self, samples=there))

    def _has_multipliers(self, texts: list[str]) -> bool:
        ours = np.array([self.samples.value(text) for text in texts]).T
        return _are_close(np.sort(ours), np.sort(self.multipliers.real), np.abs(ours).max(axis=1, keepdims=True) + 1)

    def _has_boundaries(self, point: Findings) -> bool:
        tests, pairs = tests_of(self.multipliers), point["boundaries"].items()
        scale = self.scale ** max(len(self.job.model.states) - 1, 1)
        with np.errstate(all="ignore"):
            ours = {
                kind: self.samples.value(text) * self.samples.value(point["cofactors"][kind]) for kind, text in pairs
            }
        return all(
            _are_close(np.where(np.isnan(value), tests[kind], value), tests[kind], scale)
            for kind, value in ours.items()
        )

    def _has_thresholds(self, point: Findings, solved: Findings, provided: Findings) -> bool:
        each = [(kind, axis, text) for kind in solved for axis, texts in solved[kind].items() for text in texts]
        for kind, axis, text in each:
            own = self.samples.take(np.isfinite(self.samples.value(text)))
            parameters = {name: own.known[name] for name in self.job.model.parameters} | {axis: own.value(text)}
            there = (
                closed_form(self.job, point, parameters, len(own.x))
                if "state" in point
                else at_states(self.job, parameters, own.x)
            )
            needed = replace(self, samples=there).holds(provided.get(kind, {}).get(axis, []))
            moved = replace(self, samples=there.take(needed)).tamed()
            if len(moved.samples.x) and not _are_close(
                tests_of(moved.multipliers)[kind], 0 * moved.scale, 100 * moved.scale
            ):
                return False
        return True

    def _has_lines(self, feedback: Findings) -> bool:
        gains = np.random.default_rng(3).normal(size=(len(self.jacobians), 2))
        pushed = self.jacobians - (np.array(self.job.model.states) == feedback["state"])[:, None] * gains[:, None]
        tests, known = tests_of(np.linalg.eigvals(pushed)), dict(zip(feedback["gains"], gains.T, strict=True))
        short = feedback["short"]
        known |= {name: self.samples.value(text) for name, text in (short["named"] | short["definitions"]).items()}
        lines = [*feedback["lines"].items(), *short["lines"].items()]
        return all(_are_close(self.samples.value(text, known), tests[kind], self.scale) for kind, text in lines)

    def _has_shorthand(self, point: Findings, short: Findings) -> bool:
        named = {name: self.samples.value(text) for name, text in short["definitions"].items()}
        return not replace(self, samples=self.samples._replace(known=self.samples.known | named)).faults(point, short)

    def _has_brief(self, point: Findings, brief: Findings) -> bool:
        """Check what is written with names, which need only hold where the point exists."""
        if point["closed_form"] and not self._has_same_existence(point, brief):
            return False
        there = self.samples.take(self.holds(point["exists"]))
        for name, text in (pair for letters in brief.get("letters", []) for pair in letters.items()):
            there.known[name] = there.value(text)
        own = replace(self, samples=there)
        parts = {key: brief[key] for key in ("stable", "saddle", "source", "feedback") if brief.get(key) is not None}
        checks = (
            lambda: not own.faults(point | {"exists": []}, parts),
            lambda: all(
                _are_close(there.value(text), there.known[x]) for x, text in brief.get("coordinates", {}).items()
            ),
            lambda: "polynomial" not in brief or own._has_polynomial(brief),
            lambda: all(own._has_threshold(point, one) for one in brief.get("thresholds", []) if "axis" in one),
            lambda: "positive" not in brief or own._is_positive_if(brief["positive"]),
        )
        return not len(there.x) or all(check() for check in checks)

    def _is_on_edge(self, conditions: list[str]) -> np.ndarray:
        """Tell where rounded parameters make a condition vanish exactly."""
        edges = [~(np.abs(self.samples.value(text)) > 1e-12) for text in conditions]
        return np.any([np.zeros(len(self.samples.x), bool), *edges], axis=0)

    def _has_same_existence(self, point: Findings, brief: Findings) -> bool:
        same = self.holds(brief["exists"]) == self.holds(point["exists"])
        return bool((same | self._is_on_edge(point["exists"])).all())

    def _is_positive_if(self, conditions: list[str]) -> bool:
        x = self.samples.x[:, (self.samples.x != 0).any(axis=0)]
        return bool(((self.holds(conditions) == (x > 0).all(axis=1)) | (np.abs(x) < _MARGIN).any(axis=1)).all())

    def _has_polynomial(self, brief: Findings) -> bool:
        at, ours = (self.samples.value(brief["polynomial"][key]) for key in ("at", "value"))
        gaps = [
            np.abs(self.multipliers - self.samples.value(text)[:, None]).min(axis=1) for text in brief["multipliers"]
        ]
        theirs = np.prod(at[:, None] - self.multipliers, axis=1).real
        return _are_close(ours, theirs, self.scale) and all(_are_close(gap, 0 * gap, 10 * self.scale) for gap in gaps)

    def _has_threshold(self, point: Findings, one: Findings) -> bool:
        kind, axis = one["kind"], one["axis"]
        return self._has_thresholds(point, {kind: {axis: [one["value"]]}}, {kind: {axis: one["provided"]}})

    def invasions(self, formulas: list[Findings]) -> list[Findings]:
        """Return those of the formulas that are what the numerical invasion numbers are, at most of the samples."""
        states, (_, x, values) = self.job.model.states, self.samples
        model = _rates(self.job.model, plus_state=True) if self.of_flow else self.job.model
        units = np.where((x != 0).any(axis=0), np.median(np.abs(x), axis=0), 1)
        each = [
            {tuple(one.states): one for one in invasions(calculus_of(model), *row, units)}
            for row in zip(x, values, strict=True)
        ]
        kept = []
        for entry in formulas:
            found = [own.get(tuple(map(states.index, entry["states"]))) for own in each]
            numbers = np.array([one[1:] if one else (np.nan, np.nan) for one in found]).reshape(-1, 2).T
            right = {
                key: entry[key]
                for key, theirs in zip(("growth_factor", "reproduction_number"), numbers, strict=True)
                if key in entry and (known := np.isfinite(theirs)).sum() > len(x) / 2
                if _are_close(np.abs(self.samples.value(entry[key]))[known], theirs[known])
            }
            kept += [{"states": entry["states"], **right}] if right else []
        return kept

    def faults(self, point: Findings, formulas: Mapping[str, Any]) -> list[str]:
        """Return the keys of `formulas`, which belong to `point`, that are wrong."""
        checks: dict[str, Callable[[Any], bool]] = {
            "jacobian": self.has_jacobian,
            "multipliers": self._has_multipliers,
            "trace": lambda text: _are_close(self.samples.value(text), self.multipliers.sum(axis=1), self.scale),
            "determinant": lambda text: _are_close(self.samples.value(text), self.multipliers.prod(axis=1), self.scale),
            "stable": self._counts(0),
            "saddle": lambda texts: self._where_there(point, lambda there: there._counts(1)(texts)),
            "source": lambda texts: self._where_there(point, lambda there: there._counts(2)(texts)),
            "boundaries": lambda _: self._has_boundaries(dict(formulas)),
            "solved": lambda solved: self._has_thresholds(point, solved, formulas.get("provided", {})),
            "feedback": self._has_lines,
            "brief": lambda brief: self._has_brief(point, brief),
            "shorthand": lambda short: self._has_shorthand(point, short),
        }
        return [key for key, value in formulas.items() if key in checks and not checks[key](value)]

    def has_existence(self, conditions: list[str], domain: Domain) -> bool:
        x = self.samples.x
        on_edge = ((np.abs(x) < _MARGIN * np.nanmedian(np.abs(x), axis=0)) & (x != 0)).any(axis=1)
        on_edge |= self._is_on_edge(conditions) & ~self.holds(conditions)
        return bool(
            ((self.holds(conditions) == is_inside(self.samples, domain)) | on_edge | np.isinf(x).any(axis=1)).all()
        )
