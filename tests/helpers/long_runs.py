"""Hold the scan of a generated map against plain long runs, which share no code with the parser or the kernels."""

from collections import Counter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import scanner
from scanner.job.reading.reader import read_job

FIXED, PERIODIC, QUASIPERIODIC, CHAOTIC, HYPERCHAOTIC, DIVERGED, UNDECIDED = range(1, 8)
LONGEST = 1024
_ZERO = 3e-4  # of an exponent
NAMES = {
    **{name: getattr(jnp, name) for name in ("exp", "sin", "cos", "tanh", "abs", "where", "mod", "pi", "sign")},
    "max": jnp.maximum,
    "sigmoid": lambda u: jax.nn.sigmoid(u[0]),
    "share": lambda u: jax.nn.sigmoid(u[0] - u[1]),
    "hill": lambda u: u[0] ** u[1] / (1 + u[0] ** u[1]),
}


class Run(NamedTuple):
    regime: np.ndarray  # hyperchaos counts as chaos, and a cycle that is too long as undecided
    period: np.ndarray
    orbit: np.ndarray  # (cell, step, state): the last steps


class Runner:
    def __init__(self, made, lanes=16):
        self.made, self.lanes, self.size = made, lanes, len(made.start)
        self.circles = np.array([text.endswith("% 1") for text in made.equations])
        self.free = ~np.isin(np.arange(self.size), made.counters)
        formulas = eval(
            f"lambda a, b, {', '.join(f'x{i}' for i in range(self.size))}: [{', '.join(made.equations)}]", NAMES
        )

        def run(a, b, state, steps):
            def step(x):
                return tuple(jnp.broadcast_to(jnp.asarray(part, float), a.shape) for part in formulas(a, b, *x))

            def measure(_, now):
                state, tangent = jax.jvp(step, now[:1], now[1:2])
                if made.clipped:  # what was cut off has no neighbours left
                    tangent = tuple(v * (x != 0) for v, x in zip(tangent, state, strict=True))
                length = jnp.sqrt(sum(v * v for v in tangent)) + 1e-300
                return state, tuple(v / length for v in tangent), now[2] + jnp.log(length)

            tangent = tuple(jnp.full(a.shape, np.cos(i + 1.0) * self.free[i]) for i in range(self.size))
            state, _, growth = jax.lax.fori_loop(0, steps, measure, (tuple(state), tangent, 0 * a))
            return growth / steps, jax.lax.scan(lambda x, _: (step(x), jnp.stack(x)), state, length=2 * LONGEST + 1)[1]

        self._run = jax.jit(run)

    def advance(self, a, b, state, steps):
        """The largest exponent, and the steps after those."""
        lanes = self.lanes if len(a) <= 4 * self.lanes else len(a)
        rows = np.minimum(np.arange(-(-len(a) // lanes) * lanes), len(a) - 1).reshape(-1, lanes)
        with jax.enable_x64(True):
            parts = [jax.tree.map(np.asarray, self._run(a[row], b[row], state[row].T, steps)) for row in rows]
        exponent, orbit = (np.concatenate(part, axis=-1)[..., : len(a)] for part in zip(*parts, strict=True))
        return exponent, np.moveaxis(orbit, -1, 0)

    def gaps(self, left, right):
        gaps = np.abs(left - right)
        return np.where(self.circles, np.minimum(gaps, 1 - gaps), gaps).max(axis=-1)

    def periods(self, orbits, tolerance=1e-9):
        """The least lag at which a whole stretch repeats, or 0."""

        def least(orbit):
            limit = tolerance * max(np.abs(orbit).max(), 1e-3)
            lags = np.flatnonzero(self.gaps(orbit[1 : LONGEST + 1], orbit[0]) <= limit) + 1
            return next((lag for lag in lags if self.gaps(orbit[lag:], orbit[:-lag]).max() <= limit), 0)

        return np.array([least(orbit) if np.isfinite(orbit).all() else 0 for orbit in orbits])

    def long_run(self, a, b, steps, jitter=0.0, seed=0):
        """Three early kicks take the orbit off whatever repels. A missing species is let in by them."""
        rng, state = np.random.default_rng(seed), np.tile(np.array(self.made.start, float), (len(a), 1))
        state = state * (1 + jitter * self.free * rng.normal(size=state.shape))
        for _ in range(3):
            state = self.advance(a, b, state, 1)[1][:, -1]
            kick = self.free * 1e-9 * rng.uniform(0.5, 1, state.shape)
            state = np.where(state == 0, kick * (not self.made.clipped), state * (1 - kick))
        exponent, orbit = self.advance(a, b, self.advance(a, b, state, steps)[1][:, -1], steps)
        period = self.periods(orbit)
        # Chaos in bands thinner than the tolerance, as a tent map has at a slope just above 1, is no cycle.
        if len(doubted := np.flatnonzero((period > 0) & (exponent > _ZERO))):
            period[doubted] *= self.advance(a[doubted], b[doubted], orbit[doubted, -1], steps)[0] <= _ZERO
        escaped = ~(np.abs(orbit) < 1e8).all(axis=(1, 2))
        tests = [escaped, period == 1, period > 1, exponent > _ZERO, exponent < -_ZERO]
        regime = np.select(tests, [DIVERGED, FIXED, PERIODIC, CHAOTIC, UNDECIDED], QUASIPERIODIC)
        return Run(regime, np.where(escaped, 0, period), orbit)


def scan(made, across, fields=None):
    job = read_job(made.job(across))
    return scanner.scan(job.model, {axis.name: axis.values for axis in job.axes}, initial=job.initial, fields=fields)


def _why_another_period(runner, a, b, ours, run, steps):
    """`run` is the long run of this one cell."""
    one = np.full(runner.lanes, a), np.full(runner.lanes, b)
    exponent, orbit = runner.advance(one[0][:1], one[1][:1], ours["state_final"][None], 8 * ours["period"])
    if runner.periods(orbit, 1e-8)[0] != ours["period"] or runner.gaps(orbit[0, 0], ours["state_final"]) > 1e-7:
        return "false period"
    if exponent[0] > 1 / ours["period"] and ours["lyapunov"] > 1e-6:
        return "false period"
    if runner.gaps(run.orbit[-1], orbit[0]).min() < 1e-2 and ours["lyapunov"] * steps > -30:
        return "the long run is still closing in"
    for jitter in (1e-13, 1e-10):
        if (runner.long_run(*one, steps, jitter, seed=1).period == ours["period"]).any():
            return "the last digits of the start decide"
    return "nudged to a coexisting cycle" if ours["nudged"] else "a true cycle that no plain run reached"


def compare(made, across, steps, fields=None):
    """Counts of cells by outcome, and a line for each cell that differs."""
    cube, runner = scan(made, across, fields and f"{fields},state_final,nudged"), Runner(made)
    a, b = (grid.ravel() for grid in np.meshgrid(cube.a.values, cube.b.values, indexing="ij"))
    ours = {name: field.values.reshape(across**2, *field.shape[2:]) for name, field in cube.data_vars.items()}
    regime = np.where(ours["regime"] == HYPERCHAOTIC, CHAOTIC, ours["regime"])
    long = runner.long_run(a, b, steps)

    def differing():
        return np.flatnonzero((regime != UNDECIDED) & ((regime != long.regime) | (ours["period"] != long.period)))

    if len(again := differing()):  # these get ten times as long
        for whole, part in zip(long, runner.long_run(a[again], b[again], 10 * steps), strict=True):
            whole[again] = part
    counts, lines = Counter(cells=len(a), undecided=int((regime == UNDECIDED).sum())), []
    for i in differing():
        cell, run = {name: field[i] for name, field in ours.items()}, Run(*(part[i] for part in long))
        why = _why_another_period(runner, a[i], b[i], cell, run, steps) if cell["period"] else ""
        counts.update([why] * bool(why) + ["wrong regime"] * int(regime[i] != run.regime))
        lines.append(
            f"a = {a[i]:.17g}, b = {b[i]:.17g}: regime {regime[i]} against {run.regime}, period {cell['period']} "
            f"against {run.period}, exponent {cell['lyapunov']:.2g}{', nudged' * int(cell['nudged'])}. {why}"
        )
    return counts, lines
