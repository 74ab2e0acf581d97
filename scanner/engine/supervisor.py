"""Watch over the work on a device: end it on request, translate its errors, and shrink it if memory runs out."""

import ctypes
import re
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace

import jax
from scanner_kernels.native.gpu.ptx import BLOCK
from scanner_kernels.xla.witness import Miscompiled

from scanner.console import warn
from scanner.engine.sizing.plan import Plan
from scanner.errors import DeviceError, GpuFaultError, shorten
from scanner.option_names import ON_CPU, Option

_STATUS = re.compile("[A-Z_]+: ")  # an error of XLA's begins with one, such as INTERNAL
_SHRINKING = 4  # XLA waits ten seconds for memory before it gives up, so few sizes are tried
_MOST_QUOTED = 600  # characters of the driver's message


def error_text(error: BaseException) -> str:
    """Return an error of XLA's on one line. The driver's reason often comes last."""
    return shorten(" ".join(str(error).split()), _MOST_QUOTED)


class Supervisor:
    def __init__(self, plan: Plan, cancel: threading.Event | None = None) -> None:
        self.plan = plan  # it shrinks if the device has too little memory for it
        self.stopped = ctypes.c_bool(False)  # compiled loops read this too
        self._cancel = cancel

    def check_cancelled(self) -> None:
        if self.stopped or (self._cancel and self._cancel.is_set()):
            raise CancelledError

    @contextmanager
    def attempt(self) -> Iterator[Plan]:
        """Yield the plan. If the device runs out of memory, leave the block and shrink the plan for another try."""
        plan = self.plan
        try:
            yield plan
        except Miscompiled as error:
            raise DeviceError(
                f"XLA's code for {error} differs from a plain evaluation.",
                "Check that any callback depends on its arguments alone, and unset XLA_FLAGS. Or try another device, ",
                Option("backend", "native"),
                " or another version of JAX, and please report it.",
            ) from None
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # XLA's errors come as either
            if "RESOURCE_EXHAUSTED" in str(error):
                self._shrink(plan)
            elif plan.on_gpu and _STATUS.match(str(error)):
                raise GpuFaultError(error_text(error)) from error
            else:
                raise

    def _shrink(self, failed: Plan) -> None:
        fewest = BLOCK if failed.is_ptx else 1
        if failed.lanes <= fewest:
            cause = "the device is out of memory, even for the fewest cells."
            raise DeviceError(cause, "Free it, or use ", ON_CPU, ".")
        if self.plan.lanes >= failed.lanes:
            self.plan = replace(failed, lanes=max(failed.lanes // _SHRINKING, fewest))
            warn(f"the device ran out of memory, so it now takes {self.plan.lanes:,} cells at a time.")
