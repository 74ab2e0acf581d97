"""Trace and run under settings of JAX that are our own, so that a result depends on the map alone.

Each setting applies to the current thread only, and the user's settings are restored afterwards.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

# These are JAX's defaults but for full precision, by the names of their context managers. Logging is left to the user.
_SETTINGS = {
    "enable_x64": True,
    # These change the graph that is traced.
    "disable_jit": False,
    "default_matmul_precision": "highest",  # or a GPU would keep only 10 bits in a product of float32 matrices
    "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True,
    "softmax_custom_jvp": False,
    # These could raise errors for what a scan does on purpose, such as computing with infinities.
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "legacy_prng_key": "allow",
    "check_tracer_leaks": False,
    "enable_checks": False,
    "transfer_guard": "allow",
    "no_tracing": False,
    "no_execution": False,
}

XLA_OPTIONS = {
    "xla_cpu_prefer_vector_width": 256,  # its default, stated so that XLA_FLAGS cannot ask for 512, which drops atan
    "xla_allow_excess_precision": False,  # or it skips a map's own rounding to fewer bits
}


@contextmanager
def own_settings() -> Iterator[None]:
    """Apply our settings. This does not start JAX, and neither does tracing, so no GPU is opened."""
    with ExitStack() as stack:
        for name, value in _SETTINGS.items():
            stack.enter_context(getattr(jax, name)(value))
        yield
