"""Number the workers that share the GPUs of one machine, whatever their names."""

import errno
import hashlib
import os
import socket
import sys
from functools import cache
from itertools import count

from scanner.engine.devices.discovery import ask_driver

_held: list[socket.socket] = []


def _claim(name: str) -> bool:
    """Try to claim a name for this process.

    One process at a time can hold a name of Linux's abstract sockets. It is no file, and ends with the process.
    """
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0{name}")  # nothing listens there
    except OSError as error:
        claim.close()
        return error.errno != errno.EADDRINUSE  # where no name can be held, every worker gets the first seat
    _held.append(claim)
    return True


@cache
def seat_of(worker: str) -> int:
    """Return the least number that no living worker with the same GPUs has, and keep it for `worker`."""
    if sys.platform != "linux":  # JAX has CUDA nowhere else
        return 0
    gpus = hashlib.sha256(f"{ask_driver('uuid')}{os.environ.get('CUDA_VISIBLE_DEVICES')}".encode()).hexdigest()[:16]
    return next(seat for seat in count() if _claim(f"map-scanner-{gpus}-{seat}"))
