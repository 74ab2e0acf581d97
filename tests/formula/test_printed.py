"""Products with no sign, and text that has two readings."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanner import InputError, scan
from scanner.formula.expressions import parse
from scanner.formula.operations import COMPARISONS, Call, Expression
from scanner.formula.printing import show
from scanner.formula.scope import Scope
from scanner.job.reading.reader import read_job
from scanner.models.typed.equations import from_equations

x, y, r, a, b, beta, old = 0.3, 0.7, 2.5, 1.5, 0.4, 0.9, 0.2
VALUES = {"x": x, "y": y, "r": r, "a": a, "b": b, "beta": beta, "gamma": 3.0, "D": 5.0, "x_lag1": old, "f": 7.0}
SCOPE = Scope(states=frozenset("xy"), definitions=frozenset("f"), valued=frozenset([*"rabD", "beta", "gamma"]))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, r * x * (1 - x)) for text in ("r x(1-x)", "rx(1 − x)", "x(t)(r - r x(t))", "(1-x)rx", "rx[1-x]")),
        ("0.5x + 2b*x", 0.5 * x + 2 * b * x),
        ("(x+1)(x-1)", x * x - 1),
        ("x²y + x^2(1-y)", x * x),
        ("x exp(r(1-x)) + xexp(-y) + xe^(-ay)", x * (math.exp(r * (1 - x)) + math.exp(-y) + math.exp(-a * y))),
        ("βxy - γ(1-x)", beta * x * y - 3 * (1 - x)),
        ("bsin(2πx)cos(PI y)", b * math.sin(math.tau * x) * math.cos(math.pi * y)),
        ("ceil(r) + round(r) + round(3.5) + log2(8x) + Ceiling[x]", 10 + math.log2(8 * x)),
        ("Piecewise[{{r x, x > 0.5}, {y, x > 0}}, 9] + Piecewise[{{1, x > 1}}]", y),
        ("Piecewise((1, x > 1), (2, y < 1), (3, True))", 2),
        ("x[-1 + n] + x(-1+n) + x_{-1+n}", 3 * old),
    ],
)
def test_they_are_read(text, value):
    formula = parse(text, SCOPE)
    assert formula.evaluate(VALUES) == pytest.approx(value, rel=1e-14)


def message_for(text):
    with pytest.raises(InputError) as refusal:
        parse(text, SCOPE)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("text", "part", "readings"),
    [
        ("r/2x", "/2x", [r / (2 * x), r / 2 * x]),
        ("r/ab", "/ab", [r / (a * b), r / a * b]),
        ("x/(1+x)(1-y)", "/(1+x)(1-y)", [x / ((1 + x) * (1 - y)), x / (1 + x) * (1 - y)]),
        ("x^2y", "^2y", [x ** (2 * y), x**2 * y]),
        ("e^-ay", "^-ay", [math.exp(-a * y), math.exp(-a) * y]),
        ("1.5D-3*x", "1.5D-3", [1.5e-3 * x, 1.5 * 5 - 3 * x]),
        ("r(x)", "r(x)", [r * x]),
        ("f(1-x)", "f(1-x)", [7 * (1 - x)]),
        ("r*x(i-1)", "x(i-1)", [r * old]),
        ("x^1/a", "^1/a", [x ** (1 / a)]),
        ("x^-1/2", "^-1/2", [x**-0.5]),
        ("y^1/2", "^1/2", [y**0.5]),
        ("2·5*x", "2·5", [2.5 * x]),
    ],
)
def test_following_a_hint_gives_the_reading_that_it_names(text, part, readings):
    advice = re.search(r"[Ww]rite (.*?)(?: for .*|\. .*|\.)$", message_for(text))[1]
    hints = [hint.removeprefix("…") for hint in re.split(",? or ", advice)]
    followed = [parse(text.replace(part, hint), SCOPE) for hint in hints]
    assert [formula.evaluate(VALUES) for formula in followed] == pytest.approx(readings)


def job(text, **parameters):
    return read_job({"equations": {"x": text}, "parameters": parameters, "initial": {"x": 0.5}})


def test_a_word_that_splits_in_two_ways_shows_both():
    with pytest.raises(InputError, match=r"a\*b\*x or ab\*x|ab\*x or a\*b\*x"):
        job("abx + a + b + ab", a=1, b=2, ab=3)
    with pytest.raises(InputError, match=r"state at step t, write r\*x\. For a product, write r\*x\*t"):
        job("rxt", r=1, t=2)


def test_a_forgotten_greek_parameter_is_not_split():
    with pytest.raises(InputError, match="'eta' has no value"):
        job("eta*x + e*t*a", e=1, t=2, a=3)


def test_what_was_read_before_keeps_its_meaning():
    names = {"ceil": 2, "round": 3, "log2": 5, "PI": 7, "rx": 11, "r": 13, "n": 1}
    assert job("ceil (x) + round*log2*PI + rx + r + x (1 + n)", **names).model(1.0, **names) == 133
    assert from_equations({"equations": {"x": "xy", "y": "x"}}).parameters == ("xy",)


def test_an_index_as_mathematica_prints_it():
    equations = {"x[1 + n]": "x[n] + z[1 + n]", "z[1 + n]": "z[n]/2 + x[-1 + n]"}
    model = read_job({"equations": equations, "initial": {"x": 1, "z": 1}}).model
    assert model.formulas.evaluate({"x": 1, "z": 4, "x_lag1": 10}) == [13, 12, 1]


def test_the_new_functions_run_natively():
    tables = {"equations": {"x": "ceil(r) + round(r) + log2(x)/2"}, "initial": {"x": 1}}
    cube = scan(tables, {"r": [0.5, 1.5, -0.5]}, backend="native", trace=2)
    assert cube.trace.values[:, 1, 0].tolist() == [1, 4, 0]


START = '[equations]\nx = "x/2"\nE = "E/2"\n[initial]\nx = 1\nE = 1\n'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"x/2"', '"x*e^-x*E"', "exp(-x*…) or exp(-x)*…"),
        ('"x/2"', '"(x + 1) % 2*pi"', "… % (2*pi) or (… % 2)*pi"),
        ('"x/2"', '"E^(-x)"', "power of your own 'E'"),
        ("x = 1", 'x = "2·5"', "2.5 for a decimal, or 2*5"),
        ("E = 1", "E = 1\n[orbit]\nsteps = 10.000", "Write 10000 for that many thousands, or 10."),
    ],
)
def test_two_readings_are_refused_with_their_line_and_both_spellings(old, new, words):
    Path("job.toml").write_text(START.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=rf"line \d.*{re.escape(words)}"):
        read_job("job.toml")


def test_plain_text_gets_no_warning(capsys):
    Path("job.toml").write_text(
        START.replace("x = 1", "x = 1.000").replace('"E/2"', '"E^2 + 2·10^3 + x^3/3 + e^-x"'), "utf-8"
    )
    read_job("job.toml", {"x": (1, 2, 4)})
    assert not capsys.readouterr().err


def test_a_tuple_that_looks_like_a_range(capsys):
    assert read_job({"model": "logistic", "axes": {"r": (2.5, 4, 100)}}).shape == (3,)
    assert '{"from": 2.5, "to": 4, "n": 100}' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("[orbit]\nnudge = True", "true and false in lower case"),
        ("y = 0.01;", "Leave out the ;"),
        ('y = "1 + 2";', "Leave out the ;"),
        ("y = 0.01 % note", "A comment starts with #"),
        ("y = linspace(0.5,3.5,4)", "from = 0, to = 1"),
        ('[[figure]]\nkind = "series"\nname = "../up"', "no folder"),
    ],
)
def test_hints_for_other_languages(line, hint):
    Path("job.toml").write_text(START + line)
    with pytest.raises(InputError, match=hint):
        read_job("job.toml")


def test_hints_that_would_lead_to_another_map_are_not_given():
    assert "Did you mean" not in message_for("log3(x)")
    with pytest.raises(InputError, match=r"'γ' has no value"):
        job("γ(1-x)")
    with pytest.raises(InputError, match=r"equations\.x: the next value of x"):
        job("x_{t+1}")


def test_advice_suits_the_caller(scanner):
    scan("logistic", output="cube.h5", steps=10, transient=0)
    with pytest.raises(InputError, match=r"Pass overwrite=True, or choose another output with `output`"):
        scan("logistic", output="cube.h5", steps=20, transient=0)
    assert "Pass --overwrite" in scanner("run", "logistic", "-o", "cube.h5")[2]


_ARITIES = {"negate": 1, "where": 3} | dict.fromkeys([*"+-*/^", *COMPARISONS, "mod", "minimum", "arctan2"], 2)
_ARITIES |= dict.fromkeys(("exp", "log2", "ceil", "round", "floor", "abs", "arcsinh", "lgamma"), 1)


def _applied(parts):
    def of(function):
        operands = st.lists(parts, min_size=_ARITIES[function], max_size=_ARITIES[function])
        return operands.map(lambda own: (*(item for part in own for item in part), Call(function, len(own))))

    return st.sampled_from(sorted(_ARITIES)).flatmap(of)


LEAVES = st.one_of(st.sampled_from([*"xyra", "beta"]), st.floats(-1e20, 1e20), st.sampled_from([8 / 3, -math.pi / 2]))
FORMULAS = st.recursive(LEAVES.map(lambda leaf: (leaf,)), _applied, max_leaves=10).map(lambda own: Expression("", own))


@settings(max_examples=400)
@given(FORMULAS)
def test_any_formula_that_is_printed_reads_back(formula):
    try:
        again = parse(show(formula), SCOPE)
    except InputError as error:
        assert "not a finite number" in str(error)  # of numbers alone, which the parser works out
        return
    np.testing.assert_array_equal(again.evaluate(VALUES), formula.evaluate(VALUES))
    assert parse(show(again), SCOPE).operations == again.operations


EDITS = st.tuples(
    st.floats(0, 1), st.integers(0, 2), st.sampled_from(["", *"()[]{}*/^%·,.-e2x ²_", "Piecewise", "[1+n]"])
)


@settings(max_examples=600)
@given(FORMULAS, st.lists(EDITS, min_size=1, max_size=3))
def test_a_mutated_formula_is_read_or_refused(formula, edits):
    text = show(formula)
    for share, cut, insert in edits:
        text = text[: (place := int(share * len(text)))] + insert + text[place + cut :]
    try:
        read = parse(text, SCOPE)
    except InputError as error:
        assert str(error)
    else:
        assert np.ndim(read.evaluate(dict.fromkeys(read.names, 0.5))) == 0
