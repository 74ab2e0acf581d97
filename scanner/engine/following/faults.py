"""Turn a device's errors into ours, and go on with fewer cells at a time when it runs out of memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import jax
from scanner_kernels.native.gpu.ptx import BLOCK
from scanner_kernels.xla.witness import Miscompiled

from scanner.callers import ON_CPU, Option
from scanner.console import warn
from scanner.engine.sizing.plan import Plan
from scanner.errors import DeviceError, GpuFaultError, shorten

_STATUS = re.compile("[A-Z_]+: ")  # as INTERNAL, with which an error of XLA's begins
_SHRINKING = 4  # XLA waits ten seconds for memory before it gives up, so few sizes are tried
_MOST_QUOTED = 600  # characters of the driver's own words


def own_words(error: BaseException) -> str:
    """Return an error of XLA's on one line. The driver's reason often comes last."""
    return shorten(" ".join(str(error).split()), _MOST_QUOTED)


class Minder:
    """This holds the plan of a scan, which shrinks if the device has too little memory for it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @contextmanager
    def minding(self) -> Iterator[Plan]:
        """If the device runs out of memory, leave the block, and make the plan smaller for another try."""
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
                raise GpuFaultError(own_words(error)) from error
            else:
                raise

    def _shrink(self, failed: Plan) -> None:
        fewest = BLOCK if failed.is_ptx else 1
        if failed.lanes <= fewest:
            raise DeviceError(
                "the device is out of memory, even for the fewest cells.", "Free it, or use ", ON_CPU, "."
            )
        if self.plan.lanes >= failed.lanes:
            self.plan = replace(failed, lanes=max(failed.lanes // _SHRINKING, fewest))
            warn(f"the device ran out of memory, so it now takes {self.plan.lanes:,} cells at a time.")
