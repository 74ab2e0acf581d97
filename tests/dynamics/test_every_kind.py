"""One set of systems with known answers goes through every kind of system, on both back ends.

All are one map at other parameters, so that each kind compiles once:

    x' = x·(r·(1 - a·y)·(1 - x) - b·y + g)·exp(12·g·(1 - x))
    y' = y·(s·(1 - y) + c·x + d)
"""

from functools import cache
from math import log
from typing import NamedTuple

import numpy as np
import pytest
from helpers.manual_tables import table_of_features
from helpers.support import ROOT

import scanner
from scanner import Regime
from scanner.cube.format import CHAOS, Reason


class Known(NamedTuple):
    values: dict
    regime: Regime
    period: int = 0
    exponents: tuple = ()  # the leading ones
    dimension: float = 0
    dead: tuple = (False, False)


LN2 = log(2)
SYSTEMS = {
    "a sink": Known({"r": 2.5, "s": 2.8}, Regime.FIXED, 1, (log(0.8), log(0.5))),
    "a cycle": Known({"r": 3.2, "s": 2.5}, Regime.PERIODIC, 2, (log(0.5), log(0.16) / 2)),
    # The fixed point of this predator and prey has a Neimark-Sacker point at c = 2r/(r - 1), which is 3.11.
    "a torus": Known({"r": 2.8, "b": 1, "c": 3.2}, Regime.QUASIPERIODIC, 0, (0,), 1),
    "chaos": Known({"r": 4, "s": 2.2}, Regime.CHAOTIC, 0, (LN2, log(0.2)), 1),
    "hyperchaos": Known({"r": 4, "s": 4}, Regime.HYPERCHAOTIC, 0, (LN2, LN2), 2),
    "a dying species": Known({"r": 4, "d": 0.99}, Regime.CHAOTIC, 0, (LN2, log(0.99)), 1, (False, True)),
    "one that dies beside a sink": Known(
        {"r": 2.5, "d": 0.99}, Regime.FIXED, 1, (log(0.99), log(0.5)), 0, (False, True)
    ),
    "an absent species": Known({"r": 4, "d": 0.9, "y0": 0}, Regime.CHAOTIC, 0, (LN2, log(0.9)), 1, (False, True)),
    "one that could invade": Known({"r": 2.5, "s": 2.8, "y0": 0}, Regime.FIXED, 1, (log(0.8), log(0.5))),
    "underflow": Known({"g": 1, "s": 2.5}, Regime.CHAOTIC, 0, (), 1),
    "a repelling cycle": Known({"r": 4, "s": 2.2, "x0": 0.75}, Regime.CHAOTIC, 0, (LN2, log(0.2)), 1),
    # y takes 8400 steps to arrive at 0.03/1.03, and then takes r down to 2.5.
    "a transient that ends": Known(
        {"r": 4, "a": 12.875, "s": 1.03, "y0": 1e-109}, Regime.FIXED, 1, (log(0.97), log(0.5))
    ),
    "an escape": Known({"r": 4.5, "s": 2.5}, Regime.DIVERGED),
}
USUAL = dict.fromkeys("rabgscd", 0) | {"x0": 0.3, "y0": 0.2}
TABLES = {f"{name}s": [(USUAL | one.values)[name] for one in SYSTEMS.values()] for name in USUAL}


def of_case(name):
    """A formula for a value of the system with the number `k`."""
    return "(" + " + ".join(f"{x!r}*(k == {i})" for i, x in enumerate(TABLES[f"{name}s"]) if x) + ")"


DEFINITIONS = {name: of_case(name) for name in "rabgscd"} | {
    "f": "x*(r*(1 - a*y)*(1 - x) - b*y + g)*exp(12*g*(1 - x))*calm",
    "h": "y*(s*(1 - y) + c*x + d)*calm",
}
LONE = {"x": "f", "y": "h"}
# Three nodes that are coupled so strongly that they move as one: across synchrony, each step multiplies by 0.025.
COUPLED = {"x": "0.35*f + 0.65*neighbours(f)", "y": "0.35*h + 0.65*neighbours(h)"}
NETWORK = {"network": {"size": 3, "graph": "all", "spread": 0}, "orbit": {"exponents": 3}}
RESTING = {f"z{i}": f"0.01*z{i} + 1" for i in range(7)}


