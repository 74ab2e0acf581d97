import jax.numpy as jnp
import numpy as np
import pytest
from helpers.compiled import natively
from jax import lax
from scanner_kernels.mathematics.graded import empty_product, extend, log_moduli
from scanner_kernels.mathematics.linear import generic_basis, inverse


def sizes_of_product(matrices):
    first = empty_product(matrices.shape[-1])
    return log_moduli(
        lax.scan(lambda now, matrix: (extend(now, matrix @ now.basis), None), first, matrices)[0], jnp.bool_(True)
    )


@pytest.mark.parametrize("size", [3, 5])
def test_multipliers_that_lie_hundreds_of_digits_apart(size):
    """Each factor is P(k+1) B P(k)⁻¹, so the product is similar to a power of B, whose eigenvalues are chosen."""
    rng, period, count = np.random.default_rng(size), 40, 300
    logs = -rng.exponential(2, (count, size))
    logs[:, 1] = logs[:, 0]  # a complex pair, or with no turn a double root, or with half a turn -λ twice
    turn = rng.uniform(0, np.pi, count)
    turn[:30], logs[30:60, 2], logs[60:70] = np.repeat([0, np.pi / 2, np.pi], 10), logs[30:60, 0], 0
    block = np.eye(size) * rng.choice([-1, 1], (count, 1, size))
    block[:, :2, :2] = np.moveaxis([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]], -1, 0)
    frames = np.eye(size) + 0.2 * rng.uniform(-1, 1, (count, period, size, size))
    matrices = np.roll(frames, -1, 1) @ (block * np.exp(logs)[:, None])[:, None] @ np.linalg.inv(frames)
    found = natively(sizes_of_product, matrices) / period
    rounding = 1e-13 * np.exp(logs.max(1, keepdims=True) - -np.sort(-logs))  # of the factors themselves
    assert (np.abs(found + np.sort(-logs)) <= rounding).all()


def test_multipliers_of_plain_and_of_singular_matrices():
    plain = np.random.default_rng(0).normal(size=(2000, 1, 4, 4))
    expected = -np.sort(-np.log(np.abs(np.linalg.eigvals(plain[:, 0]))))
    shift, jordan = np.roll(np.eye(4), 1, 0), 0.5 * np.eye(4) + np.diag([1.0, 0, 0], 1)
    special = np.array([np.zeros((4, 4)), np.diag([0, 0.5, 0, -2]), shift, jordan, np.diag([1, 1e-30, 1e-100, 1e-200])])
    found = natively(sizes_of_product, np.concatenate([special[:, None], plain]))
    np.testing.assert_allclose(found[5:], expected, atol=1e-10)
    assert (found[0] == -np.inf).all()
    np.testing.assert_allclose(np.exp(found[1:3]), [[2, 0.5, 0, 0], [1, 1, 1, 1]], atol=1e-14)
    np.testing.assert_allclose(np.exp(found[3]), 0.5, atol=1e-7)  # a defective root keeps half the digits
    np.testing.assert_allclose(found[4], np.log([1, 1e-30, 1e-100, 1e-200]), atol=1e-12)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_the_inverse(size):
    matrices = np.random.default_rng(size).normal(size=(50, size, size))
    matrices[0], matrices[1] = np.eye(size)[::-1], 1
    found = natively(inverse, matrices)
    assert not np.isfinite(found[1]).all()
    np.testing.assert_allclose(np.delete(found, 1, 0), np.linalg.inv(np.delete(matrices, 1, 0)), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 3, 64])
def test_the_generic_basis_is_orthonormal_and_oblique(size):
    basis = generic_basis(size)
    np.testing.assert_allclose(basis.T @ basis, np.eye(size), atol=1e-14)
    assert np.abs(basis[:, 0]).min() > 0.01
