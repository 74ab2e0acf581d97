from pathlib import Path

import numpy as np
import pytest
from helpers import reference
from helpers.support import without_formulas

import scanner
from scanner.cube.bands import count_pieces


@pytest.mark.slow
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


def heights_in(ax, column, layer=0):
    ink, (*_, low, high) = ax.images[layer].get_array()[:, column, 3], ax.images[layer].get_extent()
    return low + (high - low) * (np.flatnonzero(ink) + 0.5) / len(ink)


def test_one_axis_gets_a_diagram_from_the_final_states():
    job = {"equations": {"x": "a*x - x^3 + h"}, "parameters": {"a": 1.5}, "initial": {"x": 1}, "sweep": {}}
    cube = scanner.run(job | {"axes": {"h": [-0.3, 0, 0.3]}}, "wells.h5")
    assert "samples" not in cube
    assert Path("wells_diagram.png").exists()
    ax = scanner.plot("wells.h5", "diagram").axes[0]
    for layer, well in ((0, 0.5**0.5), (1, -(0.5**0.5))):  # each sweep stays in the well that it came from
        np.testing.assert_allclose(heights_in(ax, 1, layer), well, atol=0.01)


def test_orbits_are_followed_again_in_a_slice_of_a_seasonal_map():
    job = {"equations": {"x": "k*x + b*cos(pi*t)"}, "time": "t", "initial": {"x": 0}}
    cube = scanner.scan(job, {"b": [1, 2], "k": [0.25, 0.5]}, steps=1001)
    np.testing.assert_allclose(
        np.abs(heights_in(scanner.plot(cube, "diagram", at={"k": 0.5}).axes[0], 1)), 4 / 3, atol=0.02
    )
    series = scanner.plot(cube.sel(b=1, k=0.5), "series", xlim=(0, 3)).axes[0].lines[0]
    np.testing.assert_allclose(series.get_ydata(), [0, 1, -0.5, 0.75])


def test_a_python_map_gets_its_diagram_only_while_its_job_is_at_hand():
    job = {"model": without_formulas, "initial": {"x": 0.3}, "axes": {"r": [3, 3.5]}}
    scanner.run(job, "own.h5")
    assert Path("own_diagram.png").exists()
    with pytest.raises(scanner.InputError, match=r"orbit\.samples"):
        scanner.plot("own.h5", "diagram")


@pytest.mark.slow
def test_an_orbit_that_settles_is_drawn_from_its_start_with_no_spectrum():
    cube = scanner.orbit(
        {"equations": {"x": "x/2 + 1", "y": "0.9*y + x", "z": "3"}, "initial": {"x": 0, "y": 0, "z": 3}}
    )
    x, y, z, *rest = scanner.plot(cube).axes
    assert [ax.get_ylabel() for ax in (x, y, z)] == ["x", "y", "z"]
    assert not any("power" in ax.get_ylabel() for ax in rest)
    np.testing.assert_allclose(x.lines[0].get_ydata()[:3], [0, 1, 1.5])
    assert 44 < len(y.lines[0].get_xdata()) < 70  # 0.9^44 is a hundredth
    assert np.ptp(z.get_ylim()) > 0.1
    assert not scanner.plot(cube, "power").axes[0].lines
    both = scanner.plot(cube, "series", states=["x", "y"]).axes[0]
    assert [text.get_text() for text in both.get_legend().texts] == ["x", "y"]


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
