"""The hand-written CUDA that our kernels are measured against is lean, and right."""

import importlib.util
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import mock_gpu
from helpers.support import ROOT

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(sys.platform != "linux", reason="the mock needs Linux")]


def crowley_martin(x, y, delta, r):
    eaten = x * y / ((1 + 0.1 * x) * (1 + 0.1 * y))
    return x + delta * (r * x * (1 - x / 1.9) - 1.5 * eaten), y + delta * (1.95 * eaten - 2 * y)


def ivlev_gompertz(x, y, delta, beta):
    eaten = (1 - np.exp(-4.6 * x)) * y
    x = np.where(x.real > 0, x, np.nan)  # a complex logarithm would carry on
    return x + delta * (0.5 * x * np.log(1.65 / x) - 0.5 * eaten), y + delta * (beta * eaten - 0.45 * y)


def henon(x, y, a, b):
    return 1 - a * x * x + y, b * x


def burgers(x, y, a, b):
    return a * x - y * y, (b + x) * y


# The map, the ends of its axes, and its start.
PLANES = {
    "crowley_martin": (crowley_martin, (0.75, 1.4), (1.5, 1.85), (1.17, 0.35)),
    "ivlev_gompertz": (ivlev_gompertz, (0.2, 0.785), (0.45, 0.65), (0.2462, 0.6793)),
    "ivlev_gompertz_libdevice": (ivlev_gompertz, (0.2, 0.785), (0.45, 0.65), (0.2462, 0.6793)),
    "henon": (henon, (0.2, 1.5), (0.02, 0.4), (0.1, 0.1)),
    "burgers": (burgers, (0.7, 0.9), (1.52, 1.75), (-0.1, 0.1)),
}
# The short orbit has more cells than a block, and ends inside a window. Over the long one, only cycles are comparable.
ORBITS = {"short": ((19, 15), 3, 37), "long": ((4, 3), 2000, 8000)}
NUDGE = 40 * np.finfo(float).eps  # a rounding for each step of the short orbit
SCRIPT = """
import pickle, sys
from baselines import cuda_loop
found = {key: cuda_loop.prepare(key[0])(*given) for key, given in pickle.load(sys.stdin.buffer).items()}
pickle.dump(found, sys.stdout.buffer)
"""


def arguments(name, orbit):
    (_, *ends, start), (shape, transient, steps) = PLANES[name], ORBITS[orbit]
    return *(np.linspace(*pair, count) for pair, count in zip(ends, shape, strict=True)), start, transient, steps


@np.errstate(all="ignore")
def exponents(step, first, second, start, transient, steps):
    """The tangent comes from a complex step, so it shares no derivation with the kernels."""
    tiny, (p, q) = 1e-100, np.meshgrid(first, second, indexing="ij")
    (x, y), (u, v), total = (np.full(p.shape, float(own)) for own in start), (0.6, 0.8), 0
    for _ in range(transient):
        x, y = step(x, y, p, q)
    for _ in range(steps):
        x, y = step(x + 1j * tiny * u, y + 1j * tiny * v, p, q)
        length = np.hypot(x.imag, y.imag)
        x, y, u, v, total = x.real, y.real, x.imag / length, y.imag / length, total + np.log(length / tiny)
    return np.where(np.isfinite(x + y), total / steps, np.nan)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    mock_gpu.build(folder := tmp_path_factory.mktemp("driver"))
    environment = mock_gpu.Machine(folder=folder, log=folder / "log").environment(**mock_gpu.H100)
    given = pickle.dumps({(name, orbit): arguments(name, orbit) for name in PLANES for orbit in ORBITS})
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, input=given, env=environment, cwd=ROOT / "benchmarks", capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return pickle.loads(result.stdout)


def test_no_kernel_spills_on_an_h100():
    specification = importlib.util.spec_from_file_location("cuda_loop", Path(ROOT, "benchmarks/baselines/cuda_loop.py"))
    specification.loader.exec_module(cuda_loop := importlib.util.module_from_spec(specification))
    _, report = cuda_loop.build(90)
    assert set(re.findall(r"entry function 'scan_(\w+)'", report)) == set(cuda_loop.NAMES) == set(PLANES)
    assert re.findall(r"(\d+) bytes (?:stack frame|spill)", report) == ["0"] * 3 * len(PLANES)


@pytest.mark.parametrize("name", PLANES)
def test_a_short_orbit_has_numpys_exponent_in_every_cell(found, name):
    own, seconds = found[name, "short"]
    step, (first, second, *rest) = PLANES[name][0], arguments(name, "short")
    expected = exponents(step, first, second, *rest)
    # Chaos magnifies roundings. So a cell may be off by as much as a nudge of each parameter moves it, and by a nudge.
    nudged = [exponents(step, first * (1 + NUDGE), second, *rest), exponents(step, first, second * (1 + NUDGE), *rest)]
    np.testing.assert_array_equal(np.isnan(own), np.isnan(expected))
    assert not (np.abs(own - expected) > NUDGE + np.abs(nudged - expected).sum(axis=0)).any()
    assert seconds == 0.001  # the mock's time between any two events


@pytest.mark.parametrize("name", PLANES)
def test_a_long_orbit_has_numpys_exponent_unless_it_is_chaotic(found, name):
    (own, _), expected = found[name, "long"], exponents(PLANES[name][0], *arguments(name, "long"))
    regular = expected < 1e-3  # on a circle, the estimate is of the order of 1 / steps
    assert regular.sum() >= 3
    np.testing.assert_allclose(own[regular], expected[regular], rtol=0, atol=1e-9)
    np.testing.assert_array_equal(np.isnan(own), np.isnan(expected))
