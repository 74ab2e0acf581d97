"""The maps and Jacobians as a user would write them by hand, for two scanned parameters p and q."""

import numpy as np


def crowley_martin(z, delta, r):
    x, y = z[0], z[1]
    eaten = x * y / ((1 + 0.1 * x) * (1 + 0.1 * y))
    return x + delta * (r * x * (1 - x / 1.9) - 1.5 * eaten), y + delta * (1.95 * eaten - 2 * y)


def crowley_martin_jacobian(z, delta, r):
    x, y = z[0], z[1]
    a, b = 1 + 0.1 * x, 1 + 0.1 * y
    by_x, by_y = y / (a * a * b), x / (a * b * b)
    return (
        (1 + delta * (r * (1 - 2 * x / 1.9) - 1.5 * by_x), -1.5 * delta * by_y),
        (1.95 * delta * by_x, 1 + delta * (1.95 * by_y - 2)),
    )


def ivlev_gompertz(z, delta, beta):
    x, y = z[0], z[1]
    eaten = (1 - np.exp(-4.6 * x)) * y
    return x + delta * (0.5 * x * np.log(1.65 / x) - 0.5 * eaten), y + delta * (beta * eaten - 0.45 * y)


def ivlev_gompertz_jacobian(z, delta, beta):
    x, y = z[0], z[1]
    e = np.exp(-4.6 * x)
    return (
        (1 + delta * (0.5 * (np.log(1.65 / x) - 1) - 2.3 * e * y), -0.5 * delta * (1 - e)),
        (4.6 * delta * beta * e * y, 1 + delta * (beta * (1 - e) - 0.45)),
    )


def host_parasitoid(z, r, c):
    x, y = z[0], z[1]
    return x * np.exp(r * (1 - x) - y), c * x * (1 - np.exp(-y))


def host_parasitoid_jacobian(z, r, c):
    x, y = z[0], z[1]
    growth, escaping = np.exp(r * (1 - x) - y), np.exp(-y)
    return (growth * (1 - r * x), -x * growth), (c * (1 - escaping), c * x * escaping)


def henon(z, a, b):
    return 1 - a * z[0] * z[0] + z[1], b * z[0]


def henon_jacobian(z, a, b):
    return (-2 * a * z[0], 1.0), (b, 0.0)


def folded_towel(s, a, b):
    x, y, z = s[0], s[1], s[2]
    fold = (y + 0.35) * (1 - 2 * z)
    return a * x * (1 - x) - 0.05 * fold, 0.1 * (fold - 1) * (1 - 1.9 * x), 3.78 * z * (1 - z) + b * y


def folded_towel_jacobian(s, a, b):
    x, y, z = 0.1 * (1 - 1.9 * s[0]), s[1] + 0.35, 1 - 2 * s[2]
    return (a * (1 - 2 * s[0]), -0.05 * z, 0.1 * y), (-0.19 * (y * z - 1), z * x, -2 * y * x), (0.0, b, 3.78 * z)


def burgers(z, a, b):
    return a * z[0] - z[1] * z[1], (b + z[0]) * z[1]


def burgers_jacobian(z, a, b):
    return (a, -2 * z[1]), (z[1], b + z[0])
