"""A period is the least one of a confirmed cycle that the orbit really reaches."""

import numpy as np
import pytest
from helpers.support import CHAOTIC, FIXED, PERIODIC, QUASIPERIODIC, UNDECIDED, cell, typed

import scanner

NEIMARK_SACKER = 0.9483291943027079  # of the Crowley-Martin map, by mpmath


def test_no_false_band_beside_a_flip():
    distances = np.geomspace(1e-8, 1e-2, 25)
    assert (scanner.scan("logistic", {"r": [2.9995, *(3 - distances)]}).period == 1).all()
    assert (scanner.scan("logistic", {"r": [3.0005, *(3 + distances[8:])]}).period == 2).all()
    assert (scanner.scan("logistic", {"r": 1 + np.sqrt(6) - distances}).period == 2).all()


def test_neutral_fixed_points_that_attract():
    cube = scanner.scan("logistic", {"r": [0.9995, 1, 1.0005, 3]})
    assert (cube.regime == FIXED).all()
    np.testing.assert_allclose(cube.state_final[:, 0], [0, 0, 1 - 1 / 1.0005, 2 / 3], atol=1e-9)


def test_the_cascade_has_its_least_periods():
    # Superstable parameters of periods 2 to 512, from Feigenbaum's sequence.
    r = [3.2360680, 3.4985617, 3.5546409, 3.5666674, 3.5692435, 3.5697953, 3.56991347, 3.56993877, 3.569944195]
    assert scanner.scan("logistic", {"r": r}).period.values.tolist() == [2**k for k in range(1, 10)]


def test_a_part_of_a_lap_that_has_its_exponent_by_chance_is_no_period():
    # Period 512 lasts from r = 3.5699432 to 3.5699451.
    assert (scanner.scan("logistic", {"r": np.linspace(3.5699433, 3.569945, 500)}).period == 512).all()


def test_a_cycle_longer_than_max_period_is_undecided():
    cube = cell("logistic", orbit={"max_period": 8}, r=3.5666674)
    assert (cube.regime, cube.period) == (UNDECIDED, 0)
    assert cell("logistic", orbit={"max_period": 16}, r=3.5666674).period == 16


def test_a_slow_spiral_is_a_fixed_point():
    cube = scanner.scan("crowley_martin", {"delta": NEIMARK_SACKER - np.geomspace(1e-7, 1e-2, 30)})
    assert (cube.regime == FIXED).all()
    assert (cube.period == 1).all()
    np.testing.assert_allclose(cube.state_final, [[1.1980850845080737, 0.4315420768807928]] * 30, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "axis", "ends", "threshold"),
    [
        ("crowley_martin", "delta", (0.75, 1.4), NEIMARK_SACKER),
        ("ivlev_gompertz", "delta", (0.2, 0.785), 0.25780075380211476),
        ("holling2_nsfd", "h", (0.01, 1), 0.540711777270917),
        ("logistic", "r", (2.5, 4), 3),
    ],
)
def test_the_fixed_region_ends_at_the_threshold(model, axis, ends, threshold):
    values = np.linspace(*ends, 512)
    assert np.array_equal(scanner.scan(model, {axis: values}).period == 1, values < threshold)


def test_a_circle_is_not_mistaken_for_the_fixed_point_inside_it():
    # In polar form R' = R(1 - mu + R^2 - R^4/s): a stable point, an unstable circle and a stable one.
    gain = {"g": "1 - mu + (x^2 + y^2) - (x^2 + y^2)^2/s"}
    model = typed(gain, x="g*(x*cos(1) - y*sin(1))", y="g*(x*sin(1) + y*cos(1))")
    mu, s = 1e-5, 0.01
    inner, outer = np.sqrt(np.sort(np.roots([1 / s, -1, mu])))
    cube = scanner.scan(
        model, {"x": [0.3 * inner, 0.7 * outer, 1.5 * outer]}, parameters={"mu": mu, "s": s}, initial={"y": 0}
    )
    assert cube.regime.values.tolist() == [FIXED, QUASIPERIODIC, QUASIPERIODIC]
    np.testing.assert_allclose(cube.state_max[1:, 0], outer, rtol=1e-4)
    np.testing.assert_allclose(cube.rotation[1:], 1 / (2 * np.pi), atol=1e-8)


@pytest.mark.slow
def test_a_predator_that_dies_out_leaves_the_preys_period():
    cube = scanner.scan(
        "lotka_volterra", {"a": [2.8, 3.2, 3.5, 3.835, 3.9]}, parameters={"d": 0.5}, initial={"y": 0.01}
    )
    assert cube.period.values.tolist() == [1, 2, 4, 3, 0]
    assert cube.regime[-1] == CHAOTIC
    slow = cell(typed(x="3.2*x*(1 - x)", y="0.9999*y"), {"x": 0.3, "y": 1})
    assert (slow.regime, slow.period) == (PERIODIC, 2)
    assert slow.lyapunov == pytest.approx(np.log(0.9999), abs=1e-12)


