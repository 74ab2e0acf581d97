"""Hold networks of uncoupled nodes against their lone maps, which another executor follows.

python benchmarks/kinds.py [--cells 48] [--nodes 3] [--spread 0] [--details]
"""

import argparse
import warnings
from collections import Counter

import numpy as np

import scanner

# The equations, the start and the two axes.
PLANES = {
    "Ricker with a harvest": ({"x": "(1 - h)*x*exp(r*(1 - x))"}, {"x": 0.4}, {"r": (0.2, 3.8), "h": (0, 0.8)}),
    "Hénon": ({"x": "1 - a*x^2 + y", "y": "b*x"}, {"x": 0.1, "y": 0.1}, {"a": (0.1, 1.5), "b": (0.01, 0.35)}),
    "host-parasitoid": (
        {"x": "x*exp(r*(1 - x) - y)", "y": "c*x*(1 - exp(-y))"},
        {"x": 0.5, "y": 0.5},
        {"r": (0.5, 3.5), "c": (0.3, 5)},
    ),
    "logistic prey and predator": (
        {"x": "r*x*(1 - x) - x*y", "y": "c*x*y"},
        {"x": 0.3, "y": 0.2},
        {"r": (0.6, 4.1), "c": (0.7, 4.6)},
    ),
    "the same, cut off at zero": (
        {"x": "max(0, r*x*(1 - x) - x*y)", "y": "c*x*y"},
        {"x": 0.3, "y": 0.2},
        {"r": (0.6, 4.4), "c": (0.7, 5)},
    ),
    "circle": ({"x": "mod(x + w - K*sin(2*pi*x)/(2*pi), 1)"}, {"x": 0.2}, {"w": (0.01, 0.49), "K": (0.05, 2)}),
}


def outcomes(cube):
    """The regime, the period and the dead states of each cell."""
    dead = (cube.state_min == 0) & (cube.state_max == 0)
    return np.column_stack(
        [cube.regime.values.ravel(), cube.period.values.ravel(), *dead.values.reshape(cube.regime.size, -1).T]
    )


def both(name, cells, nodes, spread):
    equations, start, ends = PLANES[name]
    axes = {axis: np.linspace(*own, cells) for axis, own in ends.items()}
    tables, network = {"equations": equations, "initial": start}, {"size": nodes, "graph": "all", "spread": spread}
    with warnings.catch_warnings(action="ignore"):
        return [scanner.scan(tables, axes, exponents=1, **more) for more in ({}, {"network": network})]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=48)
    parser.add_argument("--nodes", type=int, default=3)
    parser.add_argument("--spread", type=float, default=0)
    parser.add_argument("--details", action="store_true")
    given = parser.parse_args()
    print("| plane | same regime, period and dead states | undecided as a network |\n|---|---|---|")
    for name in PLANES:
        lone, network = map(outcomes, cubes := both(name, given.cells, given.nodes, given.spread))
        same = (lone == network).all(axis=1)
        print(f"| {name} | {same.mean():.2%} | {np.mean(network[:, 0] == scanner.Regime.UNDECIDED):.2%} |", flush=True)
        if given.details:
            reasons = cubes[1].undecided_reason.values.ravel()
            rows = np.column_stack([lone[:, 0], network[:, 0], reasons, lone[:, 1] != network[:, 1]])
            print("  lone, network, reason, other period:", dict(Counter(map(tuple, rows[~same].tolist()))))


if __name__ == "__main__":
    main()
