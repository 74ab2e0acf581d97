"""Run the schedule of a large system: a transient, and then windows until each cell's regime is settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Fields, Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.spans import FEW_STEPS, Span
from scanner.dynamics.networks.examination import Diagnosis, Examination, Passed, ZeroCauses, examine
from scanner.dynamics.networks.growth import growth_over
from scanner.dynamics.networks.replays import Itinerary, Nudged, cut_off, first_states, last_states, node_weights, seen
from scanner.dynamics.networks.returns import Watch
from scanner.dynamics.networks.subspaces import has_equal_nodes, nodes_part, nudged
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway
from scanner.dynamics.networks.windows import lengthened, windows_of
from scanner.job.tables.fields import RANGE
from scanner.job.tables.orbit import Orbit


class OrbitEvent(NamedTuple):
    """This is something that has happened to the first cell."""

    step: int
    kind: str  # "part", "wait", "escape", "window" or "nudge"
    steps: int = 0
    finding: Diagnosis | None = None


class Asked(NamedTuple):
    """This is what is asked of a large system's cells, beside their regimes."""

    orbit: Orbit
    noisy: bool
    zero_causes: Callable[[], ZeroCauses]
    node: int | None = None  # whose states are kept, in place of the mean over all
    resumable: bool = False  # the final state of every node is kept
    # Gives further fields of some cells from where their window began, or from a cycle with its period.
    measured: Callable[[Position, int], Fields] | None = None
    tell: Callable[[OrbitEvent], None] = lambda _: None


def _statistics(system: LargeSystem, passed: Passed, finding: Diagnosis) -> Fields:
    """Return the range, the mean and the error of synchrony: over one period of a cycle, or else over the window."""
    growth, period = passed.growth, finding.period
    found = np.array([growth.low.min(axis=0), growth.high.max(axis=0), growth.mean])
    sync_error, in_the_window = np.array(growth.sync_error), found.copy()
    for steps in np.unique(period[period > 0]).tolist():
        own = passed.at.some(cells := np.flatnonzero(period == steps))
        ((one, _),) = system.measure(own, system.fresh_tangents(own), steps, steps)
        found[..., cells], sync_error[cells] = (one.low, one.high, one.total / steps), one.spread / steps
    found = np.where(passed.known.tallies, in_the_window, found)
    # An angle near zero has more digits than any other, and its origin must not matter.
    together = finding.dead[0] | (sync_error <= limit.LEVEL * passed.known.circumferences[0])
    fields = dict(zip(("state_min", "state_max", "state_mean"), np.where(finding.dead, 0, found), strict=True))
    return fields | {"sync_error": np.where(together, 0, sync_error)}


def _locked(passed: Passed, finding: Diagnosis) -> Passed:
    """Make phases exactly equal that are locked on a cycle. Some may lie across the seam, where no mean serves."""
    locked = passed.known.circular & (finding.period > 0)
    locked[0] &= passed.growth.sync_error <= limit.LEVEL * passed.known.circumferences[0]
    locked[1:] = False
    if not locked.any():
        return passed
    mark, at = (own._replace(state=np.where(locked, own.state[:1], own.state)) for own in (passed.mark, passed.at))
    return passed._replace(mark=mark, at=at)


def _runs_away(system: LargeSystem, passed: Passed, steps: int) -> np.ndarray:
    """Tell whether the states that still grow exponentially would go on so, if they were near the escape bound."""
    sizes = passed.growth.sizes
    size, rates = sizes[-1], np.log(sizes[-1] / sizes[0]) / (steps - steps / len(sizes))
    growing = (np.diff(sizes, axis=0) > 0).all(axis=0) & (rates * passed.at.time > limit.FAINT)
    growing &= ~passed.known.circular & ~passed.known.tallies
    factor = np.maximum(limit.NEGLIGIBLE**2 * passed.known.bound / np.where(growing, size, 0).max(axis=0), 1)
    far = passed.at._replace(state=passed.at.state * np.where(growing, factor, 1))
    first, last = (np.abs(at.state * growing).max(axis=(0, 1)) for at in (far, system.advance(far, steps)))
    return np.abs(np.log2(np.log(last / first) / steps / np.where(growing, rates, 0).max(axis=0))) < 1


