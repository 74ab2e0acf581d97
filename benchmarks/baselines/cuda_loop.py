"""Run loop.cu on the first GPU through the driver alone, in the context that JAX uses too."""

import ctypes
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from ctypes import byref, c_double, c_float, c_int, c_size_t, c_uint, c_void_p
from functools import cache
from pathlib import Path

import numpy as np

NAMES = "crowley_martin", "ivlev_gompertz", "ivlev_gompertz_libdevice", "henon", "burgers"
THREADS = 256  # as in loop.cu
_CAPABILITY = 75, 76  # the driver's attributes for its major and minor part


def nvcc():
    """The one on PATH, or else that of NVIDIA's wheels."""
    wheels = [str(Path(folder, "nvidia/cu13/bin")) for folder in sys.path]
    if found := next(filter(None, (shutil.which("nvcc", path=path) for path in [None, *wheels])), None):
        return found
    raise RuntimeError("nvcc is neither on PATH nor installed as nvidia-cuda-nvcc")


@cache
def build(capability):
    """Return a fat binary and the assembler's report. A GPU takes the machine code in it, and a mock driver the PTX."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("loop.cu"), Path(folder, "loop.fatbin")
        flags = ["-fatbin", "--no-compress", f"-arch=sm_{capability}", "-std=c++17", "-Xptxas=-v"]
        result = subprocess.run([nvcc(), *flags, source, "-o", built], capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"nvcc failed:\n{result.stderr}")
        return built.read_bytes(), result.stdout + result.stderr


@cache
def _driver():
    return ctypes.CDLL("libcuda.so.1")


def _call(name, *arguments):
    if error := _driver()[name](*arguments):
        _driver().cuGetErrorName(error, byref(text := ctypes.c_char_p()))
        raise RuntimeError(f"{name} failed with {text.value.decode() if text.value else error}")


def _made(kind, name, *arguments):
    """Return what a call writes to its first argument."""
    _call(name, byref(result := kind()), *arguments)
    return result


@cache
def _gpu():
    """Return the first GPU's primary context, and its compute capability."""
    _call("cuInit", 0)
    device = _made(c_int, "cuDeviceGet", 0)
    major, minor = (_made(c_int, "cuDeviceGetAttribute", part, device).value for part in _CAPABILITY)
    return _made(c_void_p, "cuDevicePrimaryCtxRetain", device), 10 * major + minor


@contextmanager
def _on_the_gpu():
    """XLA remembers each thread's context, so the one that was current is put back."""
    own, before = _gpu()[0], _made(c_void_p, "cuCtxGetCurrent")
    _call("cuCtxSetCurrent", own)
    try:
        yield
    finally:
        _call("cuCtxSetCurrent", before)


@cache
def _module():
    return _made(c_void_p, "cuModuleLoadData", build(_gpu()[1])[0])


def _allocated(stack, array):
    address = _made(c_void_p, "cuMemAlloc_v2", c_size_t(array.nbytes))
    stack.callback(_driver().cuMemFree_v2, address)
    return address


def _uploaded(stack, numbers):
    array = np.ascontiguousarray(numbers, float)
    address = _allocated(stack, array)
    _call("cuMemcpyHtoD_v2", address, c_void_p(array.ctypes.data), c_size_t(array.nbytes))
    return address


def _timed_launch(stack, kernel, cells, arguments):
    before, after = (_made(c_void_p, "cuEventCreate", 0) for _ in range(2))
    for event in (before, after):
        stack.callback(_driver().cuEventDestroy_v2, event)
    given = (c_void_p * len(arguments))(*map(ctypes.addressof, arguments))
    _call("cuEventRecord", before, None)
    _call("cuLaunchKernel", kernel, -(-cells // THREADS), 1, 1, THREADS, 1, 1, 0, None, given, None)
    _call("cuEventRecord", after, None)
    _call("cuEventSynchronize", after)
    return _made(c_float, "cuEventElapsedTime", before, after).value / 1000


def prepare(name):
    """Return a function of the axes, the start and the counts, which gives the exponents and the kernel's seconds."""
    with _on_the_gpu():
        kernel = _made(c_void_p, "cuModuleGetFunction", _module(), f"scan_{name}".encode())

    def run(first_axis, second_axis, start, transient, steps):
        out, (x, y) = np.empty((len(first_axis), len(second_axis))), start
        with _on_the_gpu(), ExitStack() as stack:
            axes, found = [_uploaded(stack, axis) for axis in (first_axis, second_axis)], _allocated(stack, out)
            numbers = [*map(c_uint, out.shape), c_double(x), c_double(y), c_int(transient), c_int(steps)]
            seconds = _timed_launch(stack, kernel, out.size, [*axes, *numbers, found])
            _call("cuMemcpyDtoH_v2", c_void_p(out.ctypes.data), found, c_size_t(out.nbytes))
        return out, seconds

    return run
