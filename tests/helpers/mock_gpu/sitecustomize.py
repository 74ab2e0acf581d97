"""JAX starts CUDA only where the driver's device file exists, so each process on the mock is told that it does."""

import os

_exists = os.path.exists
os.path.exists = lambda path: path == "/dev/nvidiactl" or _exists(path)
