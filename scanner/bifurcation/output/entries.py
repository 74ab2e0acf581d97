"""Write fixed points, bifurcations and curves as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanner.bifurcation.borders.collisions import BORDER_COLLISION, collision_at, kind_of
from scanner.bifurcation.calculus import Calculus
from scanner.bifurcation.continuation import test_functions
from scanner.bifurcation.normal_forms.codimension_one import NormalForm, normal_form, rescaled, transversality
from scanner.bifurcation.normal_forms.codimension_two import codimension_two_findings
from scanner.bifurcation.one_axis.branches import Event
from scanner.bifurcation.one_axis.cascades import Flip
from scanner.bifurcation.points.fixed_points import Iterate, multipliers, stability_type
from scanner.bifurcation.points.invasion import invasions
from scanner.bifurcation.points.schemes import is_spurious
from scanner.bifurcation.problem.conservation import Totals
from scanner.bifurcation.problem.family import Family
from scanner.bifurcation.two_axes.curves import Curve, with_neighbours
from scanner.errors import InputError, blame
from scanner.findings import Findings
from scanner.formula.expressions import parse, with_pi
from scanner.formula.operations import Expression
from scanner.models.definition import require_known

_CROSSING_DUST = 1e-7  # in units
_NO_FORM = dict.fromkeys(("coefficient", "criticality", "transversality"))


@dataclass(frozen=True, eq=False)
class Writer:
    family: Family
    totals: Totals
    scaling: Sequence[Expression]  # of the critical eigenvector, if the user gave one
    unconstrained: Calculus | None = None  # of the map before it was held to the level set of its totals

    @property
    def period(self) -> int:
        return self.family.period * self.family.job.model.span

    def _state(self, x: np.ndarray, dust: float = 1e-13) -> Findings:
        family, x = self.family, x.copy()
        x[family.calculus.wrapped] %= family.units[family.calculus.wrapped] if family.axes else np.inf
        return dict(zip(family.job.model.states, np.where(np.abs(x) < dust * family.units, 0, x), strict=True))

    def _multipliers(self, jacobian: np.ndarray) -> np.ndarray:
        """Return the multipliers, without the zero that each conserved total has left."""
        return multipliers(jacobian)[: len(jacobian) - len(self.totals.own)]

    def _invasions(self, iterate: Iterate, x: np.ndarray) -> list[Findings]:
        family, model = self.family, self.family.job.model
        # A total that is held fixed is no part of how the absent states grow.
        calculus = self.unconstrained or family.calculus
        if not (family.domain.bounds(family.job.parameters)[0][x == 0] == 0).all():
            return []
        entries = []
        for own, growth, reproduction in invasions(calculus, x, iterate.values, family.units):
            splits = np.isfinite(reproduction) and not calculus.model.substep  # in substeps, residents come back
            entries.append(
                {
                    "states": [model.states[i] for i in own if model.states[i] not in model.lags],
                    "number": reproduction if splits else growth,
                    "growth_factor": growth,
                    "reproduction_number": reproduction if splits else None,
                }
            )
        return entries

    def fixed_point(self, x: np.ndarray) -> Findings:
        family, iterate = self.family, self.family.at(np.zeros(0))
        states = family.job.model.states
        entry: Findings = {"state": dict(zip(states, x, strict=True)), "period": self.period}
        entry["feasible"] = family.is_feasible(family.point(x, np.zeros(0)))
        if iterate.period > 1:
            entry["cycle"] = [dict(zip(states, point, strict=True)) for point in iterate.cycle(x)]
        elif entry["feasible"] and (found := self._invasions(iterate, x)):
            entry["invasion"] = found
        if is_spurious(family.job.model, iterate, x):
            entry["spurious"] = True
        if not iterate.is_smooth(x):
            return entry | {"multipliers": [], "type": "not smooth"}
        values = self._multipliers(jacobian := iterate.jacobian(x))
        return entry | {
            "multipliers": values,
            "type": stability_type(values),
            "jacobian": jacobian + self.totals.projector,
        }

    def _place(self, event: Event) -> Findings:
        family, x = self.family, self.family.state(event.z)
        return {
            "kind": event.kind,
            "period": self.period,
            "parameters": family.parameters(family.shares(event.z)),
            # Where two branches cross, the state is known only to half its digits.
            "state": self._state(x, _CROSSING_DUST if event.kind.startswith("branch_point_") else 1e-11),
            "feasible": family.is_feasible(event.z),
        } | ({"spurious": True} if is_spurious(family.job.model, family.at(family.shares(event.z)), x) else {})

    def _located(self, event: Event) -> Findings:
        values = self._multipliers(self.family.local(event.z).jacobian)
        stable = test_functions.others_inside(values, test_functions.CRITICAL[event.kind])
        return self._place(event) | {"multipliers": values, "bounds_stability": stable}

    def _collision(self, event: Event, along: int) -> Findings:
        collision, size = collision_at(self.family, event.z), len(self.family.units)
        assert collision
        sides = [self._multipliers(piece.derivative[:, :size] + np.eye(size)) for piece in collision.sides]
        return self._place(event) | {
            "multipliers": sides[0],
            "multipliers_beyond": sides[1] if sides[1:] else [],
            "bounds_stability": collision.sides[0].is_stable,
            "along": self.family.axes[along].name,
            "remark": kind_of(collision, along),
            **_NO_FORM,
        }

    def special(self, event: Event) -> Findings:
        family = self.family
        return self._located(event) | codimension_two_findings(
            family.at(family.shares(event.z)), family.state(event.z), event.kind
        )

    def _columns(self, points: np.ndarray) -> Findings:
        family = self.family
        rows = {
            "parameters": [family.parameters(np.clip(family.shares(z), 0, 1)) for z in points],
            "state": [self._state(family.state(z)) for z in points],
        }
        return {key: {name: [row[name] for row in part] for name in part[0]} for key, part in rows.items()}

    def curve(self, curve: Curve) -> Findings:
        lengths = np.linalg.norm(np.diff(self.family.shares(curve.points), axis=0), axis=1)
        inside, stable = (flags[1:] & flags[:-1] for flags in (curve.feasible, curve.feasible & curve.bounds_stability))
        entry = {"kind": curve.kind, "period": self.period, **self._columns(curve.points)}
        entry |= {"bounds_stability": curve.bounds_stability, "feasible": curve.feasible}
        entry["stable_share"] = lengths[stable].sum() / (lengths[inside].sum() or 1)
        if self.family.period == 1 and curve.kind in ("flip", "neimark_sacker"):
            shown = zip(curve.points, curve.feasible & curve.bounds_stability, strict=True)
            entry["criticality"] = [self._criticality(curve.kind, z) if own else None for z, own in shown]
        return entry

    def _criticality(self, kind: str, z: np.ndarray) -> str:
        family = self.family
        form = normal_form(family.at(family.shares(z)), family.state(z), kind, family.local(z).jacobian)
        return _verdict(kind, form)["criticality"]

    def branch(self, points: np.ndarray, special: np.ndarray) -> Findings:
        """Write a branch along one axis. A bifurcation counts to the stable stretch that it ends."""
        family = self.family
        entry = {"period": self.period, **self._columns(points)}
        entry["stable"] = with_neighbours(np.array(list(map(family.is_stable, points))) & ~special, special)
        entry["feasible"] = with_neighbours(np.array(list(map(family.is_feasible, points))), special)
        if family.period > 1:
            entry["cycle"] = dict(zip(family.job.model.states, family.cycles(points).T, strict=True))
        return entry

    def cascade(self, flips: Sequence[Flip]) -> Findings:
        """Write the flips of a cascade, with the ratios of the gaps between them."""
        name = self.family.axes[0].name
        values = np.array([self.family.parameters(flip.z[-1:])[name] for flip in flips])
        gaps, periods = np.diff(values), [flip.period * self.family.job.model.span for flip in flips]
        return {"period": periods[-1], "periods": periods, "parameters": {name: values}, "ratios": gaps[:-1] / gaps[1:]}

    def bifurcation(self, event: Event, along: int) -> Findings:
        if event.kind == BORDER_COLLISION:
            return self._collision(event, along)
        family = self.family
        kind, iterate, x = event.kind, family.at(family.shares(event.z)), family.state(event.z)
        entry = self._located(event) | _NO_FORM
        if not iterate.is_smooth(x):
            return entry | {"remark": "the map is not smooth here, so it has no normal form"}
        form, name = normal_form(iterate, x, kind, family.local(event.z).jacobian), family.axes[along].name
        entry |= {"jacobian": iterate.jacobian(x) + self.totals.projector, "along": name, **_coefficients(form)}
        if kind != "branch_point":
            entry["transversality"] = transversality(iterate, x, kind, form, family.job.model.parameters.index(name))
        entry |= _verdict(kind, form)
        if entry.get("remark") == "transcritical":
            entry["direction"] = _direction(form, x / family.units, form.q.real / family.units)
        if self.scaling:
            known = jacobian_entries(entry["jacobian"]) | {"lambda": form.multiplier, "i": 1j}
            other = rescaled(form, kind, np.array([part.evaluate(known) for part in self.scaling], complex))
            entry["scaled"] = _coefficients(other) if other else None
        return entry


def _direction(form: NormalForm, x: np.ndarray, q: np.ndarray) -> str | None:
    """Say whether the branch with the absent states above zero is the stable one, by Castillo-Chavez and Song's test.

    A crossing at which no state enters from zero has no direction.
    """
    entering = np.unique(np.sign(q[(np.abs(x) < _CROSSING_DUST) & (np.abs(q) > _CROSSING_DUST * np.abs(q).max())]))
    if len(entering) != 1:
        return None
    return "forward" if form.coefficient * entering[0] < 0 else "backward"


def _verdict(kind: str, form: NormalForm) -> Findings:
    if kind == "branch_point":
        return {"remark": "pitchfork" if form.degenerate else "transcritical"}
    direction = "supercritical" if (form.coefficient > 0) == (kind == "flip") else "subcritical"
    entry: Findings = {"criticality": "degenerate" if form.degenerate else None if kind == "fold" else direction}
    if kind == "neimark_sacker":
        orders = [order for order in (1, 2, 3, 4) if abs(form.multiplier**order - 1) < 1e-6]
        entry |= {"angle": np.angle(form.multiplier), "nonresonant": not orders}
        if orders:
            entry |= {"criticality": "degenerate", "coefficient": None, "remark": f"strong resonance 1:{orders[0]}"}
    return entry


def _coefficients(form: NormalForm) -> Findings:
    return {"coefficient": form.coefficient, "q": form.q.astype(complex), **form.g}


def jacobian_entries(jacobian: Any) -> dict[str, Any]:
    return {f"J{i + 1}{j + 1}": value for (i, j), value in np.ndenumerate(np.asarray(jacobian))}


def read_scaling(q: str | Sequence[str] | None, size: int) -> list[Expression]:
    if q is None:
        return []
    with blame("q"):
        parts = [with_pi(parse(str(part)), ()) for part in (q.split(",") if isinstance(q, str) else q)]
        if len(parts) != size:
            raise InputError(f'give one entry for each of the {size} states, as in "J22 - lambda, -J21".')
        for name in (name for part in parts for name in part.names):
            require_known(name, ["lambda", "i", *jacobian_entries(np.eye(size))], "a Jacobian entry or the multiplier")
    return parts
