"""Slices, several cubes, marks, and the caller's last word."""

import csv
import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers.boxes import bars_of, drawn_texts, faults, legends_of, panels_of
from helpers.support import CHAOTIC
from matplotlib.figure import Figure
from PIL import Image

import scanner
from scanner import InputError, load, plot

# Its fixed point x = 1 - 1/(r c) flips at r c = 3, whatever k; y has the exponent log(k).
MAP = {"equations": {"x": "r*c*x*(1 - x)", "y": "k*y + x"}, "initial": {"x": 0.3, "y": 0}}
AXES = {"r": np.linspace(2, 3.3, 14), "k": np.linspace(0.1, 0.6, 6), "c": [1.0, 1.1, 1.2]}


@cache
def block():
    return scanner.scan(MAP, AXES)


@pytest.fixture
def stored():
    scanner.scan(MAP, AXES, output="block.h5")
    return "block.h5"


def titles(figure):
    return [ax.get_title("left") for ax in panels_of(figure)]


def test_a_facet_is_a_row_of_all_slices_or_of_those_listed():
    figure = plot(block(), "period", facet="c")
    assert titles(figure) == ["(a) c = 1", "(b) c = 1.1", "(c) c = 1.2"]
    assert len({ax.get_position().y0 for ax in panels_of(figure)}) == 1
    assert titles(plot(block(), "period", facet="c", at=["c=1.2,1"])) == ["(a) c = 1.2", "(b) c = 1"]
    with pytest.raises(InputError, match='facet = "c"'):
        plot(block(), "period", at={"c": [1, 1.2]})


def test_a_gif_has_a_frame_for_each_slice_on_one_scale():
    figure = plot(block(), "lyapunov", facet="c", output="film.gif", dpi=60)
    with Image.open("film.gif") as film:
        frames = [np.asarray(film.convert("RGB"), int) for k in range(film.n_frames) if not film.seek(k)]
    assert len(frames) == 3
    bar = int(bars_of(figure)[0].get_position().x0 * frames[0].shape[1])
    assert np.abs(frames[0] - frames[2])[:, bar:].mean() < 1 < np.abs(frames[0] - frames[2])[:, :bar].mean()


@pytest.mark.slow
def test_a_slice_gets_its_own_curves_which_are_stored(stored, monkeypatch):
    for c, cube, options in [(1.2, stored, {"at": {"c": 1.2}}), (1.1, load(stored).sel(c=1.1), {})]:
        (line,) = plot(cube, "period", curves=True, **options).axes[0].lines
        np.testing.assert_allclose(line.get_xdata(), 3 / c)
    plot(stored, "period", at={"c": 1.2}, curves=True)
    monkeypatch.setattr("scanner.commands.theory.analysis_of", lambda *_, **__: pytest.fail("it was not stored"))
    assert plot(stored, "lyapunov", at={"c": 1.2}, curves=True).axes[0].lines
    with pytest.raises(InputError, match="one value of 'c'"):
        plot(stored, "lyapunov", project="max", curves=True)


def test_the_curves_as_a_table(stored, scanner):
    rows = list(csv.DictReader(io.StringIO(scanner("export", stored, "--curves", "--at", "c=1.2")[1])))
    flips = np.array([[row[key] for key in "rkcx"] for row in rows if row["kind"] == "flip" and float(row["x"])], float)
    np.testing.assert_allclose(flips[:, [0, 2, 3]], [[2.5, 1.2, 2 / 3]] * len(flips))
    np.testing.assert_allclose([flips[:, 1].min(), flips[:, 1].max()], [0.1, 0.6])


