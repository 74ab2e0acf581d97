"""Each stage alone, on one cell that is set up by hand; and the log of a cell's stages."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest
from helpers.manual_tables import table_of_stages
from helpers.support import CHAOTIC, FIXED, PERIODIC, ROOT, UNDECIDED
from scanner_kernels.stages.table import Table

from scanner.dynamics.cell import Flag, Outcome, cell_schema
from scanner.dynamics.lyapunov.spans import spans
from scanner.dynamics.schedule import RARE, STAGES
from scanner.dynamics.transient import ReturnScale
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.devices.discovery import cpu_hardware
from scanner.engine.following.explain import logged_calls
from scanner.engine.following.small_maps import SmallMapFollower
from scanner.job.inputs import given_for
from scanner.job.reading.reader import read_job
from scanner.job.tables.orbit import Orbit

BY_NAME = {stage.name: stage for stage in STAGES}
EPS = np.finfo(float).eps
PAIR = {"x": "r*x*(1 - x)", "y": "c*y + e*x"}


@dataclass
class Bench:
    """One cell of a map, just after `begin` has taken no step."""

    orbits: object
    table: Table

    @classmethod
    def of(cls, model, start, **parameters):
        job = read_job(
            ({"model": model} if isinstance(model, str) else {"equations": model}) | {"initial": start}, parameters
        )
        kernels = Kernels(job.model, "float64")
        hardware = cpu_hardware("auto", kernels, 1)
        orbits = SmallMapFollower(job, kernels, hardware.plan).orbits(
            hardware.devices[0], given_for(job, np.zeros(1, int))
        )
        bench = cls(orbits, Table(cell_schema(orbits.size, len(orbits.values)), 1))
        bench.table.rows[:] = 0
        bench.cell.values[:], bench.cell.start[:] = orbits.values, orbits.start
        return bench.run("begin", steps=0, escape=0, max_period=64)

    @property
    def cell(self):
        return self.table.cells

    def run(self, name, **settings):
        self.cell.status[:] |= int(BY_NAME[name].wants) & -int(BY_NAME[name].wants)
        self.orbits.launch(self.table, [[BY_NAME[name].call(**settings)]])
        return self

    def guess(self, period, reach=1e-3, point=None):
        self.cell.cycle.point[:], self.cell.cycle.period[:] = self.cell.state if point is None else point, period
        return self.run("close", reach=reach)

    def has(self, flag):
        return bool(self.cell.status[0] & flag)


def two_cycle(r):
    return (r + 1 + np.sqrt((r - 3) * (r + 1))) / (2 * r)


def test_begin_sets_the_bound_and_marks_an_escape():
    bench = Bench.of("logistic", {"x": 0.5}, r=3).run("begin", steps=2, escape=0, max_period=64)
    assert (bench.cell.state.item(), bench.cell.peak.item(), bench.cell.time.item()) == (0.5625, 0.75, 2)
    assert bench.run("begin", steps=2, escape=0.7, max_period=64).cell.status == 0


def test_search_guesses_the_first_return():
    bench = Bench.of("logistic", {"x": two_cycle(3.2)}, r=3.2)
    bench.run("search", steps=9, stride=4, share=1e-6, scale=ReturnScale.UNITS, max_period=1, clears=0)
    assert not bench.has(Flag.GUESSED)
    bench.run("search", steps=9, stride=4, share=1e-6, scale=ReturnScale.UNITS, max_period=8, clears=Flag.MOVING)
    assert (bench.has(Flag.GUESSED), bench.has(Flag.MOVING), bench.cell.cycle.period, bench.cell.time) == (1, 0, 2, 18)


def test_close_finds_the_least_period_and_its_floor():
    cycle = Bench.of("logistic", {"x": two_cycle(3.2) + 1e-7}, r=3.2).guess(6).cell.cycle
    assert (cycle.outcome, cycle.period) == (Outcome.REACHED, 2)
    assert cycle.point.item() == pytest.approx(two_cycle(3.2), abs=1e-15)
    assert EPS / 2 < cycle.floor.item() < 10 * EPS


def test_the_floor_sees_cancellation():
    cycle = Bench.of({"x": "((x + 1e6)/2 + 5e5) - 1e6"}, {"x": 1e-9}).guess(1, reach=4).cell.cycle
    assert 1e6 * EPS / 2 < cycle.floor.item() < 1e7 * EPS


@pytest.mark.parametrize(
    ("x", "r", "reach", "outcome", "flag"),
    [
        (0.3, 2.5, 1e-3, Outcome.NO_CYCLE, 0),
        (0.55, 2.5, 0.5, Outcome.STABLE, Flag.DISTANT),
        (0.75, 4, 1e-3, Outcome.REPELS, Flag.LANDED),
        (0.75 + 1e-9, 4, 1e-3, Outcome.REPELS, 0),
    ],
)
def test_the_outcomes_of_close(x, r, reach, outcome, flag):
    bench = Bench.of("logistic", {"x": x}, r=r).guess(1, reach)
    assert (bench.cell.cycle.outcome, bench.cell.status & (Flag.DISTANT | Flag.LANDED)) == (outcome, flag)


@pytest.mark.parametrize(("x", "outcome"), [(0.4, Outcome.REACHED), (0.6, Outcome.STABLE)])
def test_approach_minds_a_repeller_in_between(x, outcome):
    bench = Bench.of({"x": "x - 0.01*x*(x - 0.5)*(x - 1)"}, {"x": x}).guess(1, 4, point=0.01)
    assert bench.run("approach", steps=1024).cell.cycle.outcome == outcome


def test_nudge_moves_towards_the_start_and_keeps_a_record():
    bench = Bench.of("logistic", {"x": 0.5}, r=4).run("begin", steps=5, escape=0, max_period=64)
    cell = bench.run("nudge", allowed=True, last=False).cell
    assert 1e-7 < cell.state.item() == cell.nudged.states[0].item() < 1e-5
    assert (cell.result.nudges, cell.nudged.times[0], cell.result.lost) == (1, 5, 0)


@pytest.mark.parametrize(("c", "e", "y", "rank"), [(0.5, 0, 0, 1), (0.5, 1, 0, 2), (0, 0, 3, 1)])
def test_survey_finds_the_rank(c, e, y, rank):
    bench = Bench.of(PAIR, {"x": 0.3, "y": y}, r=3.9, c=c, e=e).run("begin", steps=9, escape=0, max_period=64)
    subspace = bench.run("survey", dying=True).cell.subspace
    assert subspace.rank == rank
    np.testing.assert_allclose(subspace.projector[..., 0], np.diag([1, rank - 1]), atol=1e-15)


def test_the_two_rungs_of_measure_agree_and_the_first_knows_its_limit():
    window = {"warm": 248, "steps": 8000, "block": 31, "last": False, "hyper": True, "may_nudge": True}
    for rung, c, unsafe in (
        ("measure", 0.5, False),
        ("measure_stepwise", 0.5, False),
        ("measure", 1e-30, True),
        ("measure_stepwise", 1e-30, False),
    ):
        bench = Bench.of(PAIR, {"x": 0.3, "y": 0.1}, r=4, c=c, e=1).run("survey", dying=True).run(rung, **window)
        assert bench.has(Flag.UNSAFE) == unsafe
        if not unsafe:
            assert bench.cell.result.regime == CHAOTIC
            np.testing.assert_allclose(bench.cell.result.attractor.spectrum[:, 0], np.log([2, c]), atol=1e-3)


def test_conclude_and_replay_end_a_cycle_in_the_phase_of_the_last_step():
    bench = Bench.of("logistic", {"x": two_cycle(3.2)}, r=3.2).guess(2)
    result = (
        bench.run("conclude", transient=10, steps=11, samples=0, max_period=8, endless=True).run("replay").cell.result
    )
    assert (result.regime, result.period) == (PERIODIC, 2)
    assert result.final.item() == pytest.approx(4.2 / 3.2 - two_cycle(3.2))


def test_rotate_measures_a_rigid_turn():
    bench = Bench.of("circle", {"x": 0}, K=0, omega=0.3141)
    assert bench.run("rotate", steps=100).cell.result.rotation.item() == pytest.approx(0.3141)


@pytest.mark.slow
def test_sharpen_recovers_a_multiplier_that_a_basis_loses():
    bench = Bench.of({"x": "0.5*x + 1", "y": "1e-40*y + x", "z": "1e-90*z + y"}, dict.fromkeys("xyz", 2)).guess(1)
    assert bench.has(Flag.BLURRED)
    np.testing.assert_allclose(
        bench.run("sharpen", steps=1).cell.cycle.attractor.spectrum[:, 0], np.log([0.5, 1e-40, 1e-90])
    )


@pytest.mark.parametrize("states", [2, 4])
@pytest.mark.parametrize("steps", [8000, 3000, 100_000])
def test_no_two_windows_share_a_block_length(states, steps):
    blocks = [span.block for span in spans(Orbit(steps=steps), states)]
    assert len(set(blocks)) == len(blocks) == 4


@pytest.mark.parametrize(
    ("equations", "start", "regime"),
    [
        (PAIR | {"x": "4*x*(1 - x)", "y": "0.5*y"}, {"x": 0.5, "y": 1}, CHAOTIC),
        ({"x": "max(0, 4.2*x*(1 - x))"}, {"x": 0.3}, FIXED),
        ({"x": "2.9999*x*(1 - x)"}, {"x": 0.3}, FIXED),
        ({"x": "x + 1"}, {"x": 0}, UNDECIDED),
    ],
)
@pytest.mark.slow
def test_a_stage_sets_only_the_flags_that_it_declares(equations, start, regime):
    job = read_job({"equations": equations, "initial": start})
    hardware = cpu_hardware("auto", kernels := Kernels(job.model, "float64"), 1)
    orbits = SmallMapFollower(job, kernels, hardware.plan).orbits(hardware.devices[0], given_for(job, np.zeros(1, int)))
    entries = logged_calls(orbits, job.orbit)
    assert [entry.after.result.regime for entry in entries if entry.call.stage.name == "conclude"] == [regime]
    for entry in entries[1:]:
        assert not entry.sets(~int(entry.call.stage.sets))


def test_the_command_explains_a_cell(scanner):
    words = "orbit", "logistic", "--set", "r=4", "--set", "initial.x=0.5", "--explain", "--no-figures"
    printed = scanner(*words)[1]
    assert re.search(
        r"close +period 1 through \(0\).*exponents \(1\.386\), which repels; the orbit lies on it", printed
    )
    assert re.search(r"nudge +moved to(.|\n)*measure +8000 steps give the exponents \(0\.69\d+\).*chaotic", printed)
    stages = [row["stage"] for row in json.loads(scanner(*words, "--json")[1])["explanation"]]
    assert stages[:5] == ["begin", "iterate", "search", "close", "nudge"]


def test_the_manual_has_the_table_of_the_stages():
    assert table_of_stages() in (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    assert set(RARE) < set(STAGES)
