from itertools import combinations
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from helpers.eyesight import differences
from helpers.support import QUASIPERIODIC, UNDECIDED
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import scanner
from scanner.plots import colours
from scanner.plots.kinds.heatmaps import exponent_limits


def colour_at(figure, x, y):
    canvas = FigureCanvasAgg(figure)
    for text in figure.axes[0].texts:
        text.set_visible(False)
    canvas.draw()
    column, row = figure.axes[0].transData.transform((x, y))
    return tuple(np.asarray(canvas.buffer_rgba())[-int(row) - 1, int(column), :3].tolist())


def legend_of(figure):
    legend = figure.axes[0].get_legend()
    return {
        text.get_text(): tuple(round(255 * c) for c in patch.get_facecolor()[:3])
        for text, patch in zip(legend.texts, legend.get_patches(), strict=True)
    }


def henon(a, b=(0.25, 0.3), **more):
    return scanner.scan("henon", {"a": a, "b": b, **more})


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_uneven_unsorted_and_log_axes_are_drawn_true(scale):
    cube = henon([0.5, 0.01, 0.1, 1.0, 1.4, 5])
    cube.a.attrs["scale"] = scale
    figure = scanner.plot(cube, "period")
    legend = legend_of(figure)
    assert figure.axes[0].get_xscale() == scale
    assert list(legend) == ["1", "2", "4", "chaotic", "diverged"]
    for a, name in [(0.1, "1"), (0.5, "2"), (1.0, "4"), (1.4, "chaotic"), (5, "diverged")]:
        assert colour_at(figure, a, 0.3) == legend[name]
    assert colour_at(figure, 0.26, 0.3) == legend["2" if scale == "log" else "1"]


def test_a_period_keeps_its_colour():
    assert (
        legend_of(scanner.plot(henon([0.1, 1.0]), "period"))["4"]
        == legend_of(scanner.plot(henon([1.0, 1.4]), "period"))["4"]
    )
    assert len(set(colours.of_periods([1, 5, 6, 15, 17, 22, 40]).values())) == 7


def test_periods_basins_and_regimes_survive_colour_blindness():
    regimes = [colour for regime, colour in colours.REGIMES.items() if 2 < regime < 8]
    assert differences([*colours.CLASSES, *regimes]).min() > 12
    assert differences([colours.NEGATIVE(1.0), regimes[0], colours.POSITIVE(0.0)]).min() > 20


def test_a_busy_period_map_has_a_short_legend_and_numbers_on_its_regions():
    cube = scanner.scan("circle", {"omega": np.linspace(0, 1, 120), "K": np.linspace(0.5, 2, 90)}, steps=1000)
    figure = scanner.plot(cube, "period")
    ax, canvas = figure.axes[0], FigureCanvasAgg(figure)
    canvas.draw()
    assert len(legend_of(figure)) <= 16 < len(np.unique(cube.period))
    assert "other periods" in [text.get_text() for text in figure.findobj(mpl.text.Text)]
    assert {"1", "2", "3", "4"} <= {text.get_text() for text in ax.texts}
    for text in ax.texts:
        omega, K = text.get_position()
        assert cube.period.sel(omega=omega, K=K, method="nearest") == int(text.get_text())
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(ax.texts, 2))


def test_quasiperiodic_cells_have_their_own_colour_on_an_exponent_map():
    cube = henon([0.1, 0.2, 0.3])
    cube["lyapunov"][:], cube["regime"][1] = np.array([[-1e-6], [0], [-0.5]]), QUASIPERIODIC
    figure = scanner.plot(cube, "lyapunov")
    assert colour_at(figure, 0.2, 0.3) == legend_of(figure)["quasiperiodic"] != colour_at(figure, 0.1, 0.3)


def test_labels_mathematics_and_fixed_values():
    job = {"equations": {"x": "r*x*(1 - x)*c_pa + mu_a"}, "initial": {"x": 0.3}, "labels": {"r": r"$r_{\max}$"}}
    cube = scanner.scan(job, {"r": [2, 3], "c_pa": [0.9, 1]}, parameters={"mu_a": 0.001})
    figure = scanner.plot(cube, title=r"$\alpha^2$ costs $5 or $6")
    ax = figure.axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$r_{\max}$", r"$c_{\mathrm{pa}}$")
    assert (ax.get_title(), ax.title.get_parse_math()) == (r"$\alpha^2$ costs \$5 or \$6", True)
    assert figure.get_supxlabel() == r"$\mu_{a}$ = 0.001; start x = 0.3"
    other = scanner.plot(cube, xlabel="growth", title=r"$\nonsense$", fixed=False, output="a.png")
    assert (other.axes[0].get_xlabel(), other.axes[0].title.get_parse_math(), other.get_supxlabel()) == (
        "growth",
        False,
        "",
    )


