"""Formulas as other programs and papers write them."""

import math
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from scanner import InputError, scan
from scanner.formula.expressions import parse
from scanner.formula.printing import show
from scanner.formula.scope import Scope
from scanner.job.reading.reader import read_job

x, y, r, a, alpha, gamma, old, older = 0.3, 0.7, 2.5, 1.5, 0.4, 0.9, 0.2, 0.1
VALUES = {"x": x, "y": y, "r": r, "a": a, "alpha": alpha, "gamma": gamma, "x_lag1": old, "x_lag2": older, "b1": 2.0}
SCOPE = Scope(states=frozenset("xy"), valued=frozenset({"r", "a", "alpha", "gamma", "b1"}))
LOGISTIC = r * x * (1 - x)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("r.*x.*(1 - x.^2)./y;", r * x * (1 - x**2) / y),
        ("2.*x + (x ~= y) + ~(x > y) + (x > 0 && y > 1 || y > 0)", 2 * x + 3),
        (
            "x Exp[r (1 - x)] + Sin[Pi x]^2 + E^(-y)",
            x * math.exp(r * (1 - x)) + math.sin(math.pi * x) ** 2 + math.exp(-y),
        ),
        ("If[x < 1, Mod[7, 4], 0] + Gamma[4] + Sqrt[4]", 11),
        ("np.exp(x) + jnp.minimum(x, y) + math.pow(2, 3) + np.pi + math.e", math.exp(x) + x + 8 + math.pi + math.e),
        ("where(x > 0 and not y > 1, 1, 2) + if(x > 1 or y > 1, 10, 20) + ((x > 0) & (y < 0))", 21),
        ("r*x if x > 0.5 else 2 if y > 1 else 1 - x", 1 - x),
        ("x + r mod 1", 0.8),
        ("x + 3*r (mod 2π)", (x + 3 * r) % math.tau),
        ("7 mod 2 == 1", 1),
        ("x*e^(r*(1 - x)) + e**-y", x * math.exp(r * (1 - x)) + math.exp(-y)),
        (r"\frac{\alpha x}{1 + a x} \cdot \left( 1 - y \right)", alpha * x / (1 + a * x) * (1 - y)),
        (r"$x_n e^{r(1-x_n)-ay_n}$", x * math.exp(r * (1 - x) - a * y)),
        (r"\frac{axy}{1+b_{1}x^{2}} - \gamma(1-y),", a * x * y / (1 + 2 * x * x) - gamma * (1 - y)),
        (
            r"2\pi x + \sin^2 x + \ln y \cos x + \sqrt[3]{8}",
            math.tau * x + math.sin(x) ** 2 + math.log(y) * math.cos(x) + 2,
        ),
        (r"\left|x - y\right| + \mathrm{e}^{x} + \log_{10}(100) \pmod{1}", (0.4 + math.exp(x)) % 1),
        ("rx_{n}(1-x_{n-1})", r * x * (1 - old)),
        ("x(n) + x[n] + x_n + x(t) + xₙ + x[n-1] + x(t - 2) + xₙ₋₁", 5 * x + 2 * old + older),
        ("r x (1 - x)", LOGISTIC),
        ("lgamma(0.5) + erf(x) + gamma", math.log(math.pi) / 2 + math.erf(x) + gamma),
    ],
)
def test_they_are_read(text, value):
    formula = parse(text, SCOPE)
    assert formula.evaluate(VALUES) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("r x/a y", "divisor"),
        ("x 2", r"or \^"),
        ("x e^-r y", "exponent"),
        ("r*x\n y", "operator is missing"),
        ("x_n-1", r"x_\{n-1\}"),
        ("x(n - tau)", "whole number"),
        ("x(1) + x(2)", "vector"),
        ("r(t)*x", r"\[definitions\]"),
        ("heaviside(x)", "has no value"),
        ("x > 0 and r", "joins comparisons"),
        ("x mod 1 + y", r"mod\(a, b\)"),
        ("x(n) = r*x(n-1)", r"'x\(n\)' = "),
        ("dx/dt = r*x", r"\[flow\]"),
        ("where(x = 0, 1, 2)", "=="),
        (r"\sin 2x", "brackets"),
        (r"\sin^{-1}(x)", "inverse"),
        (r"\bar{x}", r"\\bar"),
        ("\frac{x}{y}", "backslash"),
        ("x - \tau*y", "backslash"),
        ("\beta*x", "backslash"),
        ("np.linalg(x)", "not among"),
    ],
)
def test_what_has_no_one_meaning_is_refused_with_a_hint_that_holds(text, hint):
    with pytest.raises(InputError, match=hint):
        parse(text, SCOPE)


