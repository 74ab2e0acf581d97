"""No file of the user's is lost, and a failure to write has a clear end."""

import os
import shutil
import subprocess
import threading
from pathlib import Path

import pytest
from helpers.support import COMMAND, DATA, command

from scanner import InputError, limits
from scanner.cube import export
from scanner.files.outputs import Guard, write_text
from scanner.job.reading.reader import read_job
from scanner.writeup.folder import clear_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's limits, links and pipes")
JOB = '[equations]\nx = "r*x*(1 - x)"\n[initial]\nx = 0.3\n[axes]\nr = [2.5, 3.2]\n[[figure]]\nkind = "lyapunov"\n'


@pytest.fixture(autouse=True)
def job_and_cube():
    Path("job.toml").write_text(JOB)
    shutil.copy(DATA / "format1.h5", "cube.h5")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def shell(line):
    return subprocess.run(["sh", "-c", line, "-", *COMMAND], capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("export cube.h5 -o own.csv", "own.csv"),
        ("plot cube.h5 -o own.svg", "own.svg"),
        ("run job.toml", "results/job_lyapunov.png"),
        ("orbit job.toml --no-figures", "results/job_orbit.csv"),
        ("control logistic --method hybrid", "results/logistic_control.png"),
    ],
)
def test_an_edited_file_is_replaced_only_with_overwrite(words, name, scanner):
    assert scanner(*words.split())[0] == scanner(*words.split())[0] == 0
    Path(name).write_text("my edit")
    code, _, errors = scanner(*words.split())
    assert (code, Path(name).read_text()) == (2, "my edit")
    assert "--overwrite" in errors
    assert scanner(*words.split(), "--overwrite")[0] == 0
    assert Path(name).read_bytes() != b"my edit"


@pytest.mark.parametrize(
    "words",
    [
        "run job.toml -o job.toml",
        "run coded.toml -o own.py",
        "new job.toml --like job.toml",
        "export cube.csv -o cube.csv",
        "plot cube.png -o ./cube.png",
    ],
)
def test_an_input_is_never_replaced(words, scanner):
    Path("own.py").write_text("def step(x, *, r=2.5):\n    return r * x * (1 - x)\n")
    Path("coded.toml").write_text('model = "own.py:step"\n[initial]\nx = 0.3\n')
    for name in ("cube.csv", "cube.png"):
        shutil.copy("cube.h5", name)
    before = contents()
    code, _, errors = scanner(*words.split(), "--overwrite")
    assert (code, "is an input" in errors) == (2, True)
    assert before.items() <= contents().items()


def test_an_interrupted_export_leaves_the_last_table(scanner, monkeypatch):
    def interrupted(_, file):
        file.write("a,b\n")
        raise KeyboardInterrupt

    scanner("export", "cube.h5", "-o", "own.csv")
    before = contents()
    monkeypatch.setattr(export, "write_csv", interrupted)
    assert scanner("export", "cube.h5", "-o", "own.csv")[0] == 130
    assert contents() == before


@pytest.mark.slow
@posix
@pytest.mark.parametrize("words", ["export cube.h5 -o own.csv", "plot cube.h5 -o own.pdf"])
def test_a_full_disk_leaves_the_last_file(words, scanner):
    scanner(*words.split())
    before, result = contents(), shell(f'ulimit -f 1; "$@" {words}')
    assert (result.returncode, result.stderr[:19]) == (2, "error: cannot write")
    assert contents() == before


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("line", "code", "errors"),
    [
        ("export cube.h5 >/dev/full", 2, "error: cannot write standard output"),
        ("--help >/dev/full", 2, "error: cannot write standard output"),
        ("export cube.h5 >&-", 0, ""),
        ("info none.h5 2>/dev/full", 2, ""),
        ("run job.toml --no-figures 2>/dev/full", 0, ""),
    ],
)
def test_full_and_closed_streams(line, code, errors):
    result = shell(f'"$@" {line}')
    assert (result.returncode, result.stderr.partition(": No space")[0]) == (code, errors)


