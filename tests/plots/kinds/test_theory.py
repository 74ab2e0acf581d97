"""The diagram of branches, and the plane of a fixed point's types."""

import json

import numpy as np
import pytest
from helpers.theory_maps import HARVESTED, TREATMENT

import scanner


def lines(figure, solid):
    return [
        line for line in figure.axes[0].lines if line.get_marker() == "None" and (line.get_linestyle() == "-") == solid
    ]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"kind": "branches"}, {"kind": "diagram", "branches": True}])
def test_stable_branches_are_solid_and_end_at_their_marks(keys):
    figure = scanner.plot(scanner.run(TREATMENT, "cube.h5", figures=False), state="I", **keys)
    for solid, ends in ((True, (0.05, 0.13)), (False, (0.13, 0.2))):
        (free,) = (line.get_xdata() for line in lines(figure, solid) if np.abs(line.get_ydata()).max() < 1e-9)
        assert (min(free), max(free)) == pytest.approx(ends)
    marks = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert marks["branch point"] == pytest.approx([0.13]) and marks["fold"] == pytest.approx([0.0780768])


def test_branches_on_a_line_across_a_plane_and_in_a_cube_with_older_curves():
    cube = scanner.scan("henon", {"a": np.linspace(0.1, 1, 10), "b": [0.1, 0.3]})
    (stable,) = lines(scanner.plot(cube, "branches", at={"b": 0.3}), solid=True)
    assert max(stable.get_xdata()) == pytest.approx(0.75 * 0.7**2)
    cube = scanner.run(TREATMENT, "cube.h5", curves=True, figures=False)
    older = {key: value for key, value in json.loads(cube.attrs["analysis"]).items() if key != "branches"}
    assert lines(scanner.plot(cube.assign_attrs(analysis=json.dumps(older)), "branches"), solid=True)


def types(path):
    ((stored),) = json.loads(scanner.load(path).attrs["stability"]).values()
    grid = np.meshgrid(*stored["axes"].values(), indexing="ij")
    return *grid, np.array([stored["names"][int(digit)] for digit in stored["types"]]).reshape(grid[0].shape)


@pytest.mark.slow
@pytest.mark.parametrize("prey_alone", [False, True])
def test_the_types_of_a_fixed_point_are_those_of_its_formula(prey_alone):
    axes = {"d": {"from": 0.31, "to": 3, "n": 70}, "a": {"from": 0.05, "to": 1.2, "n": 50}}
    scanner.run(HARVESTED | {"axes": axes}, "cube.h5", set=["orbit.steps=100"], figures=False)
    scanner.plot("cube.h5", "stability", target={"y": 0} if prey_alone else None)
    d, a, found = types("cube.h5")
    if prey_alone:
        exists, moduli = a < 1, np.stack([a, np.exp(d * (1 - a) / (1.5 - a) - 0.5)], -1)
    else:
        x = 0.25 / (d - 0.5)
        y = (0.5 + x) * (1 - a - x)
        rows = [[1 - x + x * y / (0.5 + x) ** 2, -x / (0.5 + x)], [0.5 * d * y / (0.5 + x) ** 2, 1 + 0 * x]]
        exists, moduli = (x > 0) & (y > 0), np.abs(np.linalg.eigvals(np.moveaxis(rows, (0, 1), (-2, -1))))
    expected = np.where(exists, np.array(["sink", "saddle", "source"])[(moduli > 1).sum(axis=-1)], "absent")
    assert len(np.unique(expected)) == 3
    np.testing.assert_array_equal(found, expected)