def in_arrays(x, y, k, u=0.0):
    r, a, b, g, s, c, d = (sum(v * (k == i) for i, v in enumerate(TABLES[f"{name}s"]) if v) for name in "rabgscd")
    f = x * (r * (1 - a * y) * (1 - x) - b * y + g) * np.exp(12 * g * (1 - x)) * (1 - 1e-12 * u)
    h = y * (s * (1 - y) + c * x + d) * (1 - 1e-12 * u)
    return [0.35 * own + 0.325 * (np.roll(own, 1) + np.roll(own, -1)) for own in (f, h)]


KINDS = {
    "typed": {"equations": LONE},
    "few exponents": {"equations": LONE | RESTING, "orbit": {"exponents": 3}},
    "network": {"equations": COUPLED, **NETWORK},
    "array state": {"model": in_arrays, "network": {"size": 3, "spread": 0}, "orbit": {"exponents": 3}},
}


@cache
def scanned(kind, noisy, backend):
    tables = {"initial": {"x": of_case("x0"), "y": of_case("y0")}} | KINDS[kind]
    if "equations" in tables:
        tables["definitions"] = {"calm": "1 - 1e-12*u" if noisy else "1"} | DEFINITIONS
        tables["initial"] |= {name: 1 for name in tables["equations"] if name not in LONE}
    noise = {"noise": {"u": "uniform"}} if noisy else {}
    return scanner.scan(tables | noise, {"k": np.arange(len(SYSTEMS))}, backend=backend)


def expected(name, kind, noisy):
    """The known answer, with the differences that are meant. docs/limits.md gives the reason for each."""
    known = SYSTEMS[name]
    if name == "underflow" and (noisy or kind != "typed"):  # only a small deterministic map is followed in logarithms
        return Reason.UNDERFLOW
    if not noisy:
        return known
    if name == "a torus":  # noise has no tori
        return Reason.TOO_FEW_STEPS
    if name == "one that could invade":  # noise gets no nudge, so it stays absent, and the exponent is its invasion's
        return Known({}, Regime.CONTRACTING, 0, (log(2.8), log(0.5)), 0, (False, True))
    return known._replace(regime=Regime.CONTRACTING, period=0) if known.period else known


def test_the_manual_has_the_table_of_features():
    assert table_of_features() in (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")


QUICK = {("typed", False, "native"), ("typed", True, "native"), ("network", False, "native")}
WAYS = [
    pytest.param(*way, marks=[pytest.mark.slow] * (way not in QUICK))
    for way in [(kind, noisy, backend) for kind in KINDS for noisy in (False, True) for backend in ("native", "xla")]
    if way[::2] != ("array state", "native")
]


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(("kind", "noisy", "backend"), WAYS)
def test_a_system_has_its_known_answer(name, kind, noisy, backend):
    cell, known = scanned(kind, noisy, backend).isel(k=list(SYSTEMS).index(name)), expected(name, kind, noisy)
    if noisy and name == "a transient that ends":  # noise has one window, which here is mostly the transient's
        assert cell.regime.item() in (Regime.UNDECIDED, Regime.CONTRACTING)
        return
    if isinstance(known, Reason):
        assert (cell.regime.item(), cell.undecided_reason.item()) == (Regime.UNDECIDED, known)
        return
    assert (cell.regime.item(), cell.period.item()) == (known.regime, known.period)
    if known.regime is Regime.DIVERGED:
        assert cell[["lyapunov", "dimension", "state_max"]].to_dataarray().isnull().all()
        return
    tolerance = 0.02 if known.regime in CHAOS else 1e-5
    np.testing.assert_allclose(cell.spectrum[: len(known.exponents)], known.exponents, atol=tolerance)
    assert cell.lyapunov == cell.spectrum[0]
    assert cell.dimension.item() == pytest.approx(known.dimension, abs=0.01)
    assert tuple(((cell.state_min == 0) & (cell.state_max == 0) & (cell.state_mean == 0)).values[:2]) == known.dead