def job(text, **parameters):
    return read_job({"equations": {"u": text}, "parameters": parameters, "initial": {"u": 0.5}})


@pytest.mark.parametrize(
    ("text", "parameters", "words", "readings"),
    [
        ("e*e^(2*u)", {"e": 0.6}, "exp(…) for", {"e*exp(2*u)": 0.6 * math.e, "e*(e)^(2*u)": 0.36}),
        ("1 - \nu*u", {}, "backslash of \\nu", {"1 - \n u*u": 0.75}),
        ("u^1⁄2", {}, "…^(1/2) for a root, or (…^1)/2", {"u^(1/2)": 0.5**0.5, "(u^1)/2": 0.25}),
        ("gamma(u + 2.5)", {"gamma": 3}, "math.gamma(…)", {"gamma*(u + 2.5)": 9, "gamma*math.gamma(u + 2.5)": 6}),
        ("u[n-1]/2", {}, '"u(n)" = "…" if u(n-1) is one step before it, or "u(n+1)"', {}),
    ],
)
def test_text_with_two_readings_is_refused_and_each_spelling_runs(text, parameters, words, readings):
    with pytest.raises(InputError, match=re.escape(words)):
        job(text, **parameters)
    for spelling, value in readings.items():
        assert job(spelling, **parameters).model(0.5, **parameters) == pytest.approx(value)


def test_names_with_a_value_keep_their_meaning():
    names = {"u_n": 2, "Pi": 3, "E": 2, "if": 1, "or": 1, "not": 1, "erf": 1, "u_lag1": 1}
    assert job("u_n*Pi*E^2 + if*or - not + erf*u_lag1", **names).model(0.5, **names) == 25
    assert read_job({"equations": {"u": "(e)^u"}, "initial": {"u": 1}}, ["e=3"]).model.parameters == ("e",)


@pytest.mark.parametrize(
    ("lines", "hint"),
    [
        ('x(n+1) = "2*x(n)"', r'line 2.*"x\(n\+1\)" = '),
        ("x_{n+1} = 2*x_n", "both the key and the formula in quotes"),
        ('x = "x*sin(t)"', 'line 2.*time = "t"'),
        ('x = "2*xn"', "write x or x_n"),
        (r'x = "\alpha*x"', "LaTeX.*single quotes"),
        ('"dx/dt" = "-x"', r"\[flow\]"),
        ('x = "n*x(n-1)"\n[parameters]\nn = 2', "two meanings"),
        ('x = "gamma(1 - x)"\n[parameters]\ngamma = 2', r"Write gamma\*"),
        ('x = "f(x)"\n[definitions]\nf = "2*x"', "no arguments"),
    ],
)
def test_hints_in_a_job(lines, hint):
    Path("job.toml").write_text(f"[equations]\n{lines}\n[initial]\nx = 0.5\n")
    with pytest.raises(InputError, match=hint):
        read_job("job.toml")


