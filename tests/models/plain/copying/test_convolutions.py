"""Our convolutions against SciPy's own, in every mode, for odd and even kernels and ones larger than the array."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scanner_kernels.settings import own_settings
from scipy import ndimage, signal

import scanner
from scanner.job.reading.reader import read_job
from scanner.models.arrays.jax_copies import ArrayCopier
from scanner.models.arrays.mutable import Mutable
from scanner.models.plain.copying.convolutions import ArrayKit, convolution
from scanner.models.plain.standins.tape import Tape

NUMPY = ArrayKit(of=np.asarray, pad=np.pad, exp=np.exp)
CHANCE = np.random.default_rng(0)
LINE, SHEET = CHANCE.normal(size=6), CHANCE.normal(size=(5, 6))
SIZES, EDGES = ("full", "same", "valid"), ("reflect", "constant", "nearest", "mirror", "wrap", "grid-wrap")


def assert_as_scipy(function, *arguments, **options):
    ours = convolution(function.__module__, function.__name__)(NUMPY, *arguments, **options)
    theirs = function(*arguments, **options)
    assert ours.shape == theirs.shape
    np.testing.assert_allclose(ours, theirs, atol=1e-12, err_msg=str(options))


@pytest.mark.parametrize("function", [signal.convolve, signal.correlate, signal.fftconvolve, signal.oaconvolve])
def test_signals(function):
    for shape, mode in itertools.product([(1,), (3,), (4,), (8,), (9,), (3, 3), (2, 5), (6, 9)], SIZES):
        assert_as_scipy(function, (LINE, SHEET)[len(shape) - 1], CHANCE.normal(size=shape), mode=mode)


@pytest.mark.parametrize("function", [signal.convolve2d, signal.correlate2d])
def test_signals_with_a_boundary(function):
    for shape, mode, edge in itertools.product([(3, 3), (2, 5), (4, 4), (6, 9)], SIZES, ("fill", "wrap", "symm")):
        assert_as_scipy(function, SHEET, CHANCE.normal(size=shape), mode=mode, boundary=edge, fillvalue=0.7)


@pytest.mark.parametrize("mode", EDGES)
def test_images(mode):
    edges = {"mode": mode, "cval": 0.7}
    for size, origin in itertools.product((3, 4, 9), (-1, 0, 1)):
        for function in (ndimage.convolve, ndimage.correlate):
            assert_as_scipy(function, SHEET, CHANCE.normal(size=(size, 3)), origin=(origin, 0), **edges)
        for function in (ndimage.convolve1d, ndimage.correlate1d):
            assert_as_scipy(function, SHEET, CHANCE.normal(size=size), 0, origin=origin, **edges)
        assert_as_scipy(ndimage.uniform_filter, SHEET, size, origin=origin, **edges)
        assert_as_scipy(ndimage.uniform_filter1d, LINE, size, origin=origin, **edges)
    assert_as_scipy(ndimage.laplace, SHEET, **edges)
    assert_as_scipy(ndimage.laplace, SHEET, mode=[mode, "wrap"])
    assert_as_scipy(ndimage.gaussian_filter, SHEET, (0.8, 0), **edges)
    assert_as_scipy(ndimage.gaussian_filter1d, LINE, 1.5, radius=2, **edges)


def spread(x, e):
    out = np.empty_like(x)
    ndimage.convolve1d(x, [e, 1 - 3 * e, 2 * e], output=out, mode="constant", cval=e)
    return out + ndimage.gaussian_filter(x, 5 * e, radius=2, mode="wrap") + signal.convolve(x, [1, e], "same")


def test_a_kernel_may_hold_parameters_with_named_states():
    names = list("abcdfg")
    model = scanner.model(spread, states=names)
    job = read_job({"model": model, "parameters": {"e": 0.1}, "initial": dict.fromkeys(names, 0.1)})
    images = job.model.formulas.evaluate({"e": 0.2, **dict(zip(names, LINE, strict=True))})
    np.testing.assert_allclose(images, spread(LINE, 0.2), atol=1e-13)


@pytest.mark.parametrize("function", [spread, lambda x, e: signal.fftconvolve(x, np.arange(200) * e, "same")])
def test_a_kernel_may_hold_parameters_with_an_array(function):
    copy = ArrayCopier(Tape())(function)
    with own_settings():
        image = jax.jit(lambda x, e: copy(Mutable(x), Mutable(e)).array)(jnp.array(LINE), 0.2)
    np.testing.assert_allclose(image, function(LINE, 0.2), atol=1e-12)