def test_shares_and_the_tables_of_a_slice(stored, scanner):
    lines = {line.get_label(): line.get_ydata() for line in plot(stored, "shares").axes[0].lines}
    np.testing.assert_allclose(lines["chaotic"], (block().regime == CHAOTIC).mean(["r", "k"]))
    np.testing.assert_allclose(sum(lines.values()), 1)
    assert len(plot(stored, "shares", along="r", at={"c": 1}).axes[0].lines[0].get_xdata()) == 14
    summary = json.loads(scanner("info", stored, "--at", "c=1.2", "--json")[1])
    assert (summary["cells"], summary["shares"]["chaotic"]) == (84, lines["chaotic"][2])
    rows = list(csv.DictReader(io.StringIO(scanner("export", stored, "--at", "c=1.1", "--at", "k=0.1,0.6")[1])))
    assert (len(rows), {(row["c"], row["k"]) for row in rows}) == (28, {("1.1", "0.1"), ("1.1", "0.6")})


def test_a_plane_of_the_second_exponent():
    cube = block().sel(c=1, r=[2.0, 2.1], method="nearest").sel(k=[0.1, 0.6])
    (line,) = plot(block(), "lyapunov", exponent=2, at={"c": 1, "r": 3}).axes[0].lines[1:2]
    np.testing.assert_allclose(line.get_ydata(), np.log(AXES["k"]), atol=1e-3)
    second = plot(cube, "lyapunov", exponent=2, range=(-3, 0))
    first = plot(cube.assign(lyapunov=cube.spectrum.sel(exponent=2, drop=True)), "lyapunov", range=(-3, 0))
    np.testing.assert_array_equal(*(figure.axes[0].images[0].get_array() for figure in (first, second)))
    with pytest.raises(InputError, match="no exponent 3"):
        plot(cube, "lyapunov", exponent=3)


def test_an_overview_beside_its_zoom_with_marks(scanner):
    Path("paper").mkdir()
    scanner("run", "henon", "--set", "a=0:1.4:12", "--set", "b=0:0.4:12", "-o", "paper/plane.h5", "--no-figures")
    before = Path("paper/plane.h5").read_bytes()
    scanner(
        "run", "paper/plane.h5", "--set", "a=1:1.2:8", "--set", "b=0.2:0.3:8", "-o", "paper/zoom.h5", "--no-figures"
    )
    Path("figures.toml").write_text("""
        [[figure]]
        name = "one"
        size = "174mm"
        marks = [{ point = [1.2, 0.3], label = "$5 <A>" }, { curve = "a = 3*(1 - b)^2/4", label = "flip" }]
        panels = [
            { kind = "period", marks = [{ box = [1, 1.2, 0.2, 0.3], label = "b" }, { curve = "1/(a - 0.5) = 10*b" }] },
            { kind = "period", cube = "zoom.h5" },
        ]""")
    assert scanner("plot", "paper/plane.h5", "--figures", "figures.toml")[1].split() == [
        str(Path("paper/plane_one.png"))
    ]
    figure = plot("paper/plane.h5", figures="figures.toml")
    overview, zoom = panels_of(figure)
    assert zoom.images[0].get_array().shape[:2] == (8, 8)
    np.testing.assert_allclose(overview.patches[0].get_bbox().extents, [1, 0.2, 1.2, 0.3])
    (a, b), (pole_a, pole_b) = (line.get_xydata()[np.isfinite(line.get_xdata())].T for line in overview.lines[1:])
    np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4, atol=1e-5)
    np.testing.assert_allclose(1 / (pole_a - 0.5), 10 * pole_b, atol=1e-3)
    assert {"$5 <A>", "b", "flip"} <= {text for text, _ in drawn_texts(figure)}
    assert not faults(figure)
    assert Path("paper/plane.h5").read_bytes() == before


