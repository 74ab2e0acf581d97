"""Hold every way of computing to AVX2, on a processor that has AVX-512. Import this before they start."""

import os
import sys
from dataclasses import replace

_VARIABLE = "BENCHMARK_AVX2"  # the processes that a benchmark starts inherit it
NARROWED = "--avx2" in sys.argv or _VARIABLE in os.environ

if NARROWED:  # only then are our internals needed, which another commit may keep elsewhere
    from scanner_kernels.native.cpu import machine_code

    from scanner.engine.devices import discovery
    from scanner.engine.sizing import pace

    os.environ |= {_VARIABLE: "1", "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    os.environ["XLA_FLAGS"] = "--xla_cpu_max_isa=AVX2"
    _processor = replace(machine_code.this_processor(), name="haswell", features="+avx2,+fma")
    machine_code.this_processor = discovery.this_processor = pace.this_processor = lambda: _processor
