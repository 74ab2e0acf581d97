"""Say how the stages are compiled for a device."""

from dataclasses import dataclass

from scanner.engine.sizing.pace import Pace


@dataclass(frozen=True)
class Plan:
    backend: str
    lanes: int  # cells in one batch of XLA's, or on a GPU
    pace: Pace | None = None  # of the GPU, if it is for one

    @property
    def on_gpu(self) -> bool:
        return self.pace is not None

    @property
    def is_ptx(self) -> bool:
        return self.on_gpu and self.backend == "native"


NATIVE_PLAN = Plan(backend="native", lanes=64)
ONE_VECTOR_PLAN = Plan(backend="native", lanes=1)  # it has half the speed, and takes a fifth of the time to compile
