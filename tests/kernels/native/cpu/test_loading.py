"""Compiled code runs wherever memory lies, and whatever stack the calling thread has."""

import re
import subprocess
import sys

import jax
import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers.support import OSCILLATORS
from scanner_kernels.native.cpu import machine_code, stack
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.native.lower import lower_function
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.table import reals

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's mmap and ulimit")

LARGE_ARRAY = """
import numpy as np
data = np.zeros(3 * 10**9 // 8)  # never touched, so it costs no memory
import scanner
for rest in "1 - x", "1 - x^2", "exp(-x)", "cos(x)", "1/(1 + x^4)", "1 - tanh(x)", "1 - sqrt(x)", "1 - x^3":
    scanner.scan({"equations": {"x": f"r*x*({rest})"}}, {"r": np.linspace(1, 2, 64)}, initial={"x": 0.3})
"""

SMALL_THREAD = """
import threading, jax, numpy as np
from scanner_kernels.native.cpu import machine_code as cpu
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.native.lower import lower_function

with jax.enable_x64(True):
    closed = jax.make_jaxpr(lambda x: (x[0] + np.arange(2000.0)).cumsum()[::-1].cumsum()[-1:])(np.ones(1))
loaded = cpu.Loaded(cpu.assemble(cpu.source(lower_function(closed), Lanes(32, 1)), cpu.this_processor(), False))
table = np.zeros((2, 3))
threading.stack_size(2**18)
thread = threading.Thread(target=loaded.on_columns, args=[table])
thread.start(), thread.join()
print(loaded.frame > 2**18, threading.stack_size(), *table[1])
"""

IN_A_CYCLE = """
import gc, jax
from scanner_kernels.rowwise import natively

for _ in range(20):
    garbage = [natively(lambda x: x * x, 1)]
    garbage.append(garbage)
    del garbage
    gc.collect()
"""


def python(script, before=":"):
    result = subprocess.run(
        ["sh", "-c", f'{before}; exec "$@"', "-", sys.executable, "-c", script], capture_output=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.decode()


@posix
@pytest.mark.slow
def test_beside_a_large_array():
    python(LARGE_ARRAY, "export SCANNER_CACHE=off")


@pytest.mark.slow
@posix
def test_code_that_the_garbage_collector_frees():
    python(IN_A_CYCLE, "export MALLOC_PERTURB_=85")  # so that any use of freed memory shows


@posix
def test_a_frame_that_is_larger_than_the_threads_stack():
    total = float(sum(k * (k + 1) // 2 for k in range(2000)))
    assert python(SMALL_THREAD).split() == ["True", str(2**18), *[str(total)] * 3]


@posix
@pytest.mark.slow
def test_sixteen_oscillators_where_a_thread_has_two_mebibytes():
    assert float(python(OSCILLATORS, "ulimit -s 2048")) == pytest.approx(np.log(0.5))


@pytest.mark.parametrize("triple", ["aarch64-unknown-linux-gnu", "arm64-apple-darwin", "x86_64-pc-windows-msvc"])
def test_a_frame_has_a_known_size_with_values_wider_than_a_register(triple):
    with own_settings():
        closed = jax.make_jaxpr(lambda x: jax.lax.while_loop(lambda u: u[0] < 9, lambda u: 2 * u, x))(reals(2))
    code = machine_code.assemble(
        machine_code.source(lower_function(closed), Lanes(16, 1)), machine_code.Processor(triple, "generic", ""), False
    )
    assert 256 <= stack.frame_bytes(llvm.ObjectFileRef.from_data(code)) < 2**16


@pytest.mark.parametrize("optimise", [False, True])
def test_the_recorded_frame_is_that_of_the_assembly(optimise):
    processor = machine_code.Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f,+avx2,+fma")
    with own_settings():
        closed = jax.make_jaxpr(lambda x: (x * x).cumsum()[::-1].cumprod())(reals(100))
    text = machine_code.source(lower_function(closed), Lanes(8, 1))
    stage = processor.machine(int(optimise)).emit_assembly(processor.module(text)).partition("\nstage:")[2]
    frame = int(re.search(r"subq\s+\$(\d+), %rsp", stage)[1]) + 8 * stage.count("pushq")
    assert (
        stack.frame_bytes(llvm.ObjectFileRef.from_data(machine_code.assemble(text, processor, optimise)))
        == frame
        > 4000
    )
    assert (frame + 8) % 64 == 0  # with the return address, so that spilled vectors stay aligned
