"""Follow one cell stage by stage, and say what each stage saw and decided."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import jax
import numpy as np
from scanner_kernels.stage import Round, Stage, StageCall
from scanner_kernels.table import Table

from scanner.cube.format import Reason, Regime
from scanner.dynamics import samples, schedule
from scanner.dynamics.basins.visits import visit
from scanner.dynamics.cell import Cell, Flag, Outcome
from scanner.dynamics.follow import follow
from scanner.dynamics.orbits import CAREFUL, LOGARITHMIC
from scanner.dynamics.transient import ReturnScale
from scanner.engine.devices import cpu_hardware
from scanner.engine.kernels import Kernels
from scanner.engine.solver import Solver
from scanner.errors import InputError
from scanner.job.job import Job
from scanner.stabilization.controlled import apply_control

STAGES = (
    *(schedule.begin, schedule.search, schedule.close, schedule.approach, schedule.nudge, schedule.survey),
    *(schedule.measure, schedule.measure_stepwise, schedule.sharpen, schedule.conclude, schedule.rotate),
    *(samples.replay, samples.sample, samples.trace, visit),
)
_TRACES = {
    CAREFUL: "again, with derivatives that get past overflow: ",
    LOGARITHMIC: "again, with the logarithms of the states that were lost: ",
}
_OUTCOMES = {
    Outcome.NO_CYCLE: "Newton's method finds no cycle near the guess",
    Outcome.NO_DERIVATIVE: "the map has no finite derivative there",
    Outcome.UNRESOLVED: "but rounding scatters it too widely to be sure",
    Outcome.REPELS: "which repels",
    Outcome.STABLE: "which does not repel, but has not captured the orbit",
    Outcome.REACHED: "which does not repel, and has captured the orbit",
}


class LoggedCall(NamedTuple):
    """This is one call of a stage, with the cell before and after it."""

    call: StageCall
    before: Cell
    after: Cell

    @property
    def settings(self) -> dict[str, float]:
        return dict(zip(self.call.stage.settings, self.call.settings, strict=True))

    def sets(self, flags: int) -> bool:
        return bool(self.after.status & ~self.before.status & flags)


def log_of(job: Job) -> list[LoggedCall]:
    """Return the calls that the job's first cell needs, in their order."""
    if job.is_replayed:
        raise InputError("--explain shows the stages for small maps, and noise, a network or a large map takes others.")
    job, entries = apply_control(replace(job, measures=())), list[LoggedCall]()
    kernels = Kernels(job.model, job.orbit.precision)
    hardware = cpu_hardware("auto", kernels, 1)
    orbits = Solver(job, kernels, hardware.plan).orbits(hardware.devices[0], job.given(np.zeros(1, int)))

    def launch(table: Table, rounds: Sequence[Round]) -> None:
        for call in chain.from_iterable(rounds):
            if len(call.stage.cells_of(table)):
                before = _copy(table.cells)
                orbits.launch(table, [[call]])
                entries.append(LoggedCall(call=call, before=before, after=_copy(table.cells)))

    follow(replace(orbits, launch=launch), job.orbit.model_copy(update={"samples": 0, "trace": 0}))
    return entries


def _copy(cells: Cell) -> Cell:
    return jax.tree.map(lambda rows: rows[..., 0].copy()[()], cells)


def _numbers(values: Iterable[float], digits: int = 6) -> str:
    return "(" + ", ".join(f"{value:.{digits}g}" for value in values) + ")"


def _named(states: Sequence[str], chosen: Iterable[object]) -> str:
    return ", ".join(name for name, one in zip(states, chosen, strict=False) if one)


def _word(code: Regime | Reason) -> str:
    return code.name.lower().replace("_", " ")


def _verdict(cell: Cell) -> str:
    regime = Regime(int(cell.result.regime) or Regime.UNDECIDED)
    return _word(regime) + (f" ({_word(Reason(int(cell.result.reason)))})" if regime is Regime.UNDECIDED else "")


def _begin(entry: LoggedCall, states: Sequence[str]) -> str:
    cell = entry.after
    counter_period = f"; the counters repeat after {cell.counter_period:g} steps" if cell.counter_period else ""
    return (
        f"{_TRACES.get(entry.call.precision, '')}from {_numbers(cell.start)} to {_numbers(cell.state)}{counter_period}"
    )


def _search(entry: LoggedCall, states: Sequence[str]) -> str:
    settings, cycle, guessed = entry.settings, entry.after.cycle, entry.sets(Flag.GUESSED)
    if settings["scale"] == ReturnScale.NONE:
        return f"guesses that it spirals in to {_numbers(cycle.point)}" if guessed else "no centre is worth trying"
    scale = ("each state's peak", "the orbit's extent", "each state's size")[int(settings["scale"])]
    found = f"a return after {cycle.period:g} steps" if guessed else "no new return"
    return f"{found}, to within {settings['share']:g} of {scale}"


