"""A map with many states takes loops over fragments, and functions, that a small one never needs."""

import jax
import pytest
from helpers.simulated_gpu import simulated_gpus
from helpers.support import CHAOTIC, assert_same_bytes, typed
from scanner_kernels.native.gpu import ptx

import scanner

pytestmark = pytest.mark.gpu


def ring(size):
    logistic = {f"f{i}": f"r*x{i}*(1 - x{i})" for i in range(size)}
    coupled = {f"x{i}": f"(1 - c)*f{i} + c/2*(f{(i - 1) % size} + f{(i + 1) % size})" for i in range(size)}
    return typed(logistic, **coupled)


def compare_with_the_cpu(model, rates):
    axes = {"r": rates, "c": [0, 0.05, 0.4]}
    options = {"initial": {name: 0.2 + 0.03 * i for i, name in enumerate(model.states)}, "steps": 600, "samples": 2}
    expected = scanner.scan(model, axes, device="cpu", **options)
    assert (expected.regime >= CHAOTIC).any() and (expected.period > 1).any()
    with simulated_gpus(jax.devices("cpu")[1:2]):
        cube = scanner.scan(model, axes, device="gpu", backend="native", **options)
    assert cube.attrs["device"].startswith("gpu")
    assert_same_bytes(cube, expected)


def test_a_ring_has_the_cpus_bits(monkeypatch):
    texts, assemble = [], ptx.assemble
    monkeypatch.setenv("SCANNER_CACHE", "off")
    monkeypatch.setattr(ptx, "assemble", lambda *given: texts.append(assemble(*given)) or texts[-1])
    compare_with_the_cpu(ring(8), [0.5, 2.5, 3.2, 3.5, 3.7, 3.83, 3.95, 4.5])
    assert any("nounroll" in text and "share" in text for text in texts)
