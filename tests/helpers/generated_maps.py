"""Seeded maps of the kinds that people bring, each with a plane of two parameters, `a` and `b`.

A formula is valid both in a job file and in Python. `sigmoid`, `share` and `hill` stand for the naive forms that people
type. The plain runs in `long_runs.py` have forms of their own, which cannot overflow.
"""

import re
from typing import NamedTuple

import numpy as np

NAIVE = {
    "sigmoid": "(1/(1 + exp(-({0}))))",
    "share": "(exp({0})/(exp({0}) + exp({1})))",
    "hill": "(({0})**{1}/(1 + ({0})**{1}))",
}


class Generated(NamedTuple):
    kind: str
    equations: list
    start: list
    a: tuple
    b: tuple
    counters: tuple = ()
    clipped: bool = False  # a population that reaches zero was cut off, and does not come back

    def job(self, across):
        names = [f"x{i}" for i in range(len(self.start))]
        return {
            "equations": dict(zip(names, map(_spelled_out, self.equations), strict=True)),
            "initial": dict(zip(names, self.start, strict=True)),
            "axes": {name: np.linspace(*ends, across) for name, ends in (("a", self.a), ("b", self.b))},
        }


def _spelled_out(text):
    return re.sub(r"(sigmoid|share|hill)\(\[(.*?)\]\)", lambda m: NAIVE[m[1]].format(*m[2].split(",")), text)


def _sum(weights, terms):
    return "(" + (" + ".join(f"{w:.3f}*{term}" for w, term in zip(weights, terms, strict=True)) or "0") + ")"


def _others(rng, n, i, low, high, term="x{}"):
    return _sum(rng.uniform(low, high, n - 1), [term.format(j) for j in range(n) if j != i])


def _populations(rng, n):
    """Now and then one is absent."""
    start = rng.uniform(0.1, 0.9, n).round(3)
    start[-1] *= n == 1 or rng.random() < 0.7
    return start.tolist()


def ricker(rng, n):
    rates = rng.uniform(0.6, 1, n)
    crowding = [f"b*{_others(rng, n, i, 0.3, 1)}" if n > 1 else "0.2*b*x0*x0" for i in range(n)]
    equations = [f"x{i}*exp({rates[i]:.3f}*a*(1 - x{i} - {crowding[i]}))" for i in range(n)]
    return Generated("exponential", equations, _populations(rng, n), (1.5, 3.6), (0.05, 1.2))


def host_parasitoid(rng, n):
    n, attack = max(n, 2), rng.uniform(0.7, 1.3, 5)
    host = f"x0*exp(a*(1 - x0) - {_sum(attack[1:n], [f'x{j}' for j in range(1, n)])})"
    eaters = [
        f"b*x0*(1 - exp(-{attack[i]:.3f}*x{i}))/(1 + {rng.uniform(0.1, 1):.3f}*x{i}*{i - 1})" for i in range(1, n)
    ]
    return Generated("exponential", [host, *eaters], _populations(rng, n), (0.5, 3.2), (0.6, 3))


def hassell(rng, n):
    form = ("a*x{i}/(1 + x{i} + {rest})**b", "0.2*a*x{i}/(1 + (x{i} + {rest})**b)")[rng.integers(2)]
    equations = [form.format(i=i, rest=_others(rng, n, i, 0, 0.7)) for i in range(n)]
    return Generated("rational", equations, _populations(rng, n), (3, 50), (1.5, 8))


def food_chain(rng, n):
    n, h = max(n, 2), rng.uniform(0.2, 1.5, 5)
    meals = [f"x{i}*x{i + 1}/(1 + {h[i]:.3f}*x{i})" for i in range(n - 1)] + ["0"]
    eaters = [f"{rng.uniform(0.1, 0.6):.3f}*x{i} + b*{meals[i - 1]} - 0.2*{meals[i]}" for i in range(1, n)]
    start = [0.4 * x for x in _populations(rng, n)]
    return Generated("rational", [f"a*x0*(1 - x0) - {meals[0]}", *eaters], start, (1.5, 3.9), (0.5, 3.5))


def _neurons(rng, n, firing):
    inputs = [_others(rng, n, i, -0.25, 0.25, firing) for i in range(n)]
    equations = [f"b*x{i} + a - {firing.format(i)} + {inputs[i]}" for i in range(n)]
    return equations, rng.uniform(-0.4, 0.4, n).round(3).tolist(), (0.03, 0.97), (0.3, 0.95)


def steep_neurons(rng, n):
    return Generated("saturating", *_neurons(rng, n, f"sigmoid([x{{0}}/{10 ** rng.uniform(-3.3, -1.3):.5f}])"))


