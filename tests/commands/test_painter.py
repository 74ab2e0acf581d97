from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import scanner
from scanner.commands import painter

JOB = {"model": "henon", "axes": {"a": {"from": 0.2, "to": 1.4, "n": 12}, "b": [0.1, 0.2, 0.3]}}


@pytest.fixture
def paint(monkeypatch):
    monkeypatch.setattr(painter, "cores", lambda: 2)
    with painter.painting(wanted=True) as started:
        yield lambda name: started(Path(name), (), False).result()


@pytest.mark.slow
def test_the_painters_figures_are_those_of_plot(paint):
    scanner.run(JOB, "cube.h5", figures=False)
    assert [path.name for path in paint("cube.h5")] == ["cube_lyapunov.png", "cube_period.png"]
    for kind in ("lyapunov", "period"):
        scanner.plot("cube.h5", kind, output="own.png")
        np.testing.assert_array_equal(imread(f"cube_{kind}.png"), imread("own.png"))


def test_a_figure_that_needs_the_map_is_left_to_the_caller(paint):
    scanner.run(JOB | {"figure": [{"kind": "period", "curves": True}]}, "cube.h5", figures=False)
    assert paint("cube.h5") is None
    assert not list(Path().glob("*.png"))


def test_one_core_gets_no_painter(monkeypatch):
    monkeypatch.setattr(painter, "cores", lambda: 1)
    with painter.painting(wanted=True) as started:
        assert started is None