@posix
def test_a_closed_pipe_ends_quietly():
    gone, pipe = os.pipe()
    os.close(gone)
    result = subprocess.run([*COMMAND, "jobs"], stdout=pipe, stderr=subprocess.PIPE)
    os.close(pipe)
    assert (result.returncode, result.stderr) == (1, b"")


@posix
def test_links_modes_pipes_and_neighbours_stay_what_they_are():
    Path("table.csv").touch(0o600), Path("table.csv.new").write_text("mine"), Path("link.csv").symlink_to("table.csv")
    write_text(Path("link.csv"), "new", Guard())
    assert Path("link.csv").is_symlink()
    assert (Path("table.csv").read_text(), Path("table.csv").stat().st_mode & 0o777) == ("new", 0o600)
    assert Path("table.csv.new").read_text() == "mine"
    os.mkfifo("pipe.csv")
    threading.Thread(target=write_text, args=(Path("pipe.csv"), "through", Guard())).start()
    assert Path("pipe.csv").read_text() == "through"
    assert write_text(Path("é" * 125 + ".csv"), "long", Guard()).read_text() == "long"


@pytest.mark.parametrize(
    "key", ["a." * 99_999 + "a", '"a" . ' * 99_999 + "a", "'.'." * limits.KEY_PARTS + "a"], ids=len
)
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(key, line, scanner, monkeypatch):
    monkeypatch.setattr("tomllib.loads", lambda _: pytest.fail("it was parsed"))
    Path("job.toml").write_text(f'title = "{"a." * 100}" # {"a." * 100}\n{line.format(key)}')
    code, _, errors = scanner("run", "job.toml")
    assert (code, "line 2: a key has more than 16 parts" in errors) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", ["size = [40, 40]\ndpi = 1200", "dpi = 1200\npanels = [" + '{ kind = "period" }, ' * 16 + "]"]
)
def test_a_figure_of_too_many_pixels(keys, scanner):
    Path("job.toml").write_text((JOB.replace('kind = "lyapunov"', "") if "panels" in keys else JOB) + keys)
    code, _, errors = scanner("run", "job.toml")
    assert (code, "pixels, and the limit is 100,000,000" in errors) == (2, True)


@pytest.mark.slow
def test_a_report_keeps_edits_and_its_own_job(scanner):
    assert command("report", "job.toml", "-o", "first").returncode == 0
    Path("first").rename("moved")
    assert scanner("report", "job.toml", "-o", "moved")[0] == 0
    for path in sorted(Path("moved").iterdir()):  # each is looked at before anything is written
        path.rename("aside")
        path.write_text("mine")
        with pytest.raises(InputError, match=path.name):
            clear_folder(Path("moved"), read_job("job.toml"), Guard())
        Path("aside").replace(path)
    for suffix in ("toml", "svg", "pdf"):
        edited = Path(f"moved/cut1.{suffix}")
        edited.write_text("my edit")
        before = contents()
        code, _, errors = scanner("report", "job.toml", "-o", "moved")
        assert (code, f"cut1.{suffix} has been edited" in errors, contents()) == (2, True, before)
        edited.unlink()
    Path("cut1.toml").write_text(JOB)
    assert (
        scanner("report", "job.toml", "-o", ".")[0] == scanner("report", "cut1.toml", "-o", ".", "--overwrite")[0] == 2
    )
    assert Path("cut1.toml").read_text() == JOB


def test_a_cube_is_written_through_a_link(scanner):
    Path("scratch").mkdir()
    Path("linked.h5").symlink_to("scratch/cube.h5")
    for words in ([], ["--set", "r=3.2", "--overwrite"]):
        assert scanner("orbit", "logistic", "-o", "linked.h5", "--no-figures", *words)[0] == 0
    assert Path("linked.h5").is_symlink() and '"periodic": 1' in scanner("info", "scratch/cube.h5", "--json")[1]
