"""A paper's quick reproduction against `computed.json`: values from mpmath and from plain runs of a million steps."""

import json
import re

import numpy as np
import pytest
from helpers.support import DATA

import scanner
from scanner.job.reading.shipped import shipped_jobs
from scanner.models.typed.library import built_in

LONGER = ["crowley_martin", "ivlev_gompertz", "holling2_nsfd", "lotka_volterra"]


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["leslie_holling3", *LONGER])
def test_paper(paper):
    result = scanner.reproduce(paper, quick=True)[paper]
    expected = json.loads((DATA / "computed.json").read_text())[paper]
    assert [row["id"] for row in result["claims"]] == list(expected)
    for row in result["claims"]:
        assert row["agrees"] == expected[row["id"]]["agrees"], row
        _check(row, expected[row["id"]]["computed"])
    _check_propositions(paper, result["propositions"])
    for job in (name.partition("/")[2] for name in shipped_jobs() if name.startswith(paper)):
        assert any(re.match(rf"{job}[._].*png", path.name) and path.stat().st_size for path in result["files"]), job
    assert result["files"][-1].read_text(encoding="utf-8").count("**no**") == sum(
        not row["agrees"] for row in result["claims"]
    )


def _check(row, computed):
    kind, ours = row["kind"], row["ours"]
    if kind == "attractor":
        name = f"period {computed['period']}" if computed["period"] else computed["regime"].replace("-", "")
        assert ours == name + (f" in {computed['pieces']} pieces" if computed.get("pieces", 1) > 1 else ""), row
    elif kind == "coefficient":
        np.testing.assert_allclose(ours, computed["paper_scaling"], rtol=1e-7)
        unit = re.search(r"; (.*) with \|q\| = 1", row["note"])[1].replace(" ", "").replace("i", "j")
        assert complex(unit) == pytest.approx(complex(*np.ravel(computed["unit"])), rel=1e-6, abs=0)
    elif kind == "feedback":
        assert ours.startswith(
            f"settles after {computed['steps_to_1e_6']} " if computed["steps_to_1e_6"] else "escapes"
        )
    elif kind == "interval":
        assert float(re.search(r"[\d.]+", ours)[0]) / 100 == pytest.approx(computed["share_as_printed"], abs=0.015), row
    elif kind == "exponent":
        assert ours == pytest.approx(computed["lyapunov"][0], abs=2e-3)
    elif kind == "crisis":
        assert ours == pytest.approx(computed["last_bounded"], abs=4e-4)
    elif kind in ("chaos_onset", "onset_trend"):
        assert ours == pytest.approx(computed["chaos_onset"] if kind == "onset_trend" else computed, abs=2e-3)
    elif kind not in ("plane", "plane_trend"):  # the planes' shares have a test of their own
        np.testing.assert_allclose(
            ours, computed["paper_scaling"] if isinstance(computed, dict) else computed, rtol=1e-10, atol=1e-10
        )


# By hand, from the Jacobians.
WRONG = {
    "crowley_martin": {"boundary_source", "boundary_multiplier", "trace"},
    "holling2_nsfd": {"sink", "source"},
    "ivlev_gompertz": {"entry", "source"},
    "leslie_holling3": {"equation", "source", "line_2"},
    "lotka_volterra": {"line_3"},
}


def _check_propositions(paper, rows):
    assert {row["id"] for row in rows if not row["agrees"]} == WRONG[paper]
    for row in (row for row in rows if row["kind"] in ("stable", "source") and not row["agrees"]):
        example, model = row["counter_example"], built_in(paper)
        point = np.array(list(example["state"].values()))

        def step(x, example=example, model=model):
            return np.array(model.formulas.evaluate(example["parameters"] | dict(zip("xy", x, strict=True))))

        np.testing.assert_allclose(step(point), point, rtol=1e-9)
        outside = (
            np.abs(np.linalg.eigvals([step(point + 1e-20j * unit).imag / 1e-20 for unit in np.eye(2)])) > 1
        ).sum()
        assert (outside == {"stable": 0, "source": 2}[row["kind"]]) == ("fails" in example["finding"]), row
