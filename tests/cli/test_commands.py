import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.support import DATA, ROOT, command

from scanner.cube.reader import load


def test_from_a_new_job_to_figures_and_a_table(scanner):
    assert scanner("new", "mine.toml")[0] == 0
    code, out, err = scanner("run", "mine.toml", "--set", "r=0.5:3:6", "--set", "c=2:4:5")
    assert code == 0
    assert [Path(line).name for line in out.split()] == ["mine.h5", "mine_lyapunov.png", "mine_period.png"]
    assert all(Path(line).is_file() for line in out.split())
    assert "the cube takes" in err
    info = json.loads(scanner("info", "results/mine.h5", "--json")[1])
    assert (info["cells"], info["complete"], sum(info["shares"].values())) == (30, True, pytest.approx(1))
    Path("mine.toml").unlink()
    assert scanner("plot", "results/mine.h5", "--kind", "period", "--at", "c=3", "-o", "cut.pdf")[:2] == (
        0,
        "cut.pdf\n",
    )
    scanner("export", "results/mine.h5", "-o", "table.csv")
    assert len(Path("table.csv").read_text().splitlines()) == 31


def test_theory_prints_json_and_analyze_stores_its_curves(scanner):
    job = ["logistic", "--set", "r=2.5:3.3:5"]
    scanner("run", *job, "--no-figures")
    (flip,) = json.loads(scanner("analyze", *job, "--json")[1])["bifurcations"]
    assert (flip["kind"], flip["parameters"], flip["coefficient"]) == (
        "flip",
        {"r": pytest.approx(3)},
        pytest.approx(9),
    )
    assert "analysis" in load("results/logistic.h5").attrs
    assert r"\begin{tabular}" in scanner("analyze", "logistic", "--set", "r=2", "--latex")[1]
    report = json.loads(scanner("control", "logistic", "--method", "hybrid", "--set", "r=4", "--json")[1])
    assert (report["fixed_point"], report["interval"]) == ({"x": 0.75}, [0, pytest.approx(2 / 3)])
    assert "period          2" in scanner("orbit", "logistic", "--set", "r=3.2", "--no-figures")[1]


LIBRARY = ROOT / "scanner" / "models" / "typed" / "library.toml"


def test_the_catalogue(scanner):
    assert scanner("models")[1].count("source:") == LIBRARY.read_text(encoding="utf-8").count("citation =") >= 12
    assert "crowley_martin/fig8b" in scanner("jobs")[1]
    assert "[axes]" in scanner("new")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "hennon"], "henon"),
        (["run", "fig8b"], "one shipped job"),
        (["run", "henon", "--set", "c=1"], "'c' is not"),
        (["run", "henon", "--device", "tpu"], "no device"),
        (["run", "henon", "-o", "."], "folder"),
        (["plot", __file__], "cannot be read as a cube"),
        (["plot", DATA / "format1.h5", "-o", "a.bmp"], ".png"),
        (["export", DATA / "format1.h5", "-o", "a.h5"], ".csv"),
        (["new", __file__], "exists"),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(scanner, arguments, cause):
    code, out, err = scanner(*arguments)
    assert (code, out) == (2, "")
    assert cause in err
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_missing_gpu(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    result = command("run", "henon", "--device", "gpu")
    assert result.returncode == 2
    assert "--device cpu" in result.stderr
    assert "Traceback" not in result.stderr


def with_imports(*words):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scanner", *words], capture_output=True, text=True
    )
    return result, {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    result, imported = with_imports("--help")
    assert "Commands" in result.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "matplotlib", "xarray"}


def test_info_and_a_mistake_in_a_job_do_not_wait_for_jax():
    result, imported = with_imports("info", str(DATA / "format1.h5"))
    assert result.returncode == 0 and "jax" not in imported
    Path("wrong.toml").write_text('[equations]\nx = "r*x*(1 - x"\n')
    result, imported = with_imports("run", "wrong.toml")
    assert result.returncode == 2 and "wrong.toml, line 2" in result.stderr and "jax" not in imported


def test_drawing_does_not_import_jax():
    script = f"import scanner, sys; scanner.plot({str(DATA / 'format1.h5')!r}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
