"""The rows that a table starts from, on the host and on a device."""

import jax
import numpy as np
import pytest
from scanner_kernels.native.gpu import launcher

from scanner.job.inputs import given_for
from scanner.job.reading.reader import read_job

AXES = {"a": [1.0, 2.0, 3.0], "y": [0.25, 0.5], "b": list(np.linspace(-1, 1, 7))}
JOB = {"equations": {"x": "a*x + c*y", "y": "b*y"}, "parameters": {"c": 5e-324}, "initial": {"x": "a*b"}, "axes": AXES}


@pytest.mark.parametrize("cells", [np.arange(42), np.array([41, 0, 17, 8])])
def test_the_host_and_a_device_make_the_same_rows_from_the_axes(cells):
    job = read_job(JOB)
    a, y, b = (grid.ravel()[cells] for grid in np.meshgrid(*AXES.values(), indexing="ij"))
    values = {"a": a, "b": b, "c": np.full(len(cells), 5e-324)}
    expected = np.array([*(values[name] for name in job.model.parameters), a * b, y])
    np.testing.assert_array_equal(given_for(job, cells).array(), expected)
    with jax.enable_x64(True):
        sent = launcher.send_axes(given_for(job, cells), 128, jax.devices("cpu")[0])
        rows = np.asarray(launcher.expand(sent, 128, len(expected), 9)).view(float)
    assert len(rows) == 9
    np.testing.assert_array_equal(rows[:5, : len(cells)], expected)
