"""Maps in the styles that people publish them in, each with the keywords of `scanner.model` and a start."""

import cmath
import functools
import math
from dataclasses import dataclass
from math import exp, pi, sin

import numpy as np
from scipy.special import expit, gamma


def ricker(x, r=2.3, K=1.0):
    return x * np.exp(r * (1 - x / K))


def tent(x, *, r=1.7):
    if x < 0.5:
        return r * x
    return r * (1 - x)


def henon(u, p):
    x, y = u
    a, b = p
    return np.array([1 - a * x**2 + y, b * x])


def standard(state, parameters):
    K = parameters[0]
    out = np.zeros(2)
    out[1] = (state[1] + K * np.sin(state[0])) % (2 * np.pi)
    out[0] = (state[0] + out[1]) % (2 * np.pi)
    return out


def nicholson_bailey(H, P, r=1.5, a=0.2, K=20):
    escape = exp(-a * P)
    return H * exp(r * (1 - H / K)) * escape, H * (1 - escape)


def rulkov(x, y, alpha=4.6, mu=0.01, sigma=-0.1):
    if x <= 0:
        fast = alpha / (1 - x) + y
    elif x > 0 and x < alpha + y:
        fast = alpha + y
    elif x >= alpha + y:
        fast = -1
    return fast, y - mu * (x + 1) + mu * sigma


def ikeda(x, y, b=0.6):
    z = complex(x, y)
    z = 1 + b * z * cmath.exp(1j * (0.4 - 6 / (1 + abs(z) ** 2)))
    return z.real, z.imag


def circle(theta, omega=0.3, K=0.9):
    return math.fmod(theta + omega - K / (2 * pi) * sin(2 * pi * theta), 1.0)


def harvested(N, r=2.6, h=0.1, threshold=0.4):
    grown = N * math.exp(r * (1 - N))
    return max(0.0, grown - min(h * grown, max(grown - threshold, 0)))


SURVIVAL = np.array([[0, 0, 0], [0.8, 0, 0], [0, 0.6, 0.1]])


def leslie(n, f=20.0):
    A = SURVIVAL.copy()
    A[0, 1:] = f * np.exp(-0.1 * np.sum(n))
    return A @ n


def rates(u, r, c):
    prey, predator = u
    return np.array([r * prey * (1 - prey) - prey * predator, c * prey * predator - predator])


def runge_kutta(u, r=2.0, c=3.0, dt=0.1, substeps=4):
    for _ in range(substeps):
        k1 = rates(u, r, c)
        k2 = rates(u + dt / 2 * k1, r, c)
        k3 = rates(u + dt / 2 * k2, r, c)
        k4 = rates(u + dt * k3, r, c)
        u = u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return u


def ring(x, r=3.2, eps=0.2):
    f = r * x * (1 - x)
    return (1 - eps) * f + eps / 2 * (np.roll(f, 1) + np.roll(f, -1))


def epidemic(u, beta=2.5, g=0.4, m=0.05):
    S, sick = u[0], u[1]
    new = S * (1 - np.exp(-beta * sick))
    out = np.empty_like(u)
    out[0] = S - new + m * (1 - S)
    out[1] = sick + new - (g + m) * sick
    out[out < 0] = 0
    return np.clip(out, 0, 1)


WEIGHTS = [[-4.0, 3.0], [-3.0, 0.5]]


def neurons(x, bias=0.5):
    return [bias + sum(w * expit(v) for w, v in zip(row, x, strict=True)) for row in WEIGHTS]


SEASON = [1.0, 1.1, 0.9]


def seasonal(x, r=3.0, t=0):
    return r * SEASON[t % len(SEASON)] * x * (1 - x)


def fractional(x, r=2.5, alpha=0.8, h=0.5):
    return x + h**alpha / gamma(1 + alpha) * r * x * (1 - x)


@dataclass
class Cournot:
    costs: tuple = (1.0, 2.0)

    def margin(self, own, other, cost):
        return 10 - cost - 2 * own - other

    def step(self, q1, q2, speed=0.2):
        first, second = self.costs
        return q1 + speed * q1 * self.margin(q1, q2, first), q2 + speed * q2 * self.margin(q2, q1, second)


