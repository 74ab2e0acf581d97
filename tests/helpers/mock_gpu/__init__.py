"""Build a mock of NVIDIA's driver, and run processes on it. JAX's CUDA plugin and scanner itself are unchanged."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
H100 = {"capability": 90, "multiprocessors": 132, "bytes": 80 * 2**30}  # switches for `Machine.environment`
_XLA_FLAGS = (
    "--xla_gpu_enable_libnvptxcompiler=false",  # so that the mock's ptxas is used
    "--xla_gpu_enable_libnvjitlink=false",
    "--xla_gpu_force_compilation_parallelism=1",  # so that nothing has to be linked
    "--xla_gpu_enable_command_buffer=",  # the mock has no graphs
    "--xla_gpu_autotune_level=0",
)


def _toolkit():
    import nvidia

    return next(Path(root, "cu13") for root in nvidia.__path__ if Path(root, "cu13/bin/ptxas").exists())


def _compile(library, *sources):
    linking = ["-shared", "-fPIC", f"-Wl,-Bsymbolic,-soname,{library.name}"]
    subprocess.run(["cc", "-O1", *linking, "-I", _toolkit() / "include", *sources, "-o", library], check=True)


def _idle_calls():
    """Return C in which each call of cuda.h succeeds, unless the driver defines it."""
    header = subprocess.run(["cc", "-E", _toolkit() / "include/cuda.h"], capture_output=True, text=True, check=True)
    names = sorted(set(re.findall(r"\b(cu[A-Z]\w+) *\(", header.stdout)))
    return "".join(f"__attribute__((weak)) int {name}(void) {{ return 0; }}\n" for name in names)


def build(folder):
    """Fill `folder` with the libraries and programs that stand in for NVIDIA's."""
    (folder / "bin").mkdir(parents=True)
    (folder / "idle.c").write_text(_idle_calls())
    place = f"-DFOLDER={json.dumps(str(folder.resolve()), ensure_ascii=False)}"
    _compile(folder / "libcuda.so.1", place, HERE / "driver.c", folder / "idle.c")
    subprocess.run(["cc", "-O1", place, HERE / "ptxas.c", "-o", folder / "bin/ptxas"], check=True)
    for name in ("libcudnn.so.9", "libnvidia-ml.so.1", "libcudart.so.13"):
        _compile(folder / name, HERE / "libraries.c")
    for name in ("libcublas.so.13", "libcublasLt.so.13"):
        _compile(folder / name, HERE / "blas.c", folder / "libcuda.so.1")
    shutil.copy(HERE / "sitecustomize.py", folder)
    (folder / "nvvm").symlink_to(_toolkit() / "nvvm")
    (folder / "real-ptxas").symlink_to(_toolkit() / "bin/ptxas")
    for name in ("nvidia-smi", "mock-gpu-translate"):
        words = shlex.join([sys.executable, "-I", "-S", str(HERE / "tools.py"), name])
        (folder / "bin" / name).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
        (folder / "bin" / name).chmod(0o755)


class Event(NamedTuple):
    process: int
    kind: str  # open, holds, refused, assemble, launch, cells, product, upload or download
    gpu: int
    detail: str
    time: float  # in seconds, on the clock of `time.monotonic`


@dataclass(frozen=True)
class Machine:
    """A machine with the driver that was built in `folder`."""

    folder: Path
    log: Path

    def environment(self, **switches):
        """The switches are those at the top of driver.c, in lower case and without their prefix."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_", "TF_"))}
        return inherited | {
            "PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(self.folder), os.environ.get("PYTHONPATH")])),
            "LD_LIBRARY_PATH": str(self.folder),
            "LD_PRELOAD": str(self.folder / "libcudart.so.13"),  # or the plugin finds NVIDIA's beside itself
            "XLA_FLAGS": " ".join(_XLA_FLAGS),
            "CUDA_ROOT": str(self.folder),
            "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
            "MOCK_GPU_LOG": str(self.log),
            **{f"MOCK_GPU_{name.upper()}": str(value) for name, value in switches.items()},
        }

    def events(self, kind):
        lines = map(str.split, self.log.read_text().splitlines() if self.log.exists() else ())
        return [
            Event(int(process), own, int(gpu), detail, float(time))
            for process, own, gpu, detail, time in lines
            if own == kind
        ]
