"""The README's map on ARM under qemu, with Linux's and Apple's object files, and on Windows under Wine."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers.support import OSCILLATORS, PENDING, ROOT, assert_same_bytes, write_readme_job
from matplotlib.image import imread

import scanner

pytestmark = pytest.mark.platforms
INSTALLED = ROOT / ".venv-platforms"  # by install.sh
ACROSS = 24

STUDY = """
import json, platform, sys
import scanner
scanner.run("ricker.toml", "there.h5")
scanner.run("ricker.toml", "resumed.h5", figures=False)
analysis = scanner.analyze("ricker.toml", set={"c": 0.5, "r": [1.5, 2.5]})
json.dump([platform.system(), platform.machine(), analysis["bifurcations"]], open("found.json", "w"))
"""
AS_ON_A_MAC = """
from scanner_kernels.native.cpu import machine_code as cpu
cpu.this_processor = lambda: cpu.Processor("arm64-apple-darwin24.0.0", "apple-m1", "")
"""


def under_qemu(processor):
    arm = INSTALLED / "arm"
    return [
        "qemu-aarch64-static",
        "-cpu",
        processor,
        "-L",
        arm / "aarch64-conda-linux-gnu/sysroot",
        arm / "bin/python3",
    ]


def in_windows(path):
    return f"Z:{path}".replace("/", "\\")


WINE = ["wine", INSTALLED / "windows/python.exe"]
FOR_WINE = {
    "WINEPREFIX": str(INSTALLED / "wine"),
    "WINEDEBUG": "-all",
    "WINEPATH": ";".join(in_windows(INSTALLED / folder) for folder in ("windows", "windows/Library/bin")),
    # Microsoft's own runtime, which conda-forge's Python brings, in place of Wine's.
    "WINEDLLOVERRIDES": "mscoree=;mshtml=;winedbg.exe=;ucrtbase,msvcp140,msvcp140_1,msvcp140_2,msvcp140_atomic_wait,"
    "vcruntime140,vcruntime140_1,concrt140=n,b",
}
SYSTEMS = {
    "arm": (under_qemu("neoverse-n1"), "", ["Linux", "aarch64"]),
    "apple": (under_qemu("max,pauth-impdef=on,sve=off"), AS_ON_A_MAC, ["Linux", "aarch64"]),
    "windows": (WINE, "", ["Windows", "AMD64"]),
}


def run(python, script):
    for package in (ROOT / "scanner", ROOT / "kernels/scanner_kernels"):
        shutil.copytree(package, package.name)
    Path("script.py").write_text(script)
    own = {name: value for name, value in os.environ.items() if not name.startswith(("OPENBLAS_", "XLA_"))}
    environment = own | FOR_WINE | {"SCANNER_CACHE": "cache"}
    # Under Wine, all three streams must be pipes.
    result = subprocess.run([*python, "script.py"], input=b"", capture_output=True, env=environment, timeout=1500)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_scan_a_resume_a_figure_and_an_analysis(system):
    python, prelude, names = SYSTEMS[system]
    expected = scanner.run(write_readme_job(ACROSS), "here.h5")
    with h5py.File(shutil.copy("here.h5", "resumed.h5.partial"), "r+") as file:
        file["regime"][ACROSS // 2 :], file["lyapunov"][ACROSS // 2 :] = PENDING, np.nan
    run(python, prelude + STUDY)
    for name in ("there.h5", "resumed.h5"):
        cube = scanner.load(name)
        assert (cube.backend, cube.map_digest, cube.job_digest) == ("native", expected.map_digest, expected.job_digest)
        assert_same_bytes(cube, expected)
    for kind in ("period", "lyapunov"):  # the edge of a letter may differ
        assert (imread(f"there_{kind}.png") == imread(f"here_{kind}.png")).mean() > 0.999
    *found, bifurcations = json.loads(Path("found.json").read_text())
    assert found == names
    # With no predator this is Ricker's map, whose fixed point flips at r = 2.
    flips = [one["parameters"]["r"] for one in bifurcations if one["kind"] == "flip" and abs(one["state"]["y"]) < 1e-9]
    assert flips == [pytest.approx(2, abs=1e-9)]


def test_a_frame_beyond_the_stack_of_a_thread_of_windows_beside_a_large_array():
    printed = run(WINE, "import numpy; data = numpy.zeros(3 * 10**9 // 8)" + OSCILLATORS)
    assert float(printed) == pytest.approx(np.log(0.5))
