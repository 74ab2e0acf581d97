"""Normal-form coefficients, by the invariant formulas of Kuznetsov, "Elements of Applied Bifurcation Theory", 5.4.

The critical eigenvector has |q| = 1 and its first entry real and positive, and <p, q> = 1.
"""

from typing import NamedTuple

import numpy as np

from scanner.bifurcation.fixed_points import Iterate

_DEGENERATE = 1e-8


class NormalForm(NamedTuple):
    multiplier: complex
    q: np.ndarray
    p: np.ndarray  # conjugated, so that <p, v> is p @ v
    coefficient: float
    degenerate: bool
    g: dict[str, complex]  # at a Neimark-Sacker point


def _critical(jacobian: np.ndarray, kind: str, scale: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray]:
    scaled = jacobian * scale / scale[:, None]
    values = np.linalg.eigvals(scaled).astype(complex)
    if kind == "neimark_sacker":
        multiplier = complex(values[np.argmin(np.abs(np.abs(values) - 1) + 10 * (values.imag <= 0))])
    else:
        multiplier = -1.0 if kind == "flip" else 1.0
    left, _, right = np.linalg.svd(scaled - multiplier * np.eye(len(scale)))
    first = np.argmax(np.abs(right[-1]) > 1e-9)
    q, p = right[-1].conj() * scale, left[:, -1].conj() / scale
    q = q / np.linalg.norm(q) * np.abs(q[first]) / q[first]
    return multiplier, q, p / (p @ q)


def normal_form(iterate: Iterate, x: np.ndarray, kind: str) -> NormalForm:
    jacobian, scale = iterate.jacobian(x), iterate.scale(x)
    multiplier, q, p = _critical(jacobian, kind, scale)

    def form(*vectors: np.ndarray) -> np.ndarray:
        return iterate.calculus.forms(x, iterate.values, iterate.period, *vectors)

    def resolvent(value: complex, vector: np.ndarray) -> np.ndarray:
        try:
            return np.linalg.solve(value * np.eye(len(x)) - jacobian, vector)
        except np.linalg.LinAlgError:
            return np.full(len(x), np.nan)

    square, g, order = form(q, q), {}, 2
    if kind == "flip":
        terms = [p @ form(q, q, q) / 6, p @ form(q, resolvent(1, square)) / 2]
    elif kind == "neimark_sacker":
        bar, cubic = q.conj(), p @ form(q, q, q.conj())
        cross = form(q, bar)

        def feedback(cross: np.ndarray, square: np.ndarray) -> list[complex]:
            return [2 * p @ form(q, resolvent(1, cross)), p @ form(bar, resolvent(multiplier**2, square))]

        def transverse(vector: np.ndarray) -> np.ndarray:
            return vector - (p @ vector) * q - (p.conj() @ vector) * bar

        terms = [term / (2 * multiplier) for term in (cubic, *feedback(cross, square))]
        # With more than two states, g21 is that of the map on the centre manifold.
        bend = sum(feedback(transverse(cross), transverse(square))) if len(x) > 2 else 0
        g = {"g20": p @ square, "g11": p @ cross, "g02": p @ form(bar, bar), "g21": cubic + bend}
    else:
        terms, order = [p @ square / 2], 1
    coefficient = float(np.real(sum(terms)))
    # It is zero if it is small beside the terms that cancel in it, or beside the size of the states.
    natural = sum(map(abs, terms)) + 1e-2 * np.linalg.norm(q / scale) ** order
    return NormalForm(multiplier, q, p, coefficient, not abs(coefficient) > _DEGENERATE * natural, g)


def transversality(iterate: Iterate, x: np.ndarray, kind: str, form: NormalForm, direction: np.ndarray) -> float:
    """Along `direction` of the parameters: dλ at a flip, d|λ| at a Neimark-Sacker point, and <p, df> at a fold."""
    calculus, at = iterate.calculus, (x, iterate.values, iterate.period)
    _, jacobian, slopes = calculus.sloped(*at, np.array([direction, direction]))
    if kind == "fold":
        return float((form.p @ slopes[:, 0]).real)
    try:
        drift = np.linalg.solve(np.eye(len(x)) - jacobian, slopes[:, 0])
    except np.linalg.LinAlgError:
        return np.nan
    change = form.p @ (calculus.mixed(*at, direction) @ form.q + calculus.forms(*at, form.q, drift))
    return float((change if kind == "flip" else change / form.multiplier).real)


def rescaled(form: NormalForm, kind: str, q: np.ndarray) -> NormalForm | None:
    """For another scaling of the eigenvector. None if `q` is not one."""
    s = complex(form.p @ q)
    if not np.linalg.norm(q - s * form.q) < 1e-4 * np.linalg.norm(q):
        return None
    factors = {"g20": s, "g11": s.conjugate(), "g02": s.conjugate() ** 2 / s, "g21": abs(s) ** 2}
    coefficient = form.coefficient * (abs(s) ** 2 if kind in ("flip", "neimark_sacker") else s.real)
    return form._replace(
        q=q, p=form.p / s, coefficient=coefficient, g={key: g * factors[key] for key, g in form.g.items()}
    )