def test_a_host_parasitoid_map_at_and_below_the_parasitoids_threshold():
    model = typed(x="x*exp(r*(1 - x) - y)", y="c*x*(1 - exp(-y))")
    axes = {"r": [0.5, 1.5, 2.2, 0.5 + 3 * 46 / 63], "c": [1, 1.2, 0.8 + 4.2 * 10 / 63]}
    period = scanner.scan(model, axes, initial={"x": 0.5, "y": 0.5}).period.values
    assert period[:2, 0].tolist() == [1, 1]  # a double root, with cancellation in 1 - exp(-y)
    assert period[3, 2] == 16  # by a plain run; a dying parasitoid must not double it


def test_rounding_in_a_trough_neither_doubles_a_period_nor_makes_one():
    model = typed(x="x*exp(r*(1 - x) - y)", y="c*x*(1 - exp(-y))")
    r, c = np.linspace(2, 6, 200), np.linspace(0.5, 12, 200)
    # The periods are those of plain runs with expm1, which has no cancellation.
    for i, j, period in [(10, 191, 18), (11, 192, 36), (18, 184, 15), (87, 11, 0)]:
        assert cell(model, {"x": 0.5, "y": 0.5}, r=r[i], c=c[j]).period == period


def test_cycles_with_deep_troughs():
    cube = scanner.scan(typed(x="x*exp(r*(1 - x))"), {"r": np.linspace(3, 6.5, 3000)}, initial={"x": 0.7})
    cube = cube.isel(r=cube.regime != CHAOTIC)
    assert (cube.regime == UNDECIDED).sum() < 15
    assert ((cube.period > 0) & (cube.state_min[:, 0] < 1e-10)).any()
    r, x = cube.r.values, np.log(cube.state_final.values[:, 0])  # in logarithms no trough is lost
    for _ in range(3000):
        x = x + r * (1 - np.exp(x))
    start, period = x, np.zeros(len(r), int)
    for step in range(1, 1025):
        x = x + r * (1 - np.exp(x))
        period[(period == 0) & (np.abs(x - start) < 1e-9)] = step
    found = cube.period.values > 0
    assert np.array_equal(cube.period[found], period[found])


def test_arnold_tongues():
    cube = scanner.scan("circle", {"K": [0, 1], "omega": [0.05, 0.35, 0.5, 0.65, 0.95, (5**0.5 - 1) / 2]})
    np.testing.assert_allclose(cube.rotation[0], cube.omega, atol=1e-12)
    assert cube.period[0].values.tolist() == [20, 20, 2, 20, 20, 0]
    assert cube.regime[0, -1] == QUASIPERIODIC
    np.testing.assert_allclose(cube.rotation[1, :5], [0, 1 / 3, 1 / 2, 2 / 3, 1], atol=1e-15)
    assert cube.period[1, :5].values.tolist() == [1, 3, 2, 3, 1]


def test_a_written_out_mod_keeps_the_rotation_number():
    model = typed(wrap={"x": "L"}, x="mod(x + L*omega, L)")
    cube = scanner.scan(model, {"omega": [0.1 * np.pi, -0.1 * np.e]}, parameters={"L": 360}, initial={"x": 1})
    np.testing.assert_allclose(cube.rotation, cube.omega, atol=1e-12)


def test_planar_rotation_starts_at_the_multipliers_angle_and_locks():
    cube = scanner.scan("crowley_martin", {"delta": [0.9, NEIMARK_SACKER + 5e-4, 1.075, 1.2765, 1.4]})
    angle = np.arctan2(0.8414152550081629, 0.5403890900448937) / (2 * np.pi)
    np.testing.assert_allclose(cube.rotation, [np.nan, angle, 1 / 6, 3 / 17, np.nan], atol=1e-4)


@pytest.mark.parametrize(
    ("job", "shares"),
    [  # fixed, periodic, quasiperiodic, chaotic and diverged, from independent runs of 30,000 to 400,000 steps
        ("crowley_martin/fig8b", [0.3213, 0.1250, 0.4153, 0.1384, 0.0]),
        ("crowley_martin/fig8d", [0.5195, 0.0833, 0.3232, 0.0471, 0.0269]),
        ("ivlev_gompertz/fig8a", [0.4045, 0.0105, 0.5840, 0.0010, 0.0]),
        ("ivlev_gompertz/fig8b", [0.5120, 0.0210, 0.4548, 0.0071, 0.0051]),
        ("ivlev_gompertz/fig8c", [0.3171, 0.0439, 0.6169, 0.0142, 0.0078]),
    ],
)
def test_the_papers_planes(job, shares):
    from scanner.job.reading.reader import read_job

    cube = scanner.run(job, set={axis.name: axis.entry | {"n": 64} for axis in read_job(job).axes}, figures=False)
    share = np.bincount(cube.regime.values.ravel(), minlength=8) / 64**2
    np.testing.assert_allclose([*share[1:4], share[4] + share[5], share[6]], shares, atol=0.0025)
    assert share[UNDECIDED] < 0.005
