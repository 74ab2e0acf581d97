"""Each hard function gets the formulas that it has everywhere, or is refused with its line."""

import re

import numpy as np
import pytest
from helpers.hard_functions import AXIS, MODELLED, REFUSED, START

import scanner
from scanner.job.reading.reader import read_job

_SLOW = {"decorated_numba", "aliases_in_many_branches", "overflow_in_a_denominator"}


def cases(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in _SLOW)) for name in names]


def own_images(function, states, rates):
    """Call a function on plain numbers, with NaN where it raises an error."""
    images = []
    for x, r in zip(states.tolist(), rates.tolist(), strict=True):
        try:
            with np.errstate(all="ignore"):
                images.append(float(function(x, r=r)))
        except (ValueError, IndexError):
            images.append(np.nan)
    return images


@pytest.mark.parametrize("name", cases(MODELLED))
def test_the_formulas_are_the_function_where_no_orbit_of_the_job_has_been(name):
    job = read_job({"model": MODELLED[name](), "parameters": {"r": 1.0}, "initial": {"x": START}})
    states, rates = np.linspace(0.05, 45, 280), np.tile(AXIS, 20)
    (images,) = job.model.formulas.evaluate({**job.parameters, "x": states, "r": rates})
    np.testing.assert_allclose(images, own_images(MODELLED[name](), states, rates), rtol=1e-12)


@pytest.mark.parametrize("name", cases(REFUSED))
def test_what_is_not_modelled_is_refused(name):
    make, line = REFUSED[name]
    words = rf"hard_functions\.py, line \d+: .*{re.escape(line)}" if line else r"At x = .* and its trace gives x = "
    with pytest.raises(scanner.InputError, match=words):
        scanner.scan(make(), {"r": AXIS}, initial={"x": START})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["error_in_an_unused_helper", "error_in_a_test", "nan_in_fmax", "floor_division"])
def test_the_scan_follows_the_function_until_that_raises_an_error(name):
    cube = scanner.scan(MODELLED[name](), {"r": AXIS}, initial={"x": START}, trace=400, nudge=False)
    for r, orbit in zip(AXIS, cube.trace.values[..., 0], strict=True):
        states = orbit[:-1][np.isfinite(orbit[:-1])]
        expected = own_images(MODELLED[name](), states, np.full(len(states), r))
        np.testing.assert_allclose(orbit[1 : len(states) + 1], expected, rtol=1e-12)
    assert scanner.is_regime(cube, "diverged").any() == name.startswith("error")


def test_a_handler_is_found_in_a_function_that_has_no_source():
    cell = {}
    exec("def step(x):\n try: return 1 / x\n except ZeroDivisionError: return 1.0", cell)
    with pytest.raises(scanner.InputError, match=r"catches the errors.*line 2"):
        read_job({"model": cell["step"], "initial": {"x": 0.3}})


def test_a_helpers_own_error_reaches_the_handler_of_its_caller():
    class CollapseError(Exception):
        pass

    def checked(x):
        if x > 30:
            raise CollapseError
        return x

    def step(x):
        try:
            return checked(x) / 2
        except CollapseError:
            return 1.0

    formulas = read_job({"model": step, "initial": {"x": 0.3}}).model.formulas
    assert formulas.evaluate({"x": np.array([4.0, 40.0])})[0].tolist() == [2, 1]


def test_a_matrix_may_mix_named_states():
    mix = np.array([[0.8, 0.2], [0.1, 0.9]])
    for function, image in [
        (lambda u: np.matmul(mix, u), [1.2, 1.9]),
        (lambda u: np.dot(mix, u, out=np.empty(2)), [1.2, 1.9]),
        (lambda u: np.vecdot(mix, u), [1.2, 1.9]),
        *([(lambda u: np.matvec(mix, u), [1.2, 1.9]), (lambda u: np.vecmat(u, mix), [1, 2])] * hasattr(np, "matvec")),
    ]:
        job = read_job({"model": scanner.model(function, states=["p", "q"]), "initial": {"p": 0.2, "q": 0.3}})
        assert job.model.formulas.evaluate({"p": 1.0, "q": 2.0}) == pytest.approx(image)