def threshold_neurons(rng, n):
    return Generated("discontinuous", *_neurons(rng, n, "where(x{0} > 0, 1, 0)"))


def odd_network(rng, n):
    weights = [_others(rng, n, i, -1, 1, "tanh(a*x{})") for i in range(n)]
    equations = [f"b*x{i} - {rng.uniform(0.3, 1.5):.3f}*tanh(a*x{i}) + {weights[i]}" for i in range(n)]
    return Generated("saturating", equations, rng.uniform(-1, 1, n).round(3).tolist(), (0.5, 12), (0.05, 0.9))


def delayed_hill(rng, n):
    power, last = int(rng.choice([6, 10, 20, 60])), f"x{n - 1}"
    birth = f"a*{last}*(1 - hill([{last},{power}]))"
    return Generated(
        "saturating", [f"b*x0 + {birth}", *(f"x{i}" for i in range(n - 1))], [0.6] * n, (0.3, 2.5), (0.05, 0.8)
    )


def logit_market(rng, n):
    last, gain = f"x{n - 1}", 10 ** rng.uniform(0.7, 3)
    price = f"b*x0 + a - share([{gain:.1f}*(1 + {last}),{gain:.1f}*(1.2 - {last})])"
    return Generated("saturating", [price, *(f"x{i}" for i in range(n - 1))], [0.3] * n, (0.1, 0.9), (0.1, 0.9))


def border_collision(rng, n):
    weights = rng.uniform(-0.6, 0.6, (n, 2)) / np.arange(1, n + 1)[:, None] * 2
    slopes = ["where(x0 < 0, a, b)", *(f"where(x0 < 0, {left:.3f}, {right:.3f})" for left, right in weights[1:])]
    equations = [f"{slopes[i]}*x0 + {f'x{i + 1}' if i + 1 < n else 0} + {int(i == 0)}" for i in range(n)]
    return Generated("piecewise linear", equations, [0.1] * n, (-0.93, 1.21), (-2.43, -0.31))


def coupled_tents(rng, n):
    tent = "a*(1 - 2*abs(x{0} - 0.5))"
    ring = [f"(1 - b)*{tent.format(i)} + b*{tent.format((i + 1) % n) if n > 1 else 0.5}" for i in range(n)]
    return Generated("piecewise linear", ring, rng.uniform(0.1, 0.9, n).round(3).tolist(), (0.31, 0.98), (0.02, 0.47))


def harvest(rng, n):
    total, limit = " + ".join(f"x{i}" for i in range(n)), rng.uniform(0.8, 1.3)
    adults = f"x{n - 1}"
    born = f"{adults}*exp(a*(1 - ({total})/{n}))*where({adults} > {limit:.3f}, 1 - b, 1)"
    stages = [f"{rng.uniform(0.7, 0.95):.3f}*x{i} + 0.2*x{i + 1}" for i in range(n - 1)]
    return Generated(
        "discontinuous", [born, *stages], rng.uniform(0.2, 1, n).round(3).tolist(), (0.8, 3.2), (0.05, 0.7)
    )


def phase_ring(rng, n):
    n = min(n, 2)
    pull = [f"{rng.uniform(0.02, 0.1):.3f}*sin(2*pi*(x{(i + 1) % n} - x{i}))" for i in range(n)]
    equations = [f"(x{i} + {1 - 0.13 * i}*a - b/(2*pi)*sin(2*pi*x{i}) + {pull[i]}) % 1" for i in range(n)]
    return Generated("discontinuous", equations, rng.uniform(0, 1, n).round(3).tolist(), (0.013, 0.49), (0.3, 2.6))


def symmetric_ring(rng, n):
    n, local = max(n, 2), ("a*x{0}*(1 - x{0})", "x{0}*exp(0.8*a*(1 - x{0}))")[rng.integers(2)]
    ring = [
        f"(1 - b)*{local.format(i)} + 0.5*b*({local.format((i - 1) % n)} + {local.format((i + 1) % n)})"
        for i in range(n)
    ]
    start = [0.3] * n if rng.random() < 0.5 else rng.uniform(0.1, 0.9, n).round(3).tolist()
    return Generated("symmetric", ring, start, (2.8, 3.97), (0.02, 0.6))