def guarded(x, r=3.5):
    """A function that checks its arguments, and prints."""
    assert r > 0, "the rate must be positive"
    if not isinstance(x, (int, float)):
        raise TypeError("x must be a number")
    if x < 0 or x > 1:
        raise ValueError(f"{x:.3f} is outside the interval")
    return float(r * x * (1 - x))


def hassell(x, r, b, settings):
    import numpy

    return r * x / numpy.power(1 + settings["a"] * x, b)


def folded(y, r):
    return r * y if y < 0.5 else r * (1 - y)


def many_folds(x, r=0.9):
    for _ in range(40):
        x = folded(x, r) + 0.1
    return x


def clamped_euler(S, Z, beta=3.0):
    for _ in range(25):
        bitten = beta * S * Z if S > 0.05 else 0
        S, Z = S + 0.01 * (0.2 - bitten), Z + 0.01 * (bitten - Z)
        if S < 0.8 and Z > 0.1:
            S += 0.001
        elif Z < 0:
            S, Z = S + Z, 0
    return S, Z


def izhikevich(v, u, current=10.0):
    spike = v >= 30
    v_new = np.where(spike, -65, np.minimum(0.04 * v**2 + 6 * v + 140 + current - u, 30))
    return v_new, np.where(spike, u + 8, u + 0.02 * (0.2 * v - u))


def replicator(x, s=3.0):
    payoff = np.dot(np.array([[0, 3], [1, 2]]), x)
    weights = x * np.exp(s * (payoff - np.max(payoff) + np.mean(x) - x.std()))
    weights /= weights.sum()
    return weights


def backward_euler(x, r=2.0):
    y = x
    while abs(y - x - r * y * (1 - y)) > 1e-12:
        y -= (y - x - r * y * (1 - y)) / (1 - r * (1 - 2 * y))
    return y


def sampled_flow(x, r=2.0):
    from scipy.integrate import odeint

    return odeint(lambda y, t: r * y * (1 - y), x, [0, 1])[-1, 0]


def vector(*names, **more):
    return {"states": list(names), **more}


STYLES = {
    "ricker": (ricker, {}, [0.5]),
    "tent": (tent, {}, [0.3]),
    "henon": (henon, vector("x", "y", parameters={"a": 1.0, "b": 0.3}), [0.1, 0.1]),
    "standard": (standard, vector("q", "p", parameters={"K": 0.5}), [3.0, 0.3]),
    "nicholson_bailey": (nicholson_bailey, {}, [10, 3]),
    "rulkov": (rulkov, {}, [-1, -3.4]),
    "ikeda": (ikeda, {}, [0.1, 0.1]),
    "circle": (circle, {}, [0.2]),
    "harvested": (harvested, {}, [0.5]),
    "leslie": (leslie, vector("young", "adult", "old"), [5, 3, 1]),
    "runge_kutta": (runge_kutta, vector("prey", "predator"), [0.5, 0.5]),
    "ring": (ring, vector("a", "b", "c"), [0.2, 0.5, 0.6]),
    "epidemic": (epidemic, vector("S", "I"), [0.9, 0.01]),
    "neurons": (neurons, vector("x", "y"), [0.1, 0.2]),
    "seasonal": (seasonal, {"time": "t"}, [0.3]),
    "fractional": (fractional, {}, [0.3]),
    "cournot": (Cournot().step, {}, [2, 2]),
    "guarded": (guarded, {}, [0.3]),
    "hassell": (functools.partial(hassell, r=20.0, b=4.0, settings={"a": 0.5}), {}, [1.0]),
    "many_folds": (many_folds, {}, [0.3]),
    "clamped_euler": (clamped_euler, {}, [0.9, 0.05]),
    "izhikevich": (izhikevich, {}, [-60, -12]),
    "replicator": (replicator, vector("hawk", "dove"), [0.3, 0.7]),
}
# Neither has a formula: one loops until it converges, and the other hands its state to compiled code.
UNTRACEABLE = {"backward_euler": (backward_euler, "while abs"), "sampled_flow": (sampled_flow, "return odeint")}