class _Course:
    """This follows the cells of one tile, and gathers their fields."""

    def __init__(self, system: LargeSystem, wanted: Asked, start: Position) -> None:
        self.system, self.wanted, self.orbit = system, wanted, wanted.orbit
        self.weights = node_weights(len(start.state), wanted.node)
        self.itinerary = Itinerary(start=start, nudges=[])
        cells = start.state.shape[-1]
        self.fields: Fields = {"regime": np.full(cells, Regime.DIVERGED, np.int8), "nudged": np.zeros(cells, np.int8)}
        self.ends = np.zeros(cells, int)  # the step up to which each orbit has been followed
        self.contracting = np.zeros(cells, bool)  # in its latest window

    def keep(self, cells: np.ndarray, fields: Fields) -> None:
        count = len(self.fields["regime"])
        for name, values in fields.items():
            if name == "snapshots" and len(cells) == count:  # they can be most of the memory, so they are not copied
                self.fields[name] = values
                continue
            if name not in self.fields:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.fields[name] = np.moveaxis(np.full((count, *values.shape[:-1]), blank), 0, -1)
            self.fields[name][..., cells] = values

    def parted_start(self, known: Underway) -> Position:
        """Return the start, with its equal nodes moved apart where they would stay equal though that repels."""
        start, steps = self.itinerary.start, self.orbit.transient
        cells = np.flatnonzero(has_equal_nodes(start.state, known.units))
        if not (self.orbit.nudge and steps and len(cells)):
            return start
        own = start.some(cells)
        later = self.system.advance(own, steps)
        units = np.maximum(known.units[:, cells], np.abs(later.state).max(axis=0))
        # A species that is absent everywhere is left alone here, since a window tells whether it could invade.
        movable = known.some(cells).movable(later) & (own.state.any(axis=0) | later.state.any(axis=0))
        parting = nodes_part(self.system, own, units, movable, steps)
        if parting.any():
            state = np.array(start.state)
            state[..., cells[parting]] = nudged(own, units, movable).state[..., parting]
            self.itinerary = self.itinerary._replace(start=start._replace(state=state))
            self.fields["nudged"][cells[parting]] = 1
            self.wanted.tell(OrbitEvent(0, "part"))
        return self.itinerary.start

    def bounded(self, at: Position, known: Underway) -> np.ndarray:
        self.ends[known.cells] = at.time
        if not (holds := known.holds(at)).all():
            self.wanted.tell(OrbitEvent(at.time, "escape"))
        return np.flatnonzero(holds)

    def wait(self, at: Position, known: Underway, steps: int) -> tuple[Position, Underway]:
        """Move the orbits on, and drop those that escape. Only a bound of the user's is held against every step."""
        if self.orbit.escape and steps:
            growth = growth_over(self.system, at, Span(warm=0, steps=steps, block=1))
            at, known = at.moved(growth.state, steps), known.after(growth)
        else:
            at = self.system.advance(at, steps)
        self.wanted.tell(OrbitEvent(at.time, "wait", steps))
        kept = self.bounded(at, known)
        return at.some(kept), known.some(kept)

    def examination(self, span: Span, number: int, last: bool) -> Examination:
        orbit, noisy = self.orbit, self.wanted.noisy
        watched = min(max(orbit.max_period, limit.APPROACH_STEPS * number), span.steps)
        watch = Watch(steps=watched, longest=span.steps * last, max_period=orbit.max_period, loosely=last)
        return Examination(
            span=span,
            watch=None if noisy else watch,
            last=last,
            may_nudge=orbit.nudge and not noisy and span.steps >= FEW_STEPS,
            zero_causes=self.wanted.zero_causes,
            cut_off=lambda passed: cut_off(self.system, self.itinerary.some(passed.known.cells), passed.at.time),
        )

    def window(self, at: Position, known: Underway, wait: int, plan: Examination) -> tuple[Position, Underway]:
        """Wait, measure and judge a window, keep the fields of the cells that are done, and return the others."""
        mark, known = self.wait(at, known, wait) if len(known.cells) else (at, known)
        if not len(known.cells):
            return mark, known
        growth = growth_over(self.system, mark, plan.span)
        passed = Passed(mark, mark.moved(growth.state, plan.span.warm + plan.span.steps), known.after(growth), growth)
        passed = passed.some(self.bounded(passed.at, passed.known))
        if not len(passed.known.cells):
            return passed.at, passed.known
        finding = examine(self.system, passed, plan)
        self.wanted.tell(OrbitEvent(passed.at.time, "window", plan.span.steps, finding))
        self.contracting[passed.known.cells] = finding.spectrum[0] < -limit.SIGNIFICANT * finding.error
        done = finding.settled | plan.last
        if len(own := np.flatnonzero(done & ~self.escapes(passed, finding, plan))):
            self.finish(passed.some(own), finding.some(own), plan.span)
        if len(own := np.flatnonzero(finding.repelled & plan.may_nudge & passed.movable.any(axis=0) & ~done)):
            moved = passed.some(own)
            nudge = Nudged(cells=moved.known.cells, to=nudged(moved.at, moved.known.units, moved.movable))
            self.itinerary.nudges.append(nudge)
            passed.at.state[..., own], self.fields["nudged"][nudge.cells] = nudge.to.state, 1
            passed.known.transverse[own] = np.nan  # it was that of the orbit which has now been left
            self.wanted.tell(OrbitEvent(passed.at.time, "nudge"))
        return passed.at.some(np.flatnonzero(~done)), passed.known.some(np.flatnonzero(~done))

    def escapes(self, passed: Passed, finding: Diagnosis, plan: Examination) -> np.ndarray:
        """Tell which orbits would grow for ever, where further windows have been spent on them in vain."""
        drifting = (finding.regime == Regime.UNDECIDED) & (finding.reason == Reason.DRIFTING)
        drifting &= plan.last and not self.orbit.escape and passed.mark.time > self.orbit.transient
        if len(own := np.flatnonzero(drifting)):
            drifting[own] = _runs_away(self.system, passed.some(own), plan.span.steps)
        if drifting.any():
            self.wanted.tell(OrbitEvent(passed.at.time, "escape"))
        return drifting

    def finish(self, passed: Passed, finding: Diagnosis, span: Span) -> None:
        passed = _locked(passed, finding)
        at, cells = passed.at, passed.known.cells
        shown = self.orbit.computes(*RANGE, "state_mean")
        fields = (_statistics(self.system, passed, finding) if shown else {}) | {
            "regime": finding.regime,
            "undecided_reason": finding.reason * (finding.regime == Regime.UNDECIDED),
            "period": finding.period,
            "spectrum": finding.spectrum,
            "lyapunov": finding.spectrum[0],
            "lyapunov_error": finding.error,
            "dimension": finding.dimension,
            "state_final": seen(at.state, self.weights),
            "measured_from": np.full(len(cells), float(at.time - span.steps)),
            "measured_to": np.full(len(cells), float(at.time)),
            "final_step": np.fmod(at.time + at.values[-1], passed.known.forcing),
            **({"node_final": at.state} if self.wanted.resumable else {}),
        }
        self.keep(cells, fields | last_states(self.system, passed.mark, at.time, self.orbit, self.weights))
        if measured := self.wanted.measured:
            for period in np.unique(finding.period).tolist():
                own = np.flatnonzero(finding.period == period)
                first = at.some(own) if period else self.system.advance(passed.mark.some(own), span.warm)
                self.keep(cells[own], measured(first, period))