def test_the_exponent_scale_breaks_at_zero_and_ignores_outliers():
    cube = henon([0.1, 0.2, 0.3, 0.4])
    cube["lyapunov"][:] = np.array([[-0.5], [-1e-3], [1e-3], [0.4]])
    figure = scanner.plot(cube, "lyapunov")
    below, above = colour_at(figure, 0.2, 0.3), colour_at(figure, 0.3, 0.3)
    assert below[2] - above[2] > 100
    low, high = exponent_limits(np.array([*np.linspace(-0.5, 0.4, 200), -40, -700, -np.inf, np.nan]))
    assert -0.51 < low < -0.45
    assert 0.39 < high <= 0.4


def test_slices_and_projections():
    cube = scanner.scan("crowley_martin", {"delta": [0.8, 0.9], "alpha": [0.1, 0.2], "r": [1.5, 1.7, 1.8]})
    ax = scanner.plot(cube, at={"α": 0.2, "r": 1.7}).axes[0]
    assert (ax.get_xlabel(), ax.get_title()) == ("δ", "α = 0.2, r = 1.7")
    assert np.array_equal(ax.lines[1].get_ydata(), cube.lyapunov.sel(alpha=0.2, r=1.7))
    for how in ("min", "max", "mean"):
        projected = scanner.plot(cube, project=how, range=(-0.2, 0.1)).axes[0]
        flat = cube.isel(r=0).assign(lyapunov=getattr(cube.lyapunov, how)("r"))
        assert np.array_equal(
            projected.images[0].get_array(), scanner.plot(flat, range=(-0.2, 0.1)).axes[0].images[0].get_array()
        )
        assert projected.get_title() == f"{how} over r"
    for options, cause in [
        ({"at": {"r": 9}}, "outside"),
        ({"at": {"detla": 1}}, "'delta'"),
        ({"kind": "lyapnov"}, "'lyapunov'"),
    ]:
        with pytest.raises(scanner.InputError, match=cause):
            scanner.plot(cube, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mark"),
    [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml"), ("a.eps", b"%!PS"), ("a.tiff", b"II*")],
)
def test_formats_and_titles_as_typed(name, mark):
    settings = dict(mpl.rcParams)
    scanner.plot(henon([0.1, 1.4]), output=name, title=r"$5 a_b_c 10% \frac{ $")
    assert Path(name).read_bytes().startswith(mark)
    assert dict(mpl.rcParams) == settings


@pytest.mark.parametrize(
    "kind", ["lyapunov", "period", "regime", "dimension", "rotation", "error", "mean", "min", "max", "range"]
)
@pytest.mark.parametrize("b", [[0.3], [0.2, 0.3]])
@pytest.mark.parametrize("a", [[0.1, 1.0, 1.4, 3], [3, 4]])
def test_every_kind_draws_into_the_callers_axes(kind, a, b):
    ax = Figure().add_subplot()
    assert scanner.plot(henon(a, b), kind, ax=ax) is ax.figure
    assert "diverged" in [text.get_text() for text in ax.get_legend().texts]


def test_undecided_cells_are_marked_and_do_not_set_the_scale():
    cube = henon([0.1, 0.2, 0.3, 0.4])
    cube["lyapunov"][:] = np.array([[-0.5], [0.4], [2e-5], [300]])
    cube["regime"][2:] = UNDECIDED
    figure = scanner.plot(cube, "lyapunov")
    assert colour_at(figure, 0.3, 0.3) == colour_at(figure, 0.4, 0.3) == legend_of(figure)["undecided"]
    assert figure.axes[1].get_ylim() == pytest.approx((-0.5, 0.4))
    line = scanner.plot(cube, "lyapunov", at={"b": 0.3}).axes[0]
    assert (line.get_ylim()[1] < 0.5, line.lines[-1].get_xdata().tolist()) == (True, [0.3, 0.4])
