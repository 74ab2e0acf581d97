"""Default scans against plain runs 40 times as long, which share no code with the kernels.

python benchmarks/accuracy.py [--cells 64] [--precision float32] [--keep FOLDER] [--fields lyapunov,period]
python benchmarks/accuracy.py --generated 210 [--first 0] [--cells 16] [--awkward] [--invariance]

With `--against FOLDER`, the first run keeps its results there, and a later run counts the cells that have changed.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import scanner
from scanner.job.reading.reader import read_job

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import generated_maps, invariance, long_runs

from scanner.job.inputs import inputs_for
from scanner.job.writing import job_digest

FIXED, PERIODIC, QUASIPERIODIC, CHAOTIC, HYPERCHAOTIC, DIVERGED, UNDECIDED = range(1, 8)
STEPS = 200_000  # dropped, and as many again measured
GENERATED_STEPS = 40_000  # likewise; cells that differ get ten times as many
PLANES = ["crowley_martin/fig8b", "crowley_martin/fig8d", *(f"ivlev_gompertz/fig8{panel}" for panel in "abc")]
OTHERS = {
    "host-parasitoid": {
        "equations": {"x": "x*exp(r*(1 - x) - y)", "y": "c*x*(1 - exp(-y))"},
        "initial": {"x": 0.5, "y": 0.5},
        "axes": {"r": {"from": 0.5, "to": 3.5, "n": 64}, "c": {"from": 0.8, "to": 5, "n": 64}},
    },
    "coupled logistic": {
        "equations": {"x": "r*x*(1 - x) + c*(y - x)", "y": "r*y*(1 - y) + c*(x - y)"},
        "initial": {"x": 0.3, "y": 0.6},
        "axes": {"r": {"from": 2.7, "to": 3.9, "n": 64}, "c": {"from": 0.005, "to": 0.25, "n": 64}},
    },
}


def plain_run(step, values, start, steps):
    """The two exponents, the period (0 for none), and the final state."""

    def cell(parameters, state):
        def move(z):
            return tuple(step(z, parameters))

        def with_tangent(_, carry):
            z, (u, v), first, area = carry
            image, linear = jax.linearize(move, z)
            (a, b), (c, d) = linear((u, v)), linear((-v, u))
            norm = jnp.sqrt(a * a + b * b)
            return image, (a / norm, b / norm), first + jnp.log(norm), area + jnp.log(jnp.abs(a * d - b * c))

        def look(k, carry):
            z, period = carry
            z = move(z)
            back = jnp.maximum(jnp.abs(z[0] - end[0]), jnp.abs(z[1] - end[1])) < 1e-9
            return z, jnp.where((period == 0) & back, k + 1, period)

        state = jax.lax.fori_loop(0, steps, lambda _, z: move(z), tuple(state))
        end, _, first, area = jax.lax.fori_loop(0, steps, with_tangent, (state, (0.6, 0.8), 0.0, 0.0))
        return first / steps, (area - first) / steps, jax.lax.fori_loop(0, 1024, look, (end, 0))[1], jnp.stack(end)

    with jax.enable_x64(True):
        run = jax.jit(lambda *cells: jax.lax.map(lambda one: cell(*one), cells, batch_size=64))
        return [np.array(part) for part in run(values.T, start.T)]


def reference(job):
    values, start = inputs_for(job, np.arange(job.cells))
    first, second, period, end = plain_run(job.model.step, values, start, STEPS)
    # An orbit that is still contracting, or close to a cycle of a shorter period, runs 20 times as long again.
    slow = np.flatnonzero((first < np.where(period == 0, -5e-6, 0)) & (first > -3e-4) & (period != 1))
    if len(slow):
        first[slow], second[slow], period[slow], _ = plain_run(job.model.step, values[:, slow], end[slow].T, 20 * STEPS)
    escaped = ~(np.abs(end) < 1e8).all(axis=1)
    tests = [escaped, period == 1, period > 1, second > 1e-3, first > 1e-3]
    regime = np.select(tests, [DIVERGED, FIXED, PERIODIC, HYPERCHAOTIC, CHAOTIC], QUASIPERIODIC)
    return {"regime": regime, "period": np.where(escaped, 0, period), "lyapunov": first, "second": second}


def compare(name, cube, long):
    regime, period, exponent = (cube[name].values.ravel() for name in ("regime", "period", "lyapunov"))
    error = cube.get("lyapunov_error", np.nan * cube.lyapunov).values.ravel()
    truth = long["regime"]
    chaos, true_chaos = (np.isin(codes, (CHAOTIC, HYPERCHAOTIC)) for codes in (regime, truth))
    differs = (regime != truth) & (regime != UNDECIDED)
    both, circles = chaos & true_chaos, (regime == QUASIPERIODIC) & (truth == QUASIPERIODIC)
    covered = np.abs(exponent - long["lyapunov"])[both] <= 2 * error[both]
    print(
        f"| {name} | {np.mean(differs & ~both):.2%} | {np.mean(differs):.2%} | {np.mean(regime == UNDECIDED):.2%} "
        f"| {np.sum((period > 0) & (period != long['period']))} | {np.median(np.abs(exponent[circles])):.0e} "
        f"| {covered.sum()} of {both.sum()} |",
        flush=True,
    )


def jobs(cells):
    for name, source in ({plane: plane for plane in PLANES} | OTHERS).items():
        axes = {axis.name: axis.entry | {"n": cells} for axis in read_job(source).axes}
        yield name, read_job(source, axes)


def changes_since(folder, name, cube):
    """Count the cells by their kept and their new regime, and those of one regime with another period or dimension."""
    path, now = (
        folder / f"{name.replace('/', '_')}.npz",
        {key: cube[key].values for key in ("regime", "period", "dimension") if key in cube},
    )
    if not path.exists():
        folder.mkdir(exist_ok=True)
        np.savez(path, **now)
    old = np.load(path)
    same, names = old["regime"] == now["regime"], np.array([regime.name.lower() for regime in scanner.Regime])
    counts = Counter(map("{} to {}".format, names[old["regime"][~same]], names[now["regime"][~same]]))
    others = {key: int((same & (np.abs(old[key] - now[key]) > 0.2)).sum()) for key in now.keys() - {"regime"}}
    return counts + Counter(others)


def invariant(seeds, kinds, cells):
    totals = Counter()
    for seed in seeds:
        made = generated_maps.generate(seed, kinds)
        totals.update(counts := invariance.changes(made, cells, seed))
        print(f"map {seed}, {made.kind}, {len(made.start)} states: {dict(+counts)}", flush=True)
        jax.clear_caches()
    print("| change | another regime or period | another dimension |\n" + "|---" * 3 + "|")
    for way in invariance.WAYS:
        print(f"| {way} | {totals[way] / totals['cells']:.2%} | {totals[way, 'dimension'] / totals['cells']:.2%} |")


def generated(seeds, kinds, cells, against, fields):
    totals, changed = {}, Counter()
    for seed in seeds:
        made = generated_maps.generate(seed, kinds)
        counts, lines = long_runs.compare(made, cells, GENERATED_STEPS, fields=fields)
        if against:
            changed += changes_since(against, f"{made.kind} {seed} {cells}", long_runs.scan(made, cells, fields=fields))
        print(f"map {seed}, {made.kind}, {len(made.start)} states: {dict(counts)}", *lines, sep="\n  ", flush=True)
        for kind in (made.kind, "all"):
            totals.setdefault(kind, Counter()).update(counts | Counter(maps=1))
        jax.clear_caches()
    print("| kind | maps | wrong regime | undecided | false period |\n" + "|---" * 5 + "|")
    for kind, counts in totals.items():
        wrong, undecided = (f"{counts[key] / counts['cells']:.2%}" for key in ("wrong regime", "undecided"))
        print(f"| {kind} | {counts['maps']} | {wrong} | {undecided} | {counts['false period']} |")
    print(dict(totals["all"]), dict(changed) if against else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, help="along each axis: 64, or 16 for generated maps")
    parser.add_argument("--generated", type=int, metavar="COUNT", help="so many seeded maps, in place of the planes")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--awkward", action="store_true", help="maps that are cut off, shifted, intermittent or coupled"
    )
    parser.add_argument("--invariance", action="store_true", help="write each generated map in other coordinates")
    parser.add_argument("--against", type=Path, help="a folder with the results of another commit")
    parser.add_argument("--precision", default="float64")
    parser.add_argument("--fields", help="as orbit.fields; without `spectrum`, hyperchaos counts as chaos")
    parser.add_argument("--keep", type=Path, help="a folder in which the long runs are kept for next time")
    arguments = parser.parse_args()
    if arguments.generated:
        seeds = range(arguments.first, arguments.first + arguments.generated)
        kinds, cells = (
            generated_maps.AWKWARD_KINDS if arguments.awkward else generated_maps.KINDS,
            arguments.cells or 16,
        )
        if arguments.invariance:
            invariant(seeds, kinds, cells)
        else:
            generated(seeds, kinds, cells, arguments.against, arguments.fields)
        return
    print(
        "| plane | wrong regime | with chaos and hyperchaos apart | undecided | other period | median on circles |",
        end="",
    )
    print(" long-run value within 2 errors |\n" + "|---" * 7 + "|")
    for name, job in jobs(arguments.cells or 64):
        kept = arguments.keep and arguments.keep / f"{job_digest(job)[:16]}.npz"
        long = np.load(kept) if kept and kept.exists() else reference(job)
        if kept and not kept.exists():
            np.savez(kept, **long)
        axes = {axis.name: axis.values for axis in job.axes}
        settings = {"parameters": job.parameters, "initial": job.initial, "precision": arguments.precision}
        compare(name, cube := scanner.scan(job.model, axes, fields=arguments.fields, **settings), long)
        if arguments.against:
            print(dict(changes_since(arguments.against, f"{name} {job.cells}", cube)))


if __name__ == "__main__":
    main()
