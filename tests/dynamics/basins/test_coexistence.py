import numpy as np
import pytest
from helpers import reference
from helpers.support import CHAOTIC, DIVERGED, QUASIPERIODIC, assert_same_bytes, typed
from scipy.optimize import minimize_scalar

import scanner
from scanner.cube.stores import FileStore
from scanner.engine import coexistence
from scanner.engine.sizing import tiles
from scanner.job.reading.reader import read_job

CUBIC = typed(x="r*x*(1 - x^2)")


def test_two_fixed_points_two_cycles_or_two_bands_are_two_attractors(monkeypatch):
    axes = {"r": [1.5, 2.1, 2.5, 2.9], "x": [*np.linspace(-0.9, 0.9, 40), 3]}
    cube = scanner.scan(CUBIC, axes)
    assert cube.period[:, 0].values.tolist() == [1, 2, 0, 0]
    assert cube.attractor.values.tolist() == [[1] * 20 + [2] * 20 + [0]] * 3 + [[1] * 40 + [0]]  # merged above 3√3/2
    assert (cube.regime[:, -1] == DIVERGED).all()
    monkeypatch.setattr(coexistence, "_PIECE", 27)
    assert_same_bytes(scanner.scan(CUBIC, axes, output="cube.h5"), cube)


def test_cycles_with_the_same_range_and_mean_are_told_apart():
    twins = typed(x="3.2*x*(1 - x)", y="3.2*y*(1 - y)")
    cube = scanner.scan(twins, {"x": [0.5, 0.8], "y": [0.5, 0.8]})
    assert cube.attractor.values.tolist() == [[1, 2], [2, 1]]  # in phase, and out of phase


@pytest.mark.parametrize(
    ("model", "x", "parameters", "regime"),
    [("henon", 0.4, {}, CHAOTIC), ("crowley_martin", 1.1, {"delta": 1.1}, QUASIPERIODIC)],
)
def test_one_attractor_gets_one_number(model, x, parameters, regime):
    cube = scanner.scan(
        model, {"x": np.linspace(x, x + 0.2, 30), "y": np.linspace(0.25, 0.3, 20)}, parameters=parameters
    )
    assert (cube.regime == regime).all()
    assert (cube.attractor == 1).all()


def test_a_nearly_locked_circle_is_one_attractor():
    starts = {"box": {"x": [0, 1]}, "count": 12}
    cube = scanner.scan("circle", parameters={"K": 0.01, "omega": 0.2 + 2e-6}, starts=starts)
    assert (cube.attractor_count, cube.period) == (1, 0)


def turning(growth):
    """Turns by `rho` about the origin, and multiplies the radius by `growth`, where s is its square."""
    turned = {"x": "x*cos(2*pi*rho) - y*sin(2*pi*rho)", "y": "x*sin(2*pi*rho) + y*cos(2*pi*rho)"}
    equations = {state: f"({growth})*({text})" for state, text in turned.items()}
    return {"equations": equations, "definitions": {"s": "x^2 + y^2"}, "initial": {"x": 0.5, "y": 0}}


@pytest.mark.parametrize(("mu", "rho"), [(0.1, 0.2 + 1e-8), (0.1, 1 / 47 + 1e-8), (2e-5, 0.123456)])
def test_a_circle_that_fills_or_attracts_slowly_is_one_attractor(mu, rho):
    axes = {"x": [0.45, 0.6, 0.8, 1, 2], "y": [0, 0.1, 0.3]}
    cube = scanner.scan(turning("1 + mu*(1 - s)"), axes, parameters={"mu": mu, "rho": rho})
    assert (cube.regime == QUASIPERIODIC).sum() > 1
    assert (cube.attractor.values[cube.regime.values == QUASIPERIODIC] == 1).all()


def test_two_circles_that_attract_slowly_stay_two():
    rings = turning("1 - 1e-5*(s - 1)*(s - 2)*(s - 4)")
    cube = scanner.scan(rings, {"x": [0.98, 1.02, 1.98, 2.02]}, parameters={"rho": 0.123456})
    assert cube.attractor.values.tolist() == [1, 1, 2, 2]


