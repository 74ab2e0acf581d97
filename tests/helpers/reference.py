"""Every built-in map written again in NumPy, and the textbook way to get its exponents."""

import numpy as np


def crowley_martin(x, y, r, K, a, b, d, alpha, beta, delta):
    interference = (1 + alpha * x) * (1 + beta * y)
    return x + delta * x * (r * (1 - x / K) - a * y / interference), y + delta * y * (b * x / interference - d)


def leslie_holling3(x, y, r, K, alpha, a, b, s, h, delta):
    return x + delta * x * (r * (1 - x / K) - alpha * x * y / (a * x**2 + b * x + 1)), y + delta * s * y * (
        1 - h * y / x
    )


def holling2_nsfd(x, y, alpha, k, beta, a, delta, gamma, h):
    prey = x * (1 + h * alpha) / (1 + h * (alpha * x / k + beta * y / (a + x)))
    return prey, y * (1 + h * delta * x / (a + x)) / (1 + h * gamma)


def lotka_volterra(x, y, a, c, d):
    return a * x * (1 - x) - x * y, -c * y + d * x * y


def ivlev_gompertz(x, y, r, K, a, alpha, beta, d, delta):
    f = 1 - np.exp(-a * x)
    return x + delta * (r * x * np.log(K / x) - alpha * f * y), y + delta * (beta * f * y - d * y)


def logistic(x, r):
    return (r * x * (1 - x),)


def henon(x, y, a, b):
    return 1 - a * x * x + y, b * x


def lozi(x, y, a, b):
    return 1 - a * x * np.sign(x.real) + y, b * x


def ikeda(x, y, u):
    t = 0.4 - 6 / (1 + x * x + y * y)
    return 1 + u * (x * np.cos(t) - y * np.sin(t)), u * (x * np.sin(t) + y * np.cos(t))


def _reduce(x, length):
    return x - length * np.floor(x.real / length)


def circle(x, omega, K):
    return (_reduce(x + omega - K / (2 * np.pi) * np.sin(2 * np.pi * x), 1),)


def standard(x, p, K):
    p = p + K * np.sin(x)
    return _reduce(x + p, 2 * np.pi), _reduce(p, 2 * np.pi)


def folded_towel(x, y, z, a, b):
    fold = (y + 0.35) * (1 - 2 * z)
    return a * x * (1 - x) - 0.05 * fold, 0.1 * (fold - 1) * (1 - 1.9 * x), 3.78 * z * (1 - z) + b * y


def jacobian(step, state, **parameters):
    """By complex steps, which are exact to rounding."""
    return np.array(step(*(np.array(state)[:, None] + 1e-30j * np.eye(len(state))), **parameters)).imag / 1e-30


def orbit(step, state, steps, **parameters):
    states = [np.array(state, float)]
    for _ in range(steps):
        states.append(np.array(step(*states[-1], **parameters)))
    return np.array(states)


def spectrum(step, states, **parameters):
    """QR at every step; the first 200 only align the basis."""
    basis, logs = np.eye(states.shape[1]), []
    for state in states:
        basis, upper = np.linalg.qr(jacobian(step, state, **parameters) @ basis)
        logs.append(np.log(np.abs(np.diag(upper))))
    return -np.sort(-np.mean(logs[200:], axis=0))
