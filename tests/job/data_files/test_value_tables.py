"""Tables of values, from lists and from CSV files."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanner import InputError, analyze, load, scan
from scanner.job.reading.reader import read_job

MEASLES = {
    "equations": {"I": "beta[t]*S*I^alpha/N", "S": "S + B - I(t+1)"},
    "parameters": {"beta": [28, 36, 20, 31], "alpha": 0.98, "N": 3.3e6, "B": 2083},
    "initial": {"S": 130000, "I": 500},
    "time": "t",
}


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_table_gives_a_value_for_each_step_and_its_length_is_the_season(backend):
    cube, (sick, well), orbit = scan(MEASLES, backend=backend, trace=10), (500, 130000), []
    for step in range(10):
        orbit.append([sick, well])
        sick = [28, 36, 20, 31][step % 4] * well * sick**0.98 / 3.3e6
        well += 2083 - sick
    np.testing.assert_allclose(cube.trace, orbit, rtol=1e-12)
    # The determinant is alpha at each step, and the multipliers are a complex pair.
    assert cube.period == 4 and cube.lyapunov == pytest.approx(math.log(0.98) / 2, rel=1e-3)


def test_an_index_wraps_round_and_may_be_any_formula():
    job = read_job({"equations": {"x": "b[k - 1]*x"}, "parameters": {"b": [2, 3, "5/2"], "k": 0}, "initial": {"x": 1}})
    assert job.model.formulas.evaluate({"x": 1, "k": np.array([0, 1, 2.5, 7])})[0].tolist() == [2.5, 2, 3, 2]


@pytest.mark.slow
def test_the_map_over_a_season_is_analysed():
    tables = {"equations": {"x": "r*b[t]*x/(1 + x)"}, "parameters": {"b": [0.5, 8]}, "initial": {"x": 1}, "time": "t"}
    (threshold,) = analyze(tables | {"axes": {"r": [0.1, 2]}})["bifurcations"]
    assert threshold["parameters"]["r"] == pytest.approx(0.5)


JOB = """
time = "t"
equations = { x = "r*b[t]*x" }
parameters = { b = { file = "rates.csv", column = "rate" } }
initial = { x = 1 }
axes = { r = [0.5, 1] }
"""


def test_a_cube_needs_the_file_no_more_and_knows_when_it_has_changed(scanner):
    Path("job.toml").write_text(JOB.replace("r*b[t]*x", "r*b[t]*x + 1"))
    Path("rates.csv").write_text("week,rate\n1,0.5\n2,0.125\n")
    assert scanner("run", "job.toml", "-o", "cube.h5", "--no-figures")[0] == 0
    Path("rates.csv").write_text("week,rate\n1,0.5\n2,0.25\n")
    assert "another map" in scanner("run", "job.toml", "-o", "cube.h5", "--no-figures")[2]
    Path("rates.csv").unlink()
    assert scanner("run", "cube.h5", "--set", "r=[2,3]", "-o", "zoom.h5", "--no-figures")[0] == 0
    np.testing.assert_allclose(load("zoom.h5").lyapunov, np.log([0.5, 0.75]), rtol=1e-12)
    forged = load("cube.h5").assign_attrs(job=JOB)
    with pytest.raises(InputError, match="names a file"):
        read_job(forged)


def column_in(text, encoding="utf-8", **entry):
    Path("rates.csv").write_bytes(text.encode(encoding))
    tables = {"equations": {"x": "b[t]*x"}, "time": "t", "initial": {"x": 1}}
    return read_job(tables | {"parameters": {"b": {"file": "rates.csv", **entry}}}).model.constants["b"]


@settings(max_examples=200)
@given(
    values=st.lists(st.integers(-99999, 99999).map(lambda n: n / 100), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t"),
    comma=st.booleans(),
    title=st.sampled_from(["", "Rates", "Rates, 1950; by week", "Table 2", "Año"]),
    gaps=st.booleans(),
    columns=st.sampled_from([["rate"], ["week", "rate"], ["rate", "month"], ["month", "week", "rate"]]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_sheet_reads_alike_however_it_was_saved(values, delimiter, comma, title, gaps, columns, ending, encoding):
    def line(cells):
        return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells)

    rows = [line([title] + [""] * (len(columns) - 1))] * bool(title) + [line(columns)]
    for week, value in enumerate(values):
        cells = {"rate": repr(value).replace(".", ",") if comma else repr(value), "week": str(week), "month": "May"}
        rows += [line([cells[name] for name in columns])] + [line([""] * len(columns))] * gaps
    assert column_in(ending.join(rows), encoding, column="rate") == values


def test_one_column_with_decimal_commas_and_no_quotes():
    assert column_in("rate\n3,2\n3\n3,45\n") == [3.2, 3, 3.45]
    assert column_in("3.2\n3\n") == column_in("1,3.2\n2,3\n", column=2) == [3.2, 3]


@pytest.mark.parametrize(
    ("text", "entry", "values"),
    [
        ('births\n"2,083"\n987', {"decimal": "."}, [2083, 987]),
        ('births\n"2,083"\n987', {"decimal": ","}, [2.083, 987]),
        ('births\n"2,083"\n987.5', {}, [2083, 987.5]),
        ("a;b\n1,250;0,5\n2,125;1", {"column": "a"}, [1.25, 2.125]),
        ("week;rate\n1;1.250,5\n2;1\u00a0000\n3;−2", {"column": "rate"}, [1250.5, 1000, -2]),
        ("3.141\n2.718", {}, [3.141, 2.718]),
        ("3,2\n3,6", {"decimal": ","}, [3.2, 3.6]),
        ("week rate\n1 3,2\n2 3,6", {"column": "rate"}, [3.2, 3.6]),
        ("0\n28\n36", {"heading": False}, [0, 28, 36]),
        (",0\n0,28\n1,36", {"heading": True}, [28, 36]),
        ("month,2019,2020\nJ,28,1\nF,36,1", {"column": "2019"}, [28, 36]),
        ("rate\n1,28\n2,36", {"separator": ",", "column": 2}, [28, 36]),
        ("rate\n1,28\n2,36", {"separator": ""}, [1.28, 2.36]),
        ("sep=|\nSource|Smith\nYear|1950\n\nweek|rate\n1|3\n# wet\n2|4", {"column": "RATE"}, [3, 4]),
        (",,\n,week,rate\n,1,3\n,2,4", {"column": "rate"}, [3, 4]),
        ("week,rate,note\n1,3,a;b\n2,4,c;d", {"column": "rate"}, [3, 4]),
        ('Rates\n""\nrate\n1\n2', {}, [1, 2]),
        ("season,b\nSpr,1\nSum,2\nAut,5", {"column": "b", "totals": False}, [1, 2, 5]),
        ("% cover,year\n15,1\n20,2", {"column": "% cover"}, [15, 20]),
        ("1\n2\n3\n6", {}, [1, 2, 3, 6]),
    ],
)
def test_a_sheet_with_one_reading_or_with_its_keys_is_read(text, entry, values):
    assert column_in(text, **entry) == values


@pytest.mark.parametrize(
    ("text", "entry", "cause"),
    [
        ("week,rate\n1,3,2\n2,3,6", {"column": "rate"}, "line 2.*more cells"),
        ("3,2\n3,6", {}, "2 columns.*commas are decimal"),
        ("week,rate\n1,3\n2,\n3,4", {"column": "rate"}, "line 3: a value is missing"),
        ("week,rate\n1,NA", {"column": "rate"}, "line 2: 'NA' is not a number"),
        ('week,rate\n1,"1,250"', {"column": "rate"}, "1.25 or 1250"),
        ("week;rate\n1;1.250\n2;987", {"column": "rate"}, 'line 2.*1.25 or 1250.*decimal = ","'),
        ("rate\n2.083\n1.950\n987", {}, "line 2.*2.083 or 2083"),
        ("week;rate\n1;0.5\n2;0,5", {"column": "rate"}, "line 3.*another decimal sign"),
        ("rate\n28\n#N/A\n20", {"column": "rate"}, "line 3: '#N/A' is not a number"),
        ('rate\n28\n""\n20', {}, "line 3: a value is missing"),
        ("week,rate\n1,3\n2,", {"column": "rate"}, "line 3: a value is missing"),
        ("Jan,\nFeb,3\nMar,4", {"column": 2}, "line 1: a value is missing"),
        ("rate\nNA\n36\n20", {}, "line 2: 'NA' is not a number"),
        ("rate\nabout 28\n36\n20", {}, "line 2: 'about 28' is not a number"),
        ("28 kg\n36\n20", {}, "line 1.*heading = true"),
        (",0\n0,28\n1,36", {"column": 2}, "line 1.*heading = true"),
        ("0\n28\n36", {}, "line 1.*heading = true"),
        ("month,2019,2020\nJ,28,1\nF,36,1", {"column": 2}, "line 1.*heading = true"),
        ("month,2019,2020\nJ,28,1\nF,36,1", {"column": 2019, "heading": True}, 'write "2019"'),
        ("month,rate\nJ,28\nF,36\n,\nTotal,64", {"column": "rate"}, "line 5: 'Total' seems to sum up"),
        ("year,rate\n1,28\n2,36\n3,1\nyhteensä,65", {"column": "rate"}, "line 5.*sum up"),
        ("rate\n28\n36\n2\n\n22", {}, "line 6: 22 seems to sum up"),
        ('"rate" "g"\n"1" 28 1\n"2" 36 1', {"column": 2}, "counted in two ways"),
        ("rate\n1,28\n2,36", {}, 'separator = ""'),
        ("Plot 1,28\nPlot 2,36", {"column": 2}, 'separator = " "'),
        ("1,28\nweek,rate\n2,36", {"column": "rate"}, "line 1: it stands above the headings"),
        ('rate,note\n28,"wet\n36,dry', {"column": "rate"}, "quote is out of place"),
        ("month,rate\nJan,1\nFeb,2\nMar,4\nAll,7", {"column": "rate"}, "line 5: 'All' seems to sum up"),
        ("year,month,rate\n2019,Jan,1\n2019,Feb,2\n,Total,3", {"column": "rate"}, "line 4: 'Total'"),
        ("t a b\n0 1.5 7\n1  8\n2 2.5 9", {"column": "a"}, "line 3: a value is missing"),
        ("month;b\n01.2020;1.200\n02.2020;2.500", {"column": "b"}, "may be 1.2 or 1200"),
        ("month;b\n01.2020;1,200\n02.2020;2,500", {"column": "b"}, "may be 1.2 or 1200"),
        ("rate\n1\n#######\n2", {}, "line 3: '#######' is not a number"),
        ("1,5\n2,5\n3,25", {"column": 1}, "one number or two"),
        ("Station,1234\nLatitude,59.9\n\n1,1.5\n2,2.5", {"column": 2}, "line 1.*is a note"),
        ("1e999", {}, "too large"),
        ("", {}, "is empty"),
        ("3.5\n" * 10_001, {}, "1 to 10,000 values"),
        ("3.5," * 400_000, {}, "line of more than"),
        ("week,rates\n1,2", {"column": "rate"}, "Did you mean 'rates'"),
        ("week,rate\n1,2", {}, '2 columns: "week", "rate".*column = "rate"'),
        ("rate,rate\n1,2", {"column": "rate"}, "two columns"),
        ("rate\n", {"column": "rate"}, "nothing below its headings"),
        ("PK\x03\x04", {}, "workbook"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_what_is_wrong_with_a_sheet_is_named(text, entry, cause):
    with pytest.raises(InputError, match=cause):
        column_in(text, **entry)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"equations": {"I": "beta*I", "S": "S*alpha*N*B"}}, r"beta\[t\]"),
        ({"equations": {"I": "t*I", "S": "S*alpha*N*B"}}, "do not use this table"),
        ({"axes": {"beta": [1, 2]}}, "axes.beta"),
        ({"time": None}, 'time = "t"'),
    ],
)
def test_mistakes_with_a_table(change, cause):
    with pytest.raises(InputError, match=cause):
        read_job(MEASLES | change)