def seasonal(rng, n):
    n, seasons = max(n - 1, 1), int(rng.integers(2, 13))
    rate = f"(a + b*{('cos(2*pi*x{0}/{1})', 'where(x{0} == 0, 1, -0.3)')[rng.integers(2)].format(n, seasons)})"
    equations = [f"x{i}*exp({rate}*(1 - x{i}) - {_others(rng, n, i, 0, 0.6)})" for i in range(n)]
    counter = f"mod(x{n} + 1, {seasons})"
    return Generated("seasonal", [*equations, counter], [*_populations(rng, n), 0], (1.2, 3), (0.05, 0.9), (n,))


def cut_off(rng, n):
    """Logistic competitors, or a prey with its predators, that may not go negative."""
    if n > 1 and rng.random() < 0.5:
        prey = f"max(0, a*x0*(1 - x0) - x0*{_others(rng, n, 0, 0.5, 1)})"
        eaters = [f"max(0, {rng.uniform(0.8, 1):.3f}*b*x0*x{i}*(1 - {0.3 * (i - 1):.1f}*x{i}))" for i in range(1, n)]
        return Generated(
            "cut off at zero", [prey, *eaters], [0.4, *[0.2 / n] * (n - 1)], (1.1, 4.6), (1, 4.8), clipped=True
        )
    crowding = [f"0.1*b*{_others(rng, n, i, 0.3, 1) if n > 1 else 'x0*x0'}" for i in range(n)]
    equations = [f"max(0, {rng.uniform(0.8, 1):.3f}*a*x{i}*(1 - x{i} - {crowding[i]}))" for i in range(n)]
    return Generated(
        "cut off at zero", equations, rng.uniform(0.1, 0.4, n).round(3).tolist(), (2, 5), (0.2, 4), clipped=True
    )


def deviations(rng, n):
    """Ricker competitors, each written as its deviation from an equilibrium."""
    levels = rng.uniform(0.3, 3, n).round(3)
    pressure = [f"x{i} + b*{_others(rng, n, i, 0, 1 / n) if n > 1 else '0.3*x0'}" for i in range(n)]
    equations = [f"(x{i} + {level})*exp(-a*({pressure[i]})/{level}) - {level}" for i, level in enumerate(levels)]
    return Generated("in deviations", equations, (0.05 * levels).round(4).tolist(), (0.6, 2.6), (0.02, 0.5))


def intermittent(rng, n):
    """Bursts from an almost neutral point, or beside the fold of a 3-cycle, drive a chain of filters."""
    filters = [f"{rng.uniform(0.1, 0.9):.3f}*x{i} + {rng.uniform(0.2, 1):.3f}*x{i - 1}*x0" for i in range(1, n)]
    if rng.random() < 0.5:
        burst = "where(abs(x0) <= 0.5, x0*(1 + a*a + (1 - a*a)*abs(2*x0)**b), 3*sign(x0) - 4*x0)"
        return Generated("intermittent", [burst, *filters], [0.2] * n, (0.01, 0.3), (0.3, 1.2))
    burst = "(3.8284271 + 0.001*a)*x0*(1 - x0) + 0.0001*b*x0"
    return Generated("intermittent", [burst, *filters], [0.2] * n, (-1, 1), (-1, 1))


def coupled(rng, n):
    """Equal maps in a mean field, which fall into step or into clusters, each in units of its own."""
    n, units = max(n, 2), 10 ** rng.uniform(-1, 1, 5).round(1)
    local = [f"(1 - a*(x{i}/{units[i]:.4f})**2)" for i in range(n)]
    equations = [f"{units[i]:.4f}*((1 - b)*{local[i]} + b*({' + '.join(local)})/{n})" for i in range(n)]
    return Generated(
        "coupled", equations, (units[:n] * rng.uniform(-0.6, 0.6, n)).round(4).tolist(), (1, 1.98), (0.03, 0.6)
    )


AWKWARD_KINDS = [cut_off, deviations, intermittent, coupled]
KINDS = [
    ricker,
    steep_neurons,
    border_collision,
    hassell,
    threshold_neurons,
    symmetric_ring,
    host_parasitoid,
    delayed_hill,
    coupled_tents,
    food_chain,
    harvest,
    seasonal,
    logit_market,
    phase_ring,
    odd_network,
]
SIZES = (1, 2, 2, 3, 2, 4, 5)


def generate(seed, kinds=KINDS):
    """Any seven seeds in a row for each kind give each kind in each size."""
    rng = np.random.default_rng(seed)
    made = kinds[seed % len(kinds)](rng, SIZES[seed % len(SIZES)])
    # Round values sit on bifurcations, where no run is long enough.
    a, b = (tuple((np.array(ends) * (1 + rng.uniform(-0.004, 0.004, 2))).tolist()) for ends in (made.a, made.b))
    return made._replace(a=a, b=b)
