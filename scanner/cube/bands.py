"""Count the separate pieces of an attractor."""

import numpy as np


def count_pieces(samples: np.ndarray) -> int:
    """Count the pieces that the states (rows) visit in turn.

    States that are neighbours in space lie in the same piece, so their times differ by a multiple of that count.
    """
    from scipy.spatial import KDTree

    if len(samples) < 1000:  # too few to fill the gaps
        return 1
    extent = np.ptp(samples, axis=0)
    # A population that has died out has no extent to speak of.
    points = samples / np.maximum(extent, 1e-30 * extent.max() + 1e-300)
    _, neighbours = KDTree(points).query(points, k=9)
    return max(int(np.gcd.reduce(np.abs(neighbours - np.arange(len(points))[:, None]).ravel())), 1)
