"""The noise of a scan in NumPy, as the manual describes it."""

import numpy as np


def threefry_words(k0, k1, x0, x1):
    keys = [k0, k1, k0 ^ k1 ^ np.uint64(0x1BD11BDAA9FC1A22)]
    for injection in range(6):
        x0, x1 = x0 + keys[injection % 3], x1 + keys[(injection + 1) % 3] + np.uint64(injection)
        for bits in [(16, 42, 12, 31), (16, 32, 24, 21)][injection % 2] if injection < 5 else ():
            x0 = x0 + x1
            x1 = (x1 << np.uint64(bits) | x1 >> np.uint64(64 - bits)) ^ x0
    return x0, x1


def noise(kind, steps, seed=0, replicate=0, stream=0):
    given = (np.array(part, np.uint64) for part in np.broadcast_arrays(seed, replicate, np.arange(steps), stream))
    u, v = ((word >> np.uint64(12)) / 2**52 for word in threefry_words(*given))
    return u if kind == "uniform" else np.sqrt(-2 * np.log(1 - u)) * np.cos(2 * np.pi * v)
