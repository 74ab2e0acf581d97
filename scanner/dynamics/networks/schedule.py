"""Run the schedule of a large system: a transient, and then windows until each cell's regime is settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.cube.format import Fields, Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.spans import Span, large_system_spans, lengthened
from scanner.dynamics.networks import replays
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.diagnosis import Diagnosis, WindowPlan, WindowRun, ZeroCauses, diagnose
from scanner.dynamics.networks.returns import Watch
from scanner.dynamics.networks.subspaces import has_equal_nodes, nodes_part, nudged
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.window import run_window
from scanner.job.tables.fields import RANGE
from scanner.job.tables.orbit import Orbit


class OrbitEvent(NamedTuple):
    """Something that has happened to the first cell, for `--explain`."""

    step: int
    kind: str  # "part", "wait", "escape", "window" or "nudge"
    steps: int = 0
    diagnosis: Diagnosis | None = None


class Options(NamedTuple):
    orbit: Orbit
    noisy: bool
    zero_causes: Callable[[], ZeroCauses]
    node: int | None  # whose states are kept, in place of the mean over all
    resumable: bool  # the final state of every node is kept
    # This gives the measures of some cells from where their window began, or from a cycle with its period.
    measure: Callable[[Position, int], Fields] | None
    tell: Callable[[OrbitEvent], None]


def _statistics(system: LargeSystem, run: WindowRun, diagnosis: Diagnosis) -> Fields:
    """Return the range, the mean and the error of synchrony: over one period of a cycle, or else over the window."""
    over_window = np.array([run.window.low.min(axis=0), run.window.high.max(axis=0), run.window.mean])
    statistics = over_window.copy()
    sync_error = np.array(run.window.sync_error)
    for period in np.unique(diagnosis.period[diagnosis.period > 0]).tolist():
        cells = np.flatnonzero(diagnosis.period == period)
        at = run.end.some(cells)
        ((lap, _),) = system.carry_tangents(at, system.fresh_tangents(at), period, period)
        statistics[..., cells] = lap.low, lap.high, lap.total / period
        sync_error[cells] = lap.spread / period
    statistics = np.where(diagnosis.dead, 0, np.where(run.info.tallies, over_window, statistics))
    # An angle near zero has more digits than any other, and its origin must not matter.
    together = diagnosis.dead[0] | (sync_error <= limit.TIE * run.info.circumferences[0])
    fields = dict(zip(("state_min", "state_max", "state_mean"), statistics, strict=True))
    return fields | {"sync_error": np.where(together, 0, sync_error)}


def _with_locked_phases(run: WindowRun, diagnosis: Diagnosis) -> WindowRun:
    """Make the phases that are locked on a cycle exactly equal. Their mean would be wrong where the circle wraps."""
    locked = run.info.circular & (diagnosis.period > 0)
    locked[0] &= run.window.sync_error <= limit.TIE * run.info.circumferences[0]
    locked[1:] = False
    if not locked.any():
        return run
    start, end = (at._replace(state=np.where(locked, at.state[:1], at.state)) for at in (run.start, run.end))
    return run._replace(start=start, end=end)


def _runs_away(system: LargeSystem, run: WindowRun, steps: int) -> np.ndarray:
    """Tell whether the states that still grow exponentially would keep that rate near the escape bound."""
    sizes = run.window.sizes
    rates = np.log(sizes[-1] / sizes[0]) / (steps - steps / len(sizes))
    growing = (np.diff(sizes, axis=0) > 0).all(axis=0) & (rates * run.end.time > limit.FAINT)
    growing &= ~run.info.circular & ~run.info.tallies
    factor = np.maximum(limit.NEGLIGIBLE**2 * run.info.bound / np.where(growing, sizes[-1], 0).max(axis=0), 1)
    far = run.end._replace(state=run.end.state * np.where(growing, factor, 1))
    first, last = (np.abs(at.state * growing).max(axis=(0, 1)) for at in (far, system.advance(far, steps)))
    return np.abs(np.log2(np.log(last / first) / steps / np.where(growing, rates, 0).max(axis=0))) < 1


class LargeOrbits:
    """The orbits of one tile. `follow` fills in their `fields`, but not those for which no cell has a value."""

    def __init__(self, system: LargeSystem, start: Position, options: Options) -> None:
        self.system = system
        self.options = options
        self.orbit = options.orbit
        self.history = replays.History(start, nudges=[])
        nodes, _, cells = start.state.shape
        self.fields: Fields = {"regime": np.full(cells, Regime.DIVERGED, np.int8), "nudged": np.zeros(cells, np.int8)}
        self.ends = np.zeros(cells, int)  # the step up to which each orbit has been followed
        self._contracting = np.zeros(cells, bool)  # in its latest window
        self._weights = replays.node_weights(nodes, options.node)

    def follow(self, info: CellInfo) -> None:
        """Follow the cells until each is settled, or its steps are spent. Under noise there is one window."""
        self._part_equal_nodes(info)
        at = self.history.start
        info = info._replace(transverse=np.where(self.fields["nudged"], np.nan, info.transverse))
        windows = large_system_spans(self.orbit, self.system.exponents)[: 1 if self.options.noisy else None]
        for number, (wait, span) in enumerate(windows, 1):
            last = number == len(windows)
            if last and number > 1 and (longer := lengthened(wait, span)):
                # An orbit that contracts needs time to arrive, and any other a better estimate of its exponent.
                others = np.flatnonzero(~self._contracting[info.cells])
                contracting = np.flatnonzero(self._contracting[info.cells])
                self._window(at.some(others), info.some(others), longer[0], self._plan(longer[1], number, last))
                at = at.some(contracting)
                info = info.some(contracting)
            at, info = self._window(at, info, wait, self._plan(span, number, last))
        if self.orbit.trace:
            self.fields |= replays.first_states(self.system, self.history, self.orbit.trace, self._weights)

    def _part_equal_nodes(self, info: CellInfo) -> None:
        """Move the start's equal nodes apart, where they would stay equal though that repels."""
        start = self.history.start
        cells = np.flatnonzero(has_equal_nodes(start.state, info.units))
        if not (self.orbit.nudge and self.orbit.transient and len(cells)):
            return
        equal = start.some(cells)
        later = self.system.advance(equal, self.orbit.transient)
        units = np.maximum(info.units[:, cells], np.abs(later.state).max(axis=0))
        # A species that is absent everywhere is left alone here, since a window tells whether it could invade.
        movable = info.some(cells).movable(later) & (equal.state.any(axis=0) | later.state.any(axis=0))
        parting = nodes_part(self.system, equal, units, movable, self.orbit.transient)
        if parting.any():
            state = np.array(start.state)
            state[..., cells[parting]] = nudged(equal, units, movable).state[..., parting]
            self.history = self.history._replace(start=start._replace(state=state))
            self.fields["nudged"][cells[parting]] = 1
            self.options.tell(OrbitEvent(0, "part"))

    def _plan(self, span: Span, number: int, last: bool) -> WindowPlan:
        watched = min(max(self.orbit.max_period, limit.APPROACH_STEPS * number), span.steps)
        watch = Watch(steps=watched, longest=span.steps * last, max_period=self.orbit.max_period, loosely=last)
        return WindowPlan(
            span=span,
            watch=None if self.options.noisy else watch,
            last=last,
            may_nudge=self.orbit.nudge and not self.options.noisy and span.steps >= limit.FEW_STEPS,
            zero_causes=self.options.zero_causes,
            cut_off=lambda run: replays.cut_off(self.system, self.history.some(run.info.cells), run.end.time),
        )

    def _still_bounded(self, at: Position, info: CellInfo) -> np.ndarray:
        """Note how far the orbits have come, and return the places of those that have not escaped."""
        self.ends[info.cells] = at.time
        bounded = info.is_bounded(at)
        if not bounded.all():
            self.options.tell(OrbitEvent(at.time, "escape"))
        return np.flatnonzero(bounded)

    def _wait(self, at: Position, info: CellInfo, steps: int) -> tuple[Position, CellInfo]:
        """Advance the orbits, and drop those that escape. Only a bound of the user's is checked in every step."""
        if self.orbit.escape and steps:
            window = run_window(self.system, at, Span(warm=0, steps=steps, block=1))
            at = at.moved(window.state, steps)
            info = info.after(window)
        else:
            at = self.system.advance(at, steps)
        self.options.tell(OrbitEvent(at.time, "wait", steps))
        bounded = self._still_bounded(at, info)
        return at.some(bounded), info.some(bounded)

    def _window(self, at: Position, info: CellInfo, wait: int, plan: WindowPlan) -> tuple[Position, CellInfo]:
        """Wait, run and diagnose a window, keep the fields of the cells that are done, and return the others."""
        at, info = self._wait(at, info, wait) if len(info.cells) else (at, info)
        if not len(info.cells):
            return at, info
        window = run_window(self.system, at, plan.span)
        run = WindowRun(at, at.moved(window.state, plan.span.warm + plan.span.steps), info.after(window), window)
        run = run.some(self._still_bounded(run.end, run.info))
        if not len(run.info.cells):
            return run.end, run.info
        diagnosis = diagnose(self.system, run, plan)
        self.options.tell(OrbitEvent(run.end.time, "window", plan.span.steps, diagnosis))
        self._contracting[run.info.cells] = diagnosis.spectrum[0] < -limit.SIGNIFICANT * diagnosis.error
        done = diagnosis.settled | plan.last
        if len(finished := np.flatnonzero(done & ~self._grows_for_ever(run, diagnosis, plan))):
            self._finish(run.some(finished), diagnosis.some(finished), plan.span)
        if len(repelled := np.flatnonzero(diagnosis.repelled & plan.may_nudge & run.movable.any(axis=0) & ~done)):
            self._nudge(run, repelled)
        return run.end.some(np.flatnonzero(~done)), run.info.some(np.flatnonzero(~done))

    def _nudge(self, run: WindowRun, places: np.ndarray) -> None:
        repelled = run.some(places)
        nudge = replays.Nudge(repelled.info.cells, to=nudged(repelled.end, repelled.info.units, repelled.movable))
        self.history.nudges.append(nudge)
        self.fields["nudged"][nudge.cells] = 1
        run.end.state[..., places] = nudge.to.state
        run.info.transverse[places] = np.nan  # it was that of the orbit which has now been left
        self.options.tell(OrbitEvent(run.end.time, "nudge"))

    def _grows_for_ever(self, run: WindowRun, diagnosis: Diagnosis, plan: WindowPlan) -> np.ndarray:
        """Tell which orbits count as escaped. That is asked only once further windows have decided nothing."""
        drifting = (diagnosis.regime == Regime.UNDECIDED) & (diagnosis.reason == Reason.DRIFTING)
        drifting &= plan.last and not self.orbit.escape and run.start.time > self.orbit.transient
        if len(cells := np.flatnonzero(drifting)):
            drifting[cells] = _runs_away(self.system, run.some(cells), plan.span.steps)
        if drifting.any():
            self.options.tell(OrbitEvent(run.end.time, "escape"))
        return drifting

    def _finish(self, run: WindowRun, diagnosis: Diagnosis, span: Span) -> None:
        run = _with_locked_phases(run, diagnosis)
        start, end, info, _ = run
        fields = _statistics(self.system, run, diagnosis) if self.orbit.computes(*RANGE, "state_mean") else {}
        fields |= {
            "regime": diagnosis.regime,
            "undecided_reason": diagnosis.reason * (diagnosis.regime == Regime.UNDECIDED),
            "period": diagnosis.period,
            "spectrum": diagnosis.spectrum,
            "lyapunov": diagnosis.spectrum[0],
            "lyapunov_error": diagnosis.error,
            "dimension": diagnosis.dimension,
            "state_final": replays.sum_over_nodes(end.state, self._weights),
            "measured_from": np.full(len(info.cells), float(end.time - span.steps)),
            "measured_to": np.full(len(info.cells), float(end.time)),
            "final_step": np.fmod(end.time + end.values[-1], info.forcing),
            **({"node_final": end.state} if self.options.resumable else {}),
        }
        self._keep(info.cells, fields | replays.last_states(self.system, start, end.time, self.orbit, self._weights))
        if self.options.measure:
            for period in np.unique(diagnosis.period).tolist():
                places = np.flatnonzero(diagnosis.period == period)
                first = end.some(places) if period else self.system.advance(start.some(places), span.warm)
                self._keep(info.cells[places], self.options.measure(first, period))

    def _keep(self, cells: np.ndarray, fields: Fields) -> None:
        count = len(self.ends)
        for name, values in fields.items():
            if name == "snapshots" and len(cells) == count:  # they can be most of the memory, so they are not copied
                self.fields[name] = values
                continue
            if name not in self.fields:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.fields[name] = np.moveaxis(np.full((count, *values.shape[:-1]), blank), 0, -1)
            self.fields[name][..., cells] = values
