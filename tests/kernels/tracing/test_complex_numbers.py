"""Complex arithmetic, written out in real numbers, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.compiled import natively
from jax import lax
from scanner_kernels.tracing.complex_numbers import in_real_numbers

import scanner

MATRIX = np.array([[1 + 2j, 0.5], [-1j, 3]])


def analytic(z, xp):
    v = xp.stack([z, 1 / z])
    powers = z**3, z**-2, z**2.0, z**0.3, 2**z, z ** (1j + z), xp.square(z), xp.sqrt(z)
    arrays = (MATRIX @ v)[1], v[::-1].sum(), xp.concatenate([v, v])[2], xp.cumsum(v)[1], xp.where(z.real > 0, z, 2j)
    functions = [getattr(xp, name)(z) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")]
    return xp.stack([(2 - z) / (z + 1j), -z / 3, *powers, *arrays, *functions])


def others(z, xp):
    return xp.stack([xp.conj(z), abs(z), xp.angle(z), xp.exp(1j * z.real), z == z.real, z != 0]) + 0j


def in_parts(function):
    def step(state, _):
        result = function(state[0] + 1j * state[1], jnp)
        return result.real, result.imag

    return lambda x, y: in_real_numbers(step)([x, y], [])


POINTS = np.array([0.3 + 0.4j, -1.2 + 0.1j, -0.7 - 2j, 2 - 1e-9j, -3 + 1e-12j, 0.5j, 1.5])


@pytest.mark.parametrize("function", [analytic, others])
def test_values_equal_numpy(function):
    real, imag = natively(in_parts(function), POINTS.real, POINTS.imag)
    np.testing.assert_allclose(real + 1j * imag, [function(z, np) for z in POINTS], rtol=1e-14)


def test_derivatives_equal_difference_quotients():
    real, imag = natively(lambda x, y: jax.jvp(in_parts(analytic), (x, y), (1.0, 0.0))[1], POINTS.real, POINTS.imag)
    expected = [(analytic(z + 1e-6, np) - analytic(z - 1e-6, np)) / 2e-6 for z in POINTS]
    smooth = POINTS.real != 0
    np.testing.assert_allclose((real + 1j * imag)[smooth], np.array(expected)[smooth], rtol=1e-7, atol=1e-8)


def test_loops_and_branches_carry_complex_numbers():
    def iterated(z, _):
        counted = lax.fori_loop(0, 3, lambda _, w: w * w + z, 0j)
        grown = lax.while_loop(lambda w: abs(w) < 9, lambda w: 2j * w, z)
        return jnp.stack([counted, grown, lax.cond(z.real > 0, jnp.conj, lambda w: 1j + 0 * w, z)])

    real, imag = natively(in_parts(iterated), POINTS.real, POINTS.imag)
    z = POINTS
    expected = (z * z + z) ** 2 + z, z * 2j ** np.ceil(np.log2(9 / abs(z))), np.where(z.real > 0, z.conj(), 1j)
    np.testing.assert_allclose((real + 1j * imag).T, expected, rtol=1e-14)


@pytest.mark.slow
def test_the_ikeda_map_in_complex_form_is_the_built_in_one():
    def ikeda(x, y, *, u=0.9):
        z = x + 1j * y
        z = 1 + u * z * jnp.exp(0.4j - 6j / (1 + abs(z) ** 2))
        return z.real, z.imag

    axes = {"u": [0.2, 0.5, 0.62, 0.8]}
    ours, theirs = (
        scanner.scan(ikeda, axes, initial={"x": 0.1, "y": 0.1}, backend="native"),
        scanner.scan("ikeda", axes),
    )
    assert ours.period.values.tolist() == theirs.period.values.tolist() == [1, 2, 4, 0]
    np.testing.assert_allclose(ours.spectrum[:3], theirs.spectrum[:3], atol=1e-10)
    np.testing.assert_allclose(ours.spectrum.sum("exponent"), 2 * np.log(axes["u"]), atol=1e-10)


@pytest.mark.slow
def test_an_operation_with_no_rule_still_runs_on_xla(capsys):
    def step(x, y):
        z = jnp.fft.fft(jnp.array([x, y]))
        return 1 + z[0].real / 4, z[1].real / 4

    cube = scanner.scan(step, initial={"x": 0.1, "y": 0.3})
    assert "so XLA is used" in capsys.readouterr().err
    np.testing.assert_allclose(cube.spectrum, np.log(8**-0.5), atol=1e-12)