def _close(entry: LoggedCall, states: Sequence[str]) -> str:
    cycle, outcome = entry.after.cycle, Outcome(int(entry.after.cycle.outcome))
    if outcome < Outcome.UNRESOLVED:
        return _OUTCOMES[outcome]
    landed = "; the orbit lies on it" if entry.sets(Flag.LANDED) else ""
    return (
        f"period {cycle.period:g} through {_numbers(cycle.point)}, with the rounding floor {_numbers(cycle.floor, 2)} "
        f"and the exponents {_numbers(cycle.attractor.spectrum, 4)}, {_OUTCOMES[outcome]}{landed}"
    )


def _approach(entry: LoggedCall, states: Sequence[str]) -> str:
    if entry.after.cycle.outcome == Outcome.REACHED:
        return "the orbit, and points between it and the cycle, all close in"
    return "the orbit is not shown to close in on that cycle"


def _nudge(entry: LoggedCall, states: Sequence[str]) -> str:
    before, after = entry.before, entry.after
    if after.result.nudges == before.result.nudges and (after.pinned != before.pinned).any():
        return f"{_named(states, after.pinned)} came here by a locally constant branch, so the orbit is captured"
    lost = _named(states, (int(after.result.lost) >> i & 1 for i in range(len(states))))
    cause = f"{lost} fell to zero by {_word(Reason(int(after.result.reason)))}; " if lost else ""
    if after.result.nudges > before.result.nudges:
        return f"{cause}moved to {_numbers(after.state, 9)}"
    return f"{cause}not moved"


def _measure(entry: LoggedCall, states: Sequence[str]) -> str:
    result, steps = entry.after.result, f"{entry.settings['steps']:g} steps"
    if entry.sets(Flag.UNSAFE):
        return f"{steps} need a renormalisation in every step"
    if result.until != entry.after.time:
        return f"{steps} decide nothing new ({_word(Reason(int(result.reason)))})"
    further = "; the orbit's subspace repels" if entry.sets(Flag.LANDED) else ""
    further += "; not yet settled" if entry.after.status & Flag.UNSETTLED else ""
    exponents = f"{_numbers(result.attractor.spectrum, 4)}, error {result.error:.2g}"
    return f"{steps} give the exponents {exponents}: {_verdict(entry.after)}{further}"


def _survey(entry: LoggedCall, states: Sequence[str]) -> str:
    before, after, seen = entry.before, entry.after, entry.after.result.attractor
    findings = [f"the orbit spans {after.subspace.rank:g} of {len(states)} dimensions"]
    if after.result.regime != Regime.PENDING and (dead := _named(states, (seen.low == 0) & (seen.high == 0))):
        findings.append(f"{dead} died out")
    if entry.sets(Flag.UNSETTLED):
        findings.append("the last window does not stand")
    if after.result.regime != before.result.regime:
        findings.append("rounding alone scatters the orbit")
    return "; ".join(findings)


def _conclude(entry: LoggedCall, states: Sequence[str]) -> str:
    period = entry.after.result.period
    return _verdict(entry.after) + (f", period {period:g}" if period > 1 else "")


_WORDS: dict[str, Callable[[LoggedCall, Sequence[str]], str]] = {
    "begin": _begin,
    "search": _search,
    "close": _close,
    "approach": _approach,
    "nudge": _nudge,
    "survey": _survey,
    "measure": _measure,
    "measure_stepwise": _measure,
    "sharpen": lambda entry, _: f"the minors give the exponents {_numbers(entry.after.result.attractor.spectrum, 4)}",
    "conclude": _conclude,
    "rotate": lambda entry, _: f"the rotation number is {entry.after.result.rotation:.7g}",
    "replay": lambda entry, _: f"the final state is {_numbers(entry.after.result.final)}",
}


def explanation(job: Job) -> list[dict[str, object]]:
    """Return, for each call of a stage, the step that the orbit has reached, the stage and its finding."""

    def finding(entry: LoggedCall) -> str:
        if not entry.after.status & Flag.BOUNDED:
            return "diverged: a state is not finite, passes the escape bound, or grows for ever"
        return _WORDS[entry.call.stage.name](entry, job.model.states)

    return [{"step": int(x.after.time), "stage": x.call.stage.name, "finding": finding(x)} for x in log_of(job)]


def explanation_lines(rows: Sequence[dict[str, object]]) -> list[str]:
    return [f"{'step':>7}  {'stage':<17}finding", *("{step:>7}  {stage:<17}{finding}".format(**row) for row in rows)]


def table_of_stages() -> str:
    """Return the manual's table, in Markdown."""

    def row(stage: Stage) -> str:
        wants, sets = (", ".join(str(flag.name).lower() for flag in Flag(flags)) for flags in (stage.wants, stage.sets))
        return (
            f"| `{stage.name}` | {wants or 'every cell'} | {sets} | {str(stage.function.__doc__).splitlines()[0]} |\n"
        )

    return "| stage | runs on | may set | what it does |\n|---|---|---|---|\n" + "".join(map(row, STAGES))
