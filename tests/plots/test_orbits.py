from pathlib import Path

import numpy as np
import pytest
import reference

import scanner
from scanner.cube.bands import count_pieces


def test_one_orbit_is_saved_and_drawn():
    cube = scanner.orbit("logistic", set=["r=3.84"])
    expected = reference.orbit(reference.logistic, [0.4], 10_000, r=3.84)
    assert cube.period == 3
    np.testing.assert_allclose(cube.trace, expected, atol=1e-9)
    np.testing.assert_allclose(cube.trace_growth, np.log(np.abs(3.84 * (1 - 2 * expected[:, 0]))), atol=1e-6)
    np.testing.assert_allclose(
        np.loadtxt("results/logistic_orbit.csv", delimiter=",", skiprows=1)[:, 1:], expected, atol=1e-9
    )
    series, cobweb, portrait, power, recurrence, convergence = scanner.plot("results/logistic_orbit.h5").axes
    assert "period 3" in portrait.get_title("left")
    frequency, density = power.lines[0].get_data()
    assert frequency[density.argmax()] == pytest.approx(1 / 3, abs=1e-3)
    assert recurrence.images[0].get_array()[0, :7].tolist() == [1, 0, 0, 1, 0, 0, 1]
    assert convergence.lines[0].get_ydata()[-1] == pytest.approx(cube.lyapunov.item(), abs=1e-3)
    assert series.lines[0].get_xdata()[0] == 2000
    x, image = cobweb.lines[-1].get_data()
    np.testing.assert_allclose(image, 3.84 * x * (1 - x))


@pytest.mark.parametrize("r", [pytest.param(0, marks=pytest.mark.slow), 2, 4.5])
def test_orbits_that_stand_still_or_escape_can_be_drawn(r):
    scanner.orbit("logistic", set={"r": r})
    assert Path("results/logistic_orbit.png").stat().st_size


def test_a_diagram_of_a_million_points_is_true_and_small():
    cube = scanner.scan("logistic", {"r": np.linspace(2.8, 4.1, 2600)}, samples=400)
    ax = scanner.plot(cube, "diagram", output="diagram.pdf").axes[0]
    assert Path("diagram.pdf").stat().st_size < 1_500_000
    assert [text.get_text() for text in ax.get_legend().texts] == ["diverged"]
    ink, (left, right, low, high) = ax.images[0].get_array()[..., 3], ax.images[0].get_extent()
    heights = low + (np.flatnonzero(ink[:, int((3.2 - left) / (right - left) * ink.shape[1])]) + 0.5) * (
        high - low
    ) / len(ink)
    assert np.abs(heights[:, None] - [0.5130445, 0.7994555]).min(axis=1).max() < 0.005
    assert np.ptp(heights) > 0.28
    with pytest.raises(scanner.InputError, match=r"orbit\.samples"):
        scanner.plot(scanner.scan("logistic", {"r": [3, 3.5]}), "diagram")


def test_portraits_say_what_was_found():
    cube = scanner.scan("logistic", {"r": [2.5, 3.5, 3.6, 4, 5]}, samples=4000)
    titles = [ax.get_title("left").replace("\n", " ") for ax in scanner.plot(cube, "portraits").axes]
    assert titles[:2] == ["(a) r = 2.5 fixed point", "(b) r = 3.5 period 4"]
    assert titles[2].startswith("(c) r = 3.6 chaotic, 2 pieces, λ = 0.1")
    assert titles[3:] == ["(d) r = 4 chaotic, λ = 0.693", "(e) r = 5 diverged"]


@pytest.mark.parametrize("pieces", [1, 3, 11])
def test_counting_pieces(pieces):
    steps = np.arange(5000)
    points = np.exp(2j * np.pi * steps / pieces) + 0.1 * np.exp(1j * steps)
    assert count_pieces(np.stack([points.real, points.imag], axis=1)) == pieces


def test_where_a_population_dies_out_or_goes_negative():
    cube = scanner.scan("lotka_volterra", {"a": [0.5, 2.5], "d": [0.1, 3]}, initial={"y": 0.1})
    names = [text.get_text() for text in scanner.plot(cube, "survival").axes[0].get_legend().texts]
    assert names == ["all persist", "y dies out", "x dies out, y dies out"]
    labels = scanner.plot(scanner.scan("henon", {"a": [0.1, 1.4]}), "survival").axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["all persist", "x goes negative, y goes negative"]


def test_stacked_panels_of_a_total_and_of_all_exponents_share_their_axis_and_key():
    cube = scanner.scan("henon", {"a": np.linspace(0.1, 1.6, 50)}, samples=50)
    panels = [{"kind": "diagram", "expression": "x - y/b + a", "curves": True}, {"kind": "spectrum", "curves": True}]
    upper, lower = scanner.plot(cube, "panels", panels=panels).axes
    assert upper.get_shared_x_axes().joined(upper, lower)
    assert (upper.get_xlabel(), lower.get_xlabel(), lower.get_legend()) == ("", "a", None)
    assert sorted(text.get_text() for text in upper.get_legend().texts) == ["diverged", "flip at 0.3675", "λ₁", "λ₂"]
    np.testing.assert_allclose(lower.lines[1].get_ydata()[:30] + lower.lines[2].get_ydata()[:30], np.log(0.3))
    ink, (*_, low, high) = upper.images[0].get_array()[:, 0, 3], upper.images[0].get_extent()
    assert low + (high - low) * np.flatnonzero(ink).mean() / len(ink) == pytest.approx(0.1, abs=0.02)  # y = b*x there


def test_a_portrait_of_three_states():
    cube = scanner.scan("folded_towel", samples=500)
    (ax,) = scanner.plot(cube, "portrait", states=["z", "x", "y"]).axes
    assert (ax.get_xlabel(), ax.get_zlabel()) == ("z", "y")
    np.testing.assert_array_equal(ax.lines[0].get_data_3d()[2], cube.samples.sel(state="y"))
