"""JAX kernels for iterated maps: arrays in, arrays out, the cell axis last.

Importing this package does not import JAX. It only asks XLA, which reads its flags once, to compile CPU loops whole.
"""

import os

from scanner_kernels.flags import with_whole_loops

os.environ["XLA_FLAGS"] = with_whole_loops(os.environ.get("XLA_FLAGS", ""))