@pytest.mark.slow
def test_run_and_info_show_what_was_understood(scanner):
    Path("job.toml").write_text("[equations]\n'x_{n+1}' = 'x_n e^{2(1-x_{n-1})}'\n[initial]\nx = 0.5\n")
    understood = "x' = x*exp(2*(1 - x_lag1))"
    assert understood in scanner("run", "job.toml", "--equations", "-o", "cube.h5")[1]
    assert understood in scanner("info", "cube.h5")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "function", "slope"),
    [
        ("gamma", special.gamma, lambda x: special.gamma(x) * special.digamma(x)),
        ("lgamma", special.gammaln, special.digamma),
        ("erf", special.erf, lambda x: 2 / np.sqrt(np.pi) * np.exp(-x * x)),
    ],
)
def test_special_functions_and_their_slopes(name, function, slope):
    points = np.concatenate([np.linspace(-7.013, 19.3, 400), [1e-30, 1e-8, 0.75, 60.5]])
    with jax.enable_x64(True):
        values, slopes = jax.jvp(lambda x: parse(f"{name}(x)").evaluate({"x": x}, jnp), (points,), (points * 0 + 1,))
    np.testing.assert_allclose(values, function(points), rtol=1e-13, atol=1e-14 * (name == "lgamma"))
    np.testing.assert_allclose(slopes, slope(points), rtol=1e-9, atol=1e-300)


def test_special_functions_run_natively():
    tables = {"equations": {"x": "x + h^alpha/gamma(1 + alpha)*3*x*(1 - x) + 0*erf(x)"}, "parameters": {"h": 0.25}}
    cube = scan(tables, {"alpha": [0.5, 1]}, initial={"x": 0.3}, backend="native")
    np.testing.assert_allclose(cube.lyapunov, np.log([3 / math.sqrt(math.pi) - 1, 0.25]), rtol=1e-12)


PIECES = [
    *"xyrantke12.+-*/^%(),<[]{}_=&|!~;$ ²δπₙ₋₁'\\\n",
    "**",
    "exp",
    "Exp",
    "min",
    " if ",
    " else ",
    " and ",
    "not ",
]
PIECES += [" mod ", "np.", "x[n-1]", "x(n+1)", "_{n-1}", "gamma", "__import__", "\\frac", "\\left", "\\sin", "\\alpha"]


@pytest.mark.slow
@settings(max_examples=2500)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=10).map("".join), st.text(max_size=20)), st.booleans())
def test_any_text_gives_a_map_or_is_refused(text, as_key):
    equations = {text: "x", "x": "1"} if as_key else {"x": text, "y": "r*a"}
    try:
        model = read_job({"equations": equations, "parameters": {"r": 2, "a": 1}, "initial": {"x": 1, "y": 2}}).model
    except InputError as error:
        assert str(error)
    else:
        images = model.formulas.evaluate(dict.fromkeys(model.states + model.parameters, 0.5))
        assert all(isinstance(float(image), float) for image in images)


@pytest.mark.parametrize(
    "text",
    [
        "x if y else " * 800 + "x",
        "not " * 2400 + "x",
        "x_{" * 3000,
        "\\frac{" * 1600,
        "x>0 and " * 1200 + "2",
        "x(" * 5000,
    ],
    ids=lambda text: text[:6],
)
def test_long_nonsense_is_refused(text):
    with pytest.raises(InputError):
        parse(text, SCOPE)


def test_no_text_is_run_as_python():
    for text in ("open('made', 'w')", "np.save(x)", "__import__(x)", "math.os.system(x)", "[x for x in y]"):
        with pytest.raises(InputError):
            job(text)
    assert not Path("made").exists()


def _grown(parts):
    signs = st.sampled_from(["+", "-", "*", "/", "^", "%", "<", "==", " mod "])
    shapes = ["({})", "-{}", "exp({})", "(not ({}))", "abs({})^2", "erf({})", "e^({})"]
    return st.one_of(
        st.tuples(parts, signs, parts).map(" ".join),
        st.tuples(st.sampled_from(shapes), parts).map(lambda pair: pair[0].format(pair[1])),
        st.tuples(parts, parts, parts).map(lambda three: "(max({0}, {2}) if {1} else {2})".format(*three)),
    )


@settings(max_examples=600)
@given(st.recursive(st.sampled_from(["x", "y", "x[n-1]", "2", "0.1", "(8/3)", "pi", "1e-7"]), _grown, max_leaves=9))
def test_a_printed_formula_reads_as_itself(text):
    try:
        formula = parse(text, SCOPE)
    except InputError:
        return
    again = parse(show(formula), SCOPE)
    assert again.operations == formula.operations
    np.testing.assert_array_equal(again.evaluate(VALUES), formula.evaluate(VALUES))
