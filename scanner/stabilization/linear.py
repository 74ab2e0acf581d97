"""Design gains k for the linear map x' = A x + b u, with the input u = -k·x."""

import numpy as np

_UNREACHED = 1e-9  # a singular value, for states and an input of size 1
_SINGULAR = 1e-12  # relative
_PLACED = 1e-6  # relative, in the characteristic polynomial: a multiplier that must stay can be typed to six digits


def _polynomial(values: np.ndarray) -> np.ndarray:
    """Return the coefficients, after the leading 1, of the real polynomials with these roots."""
    terms = np.ones((*values.shape[:-1], 1), complex)
    for root in np.moveaxis(values, -1, 0):
        zero = 0 * terms[..., :1]
        terms = np.concatenate([terms, zero], -1) - root[..., None] * np.concatenate([zero, terms], -1)
    return terms.real[..., 1:]


def are_movable(jacobian: np.ndarray, column: np.ndarray, scale: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Tell for each of these multipliers whether the input can move it, by the test of Popov, Belevitch and Hautus."""
    scaled, push = jacobian * scale / scale[:, None], column / scale
    if not np.linalg.norm(push) > _UNREACHED:
        return np.zeros(len(values), bool)
    pencils = [np.column_stack([scaled - value * np.eye(len(scale)), push / np.linalg.norm(push)]) for value in values]
    return np.linalg.svd(pencils, compute_uv=False)[:, -1] > _UNREACHED


def place_poles(jacobian: np.ndarray, column: np.ndarray, poles: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the gains for which A - b k has these multipliers, or NaN if there are none.

    The characteristic polynomial is linear in the gains (Bass and Gura). Where the input cannot move some multipliers,
    the poles must include those, and the gains are the smallest for states of this `scale`.
    """
    usable = np.isfinite(jacobian).all(axis=(-2, -1)) & np.isfinite(column).all(axis=-1)
    jacobian, column = np.nan_to_num(jacobian), np.nan_to_num(column)
    free = _polynomial(np.linalg.eigvals(jacobian))
    change, rows = _polynomial(np.asarray(poles, complex)) - free, [column]
    for k in range(column.shape[-1] - 1):
        rows.append((jacobian @ rows[-1][..., None])[..., 0] + free[..., k, None] * column)
    matrix = np.stack(rows, axis=-2) / np.expand_dims(scale, -2)
    gains = (np.linalg.pinv(matrix, _SINGULAR) @ change[..., None])[..., 0]
    missed = np.abs((matrix @ gains[..., None])[..., 0] - change).max(axis=-1)
    placed = usable & (missed <= _PLACED * (1 + np.abs(free).max(axis=-1)))
    return np.where(placed[..., None], gains / scale, np.nan)


def ogy_gains(jacobian: np.ndarray, column: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the gains that put the orbit on the stable manifold: unstable multipliers become 0, and the rest stay."""
    values = np.linalg.eigvals(np.nan_to_num(jacobian))
    return place_poles(jacobian, column, np.where(np.abs(values) < 1, values, 0), scale)


def marginal_lines(jacobian: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
    """Return (a, b, c) of the lines a k1 + b k2 = c on which a planar map has a multiplier on the unit circle."""
    trace, det = np.trace(jacobian), np.linalg.det(jacobian)
    cofactor = (trace * np.eye(2) - jacobian) @ column  # the determinant falls by k·cofactor, and the trace by k·b
    return {
        "neimark_sacker": np.append(cofactor, det - 1),
        "fold": np.append(column - cofactor, trace - 1 - det),
        "flip": np.append(column + cofactor, trace + 1 + det),
    }


def weight_limit(values: np.ndarray) -> float:
    """Return the weight w below which hybrid control is stable. It turns a multiplier m into 1 + w(m - 1)."""
    return float(np.nan_to_num(-2 * (values.real - 1) / np.abs(values - 1) ** 2).min())
