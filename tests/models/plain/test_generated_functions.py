"""Seeded functions against their traces, at points far from any orbit of the job."""

import math

import numpy as np
import pytest
from helpers.generated_functions import generated_function

import scanner
from scanner.job.reading.reader import read_job

JOB = {"initial": {"x": 0.3, "y": 0.2}, "orbit": {"transient": 0, "steps": 20}}


def own_image(function, point):
    try:
        with np.errstate(all="ignore"):
            image = np.array(function(*point), float)
    except (ValueError, IndexError, AssertionError, OverflowError):
        image = np.array([math.nan])
    return image if np.isfinite(image).all() else np.full(2, math.nan)


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 400), marks=pytest.mark.slow)], ids=str)
def test_a_function_has_the_formulas_of_its_trace_or_is_refused(seeds):
    for seed in seeds:
        source, is_modelled = generated_function(seed)
        exec(source, module := {"__name__": "generated"})
        if not is_modelled:
            with pytest.raises(scanner.InputError, match=r"(keeps something|catches the errors).*line \d+"):
                read_job(JOB | {"model": module["step"]})
            continue
        model = read_job(JOB | {"model": module["step"]}).model
        points = np.random.default_rng(seed).uniform(-1, 1, (200, 4)) * [9, 9, 3, 3]
        for name, value in model.constants.items():  # a parameter that picks from a literal list is built in
            points[:, "xyab".index(name)] = value
        images = np.transpose(np.broadcast_arrays(*model.formulas.evaluate(dict(zip("xyab", points.T, strict=True)))))
        images = np.where(np.isfinite(images).all(axis=1, keepdims=True), images, math.nan)
        expected = [own_image(module["step"], point) for point in points.tolist()]
        np.testing.assert_allclose(images, expected, rtol=1e-10, atol=1e-12, err_msg=source)
