"""The uniform fixed points of networks, against closed forms and dense Jacobians."""

import numpy as np
import pytest
from helpers.support import lattice_job

import scanner

# At the fixed point 1 - 1/r, the mode with the eigenvalue μ has the multiplier 2 - r + e·(μ - 1).
DIFFUSION = {"definitions": {}, "equations": {"x": "r*x*(1 - x) + e*(neighbours(x) - x)"}}


def interior(found):
    return next(point for point in found["fixed_points"] if all(point["state"].values()))


def multipliers(entry):
    return np.sort_complex(np.round(np.array(entry["multipliers"]) @ [1, 1j], 9))


def test_the_multipliers_of_a_uniform_fixed_point_on_a_ring():
    point = interior(scanner.analyze(lattice_job(parameters={"r": 3.2, "e": 0.3})))
    expected = -1.2 * (0.7 + 0.3 * np.cos(2 * np.pi * np.arange(6) / 6))
    np.testing.assert_allclose(multipliers(point), np.sort(expected))
    assert [(mode["count"], round(mode["eigenvalue"], 9)) for mode in point["modes"]] == [(2, 0.5), (2, -0.5), (1, -1)]
    assert (point["type"], point["uniform_type"], point["unstable_modes"]) == ("saddle", "source", 2)


def test_two_species_on_a_directed_graph_have_the_multipliers_of_the_dense_jacobian():
    matrix = np.random.default_rng(0).random((5, 5)) * (1 - np.eye(5))
    mean = matrix / matrix.sum(axis=1, keepdims=True)
    equations = {"x": "2.5*x*(1 - x) - x*neighbours(y)", "y": "3*y*neighbours(x*neighbours(x))/x"}
    job = {"equations": equations, "initial": {"x": 0.3, "y": 0.6}, "network": {"matrix": matrix, "rows": "to"}}
    point = interior(scanner.analyze(job))

    def step(state):
        x, y = np.split(state, 2)
        return np.append(2.5 * x * (1 - x) - x * (mean @ y), 3 * y * (mean @ (x * (mean @ x))) / x)

    state = np.repeat([1 / 3, 2 / 3], 5)
    dense = np.array([step(state + 1e-20j * unit).imag * 1e20 for unit in np.eye(10)]).T
    np.testing.assert_allclose(multipliers(point), np.sort_complex(np.round(np.linalg.eigvals(dense), 9)), atol=1e-8)


def test_a_pattern_sets_in_before_the_uniform_flip(scanner):
    from scanner import analyze

    found = analyze(lattice_job(**DIFFUSION, axes={"r": [2, 3.3]}))
    onset, flip = sorted(
        (one for one in found["bifurcations"] if one["state"]["x"]), key=lambda one: one["parameters"]["r"]
    )
    assert (onset["kind"], onset["mode"]["number"], onset["bounds_stability"]) == ("flip", 3, True)
    assert (onset["parameters"]["r"], flip["parameters"]["r"]) == pytest.approx((2.6, 3), abs=1e-9)
    assert not flip["bounds_stability"]
    branch = next(branch for branch in found["branches"] if any(branch["stable"]))
    assert np.array(branch["parameters"]["r"])[branch["stable"]].max() == pytest.approx(2.6)
    assert "largest modulus" in scanner("analyze", "metapopulation", "--set", "m=0.2")[1]


@pytest.mark.slow
def test_the_onset_over_a_plane_is_a_curve():
    found = scanner.analyze(lattice_job(**DIFFUSION, axes={"r": [2, 3.3], "e": [0.05, 0.4]}))
    (curve,) = (curve for curve in found["curves"] if curve.get("pattern"))
    np.testing.assert_allclose(curve["parameters"]["r"], 3 - 2 * np.array(curve["parameters"]["e"]), atol=1e-5)
    assert np.ptp(curve["parameters"]["e"]) == pytest.approx(0.35)


def test_unequal_degrees_take_the_modes_of_the_laplacian_or_are_refused():
    star = lattice_job(network={"size": 5, "graph": "star"}, parameters={"r": 2.5, "e": 0.05}, definitions={})
    point = interior(scanner.analyze(star | {"equations": {"x": "r*x*(1 - x) + e*degree*(neighbours(x) - x)"}}))
    np.testing.assert_allclose(multipliers(point), -0.5 - 0.05 * np.array([5, 1, 1, 1, 0]))
    with pytest.raises(scanner.InputError, match="degrees of this graph differ"):
        scanner.analyze(star | {"equations": {"x": "r*x*(1 - x) + e*degree*neighbours(x)"}})
    with pytest.raises(scanner.InputError, match="'r' differs"):
        scanner.analyze(lattice_job(parameters={"r": [3, 3, 3, 3, 3, 2], "e": 0}))
