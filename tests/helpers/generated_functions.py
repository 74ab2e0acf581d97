"""Write seeded Python functions of x and y, with the parameters a and b, from the statements that people use.

Many statements act only beyond a threshold, which an orbit near the start does not reach.
"""

import numpy as np

_HEAD = """
import contextlib, math
import numpy as np
TABLE, ARRAY, CALLS, WORK = [0.9, 1.0, 1.1, 0.8], np.array([0.5, -0.25, 1.5]), [0], np.zeros(2)
def limited(v):
    if v > 7:
        raise ValueError("too large")
    return v if v > -1 else -1.0
class Box:
    def __init__(self, v):
        self.v = v
    @property
    def half(self):
        return math.tanh(self.v) / 2
def step(x, y, a=1.0, b=0.5):
    u = np.array([x, y])
"""
_VALUES = [
    "({0} + {1})",
    "({0} - {1})",
    "({0} * {1})",
    "({0} / (1 + {1} ** 2))",
    "math.sin({0})",
    "abs({0})",
    "min({0}, {1})",
    "max({0}, {1})",
    "({0} % 1.3)",
    "({0} // 0.7)",
    "int({0})",
    "round({0})",
    "math.fmod({0}, 1.7)",
    "math.sqrt({0} + 6)",
    "math.log({0} + 6)",
    "np.fmax(np.sqrt({0} + 5), {1})",
    "({0} if {test} else {1})",
    "float({test})",
    "TABLE[int({0}) % 4]",
    "TABLE[int({0} / 2)]",
    "ARRAY[-int({test})]",
    "[{0}, {1}, 0.5][int(x / 3)]",
    "limited({0})",
    "Box({0}).half",
    "sorted([{0}, {1}])[0]",
    "u.sum()",
]
_STATEMENTS = [
    "x = {0}",
    "y += 0.3 * {0}",
    "if {test}:\n        x, y = y, {0}",
    "if {test}:\n        return {0}, y",
    "u[{index}] = {0}",
    "np.clip(u, -{edge}, {edge}, out=u)",
    "np.add(u, {0}, out=u, where=u > {edge})",
    "v = np.asarray(u)[::-1]\n    v[v > {edge}] = {0}",
    "WORK[0] = {0}\n    y = WORK[0] / 2",
    "for k in range(3):\n        x -= 0.1 * k * {0}",
    "assert x < {edge} + 3",
]
_UNMODELLED = [
    "CALLS[0] += 1\n    x *= 0.5 if CALLS[0] % 500 == 0 else 1",
    "if x > {edge}:\n        WORK[1] = 0.1\n    y += WORK[1]",
    "try:\n        x = math.sqrt({edge} - x)\n    except ValueError:\n        x = 0.0",
    "with contextlib.suppress(IndexError):\n        y *= TABLE[int(x / 2)]",
]


def _filled(template, chance, depth):
    parts = [_value(chance, depth - 1) for _ in range(2)]
    test = f"{chance.choice(['x', 'y'])} {chance.choice(['<', '>', '>='])} {chance.integers(-6, 7)}"
    return template.format(*parts, test=test, edge=chance.integers(3, 7), index=chance.integers(-2, 2))


def _value(chance, depth):
    if depth <= 0:
        return chance.choice(["x", "y", "a", "b", "float(u[0])", "float(u[-1])", "0.4"])
    return _filled(chance.choice(_VALUES), chance, depth)


def generated_function(seed):
    """Return the source of a module with a function `step`, and whether a trace can model all its statements."""
    chance = np.random.default_rng(seed)
    templates = list(chance.choice(_STATEMENTS, 3))
    is_modelled = chance.random() > 0.2
    if not is_modelled:
        templates.insert(0, chance.choice(_UNMODELLED))
    lines = [_filled(template, chance, 3) for template in templates]
    lines.append("return a * math.cos(x) + 0.1 * u[0], b * math.sin(y) + 0.1 * u[1]")
    return _HEAD + "".join(f"    {line}\n" for line in lines), is_modelled
