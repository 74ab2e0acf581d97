"""Subspaces, capture, dying and unread states, and rotation, in any coordinates."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import CHAOTIC, FIXED, HYPERCHAOTIC, PERIODIC, QUASIPERIODIC, cell, typed

import scanner
from scanner import scan

slow = pytest.mark.slow
SI = {"S": "S + r*S*(1 - S) - beta*S*I/(1 + S)", "I": "I + beta*S*I/(1 + S) - 0.5*I"}
SIR, SIR_START = typed(**SI, R="R + 0.3*I - 0.2*R"), {"S": 0.5, "I": 0.1, "R": 0}


def test_synchrony_is_found_in_any_units():
    """Across the diagonal the exponent is log(4e), and along it log 2."""
    model = typed(
        {"f": "4*x*(1 - x)", "g": "4*(y/Y)*(1 - y/Y)"}, x="(f + g)/2 + e*(f - g)", y="Y*((f + g)/2 - e*(f - g))"
    )
    cube = scan(model, {"e": [0.2, 0.45], "Y": [1, 2, 0.37]}, initial={"x": 0.3, "y": "0.3*Y"})
    assert cube.regime.values.tolist() == [[CHAOTIC] * 3, [HYPERCHAOTIC] * 3]
    assert cube.dimension.values.tolist() == [[1] * 3, [2] * 3]
    np.testing.assert_allclose(cube.spectrum[0], [np.log([2, 0.8])] * 3, atol=5e-3)
    assert cube.nudged[1, :2].all()


@pytest.mark.slow
def test_synchrony_that_repels_is_left_beside_an_unread_state():
    definitions = {"f": "4*x*(1 - x)", "g": "4*y*(1 - y)"}
    model = typed(definitions, x="(f + g)/2 + e*(f - g)", y="(f + g)/2 - e*(f - g)", w="x*y")
    cube = scan(model, {"e": [0.2, 0.45]}, initial={"x": 0.3, "y": 0.3, "w": 0})
    assert (cube.regime.values.tolist(), cube.dimension.values.tolist()) == ([CHAOTIC, HYPERCHAOTIC], [1, 2])
    np.testing.assert_allclose(cube.spectrum[0, :2], np.log([2, 0.8]), atol=5e-3)


@pytest.mark.slow
def test_a_dying_direction_adds_no_dimension_in_mixed_coordinates():
    """The Hénon map, whose dimension is 1.26, beside a state that decays more slowly than its second exponent."""
    definitions = {"x": "(u + v - w)/2", "y": "(u - v + w)/2", "z": "(v + w - u)/2", "X": "1 - 1.4*x^2 + y + z*x"}
    model = typed(definitions | {"Y": "0.3*x", "Z": "c*z"}, u="X + Y", v="X + Z", w="Y + Z")
    cube = scan(model, {"c": [0.5, 0.9, 0.999]}, initial={"u": 0.1, "v": 0.11, "w": 0.01})
    np.testing.assert_allclose(cube.dimension, 1.258, atol=0.01)
    np.testing.assert_allclose(cube.spectrum[:, 1], np.log(cube.c), atol=1e-3)


@pytest.mark.parametrize("origin", [-2, 2])
@pytest.mark.slow
def test_an_absent_species_is_let_in_wherever_its_origin_lies(origin):
    cube = cell(typed(x="2.5*x*(1 - x) - x*(v - c)", v="3*x*(v - c) + c"), {"x": 0.6, "v": origin}, c=origin)
    np.testing.assert_allclose(cube.state_final, [1 / 3, 2 / 3 + origin])


@pytest.mark.slow
def test_a_state_that_was_once_huge_is_not_taken_for_dead():
    cube = cell(typed(x="3.9*x*(1 - x)", y="0.1*y + x"), {"x": 0.3, "y": 1e12})
    assert cube.state_min[1] > 0.09
    cube = cell(typed(x="1 - 1.4*x^2 + y/(1 + 1e-9*y^4)", y="0.3*x"), {"x": 0.1, "y": 1e12})
    assert cube.dimension == pytest.approx(1.258, abs=0.01)


def test_populations_that_are_cut_off_at_zero_are_extinct():
    a, d = np.meshgrid(np.linspace(1, 4.6, 32), np.linspace(1, 5, 32), indexing="ij")
    x, y = np.full_like(a, 0.4), np.full_like(a, 0.3)
    for _ in range(300):
        x, y = np.maximum(0, a * x * (1 - x) - x * y), np.maximum(0, d * x * y)
    model = typed(x="max(0, a*x*(1 - x) - x*y)", y="max(0, d*x*y)")
    cube, gone = scan(model, {"a": a[:, 0], "d": d[0]}, initial={"x": 0.4, "y": 0.3}), (x == 0) & (y == 0)
    assert gone.sum() > 200
    assert (cube.regime.values[gone] == FIXED).all()
    assert (cube.lyapunov.values[gone] == -np.inf).all()
    assert not cube.nudged.any()


@pytest.mark.parametrize(
    "model",
    [
        typed(x="max(0, r*x*(1 - x))"),
        typed(x="where(x < 1, r*x*(1 - x), 0)"),
        pytest.param(typed(x="(x < 1)*r*x*(1 - x)"), marks=slow),
        pytest.param(lambda x, *, r: jnp.clip(jnp.array([1, r * x * (1 - x)]), 0, 2)[1], marks=slow),
    ],
)
def test_capture_is_read_from_the_graph(model):
    cube = scan(model, {"r": [0.8, 4.2]}, initial={"x": 0.3})
    assert cube.regime.values.tolist() == [FIXED, FIXED]
    assert cube.lyapunov.values.tolist() == [pytest.approx(np.log(0.8)), -np.inf]


def test_a_zero_derivative_or_a_start_at_zero_is_no_capture():
    cube = scan(typed(x="max(0, r*x*(1 - x))"), {"r": [1.5, 4], "x": [0, 0.5]})
    assert cube.regime.values.tolist() == [[FIXED] * 2, [CHAOTIC] * 2]
    assert cube.nudged.values.tolist() == [[1, 0], [1, 1]]


@pytest.mark.slow
def test_one_species_that_is_cut_off_leaves_the_other():
    model = typed(x="r*x*(1 - x)", y="max(0, 4.3*y*(1 - y))")
    cube = scan(model, {"r": [3.2, 4]}, initial={"x": 0.3, "y": 0.4})
    assert (cube.regime.values.tolist(), cube.dimension.values.tolist()) == ([PERIODIC, CHAOTIC], [0, 1])
    np.testing.assert_allclose(cube.spectrum, [[np.log(0.16) / 2, -np.inf], [np.log(2), -np.inf]], atol=2e-3)
    assert not cube.nudged.any()


@pytest.mark.slow
def test_dying_states_make_no_further_attractors():
    """For these, I shrinks in every step, and what is left is the logistic map."""
    starts = {"box": {"S": [0.05, 1.2], "I": [0.01, 1.5], "R": [0, 1]}}
    cube = scan(SIR, {"beta": [0.5, 0.7, 0.9]}, parameters={"r": 2.7}, initial=SIR_START, starts=starts)
    assert (cube.attractor_count == 1).all()
    assert (cube.dimension == 1).all()
    assert (cube.state_max[:, 1:] == 0).all()
    labels = [text.get_text() for text in scanner.plot(cube, "survival").axes[0].get_yticklabels()]
    assert [label.count("dies out") for label in labels] == [2]


@pytest.mark.slow
def test_the_basins_of_an_endemic_point_and_of_chaos_without_the_disease():
    axes = {"S": np.linspace(0.01, 1.4, 32), "I": np.linspace(0.01, 2, 32)}
    cube = scan(SIR, axes, parameters={"r": 2.95, "beta": 1.22}, initial={"R": 0})
    assert cube.attractor.max() == 2
    assert len(np.unique(cube.attractor.values[cube.regime.values == CHAOTIC])) == 1


@pytest.mark.slow
def test_a_curve_of_fixed_points_is_one_attractor():
    job = {"equations": {"u": "u - 0.2*(u*v - 1)*v", "v": "v - 0.2*(u*v - 1)*u"}, "initial": {"u": 1.3, "v": 0.6}}
    cube = scan(job, {"u": np.linspace(-4.5, 4.5, 40), "v": np.linspace(-4.4, 4.6, 40)})
    assert (cube.attractor == 1).sum() == (cube.regime == FIXED).sum() == 1174  # by a NumPy loop
    assert (cube.lyapunov.values[cube.regime.values == FIXED] == 0).all()
    assert [point["state"] for point in scanner.analyze(job)["fixed_points"]] == [{"u": 0, "v": 0}]


@pytest.mark.slow
def test_a_map_that_keeps_area_has_one_chaotic_sea_and_no_attractor():
    model = typed({"w": "abs(u + 0.1*sin(theta))"}, u="w", theta="mod(theta + 2*pi/w, 2*pi)")
    cube = scan(model, {"theta": np.linspace(0, 6.2, 24), "u": np.linspace(0.05, 2, 24)})
    assert (cube.attractor.values[cube.regime.values == CHAOTIC] == 1).all()
    assert (cube.attractor.values[cube.regime.values <= QUASIPERIODIC] == -1).all()
    assert {"chaotic", "quasiperiodic"} <= {
        text.get_text() for text in scanner.plot(cube, "orbits").findobj(lambda x: hasattr(x, "get_text"))
    }


@pytest.mark.slow
def test_a_nilpotent_fixed_point_is_stable():
    cube = scan(typed(x="r*y^2/(1 + y^2)", y="x", z="y"), {"r": [0.5, 1.5]}, initial=dict.fromkeys("xyz", 0.1))
    assert (cube.regime == FIXED).all()
    assert (cube.spectrum < -20).all()
    assert not cube.nudged.any()


@pytest.mark.slow
@pytest.mark.parametrize("unread", ["0.8*R + 0.3*I", "S*I", "R + I"])
def test_a_state_that_nothing_reads_changes_no_verdict(unread):
    axes = {"r": np.linspace(2.2, 3.1, 12), "beta": np.linspace(1.3, 2.1, 12)}
    plain, cube = (
        scan(typed(**SI), axes, initial={"S": 0.5, "I": 0.1}),
        scan(typed(**SI, R=unread), axes, initial=SIR_START),
    )
    assert np.array_equal(cube.period, plain.period)
    assert np.array_equal(cube.regime, plain.regime)
    assert np.isfinite(plain.rotation).sum() > 50
    np.testing.assert_allclose(cube.rotation, plain.rotation, atol=1e-4)


@pytest.mark.slow
def test_a_tally_goes_on_adding_beside_a_cycle():
    x, total = 0.3, 0
    for _ in range(10_000):
        x, total = 3.2 * x * (1 - x), total + x
    cube = cell(typed(x="3.2*x*(1 - x)", total="total + x"), {"x": 0.3, "total": 0}, {"samples": 5})
    assert cube.period == 2
    np.testing.assert_allclose([cube.state_final, cube.samples[-1]], [[x, total]] * 2, rtol=1e-10)
    assert cube.state_max[1] == pytest.approx(total)


@pytest.mark.slow
def test_a_circle_in_three_states_turns_in_its_own_plane():
    """A rigid turn by rho, with a third state that follows it at twice the frequency, and all three mixed."""
    definitions = {"x": "u - w", "y": "v + 0.5*w", "z": "w - 0.3*(u - w)", "g": "1.1 - 0.1*(x^2 + y^2)"}
    definitions |= {"X": "g*(x*cos(2*pi*rho) - y*sin(2*pi*rho))", "Y": "g*(x*sin(2*pi*rho) + y*cos(2*pi*rho))"}
    model = typed(definitions | {"W": "0.4*z + 3*x*y + 0.3*X"}, u="X + W", v="Y - 0.5*W", w="W")
    cube = scan(model, {"rho": [0.0712345, 0.2, 0.381966]}, initial={"u": 0.5, "v": 0.1, "w": 0})
    np.testing.assert_allclose(cube.rotation, cube.rho, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    ["standard", typed({"next": "mod(p + K*sin(x), 2*pi)"}, x="mod(x + next, 2*pi)", p="next")],
)
@pytest.mark.slow
def test_a_momentum_that_swings_about_zero_adds_no_turns(model):
    cube = scan(model, {"x": [2.5, 3]}, parameters={"K": 0.5}, initial={"p": 0})
    np.testing.assert_allclose(cube.rotation, 0, atol=1e-8)
    assert cell(model, {"x": 1, "p": 5}, K=0).rotation == pytest.approx(5 / (2 * np.pi))
