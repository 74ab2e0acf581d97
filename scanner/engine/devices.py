"""Choose the devices, and the plan that suits them."""

import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
from scanner_kernels.launch import CPU_PLAN, GPU_PLAN, WIDE_PLAN, Plan, compiles_loops_whole

from scanner.console import warn
from scanner.errors import InputError, suggest

_CHOICES = ("auto", "cpu", "gpu")
_THREADS_PER_GPU = 4  # some judge their cells on the host while another's kernel runs
_FIX = (
    'Install the package with the extra that matches the CUDA version shown by nvidia-smi: pip install ".[cuda13]" or '
    '".[cuda12]". Check also that JAX_PLATFORMS and CUDA_VISIBLE_DEVICES do not hide the card.'
)


@dataclass(frozen=True)
class Hardware:
    devices: tuple[Any, ...]
    plan: Plan
    threads: int

    @property
    def name(self) -> str:
        device = self.devices[0]
        return "cpu" if device.platform == "cpu" else f"{device.platform} ({device.device_kind})"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def nvidia_card_present() -> bool:
    return Path("/dev/nvidia0").exists() or shutil.which("nvidia-smi") is not None


def gpus() -> list[Any]:
    try:
        return jax.local_devices(backend="gpu")
    except RuntimeError:
        return []


def gpu_plan(memory: int, states: int, cells: int) -> Plan:
    """As many lanes as keep a card busy, within half its memory and no more than the scan can fill."""
    per_cell = 8 * (300 * states + 8 * states**2) * _THREADS_PER_GPU
    fitting = 2 ** max((memory // 2 // per_cell).bit_length() - 1, 8)
    lanes = min(GPU_PLAN.lanes, fitting, 2 ** max((cells - 1).bit_length(), 8))
    return replace(GPU_PLAN, lanes=lanes, narrow=GPU_PLAN.narrow if lanes > 4 * GPU_PLAN.narrow else 0)


def choose(device: str, states: int, cells: int, workers: int | None = None) -> Hardware:
    choice = str(device).lower()
    if choice not in _CHOICES:
        raise InputError(f"there is no device '{device}'. {suggest(choice, _CHOICES)}")
    if workers is not None and not 1 <= workers <= 4096:
        raise InputError(f"the number of workers must be from 1 to 4096, and is {workers}.")
    if choice != "cpu":
        if cards := gpus():
            memory = min((card.memory_stats() or {}).get("bytes_limit", 2**32) for card in cards)
            plan = gpu_plan(memory, states, -(-cells // len(cards)))
            return Hardware(tuple(cards), plan, workers or _THREADS_PER_GPU * len(cards))
        if choice == "gpu":
            cause = "an NVIDIA card is present, but JAX cannot use it" if nvidia_card_present() else "JAX finds no GPU"
            raise InputError(f"{cause}. Use --device cpu. Or, with an NVIDIA card: {_FIX}")
        if nvidia_card_present():
            warn(f"an NVIDIA card is present, but JAX cannot use it, so the CPU is used. {_FIX}")
    plan = CPU_PLAN if compiles_loops_whole() else WIDE_PLAN
    return Hardware((jax.local_devices(backend="cpu")[0],), plan, workers or cores())
