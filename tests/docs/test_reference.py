"""The docstrings, the help and the notebook are run, and the site is read as a browser reads it."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.support import ROOT

import scanner as package
from scanner.cli import app
from scanner.job.figures.spec import FigureSpec
from scanner.job.tables.control import Control
from scanner.job.tables.orbit import Orbit
from scanner.keys import JobTable

PUBLIC = [name for name in package.__all__ if name != "__version__"]
LONG = ("report", "reproduce")
COMMANDS = [command.callback.__name__ for command in app.registered_commands]


def documented(name):
    """The names that head the entries of a NumPy docstring."""
    heads = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(getattr(package, name)), re.M)
    return {word for head in heads for word in head.split(", ")}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in PUBLIC])
def test_the_examples_of_a_public_name_run(name):
    text = inspect.getdoc(getattr(package, name))
    assert all(f"\n{part}\n{'-' * len(part)}\n" in text for part in ("Parameters", "Returns", "Examples"))
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert attempted >= 2 and not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.islower()])
def test_every_argument_is_documented(name):
    assert set(inspect.signature(getattr(package, name)).parameters) <= documented(name)


@pytest.mark.parametrize(("name", "table"), [("scan", Orbit), ("control", Control), ("plot", FigureSpec)])
def test_so_are_the_keywords_that_a_table_takes(name, table):
    assert set(table.model_fields) <= documented(name)
    for key, default in re.findall(r"^(\w+) : \w+, default (\w+)", inspect.getdoc(getattr(package, name)), re.M):
        assert str(table.model_fields[key].default) == default


def test_every_key_of_a_job_is_described():
    assert all(field.description for table in JobTable.__subclasses__() for field in table.model_fields.values())


def example_of(command, scanner):
    status, printed, _ = scanner(command, "--help")
    assert status == 0
    return shlex.split(re.search(rf"Example:\n +scanner ({command}\b.*)", printed)[1].replace(":200", ":6"))


@pytest.mark.slow
def test_the_example_in_each_help_runs(scanner):
    examples = {command: example_of(command, scanner) for command in COMMANDS}
    assert scanner(*examples["run"][:-1], "longer.h5", "--set", "orbit.steps=9000", "--no-figures")[0] == 0
    for command in [command for command in examples if command not in ("explore", "benchmark", *LONG)]:
        status, _, errors = scanner(*examples[command])
        assert status == 0, errors


def test_the_citation_has_the_version():
    assert f"\nversion: {package.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_figures(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix, "share", "jupyter")))  # this environment's own kernel
    notebook = nbformat.read(ROOT / "docs" / "first_scan.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=".")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    # Without its predator, the Ricker map doubles its period at r = 2, and again at 2.526.
    assert "period 2\n" in [output.get("text") for output in outputs]
    assert Path("diagram.pdf").exists()


@pytest.mark.slow
def test_the_site_has_every_name_and_loads_nothing_from_elsewhere():
    subprocess.run([sys.executable, ROOT / "docs" / "site" / "build.py", "site"], check=True)
    pages = {path.stem: path.read_text(encoding="utf-8") for path in Path("site").rglob("*.html")}
    assert all(f'id="scanner.{name}"' in pages["python-reference"] for name in PUBLIC)
    assert all(f"scanner {command}" in pages["command-reference"] for command in COMMANDS)
    keys = {field.alias or name for table in JobTable.__subclasses__() for name, field in table.model_fields.items()}
    assert all(f">{key}</span>" in pages["key-reference"] for key in keys)
    assert "<math" in pages["methods"] and "birkhoff" in Path("site", "searchindex.js").read_text(encoding="utf-8")
    assert not [
        found for text in pages.values() for found in re.findall(r'<(?:script|link|img)[^>]*"(?:https?:)?//', text)
    ]