def test_the_basins_of_periods_5_6_and_15():
    cube = scanner.run("basins", set=["x=0.1:2.2:40", "y=0.02:1.2:40"])
    periods = {
        int(cube.period.values[cube.attractor.values == number][0])
        for number in range(1, cube.attractor.max().item() + 1)
    }
    assert periods >= {5, 6, 15}
    for number in range(1, cube.attractor.max().item() + 1):
        if cube.period.values[cube.attractor.values == number][0] in (5, 6, 15):
            same = cube.period.values == cube.period.values[cube.attractor.values == number][0]
            assert (cube.attractor.values[same] == number).all()
    drawn = scanner.plot(cube, "basin").axes[0].lines
    assert {len(line.get_xdata()) for line in drawn} >= {5, 6, 15}


def test_seeded_starts_find_periods_26_and_27():
    starts = {"box": {"x": [0.05, 0.5], "y": [0.1, 1.2]}, "count": 60, "seed": 3}
    cube = scanner.scan("ivlev_gompertz", {"delta": [0.22, 0.765]}, starts=starts)
    assert cube.attractor_count.values.tolist() == [1, 2]
    assert set(cube.start_period[1].values.tolist()) - {0} == {26, 27}
    np.testing.assert_allclose(cube.regime_share.sum("outcome"), 1)
    assert cube.regime_share.sel(outcome="fixed").values.tolist() == [1, 0]
    assert_same_bytes(scanner.scan("ivlev_gompertz", {"delta": [0.765]}, starts=starts), cube.isel(delta=[1]))


def test_the_share_of_starts_that_escape():
    starts = {"box": {"x": [0, 2]}, "count": 400}
    cube = scanner.run({"model": "logistic", "axes": {"r": [2.5, 3.9]}, "starts": starts})
    np.testing.assert_allclose(cube.regime_share.sel(outcome="diverged"), 0.5, atol=0.07)  # all beyond x = 1
    assert cube.attractor_count.values.tolist() == [1, 1]


@pytest.mark.slow
def test_a_hysteresis_loop_turns_at_the_folds():
    cube = scanner.run("hysteresis", set=["c=3.2:1:111"])
    grazing = lambda x: (1 - x / 10) * (1 + x * x) / x  # noqa: E731  (the c at which x is a fixed point)
    lower = minimize_scalar(grazing, bounds=(0.5, 3)).fun
    upper = -minimize_scalar(lambda x: -grazing(x), bounds=(3, 8)).fun
    high = cube.state_final.sel(state="x") > 2.5
    assert np.array_equal(high.sel(sweep=1), cube.c < upper)
    assert np.array_equal(high.sel(sweep=-1), cube.c < lower)
    assert len(scanner.plot(cube).axes[0].images) == 2
    assert len(read_job("hysteresis").scanned) == 1


def test_a_sweep_carries_the_final_state_and_starts_afresh_after_an_escape():
    cube = scanner.scan("logistic", {"r": [3.5, 3.2, 3.9]}, sweep={"direction": "down"}, transient=0, steps=3)
    first = reference.orbit(reference.logistic, [0.4], 3, r=3.9)[-1]
    second = reference.orbit(reference.logistic, first, 3, r=3.5)[-1]
    np.testing.assert_allclose(cube.state_final[[2, 0]], [first, second])
    assert scanner.scan("logistic", {"r": [3.2, 4.5]}, sweep={"direction": "down"}).period.values.tolist() == [2, 0]


def test_a_sweep_resumes_to_the_same_bytes(monkeypatch):
    def sweep(**options):
        return scanner.scan("henon", {"b": [0.2, 0.3], "a": np.linspace(0.9, 1.4, 12)}, sweep={"axis": "a"}, **options)

    whole, write, calls = sweep(), FileStore.write, iter(range(100))

    def failing(self, cells, fields):
        write(
            self,
            *((cells, fields) if (last := next(calls)) < 5 else (cells[:1], {key: x[:1] for key, x in fields.items()})),
        )
        if last == 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tiles, "TILE_SECONDS", 0)
        patch.setattr(FileStore, "write", failing)
        sweep(output="cube.h5")
    with scanner.load("cube.h5") as part:
        assert np.count_nonzero(part.regime) == 21
    assert_same_bytes(sweep(output="cube.h5"), whole)