class Travelled(NamedTuple):
    fields: Fields  # with the cell axis last; those that no cell has a value for are left out
    itinerary: Itinerary
    ends: np.ndarray  # the step up to which each orbit was followed


def follow_network(system: LargeSystem, start: Position, known: Underway, wanted: Asked) -> Travelled:
    """Follow some cells until each is settled, or its steps are spent. Under noise there is one window."""
    course, orbit = _Course(system, wanted, start), wanted.orbit
    at, windows = course.parted_start(known), windows_of(orbit, system.exponents)[: 1 if wanted.noisy else None]
    known = known._replace(transverse=np.where(course.fields["nudged"], np.nan, known.transverse))
    for number, (wait, span) in enumerate(windows, 1):
        last = number == len(windows)
        if last and (longer := lengthened(wait, span)) and number > 1:
            # An orbit that contracts needs time to arrive, and any other a better estimate of its exponent.
            own, others = (np.flatnonzero(course.contracting[known.cells] == calm) for calm in (False, True))
            course.window(at.some(own), known.some(own), longer[0], course.examination(longer[1], number, last))
            at, known = at.some(others), known.some(others)
        at, known = course.window(at, known, wait, course.examination(span, number, last))
    traced = first_states(system, course.itinerary, orbit.trace, course.weights) if orbit.trace else {}
    return Travelled(fields=course.fields | traced, itinerary=course.itinerary, ends=course.ends)
