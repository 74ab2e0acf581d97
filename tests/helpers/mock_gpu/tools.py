"""The programs that go with the mock driver. The first argument names one."""

import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))

from helpers import ptx_on_cpu


def nvidia_smi(query, *rest):
    capability = int(os.environ.get("MOCK_GPU_CAPABILITY", 75)) / 10
    for index in range(int(os.environ.get("MOCK_GPU_COUNT", 1))):
        gpu = {"index": index, "uuid": f"GPU-{os.environ['MOCK_GPU_LOG']}-{index}", "compute_cap": capability}
        print((gpu | {"driver_version": "580.65.06", "clocks.max.sm": "1980 MHz"})[query.removeprefix("--query-gpu=")])


def mock_gpu_translate(source, library):
    """Write a shared library that runs the PTX in `source`. It appears at once, since other processes look for it."""
    scratch = Path(f"{library}.{os.getpid()}")
    try:
        ptx_on_cpu.build(Path(source).read_text(), scratch, is_ours=scratch.name.startswith("ours"))
    except ptx_on_cpu.Unknown as unknown:
        sys.exit(f"the mock cannot run {unknown}")
    scratch.replace(library)


if __name__ == "__main__":
    globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:])
