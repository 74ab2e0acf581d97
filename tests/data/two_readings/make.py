"""This made the cubes beside it, under commit f87721e, which ran text with two readings. Run it in this folder."""

import scanner

SHORT = {"transient": 4, "steps": 8, "extra": 0, "trace": 6}
JOBS = {
    "formulas": {
        "definitions": {"g": "ae^x + 2e^y + e^2 + gamma*gamma(y + 1) + \ny*\nu"},
        "equations": {"x": "a + r*x % 2*b + y^1/2", "y": "g/99 + 2·5/99 + (x + 1)^-1/2 + E^-x*b", "u": "u/2"},
        "parameters": {"a": 0.3, "b": 0.4, "e": 0.6, "gamma": 2},
        "initial": {"x": "a^1/2", "y": 0.2, "u": 1},
        "measure": {"yield_": "gamma*x % 1*2"},
        "figure": [{"kind": "diagram", "expression": "x^1/2", "marks": [{"curve": "x = r^1/2"}]}],
    },
    "delayed": {"equations": {"x": "r*x(n-1)*(1 - x(n-1))"}, "initial": {"x": 0.3}},
    "domain": {"equations": {"x": "r*x*(1 - x)"}, "initial": {"x": 0.3}, "domain": {"x": [0, "4^1/2"]}},
    "function": {"model": lambda x, r=1.0, e=0.5: r * e**x, "initial": {"x": 0.3}},
    "root": {"equations": {"x": r"r\sqrt[3]{\frac{x}{2}} - 1"}, "initial": {"x": 8}},
    "names": {
        "equations": {"x": "r x_n ceiling(1 - x_n)"},
        "parameters": {"ceiling": 0.9},
        "initial": {"x": 0.3},
        "measure": {"left_domain": "2*x"},
    },
    "links": {
        "equations": {"x": "r*neighbours(x)/2 + node"},
        "network": {"size": 4, "links": [[1, 2], [2, 1]]},
        "initial": {"x": 0.3},
    },
}
JOBS["axis"] = {
    "equations": {"x": "r*x*(1 - x)*left_domain"},
    "initial": {"x": 0.3},
    "axes": {"r": [1, 3], "left_domain": [0.9, 1]},
}
for name, tables in JOBS.items():
    scanner.run({"axes": {"r": [1, 3]}, "orbit": SHORT} | tables, f"{name}.h5", figures=False, overwrite=True)
