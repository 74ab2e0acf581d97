from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from scanner import InputError
from scanner.job.inputs import inputs_for
from scanner.job.reading.reader import read_job
from scanner.job.reading.shipped import shipped_jobs
from scanner.job.writing import job_digest, job_text

JOB = """title = "Modèle"

[equations]
x = "r*x*(1 - x/K) - delta"

[parameters]
K = 2.5
delta = 0.5

[initial]
x = "K/2"

[axes]
r = { from = 1, to = 100, n = 3, scale = "log" }

[orbit]
steps = 10000
"""


def read(text, settings=None, encoding="utf-8"):
    path = Path("mes modèles") / "job.toml"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return read_job(path, settings)


def assert_is_the_job(job):
    values, start = inputs_for(job, np.arange(3))
    assert dict(zip(job.model.parameters, values[:, 1], strict=True)) == pytest.approx(
        {"r": 10, "K": 2.5, "delta": 0.5}
    )
    assert (job.title, start.tolist(), job.orbit.steps) == ("Modèle", [[1.25] * 3], 10_000)
    assert job.model(1.0, r=5, K=2.5, delta=0.5) == pytest.approx(2.5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(encoding, newline, capsys):
    assert_is_the_job(read(JOB.replace("\n", newline), encoding=encoding))
    assert ("Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("r*x*(1 - x/K) - delta", "r·x×[1\u00a0− x/K] − δ"),
        ("delta = 0.5", "δ\u00a0=\u00a0'1/2'"),
        ("K = 2.5", '"K" = "2.5"'),
        ("[orbit]\nsteps = 10000", "[Orbit]\nSTEPS = 1e4"),
        ('from = 1, to = 100, n = 3, scale = "log"', 'From = "1", TO = 1e2, N = 3.0, scale = "Log"'),
    ],
)
def test_jobs_as_people_type_them(old, new):
    assert_is_the_job(read(JOB.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("- delta", "- e*delta", r"line 4.*exp\("),
        ("K = 2.5", "K = 2,5", "line 7.*point"),
        ("K = 2.5", "K = .5", "line 7.*0 before"),
        ("K = 2.5", "K = 8/3", "line 7.*quotes"),
        ("K = 2.5", "K = true", "line 7.*number"),
        ("K = 2.5", "K = nan", "line 7.*finite"),
        ("K = 2.5", "k = 2.5", "line 7.*Did you mean 'K'"),
        ("K = 2.5", "", "'K' has no value"),
        ("K = 2.5", "K = 2.5\nx = 1", "line 8.*state"),
        ("K = 2.5", "K = 2.5\n'δ' = 1", "given twice"),
        ('"Modèle"', "“Modèle”", "line 1.*straight"),
        ('"Modèle"', r'"\beta"', "line 1.*single quotes"),
        ('title = "Modèle"', 'model = "henon"', "both"),
        ("[orbit]", "[orbits]", "line 16.*'orbit'"),
        ("steps = 10000", "step = 5", "line 17.*'steps'"),
        ("steps = 10000", "steps = 2.5", "line 17.*whole"),
        ("steps = 10000", "steps = 0", "line 17.*orbit.steps"),
        ("steps = 10000", "steps = 5\nsamples = 6", "Raise `steps`"),
        ('x = "K/2"', "", "'x' has no initial value"),
        ('x = "K/2"', 'x = "K/2"\ny = 1', "line 12.*not a state"),
        ('x = "K/2"', 'x = "log(-K)"', "line 11.*finite"),
        ("from = 1,", "from = 0,", "line 14.*positive"),
        ("n = 3,", "", "line 14.*axes.r.n.*missing"),
        ("n = 3,", "n = 1e12,", "line 14.*10000000"),
        ("r = {", "K = [1, 1]\nr = {", "twice"),
        ("r = {", "K = [1,5, 2,5]\nr = {", "line 14.*decimal commas"),
        ("r = {", "K = 2\nr = {", r"belongs in \[parameters\]"),
        ("[parameters]", '[definitions]\nu = "v"\nv = "u"\n[parameters]', "defined by itself"),
        ("[orbit]", '[[figure]]\nkind = "period"\n[[figure]]\nkind = "perod"\n[orbit]', "line 19.*'period'"),
        ("[orbit]", '[[figure]]\nkind = "period"\nstate = "x"\n[orbit]', "line 18.*no meaning"),
    ],
)
def test_mistakes_name_the_line_and_the_fix(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(JOB.replace(old, new))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('model = "hennon"', "'henon'"),
        (r'model = "C:\Users\map.py:f"', "line 1.*forward slashes"),
        (r'model = "new\tap.py:f"', "line 1.*forward slashes"),
        ('model = "absent.py:f"', "no file"),
        ("", "no map"),
        pytest.param("#" * 1_000_001, "limit", id="large"),
        pytest.param("a = " + "[" * 5000, "deeply", id="deep"),
    ],
)
def test_mistakes_in_naming_the_map(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_set():
    job = read(JOB, ["r=2", "δ=0:1:5", "x=[0.1,0.2]", "orbit.steps=2e4", "K=2*pi"])
    assert [(axis.name, len(axis.values)) for axis in job.axes] == [("delta", 5), ("x", 2)]
    assert (job.parameters["r"], job.parameters["K"], job.orbit.steps) == (2, 2 * np.pi, 20_000)
    for setting, cause in [
        ("r", "NAME=VALUE"),
        ("r=0:1", "FROM:TO:N"),
        ("steps=5", "orbit.steps"),
        ("k=1", "'K'"),
        ("r=1,5", "point"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(JOB, [setting])


def test_pinning_an_axis_leaves_out_what_needed_it(capsys):
    assert [spec.kind for spec in read_job("crowley_martin/fig8b", ["r=1.6"]).figures] == ["lyapunov", "period"]
    assert "'surface'" in capsys.readouterr().err
    assert read_job("hysteresis", ["c=2"]).sweep is None


@pytest.mark.parametrize("name", shipped_jobs())
def test_shipped_jobs_are_valid_and_survive_being_written_out(name):
    job = read_job(name)
    assert job.title
    again = read(job_text(job))
    assert (job_digest(again), again.figures) == (job_digest(job), job.figures)


VALUES = st.sampled_from(
    ['"x"', "[]", "{}", "-1", "1e400", "[[1]]", "true", "1979-05-27", '""', "{ a = 1 }", "[1, 'a']", "\n", "[", "é"]
)


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(JOB)), st.integers(0, 12), st.one_of(VALUES, st.text(max_size=4)), st.booleans())
def test_a_damaged_job_is_read_or_refused(position, length, insert, whole_value):
    if whole_value and (position := JOB.find("= ", position) + 2) > 1:
        length = JOB.index("\n", position) - position
    try:
        job = read(JOB[:position] + insert + JOB[position + length :])
    except InputError as error:
        assert "job.toml" in str(error)
    else:
        assert job_digest(read(job_text(job))) == job_digest(job)


@pytest.mark.parametrize("name", ["period", "state", "sweep", "nudged", "transverse", "start_state"])
def test_an_axis_may_not_have_the_name_of_a_field(name):
    text = f'[equations]\nx = "{name}*x"\n[initial]\nx = 1\n[axes]\n{name} = [0.1, 0.2]\n'
    with pytest.raises(InputError, match=f"line 6.*field called '{name}'"):
        read(text)
