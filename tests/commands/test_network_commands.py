"""Networks in the commands: figures, resuming, clusters, reports and the explorer."""

import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w
from helpers.support import assert_same_bytes, lattice, lattice_job

import scanner
from scanner.explorer.pictures import plane_picture
from scanner.explorer.requests import Viewport
from scanner.explorer.sources import Live
from scanner.job.reading.reader import read_job

PLANE = {"r": {"from": 3.4, "to": 4, "n": 6}, "e": {"from": 0.05, "to": 0.95, "n": 6}}
JOB = lattice_job(axes=PLANE, orbit={"steps": 1000, "exponents": 1})


def test_the_zero_line_is_where_the_closed_form_has_it():
    network, axes = {"size": 10, "graph": "all"}, {"r": [3.9999999, 4], "e": np.linspace(0.2, 0.7, 21)}
    cube = lattice(network, axes, exponents=1)
    for kind in ("sync", "transverse"):
        (line,) = scanner.plot(cube, kind).axes[0].lines
        np.testing.assert_allclose(np.nanmean(line.get_ydata()), 0.45, atol=2e-3)
    assert scanner.plot(cube, "sync", at={"r": 4}).axes[0].lines[-1].get_xdata()[0] == pytest.approx(0.45, abs=2e-3)


def test_figures_of_nodes_follow_their_cells_again():
    from scanner.commands.sources import Sources
    from scanner.job.figures.reading import read_figure

    cube, kept = (lattice(20, {"r": [3.5, 3.9]}, steps=400, snapshots=count) for count in (None, 400))

    def shown(**figure):
        return Sources(cube).frames(read_figure(figure))[0][0].view.cube

    np.testing.assert_array_equal(shown(kind="diagram", node=7).samples, kept.snapshots[:, :, 7])
    np.testing.assert_allclose(shown(kind="diagram", node="mean").samples, kept.snapshots.mean("node"))
    np.testing.assert_array_equal(shown(kind="spacetime", at={"r": 3.9}).snapshots, kept.snapshots[1, -64:])
    with pytest.raises(scanner.InputError, match="no node 20"):
        scanner.plot(cube, "diagram", node=20)
    with pytest.raises(scanner.InputError, match="needs a network"):
        scanner.plot(scanner.scan("logistic", {"r": [3, 4]}), "sync")


def test_a_scan_resumes_and_runs_on_a_cluster_with_the_same_bits():
    distributed = pytest.importorskip("distributed")
    whole = scanner.run(JOB, "cube.h5", figures=False).load()
    with h5py.File(Path("cube.h5").rename("cube.h5.partial"), "r+") as file:
        file["regime"][2:5, 1:], file["transverse"][2:5, 1:] = 0, np.nan
    assert_same_bytes(scanner.run(JOB, "cube.h5", figures=False), whole)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert_same_bytes(scanner.scan(JOB, client=client), whole)


def test_the_size_is_stated_and_commands_that_cannot_serve_say_so(scanner):
    Path("job.toml").write_text(tomli_w.dumps(JOB))
    told = scanner("run", "job.toml", "--no-figures", "--set", "network.size=40")[2]
    assert "of a ring of 40 nodes on cpu; the cube takes 3.42 kB" in told  # 95 bytes for each cell
    for words in (["control", "--method", "hybrid"], ["analyze", "--symbolic"]):
        status, _, errors = scanner(words[0], "job.toml", *words[1:])
        assert (status, "network" in errors) == (2, True)


def test_the_explorer_shows_synchrony_and_keeps_the_network_through_an_edit():
    source = Live(read_job(JOB | {"initial": {"x": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}}), "cpu")
    assert ("sync" in source.details()["fields"], "basin" in source.details()["fields"]) == (True, False)
    sides = {"x": {"name": "r", "low": 3.5, "high": 4}, "y": {"name": "e", "low": 0, "high": 1}}
    for equations in (None, "x' = (1 - e)*r*x*(1 - x) + e*neighbours(x)*degree/2"):
        cube = source.plane(Viewport(**sides, equations=equations), 4, ("sync_error",), threading.Event())
        assert cube.network == "a ring of 6 nodes"
        assert plane_picture(cube, "sync")["bar"]["name"] == "synchronisation error"


@pytest.mark.slow
@pytest.mark.parametrize("settings", [[], ["e=0.3"]])
def test_a_report_has_what_applies(settings):
    page = scanner.report(JOB, "report", set=settings)["html"].read_text(encoding="utf-8")
    assert all(words in page for words in ("Uniform fixed points", "Synchrony", "Patterns", "a ring of 6 nodes"))
    assert not any(words in page for words in ("could not be worked out", "Control of chaos"))


@pytest.mark.slow
def test_one_orbit_of_a_network_and_xlas_result():
    cube = scanner.orbit(JOB, set={"r": 3.9, "e": 0.1})
    assert (cube.sizes["node"], Path("results/equations_orbit.png").exists()) == (6, True)
    assert cube.trace_growth[2000:3000].mean() == pytest.approx(cube.lyapunov.item(), abs=0.02)
    ours, theirs = (scanner.scan(JOB, backend=backend) for backend in ("native", "xla"))
    assert (ours.regime == theirs.regime).mean() > 0.9
    np.testing.assert_allclose(ours.transverse, theirs.transverse, atol=0.05)
