"""Wrote the cubes in `released/`, with the first release (540437a) on the import path. They are never rewritten."""

import scanner

LOGISTIC = {"model": "logistic", "axes": {"r": [2.5, 3.2, 3.5]}}
WELLS = {"equations": {"x": "a*x - x^3"}, "initial": {"x": 0.5}, "axes": {"a": [0.5, 1.5]}}
JOBS = {
    "orbits": LOGISTIC | {"orbit": {"samples": 4, "trace": 3}},
    "basins": WELLS | {"axes": {"a": [0.5, 1.5], "x": [-0.5, 0.5, 9]}},
    "starts": WELLS | {"starts": {"box": {"x": [-1, 1]}, "count": 8}},
    "sweep": LOGISTIC | {"sweep": {"direction": "both"}},
    "analysis": LOGISTIC | {"figure": [{"kind": "lyapunov", "curves": True}]},
    "graph": {"model": "logistic", "orbit": {"trace": 5}, "figure": [{"kind": "cobweb"}]},
    "control": {"model": "logistic", "control": {"method": "hybrid", "theta": 0.5}, "figure": [{"kind": "gains"}]},
}

if __name__ == "__main__":
    for name, job in JOBS.items():
        scanner.run(job, f"released/{name}.h5")
