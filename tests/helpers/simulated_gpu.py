"""Stands in for XLA's launcher of PTX. All else of the GPU path is the real code, on one of JAX's CPU devices."""

import re
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

import jax
import numpy as np
from jax import lax

from helpers import ptx_on_cpu
from scanner.engine.compiling import background
from scanner.engine.devices import choice, discovery, selfcheck


@dataclass
class Simulation:
    tamper: object = None  # changes the configuration of each launch
    launches: list = field(default_factory=list)  # the name, the operands' shapes and the seconds of each

    def ffi_call(self, target, results, *, input_output_aliases, custom_call_api_version, legacy_backend_config):
        assert (target, custom_call_api_version) == ("__gpu$xla.gpu.ptx", 2)
        text = self.tamper(legacy_backend_config) if self.tamper else legacy_backend_config
        config = dict(re.findall(r'(\w+)=("[^"\\]*(?:\\.[^"\\]*)*"|\[[^\]]*\]|\d+)', text))
        name, launch = ptx_on_cpu.load(config["kernel_data"][1:-1].encode().decode("unicode_escape"))
        assert f'"{name}"' == config["name"]

        def run(*operands):
            start = time.thread_time()
            arrays = [np.array(operand).view(np.int64)[..., 0] for operand in operands]
            outputs = [np.full(result.shape, 0x7FF4_0000_DEAD_BEEF) for result in results]
            for operand, result in input_output_aliases.items():
                outputs[result] = arrays[operand]
            for place, output in zip(map(int, re.findall(r"\d+", config["output_indices"])), outputs, strict=True):
                arrays.insert(place, output)
            launch(int(config["grid_x"]), int(config["block_x"]), arrays)
            self.launches.append((name, [array.shape for array in arrays], time.thread_time() - start))
            return [output[..., None].view(np.int32) for output in outputs]

        def call(*operands):
            """A callback's thread has no 64-bit types, so each number crosses in two halves."""
            halves = [jax.ShapeDtypeStruct((*result.shape, 2), np.int32) for result in results]
            outputs = jax.pure_callback(run, halves, *(lax.bitcast_convert_type(x, np.int32) for x in operands))
            return [lax.bitcast_convert_type(output, np.int64) for output in outputs]

        return call


@contextmanager
def simulated_gpus(gpus, tamper=None):
    simulation = Simulation(tamper)
    changes = [
        (jax.ffi, "ffi_call", simulation.ffi_call),
        (discovery, "visible_gpus", lambda: gpus),
        (selfcheck, "_passed", {}),
        (selfcheck, "_unsound", {}),
        (choice, "_seconds", lambda hardware, *_: not hardware.plan.on_gpu),  # so that `auto` takes a GPU for any scan
    ]
    with ExitStack() as stack:
        for change in [*changes, (discovery, "is_nvidia", lambda _: True), (background, "_futures", {})]:
            stack.enter_context(patch.object(*change))
        yield simulation
