"""The intermediate form: its listing, its verifier, and what becomes of a bug in a rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.compiled import natively
from jax import lax
from scanner_kernels.native.ir.listing import listing
from scanner_kernels.native.ir.program import BOOL, DOUBLE, INT, CompilerError, Program, Unsupported, sqrt
from scanner_kernels.native.ir.verifier import verify
from scanner_kernels.native.lower import lower_function
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE
from scanner_kernels.native.rules.arrays import ON_ARRAYS
from scanner_kernels.stages.table import reals

import scanner


def program_of(function):
    with jax.enable_x64(True):
        return lower_function(jax.make_jaxpr(function)(reals(2)))


def test_the_listing_shows_what_is_fused_and_what_leaves_the_loop():
    def grow(row):
        x, a = row
        return lax.while_loop(lambda y: y < 10, lambda y: y * x + jnp.sqrt(a), x)

    assert listing(program_of(grow)).splitlines() == [
        "%0: float64 = load[0]",
        "%1: float64 = load[1]",
        "%2: float64 = sqrt %1",
        "loop %3 = %0",
        "    %4: bool = lt %3, 10.0",
        "while %4",
        "    %5: float64 = fma %3, %0, %2",
        "    next %5",
        "end %6 = %3",
        "store[2] %6",
    ]


def test_the_listing_has_branches_and_the_functions_that_they_call():
    text = listing(program_of(lambda row: jnp.sin(row[0])))
    assert "\nif any %" in text and "call[function0] %0" in text and "\nfunction0(%" in text and "    return %" in text


def mixed_types(program, x):
    return program.value("add", (x, x.to(INT)), DOUBLE)


def root_of_an_integer(program, x):
    return sqrt(x.to(INT))


def unknown_operation(program, x):
    return program.apply("frobnicate", x)


def escaped_from_a_loop(program, x):
    inner = []
    program.loop(lambda now: now[0] < 1, lambda now: inner.append(now[0] * 2) or inner, [x])
    return inner[0]


def loop_that_changes_type(program, x):
    return program.loop(lambda now: now[0] < 1, lambda now: [now[0].to(INT)], [x])[0]


def branch_on_a_number(program, x):
    return program.when(x, lambda: [x], [x])[0]


def bad_function(program, x):
    return program.call(lambda y: [sqrt(y < 1)], x)[0]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (mixed_types, r"add\(float64, int64\)"),
        (root_of_an_integer, r"sqrt\(int64\)"),
        (unknown_operation, "frobnicate"),
        (escaped_from_a_loop, "not computed before"),
        (loop_that_changes_type, "changes the types"),
        (branch_on_a_number, "not a truth value"),
        (bad_function, r"sqrt\(bool\)"),
    ],
)
def test_the_verifier_names_the_fault(build, words):
    program = Program()
    program.effects.append(program.here("store", (build(program, program.value("load", (), DOUBLE, 0)),), BOOL, 1))
    with pytest.raises(CompilerError, match=words):
        verify(program)


@pytest.mark.parametrize(
    ("rule", "words"),
    [(lambda x, **_: x + "1" * None, "failed with TypeError"), (lambda x, **_: x < 0, "does not give float64")],
)
def test_a_bug_in_a_rule_ends_the_scan_and_does_not_fall_back_to_xla(monkeypatch, rule, words):
    monkeypatch.setitem(ELEMENTWISE, "asinh", rule)
    with pytest.raises(CompilerError, match=f"'asinh' {words}.*--backend xla"):
        scanner.scan({"equations": {"x": "0.123*asinh(x)"}}, initial={"x": 1}, device="cpu")


def test_a_setting_that_no_rule_knows_is_only_not_covered(monkeypatch):
    monkeypatch.setitem(ON_ARRAYS, "rev", lambda site, x: x)
    with pytest.raises(Unsupported, match="this form of the operation 'rev'"):
        natively(jnp.flip, np.ones((1, 2)))
