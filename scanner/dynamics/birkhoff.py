"""Give the weights of weighted Birkhoff averages.

Weights that vanish smoothly at both ends make a time average converge far faster on a smooth quasiperiodic orbit (Das,
Saiki, Sander and Yorke, "Quantitative quasiperiodicity"). Their bump function wins only over many thousands of terms.
A power of t(1 - t) is as good over fewer, and takes only a few products.
"""

import jax.numpy as jnp
from jax import Array

# With the power p, the error of n terms falls as 1/n^(p + 1). A lower power suffers less from a resonance.
OVER_BLOCKS = 4  # for the few hundred blocks of a window
OVER_STEPS = 8  # for a thousand steps or more


def birkhoff_weight(time: Array, power: int = OVER_STEPS) -> Array:
    """Return t(1 - t) to the `power` for 0 < t < 1, and zero elsewhere."""
    parabola = time * (1 - time)
    return jnp.where(parabola > 0, parabola, 0) ** power
