"""A figure says by itself that scanner wrote it, and stays what its readers expect."""

import io
import shutil
import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

from scanner import InputError
from scanner.files.outputs import Guard, write_stamped
from scanner.job.figures.kinds import FORMATS
from scanner.job.figures.spec import FigureSpec
from scanner.plots.page.saving import figure_bytes, save

SPEC = FigureSpec(kind="lyapunov", dpi=50)


def figure(height=1):
    drawn = Figure(figsize=(1, 1))
    drawn.figimage(np.arange(100).reshape(10, 10) * height % 7)
    return drawn


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_copied_figure_is_replaced_until_it_is_edited(suffix):
    first, copy = Path(f"first.{suffix}"), Path(f"copy.{suffix.upper()}")
    save(figure(), SPEC, first, Guard())
    shutil.copy(first, copy)
    save(figure(2), SPEC, copy, Guard())
    whole = copy.read_bytes()
    assert whole != first.read_bytes()
    for edited in (whole + b"\n", whole[:40] + bytes([whole[40] ^ 1]) + whole[41:], whole[1:]):
        copy.write_bytes(edited)
        with pytest.raises(InputError, match="overwrite"):
            save(figure(), SPEC, copy, Guard())
        assert copy.read_bytes() == edited
    save(figure(), SPEC, copy, Guard(overwrite=True))
    assert copy.read_bytes() == first.read_bytes()


@pytest.mark.parametrize("suffix", ["pdf", "svg", "eps"])
def test_a_figure_does_not_depend_on_the_time(suffix, monkeypatch):
    def drawn_at(seconds):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)
        return figure_bytes(figure(), SPEC, Path(f"a.{suffix}"))

    assert drawn_at("0") == drawn_at("1000000")


@pytest.mark.parametrize("suffix", ["png", "tiff", "gif"])
def test_a_stamp_changes_no_pixel(suffix):
    def frames(file):
        with Image.open(file) as picture:
            return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(picture)]

    save(figure(), SPEC, path := Path(f"a.{suffix}"), Guard())
    with Image.open(path) as picture:
        picture.verify()
    np.testing.assert_array_equal(frames(path), frames(io.BytesIO(figure_bytes(figure(), SPEC, path))))


def test_stamped_texts_still_parse():
    save(figure(), SPEC, Path("a.svg"), Guard())
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")
    assert tomllib.loads(write_stamped(Path("a.toml"), b"a = 1\n", Guard()).read_text()) == {"a": 1}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_takes_stamped_files():
    for suffix in ("pdf", "png"):
        save(figure(), SPEC, Path(f"a.{suffix}"), Guard())
    body = rb"\begin{document}\includegraphics{a.pdf}\includegraphics{a.png}\end{document}"
    write_stamped(Path("page.tex"), rb"\documentclass{article}\usepackage{graphicx}" + body + b"\n", Guard())
    result = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page.tex"], capture_output=True, text=True)
    assert (result.returncode, "warning" in (result.stdout + result.stderr).lower()) == (0, False)
