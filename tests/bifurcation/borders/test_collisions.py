"""Border collisions of piecewise linear maps, whose cycles are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner import analyze


def collisions(found, key="bifurcations"):
    return [one for one in found[key] if one["kind"] == "border_collision"]


def skew_tent(x, *, a=0.5, b=0.5, mu=0.0):
    return mu + a * jnp.minimum(x, 0) + b * jnp.maximum(x, 0)


@pytest.mark.parametrize(
    ("model", "b", "remark"),
    [
        ({"equations": {"x": "a*x + mu if x < 0 else b*x + mu"}}, -0.5, "persistence, and it stays stable"),
        ({"equations": {"x": "mu + (a + b)/2*x + (b - a)/2*abs(x)"}}, -1.5, "persistence, with a change of stability"),
        ({"model": skew_tent}, 1.5, "nonsmooth fold"),
    ],
)
def test_the_kinds_of_collision_in_the_skew_tent_map(model, b, remark):
    found = analyze(model | {"parameters": {"a": 0.5, "b": b}, "initial": {"x": -0.1}, "axes": {"mu": [-1, 0.7]}})
    (one,) = collisions(found)
    assert (one["parameters"]["mu"], one["state"]["x"]) == pytest.approx((0, 0), abs=1e-10)
    assert one["remark"] == remark and one["bounds_stability"]
    assert sorted([one["multipliers"][0][0], one["multipliers_beyond"][0][0]]) == pytest.approx(sorted([0.5, b]))
    assert not any("not smooth" in note for note in found["notes"])


def test_a_cycle_of_a_map_with_a_jump_lives_between_two_curves():
    """The 2-cycle of a x + mu - [x > 0] has the points (mu (1 + a) - 1)/(1 - a²) and (mu (1 + a) - a)/(1 - a²)."""
    axes = {"mu": {"from": 0.02, "to": 0.98, "n": 48}, "a": {"from": 0.1, "to": 0.9, "n": 48}}
    job = {"equations": {"x": "a*x + mu - (1 if x > 0 else 0)"}, "initial": {"x": 0.1}, "axes": axes}
    curves = collisions(analyze(job, period=2), "curves")
    lower, upper = sorted(curves, key=lambda curve: min(curve["parameters"]["mu"]))
    for curve, edge in ((lower, lambda a: a / (1 + a)), (upper, lambda a: 1 / (1 + a))):
        a = np.array(curve["parameters"]["a"])
        np.testing.assert_allclose(curve["parameters"]["mu"], edge(a), atol=1e-8)
        assert (a.min(), a.max()) == pytest.approx((0.1, 0.9), abs=1e-6) and all(curve["bounds_stability"])


@pytest.mark.slow
def test_a_converter_whose_current_just_reaches_zero_is_drawn():
    job = {
        "definitions": {"up": "(12 - V)/1e-4", "on": "(Iref - i)/up"},
        "equations": {"i": "i + up*2e-5 if on >= 2e-5 else max(0, Iref - V/1e-4*(2e-5 - on))"},
        "initial": {"i": 0},
        "axes": {"V": {"from": 1, "to": 11, "n": 21}, "Iref": {"from": 0.1, "to": 2.1, "n": 21}},
    }
    (curve,) = collisions(analyze(job), "curves")
    v = np.array(curve["parameters"]["V"])
    np.testing.assert_allclose(curve["parameters"]["Iref"], 0.2 * v * (12 - v) / 12, atol=1e-8)
    figure = scanner.plot(scanner.run(job, "cube.h5", figures=False), "period", curves=True)
    assert "border collision, period 1" in [line.get_label() for line in figure.axes[0].lines]


def test_a_threshold_in_one_season():
    """Over both seasons x becomes x/4 + 3c/2, less a harvest in the second that starts where x/2 + c passes 1."""
    job = {"time": {"name": "n", "period": 2}, "equations": {"x": "x/2 + c - n*max(x - 1, 0)"}, "initial": {"x": 0.2}}
    (one,) = collisions(analyze(job | {"axes": {"c": [0.1, 0.9]}}))
    assert one["parameters"]["c"] == pytest.approx(0.5)
