"""Python functions whose states are arrays, against the same functions run by NumPy."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from scanner_kernels.settings import own_settings
from scipy.ndimage import uniform_filter
from scipy.signal import convolve2d

import scanner
from scanner.engine.compiling.large_kernels import LargeKernels
from scanner.job.inputs import inputs_for
from scanner.job.reading.reader import read_job

START = np.random.default_rng(0).uniform(0.2, 0.8, 5)
MEAN = (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 2
SPARSE = scipy.sparse.csr_matrix(MEAN)


def with_jax(x, r=4.0, e=0.6):
    f = r * x * (1 - x)
    return (1 - e) * f + e / 2 * (jnp.roll(f, 1) + jnp.roll(f, -1))


def with_numpy(x, r=4.0, e=0.6):
    f = r * x * (1 - x)
    return (1 - e) * f + e / 2 * (np.roll(f, 1) + np.roll(f, -1))


def with_a_loop(x, r=4.0, e=0.6):
    f, out = r * x * (1 - x), np.zeros(len(x))
    for i in range(len(x)):
        out[i] = (1 - e) * f[i] + e / 2 * (f[i - 1] + f[(i + 1) % len(x)]) * math.exp(min(x[i], 0))
    out[out < 0] = 0
    return out


def with_slices(x, r=4.0, e=0.6):
    f = np.concatenate([x[-1:], x, x[:1]])
    f *= r * (1 - f)
    return (1 - e) * f[1:-1] + e * 0.5 * (f[2:] + f[:-2])


def with_a_matrix(x, r=4.0, e=0.6):
    f = np.multiply(r * x, 1 - x)
    return (1 - e) * f + e * MEAN @ f


def with_a_sparse_matrix(x, r=4.0, e=0.6):
    f = r * x * (1 - x)
    return (1 - e) * f + e * SPARSE.dot(f)


@pytest.mark.parametrize(
    "function",
    [with_numpy]
    + [
        pytest.param(f, marks=pytest.mark.slow)
        for f in (with_jax, with_a_loop, with_slices, with_a_matrix, with_a_sparse_matrix)
    ],
)
def test_a_ring_in_each_style(function):
    cube = scanner.scan(scanner.model(function, initial={"x": START}), exponents=1, trace=4)
    assert cube.transverse == pytest.approx(np.log(2 * (0.4 + 0.6 * np.cos(0.4 * np.pi))), abs=1e-3)
    assert cube.trace[3, 0] == pytest.approx(with_numpy(with_numpy(with_numpy(START))).mean())


@pytest.mark.slow
def test_a_lattice_with_two_species_and_a_number_beside_them():
    def step(host, parasitoid, total, a=3.0):
        grown, around = 2 * host * np.exp(-host - parasitoid), np.roll(parasitoid, 1, axis=1)
        return grown, a * host * (1 - np.exp(-around)), total / 2 + host.mean()

    state = np.random.default_rng(0).uniform(0.2, 0.6, (3, 4)), np.full((3, 4), 0.2), 1.0
    initial = dict(zip(("host", "parasitoid", "total"), state, strict=True))
    cube = scanner.scan(step, {"a": [2, 3]}, initial=initial, transient=0, steps=2, snapshots=2, output="cube.h5")
    for ours, theirs in zip(cube.snapshots[1, -1].T, step(*step(*state)), strict=True):
        np.testing.assert_allclose(ours, np.broadcast_to(np.ravel(theirs), 12))
    assert scanner.plot("cube.h5", "spacetime").axes[0].images[0].get_array().shape[:2] == (2, 12)
    assert "node 3" in scanner.plot("cube.h5", "diagram", node=3).axes[0].get_title()
    with pytest.raises(scanner.InputError, match="type the equations"):
        scanner.analyze({"model": step, "initial": initial})


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x if x[0] > 0 else -x, "np.where"),
        (lambda x: x + np.random.rand(5), "random"),
        (lambda x: x[1:], r"returns \(4,\)"),
        (lambda x: None, "returns nothing"),
    ],
)
def test_what_cannot_be_traced_is_refused(function, words):
    with pytest.raises(scanner.InputError, match=words):
        scanner.scan(function, initial={"x": START})


class Stock:
    def __init__(self, r):
        self.r = r

    def grow(self, x):
        return x * np.exp(self.rate * (1 - x))

    @property
    def rate(self):
        return np.abs(self.r)


SHARED = Stock(1.0)


def with_an_object(x, r=1.5):
    return Stock(r).grow(x)


def with_an_object_that_is_set_first(x, r=1.5):
    SHARED.r = r
    return SHARED.grow(x)


def with_an_alias(x):
    same = np.asarray(x)
    same -= x > 30
    return x / 2


def with_operators_alone(x):
    same = x
    same -= x > 30
    return x / 2


def with_views(x):
    grid = np.zeros((2, 5))
    for row in grid:
        row += x
    inner = grid.T[1:-1]
    inner[inner > 30] = 1
    np.ravel(grid)[::2] *= 0.5
    grid[:, [0, 1]].fill(7)  # which is a copy
    return grid.sum(axis=0) / 4


def with_out(x):
    np.clip(x, None, 35, out=x)
    np.multiply(x, 0.5, out=x, where=x > 30)
    np.nan_to_num(roots := np.sqrt(20 - x), copy=False)
    return x / 2 + roots / 10


def with_sorting(x):
    x.sort()
    return x / 2


class Capped:
    def __init__(self, function):
        functools.update_wrapper(self, function)

    def __call__(self, *arguments):
        return np.minimum(self.__wrapped__(*arguments), 10)


@pytest.mark.parametrize(
    "function",
    [with_an_object, with_out]
    + [
        pytest.param(f, marks=pytest.mark.slow)
        for f in (with_an_object_that_is_set_first, with_an_alias, with_operators_alone, with_sorting, with_views)
    ]
    + [pytest.param(Capped(lambda x: np.abs(x) / 2), marks=pytest.mark.slow, id="decorated")],
)
def test_the_trace_is_the_function_far_from_the_start(function):
    job = read_job({"model": function, "initial": {"x": START}})
    far = np.array([40, 0.5, 33, 10, 31.0])
    with own_settings():
        image = LargeKernels(job).whole.step(
            jnp.array(far)[:, None], inputs_for(job, np.zeros(1, int))[0][:, 0], 0.0, ()
        )
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(image[:, 0], function(far), rtol=1e-13)


CALLS, YEARS = [0], itertools.count()


def with_a_counter(x):
    CALLS[0] += 1
    return x / (2 + (CALLS[0] % 365 == 0))


def with_a_handler(x):
    try:
        return x * math.sqrt(x[0])
    except ValueError:
        return x


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (with_a_counter, r"keeps something.*CALLS\[0\] \+= 1"),
        (lambda x: jnp.sin(with_a_counter(x)), r"keeps something.*CALLS\[0\] \+= 1"),
        (lambda x: x / (2 + (next(YEARS) == 400)), r"keeps something.*next\(YEARS\)"),
        (with_a_handler, r"catches the errors.*math\.sqrt"),
        (lambda x: x * x[5], r"out of (range|bounds).*x\[5\]"),
    ],
)
def test_what_a_trace_would_pass_over_is_refused_with_its_line(function, words):
    with pytest.raises(scanner.InputError, match=words):
        scanner.scan(function, initial={"x": START})


@pytest.mark.slow
def test_a_sheet_that_is_convolved_has_the_exponent_of_its_uniform_state():
    def sheet(x, r=2.8):
        return convolve2d(r * x * (1 - x), np.full((3, 3), 1 / 9), mode="same", boundary="wrap")

    cube = scanner.scan(sheet, initial={"x": np.linspace(0.2, 0.7, 16).reshape(4, 4)})
    assert cube.lyapunov == pytest.approx(np.log(0.8), abs=1e-6)


@pytest.mark.slow
def test_a_mean_filter_has_the_exponents_of_its_modes():
    def sheet(x, r=2.5):
        return uniform_filter(r * x * (1 - x), 3, mode="wrap")

    cube = scanner.scan(sheet, initial={"x": np.random.default_rng(0).random((4, 4))}, transient=100, steps=400)
    assert cube.lyapunov == pytest.approx(np.log(0.5), abs=1e-3)
    assert cube.transverse == pytest.approx(np.log(0.5 / 3), abs=1e-2)


@pytest.mark.slow
def test_the_time_indexes_a_table_and_may_not_pass_its_end():
    options = {"initial": {"x": START}, "parameters": {"b": [2.0, 2.5, 3.0]}, "time": "t", "transient": 0, "steps": 8}
    cube = scanner.scan(lambda x, b, t: b[t % 3] * x * (1 - x), trace=5, **options)
    assert cube.trace[4, 0] == pytest.approx(
        functools.reduce(lambda x, b: b * x * (1 - x), [2, 2.5, 3, 2], START).mean()
    )
    with pytest.raises(scanner.InputError, match=r"index out of range at step 3.*b\[t\]"):
        scanner.scan(lambda x, b, t: b[t] * x * (1 - x), **options)