def test_compare_counts_and_draws_where_cubes_differ(scanner):
    first = block().sel(c=1, k=[0.1, 0.6]).isel(r=[0, 1, 2, 3])
    second = first.copy(deep=True)
    second["regime"][0, 0], second["period"][:2, 0], second["lyapunov"][3, 1] = CHAOTIC, 0, first.lyapunov[3, 1] + 0.25
    second["regime"][2, 1] = 0  # pending
    first.to_netcdf("a.h5"), second.transpose("k", "r", ...).to_netcdf("b.h5")
    found = json.loads(scanner("compare", "a.h5", "b.h5", "--json")[1])
    expected = {"same_regime": 6 / 7, "same_period": 5 / 7, "median_difference": 0, "largest_difference": 0.25}
    fields = found.pop("fields")
    assert found == pytest.approx({"cells": 7, **expected})
    assert (set(fields), fields["spectrum"]["same"]) == (set(first.data_vars), 1)
    assert Path("a_vs_b.png").exists()
    names = [text.get_text() for text in legends_of(plot("a.h5", "difference", against="b.h5"))[0].texts]
    assert names == ["the same", "another period", "another regime", "pending"]
    first.isel(r=[0, 1]).to_netcdf("c.h5")
    assert "differ in the axis 'r'" in scanner("compare", "a.h5", "c.h5")[2]


@pytest.mark.slow
def test_what_the_caller_gives_wins():
    period = {"kind": "period", "periods": "1", "at": {"c": 1}, "xlim": [2, 3.3]}
    figures = [period, {"panels": [period, {"kind": "mean", "state": "y"}], "columns": 2}]
    cube = scanner.run(MAP | {"axes": AXES, "figure": figures}, "own.h5")
    assert plot(cube).axes[0].lines
    assert not plot(cube, curves=False).axes[0].lines
    both = plot(cube, "panels", curves=False, at={"c": 1.2}, xlim=(2.5, 3), state="x")
    assert [(len(ax.lines), ax.get_xlim()) for ax in panels_of(both)] == [(0, (2.5, 3))] * 2
    assert (both.get_suptitle(), bars_of(both)[0].get_ylabel()) == ("c = 1.2", "mean of x")
    stacked = panels_of(plot(cube, panels=[{"kind": "regime"}] * 2, columns=1))
    assert stacked[0].get_position().x0 == stacked[1].get_position().x0
    assert len(titles(plot(cube, facet="c", curves=False))) == 3


def test_each_simple_key_is_a_flag(stored, scanner):
    from scanner.job.figures.spec import FigureSpec

    flags = scanner("plot", "--help")[1]
    for key in FigureSpec.model_fields.keys() - {"panels", "marks", "expressions", "cube"}:
        assert f"--{key.replace('_', '-')}" in flags
    words = "--kind period --facet c --size 85x100mm --xlim -1,3 --font-size 8 --dpi 254 --legend none -o own.png"
    assert scanner("plot", stored, *words.split())[0] == 0
    assert Image.open("own.png").size == (850, 1000)


def test_panels_in_the_callers_axes_share_their_keys():
    figure = Figure(layout="constrained")
    plot(block(), "lyapunov", facet="c", ax=figure.subplots(1, 3))
    assert len(bars_of(figure)) == 1


def test_bars_of_the_same_colours_name_their_panels():
    figure = plot(block(), panels=[{"kind": "mean"}, {"kind": "lyapunov"}, {"kind": "max"}, {"kind": "mean"}])
    names = [bar.get_ylabel() or bar.get_xlabel() for bar in bars_of(figure)]
    assert (names[0], names[1][:7], names[2]) == ("(a, d) mean of x", "largest", "(c) maximum of x")


def test_an_isocline_on_a_portrait_that_is_a_figures_only_panel():
    panels = [{"kind": "portrait", "title": "own", "marks": {"curve": "y = b*x"}}]
    (ax,) = plot(scanner.scan("henon"), panels=panels, title="whole").axes
    x, y = ax.lines[-1].get_xydata().T
    np.testing.assert_allclose(y, 0.3 * x, atol=1e-12)
    assert np.nanmax(x) - np.nanmin(x) > 2
    assert ax.get_title().startswith("whole\nown\n")
