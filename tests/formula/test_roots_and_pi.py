"""Real roots, round subscripts and `Pi`, wherever formulas are."""

import math
import re

import numpy as np
import pytest

import scanner
from scanner.formula.expressions import parse
from scanner.formula.printing import show
from scanner.formula.scope import Scope
from scanner.job.inputs import first_start
from scanner.job.reading.reader import read_job


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("cbrt(x)", -2),
        ("np.cbrt(x)", -2),
        (r"\sqrt[3]{x}", -2),
        (r"\sqrt[5]{4x}", -2),
        (r"\sqrt[n]{x}", -2),
        (r"\sqrt[3]{-27}", -3),
        (r"\sqrt[4]{x}", math.nan),
        (r"\sqrt[n + 1]{x}", math.nan),
        ("x^(1/3)", math.nan),
    ],
)
def test_an_odd_root_is_real(text, value):
    formula = parse(text, Scope(states=frozenset("x"), valued=frozenset("n")))
    assert formula.evaluate({"x": -8, "n": 3}) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize("text", [r"\sqrt[3]{x}", r"\sqrt[5]{x}"])
def test_an_odd_root_has_its_two_fixed_points_with_their_slope(text):
    cube = scanner.scan({"equations": {"x": text}}, {"x": [-0.5, 0.5]})
    assert cube.state_final.values.ravel().tolist() == pytest.approx([-1, 1])
    np.testing.assert_allclose(cube.lyapunov, -math.log(int(text[6])), rtol=1e-9)


@pytest.mark.parametrize(
    "equations",
    [
        {"x_(n+1)": "r x_(n)(1 - x_(n-1))"},
        {"x_(t)": "rx_(t - 1)*(1 - x_(t-2))"},
        {"x_[n+1]": "r*x_[n]*(1 - x_(-1+n))"},
    ],
)
def test_a_subscript_in_round_brackets_is_one_in_braces(equations):
    model = read_job({"equations": equations, "parameters": {"r": 2}, "initial": {"x": 0.1}}).model
    assert model.states == ("x", "x_lag1")
    assert model.formulas.evaluate({"x": 3, "x_lag1": 5, "r": 2}) == [-24, 3]


def test_a_state_that_ends_in_a_line_keeps_it():
    model = read_job({"equations": {"x_(n+1)": "x_(n)/2"}, "initial": {"x_": 1}}).model
    assert model.states == ("x_",) and model(3.0) == 1.5


def test_pi_with_a_capital_is_read_in_every_table():
    job = read_job(
        {
            "flow": {"x": "a*sin(t + Pi)"},
            "time": {"name": "t", "period": "2*Pi"},
            "scheme": {"method": "euler", "step": "PI/4"},
            "wrap": {"x": "2*Pi"},
            "initial": {"x": "Pi/2"},
            "axes": {"a": {"from": 0, "to": "2 Pi", "n": 3}},
            "domain": {"x": [0, "2*Pi"]},
            "figure": [{"kind": "diagram", "expression": "x/Pi"}],
        }
    )
    assert job.model.parameters == ("a",) and job.model.forcing({}) == 8
    assert [first_start(job)[0], job.axes[0].values[1], *job.model.circumferences({})] == [
        math.pi * x for x in (0.5, 1, 2)
    ]
    assert job.domain["x"][1].evaluate({}) == 2 * math.pi


def test_a_parameter_called_pi_keeps_its_value():
    def inflow(x, Pi=4.0):
        return Pi + x / 2

    assert first_start(read_job({"model": scanner.model(inflow, initial={"x": "Pi/2"})})) == 2
    assert first_start(read_job({"model": scanner.model(lambda x: x / 2, initial={"x": "Pi"})})) == math.pi
    assert first_start(read_job({"equations": {"x": "x/2"}, "parameters": {"Pi": 4}, "initial": {"x": "Pi/2"}})) == 2


@pytest.mark.parametrize("text", ["(e)^2*x", "(E)^x", "(x^1)/2"])
def test_a_printed_formula_has_one_reading(text):
    scope = Scope(states=frozenset("x"), valued=frozenset("eE"))
    assert parse(show(parse(text, scope)), scope).operations == parse(text, scope).operations


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"equations": {"x": "x^0.5 - 1"}}, "a power or a root of a negative number, in the formula of x"),
        ({"definitions": {"g": "sqrt(x)"}, "equations": {"x": "g - 0.26"}}, "a root.*in the formula of g"),
        ({"equations": {"x": "x - 0.1 + sqrt(x)*xi/9"}, "noise": {"xi": "normal"}}, "a power or a root"),
        ({"equations": {"x": "sqrt(neighbours(x)) - 1"}, "network": {"graph": "ring", "size": 3}}, "a power or a root"),
        ({"model": lambda x: math.sqrt(x) - 1}, "a power or a root of a negative number, which"),
        ({"equations": {"x": "where(x > 0, sqrt(x), 0) - 2*x^2 - 3"}}, None),
    ],
)
def test_a_scan_says_that_it_ended_in_a_root_of_a_negative_number(tables, words, capsys):
    assert scanner.scan(tables, initial={"x": 2}).regime == "diverged"
    said = capsys.readouterr().err
    assert re.search(words, said) if words else "negative" not in said


@pytest.mark.parametrize("name", ["floor", "max", "exp", "sec", "gamma", "ceiling", "round"])
def test_a_name_with_a_value_keeps_it_beside_the_function(name):
    scope = Scope(states=frozenset("x"), valued=frozenset({name}))
    values = {"x": 2.5, name: 3.0}
    assert parse(f"{name}*x + min(x, {name}) + (x + 1){name}", scope).evaluate(values) == 7.5 + 2.5 + 10.5
    with pytest.raises(scanner.InputError, match=rf"two readings.*math\.{name}"):
        parse(f"{name}(x + 1)", scope)


def test_the_cube_of_a_python_map_keeps_a_function_apart_from_a_parameter_of_its_name():
    def step(x, ceil=0.25, floor=0.5):
        return ceil * np.ceil(x) + floor * np.floor(x)

    cube = scanner.scan(step, {"ceil": [0.25, 0.5]}, initial={"x": 2.5}, trace=2)
    again = scanner.run(cube, "again.h5", figures=False)
    assert again.trace.isel(trace_step=1, state=0).values.tolist() == [0.25 * 3 + 1, 0.5 * 3 + 1]


@pytest.mark.parametrize("text", ["sin (x)", "sin x", "sin^2(x)", "sin²(x)", "sin^{2} x", "2 sin 3"])
def test_an_elementary_function_beside_a_value_of_its_name_is_never_taken_for_a_product(text):
    with pytest.raises(scanner.InputError, match="two readings"):
        parse(text, Scope(states=frozenset("x"), valued=frozenset({"sin"})))


def test_the_sign_of_a_root_is_never_a_parameter_and_a_printed_formula_reads_back():
    scope = Scope(states=frozenset("x"), valued=frozenset({"sqrt"}))
    formula = parse("sqrt*√(x)", scope)
    assert formula.evaluate({"x": 9, "sqrt": 2}) == 6
    assert parse(show(formula), scope).operations == formula.operations
    with pytest.raises(scanner.InputError, match="is a function"):
        parse("√x", scope)
