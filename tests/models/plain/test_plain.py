"""Functions in plain Python and NumPy, held against plain loops over those same functions."""

import json
import math
import random
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import published_styles
from helpers.published_styles import STYLES, UNTRACEABLE

import scanner
from scanner import load
from scanner.job.inputs import first_start
from scanner.job.reading.reader import read_job
from scanner.job.writing import tables_of
from scanner.models.typed.description import understood


def looped(function, options, start, steps):
    """Follow an orbit as the function's author would."""
    values, state, orbit = options.get("parameters"), np.array(start, float), []
    for step in range(steps):
        orbit.append(state)
        given = [state.copy()] if "states" in options else state.tolist()
        given += [list(values.values())] if values else []
        state = np.atleast_1d(function(*given, **({"t": step} if "time" in options else {})))
    return np.array(orbit)


def job_of(name):
    function, options, start = STYLES[name]
    model = scanner.model(function, **options)
    return {"model": model, "initial": dict(zip(model.states, start, strict=True))}


@pytest.mark.parametrize("name", STYLES)
def test_each_style_gets_equations_that_follow_its_orbit(name):
    job = read_job(job_of(name))
    typed = read_job(_typed(job))
    state, orbit = first_start(job), looped(*STYLES[name], 8)
    for step, expected in enumerate(orbit):
        np.testing.assert_allclose(state, expected, rtol=1e-10, atol=1e-14)
        state = typed.model.formulas.evaluate(
            {**typed.parameters, "t": step} | dict(zip(job.model.states, state, strict=True))
        )


def _typed(job):
    values = {**job.parameters, **job.model.formulas.tables}
    return {**job.model.as_equations, "parameters": values, "initial": tables_of(job)["initial"]}


@pytest.mark.slow
@pytest.mark.parametrize("name", STYLES)
def test_each_style_runs_natively(name):
    tables = job_of(name)
    cube = scanner.scan(tables["model"], initial=tables["initial"], backend="native", trace=8, steps=300, transient=100)
    np.testing.assert_allclose(cube.trace, looped(*STYLES[name], 8), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("name", UNTRACEABLE)
def test_what_has_no_formula_is_refused_with_its_line(name):
    function, line = UNTRACEABLE[name]
    with pytest.raises(scanner.InputError, match=rf"published_styles\.py, line \d+: {line}"):
        read_job({"model": function, "initial": {"x": 0.3}})


def test_the_users_module_and_numpy_stay_as_they_are():
    before = dict(vars(published_styles)), dict(vars(np)), dict(vars(math)), published_styles.SURVIVAL.copy()
    for name in ("leslie", "seasonal", "cournot"):
        read_job(job_of(name))
    for module, old in zip((published_styles, np, math), before, strict=False):
        assert all(vars(module)[key] is value for key, value in old.items())
    assert np.array_equal(published_styles.SURVIVAL, before[3]) and published_styles.SURVIVAL.dtype == float


def test_the_branch_that_is_not_taken_may_have_no_derivative():
    def rooted(x, r=0.5):
        return math.sqrt(x) if x > 0 else r * x - 1

    cube = scanner.scan(rooted, {"r": [0.25, 0.5]}, initial={"x": -1}, backend="native")
    np.testing.assert_allclose(cube.lyapunov, np.log([0.25, 0.5]), rtol=1e-12)


GENERATOR = np.random.default_rng(1)


def rarely(x):
    return x / 2 + (np.random.default_rng().random() < 1e-9)


def from_scipy(x):
    from scipy import stats

    return x / 2 + stats.norm.rvs()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / 2 + 0.01 * np.random.randn(),
        lambda x: np.random.poisson(x),
        lambda x: x * random.gauss(1, 0.1) if x > 100 else x / 2,
        lambda x: jnp.exp(-x) + GENERATOR.normal(),
        lambda x: jax.lax.erf_inv(x) + (random.random() < 1e-9),
        rarely,
        from_scipy,
    ],
)
def test_random_numbers_are_refused(function):
    with pytest.raises(scanner.InputError, match=r"\[noise\]"):
        read_job({"model": function, "initial": {"x": 0.3}})


def test_a_seeded_generator_gives_constants():
    model = read_job({"model": lambda x: x * np.random.default_rng(5).random(), "initial": {"x": 1}}).model
    assert model(2.0) == pytest.approx(2 * np.random.default_rng(5).random())


def test_a_function_that_keeps_something_between_calls_is_refused_and_sees_no_stand_in():
    calls = []

    def forgetful(x, r=2.0):
        calls.append(x)
        return r * x * (1 - calls[-2:][0])

    with pytest.raises(scanner.InputError, match=r"keeps something.*line \d+: calls.append"):
        read_job({"model": forgetful, "initial": {"x": 0.3}})
    assert not calls


def test_a_swallowed_failure_still_counts():
    def careless(x):
        try:
            return math.nextafter(x, 0)
        except:  # noqa: E722
            return 0.0

    with pytest.raises(scanner.InputError, match="needs its value"):
        read_job({"model": careless, "initial": {"x": 0.3}})


def test_a_cube_of_a_python_map_serves_alone(scanner):
    Path("own.py").write_text(
        "import numpy as np\n"
        "def host(x, y, r, c):\n"
        "    if x < 0: x = 0\n"
        "    return x * np.exp(r * (1 - x) - y), c * x * (1 - np.exp(-y))\n"
    )
    Path("job.toml").write_text(
        'model = "own.py:host"\nparameters = { c = 0.5 }\ninitial = { x = 0.5, y = 0.5 }\naxes = { r = [1.5, 2.2] }\n'
    )
    assert scanner("run", "job.toml", "-o", "cube.h5", "--no-figures")[0] == 0
    Path("own.py").write_text("raise SystemExit('this was run')")
    code, text, _ = scanner("analyze", "cube.h5", "-o", "cube.h5")
    assert code == 0 and "flip" in text
    flips = [one for one in json.loads(load("cube.h5").attrs["analysis"])["bifurcations"] if one["kind"] == "flip"]
    assert flips[0]["parameters"]["r"] == pytest.approx(2)
    assert scanner("run", "cube.h5", "--set", "r=[1.9,2.1,2.6]", "-o", "zoom.h5", "--no-figures")[0] == 0
    assert load("zoom.h5").period.values.tolist() == [1, 2, 4]


def test_a_map_in_jax_keeps_its_own_step_and_gets_formulas():
    def own(x, y, *, a=1.0):
        u = jnp.array([x, y]).at[0].set(jax.nn.sigmoid(a * y))
        return jax.lax.cond(x > 0, lambda: u, lambda: -u)

    model = read_job({"model": own, "initial": {"x": 1, "y": 2}}).model
    assert "where(x > 0" in understood(model) and model.as_equations
    assert not read_job({"model": lambda x: jax.scipy.special.i0(x), "initial": {"x": 1}}).model.formulas


def test_numbas_decorator():
    numba = pytest.importorskip("numba")

    @numba.njit
    def growth(x, r):
        return math.exp(r * (1 - x))

    @numba.njit
    def ricker(u, p):
        out = np.empty(1, dtype=np.float64)
        for i in numba.prange(1):
            out[i] = u[i] * growth(u[i], p[0])
        return out

    model = scanner.model(ricker, states=["x"], parameters={"r": 2}, initial={"x": 0.3})
    assert understood(read_job({"model": model}).model) == "x' = x*exp(r*(1 - x))"


SEASON = np.array([3.2, 3.6, 3.4])


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (lambda x, *, t=0: jnp.asarray(SEASON)[t % 3] * x * (1 - x), {}),
        (lambda x, t: SEASON[int(t) % 3] * x * (1 - x), {}),
        (lambda x, t: [3.2, 3.6, 3.4][t] * x * (1 - x), {}),
        (lambda x, b, t: b[t] * x * (1 - x), {"b": SEASON}),
        (lambda x, t, b=(3.2, 3.6, 3.4): b[t % len(b)] * x * (1 - x), {}),
    ],
)
def test_time_indexes_an_array(function, parameters):
    model = scanner.model(function, time={"name": "t", "period": 3})
    formulas = read_job({"model": model, "initial": {"x": 0.3}, "parameters": parameters}).model.formulas
    np.testing.assert_allclose(formulas.evaluate({"x": 0.5, "t": np.arange(3)})[0], SEASON / 4)


def test_a_time_that_passes_the_end_of_a_list_is_refused():
    with pytest.raises(scanner.InputError, match=r"index out of range at .*t = \d+.*SEASON\[t\]"):
        read_job({"model": lambda x, t: SEASON[t] * x * (1 - x), "time": "t", "initial": {"x": 0.3}})


def test_a_parameter_with_one_value_may_be_an_index():
    assert read_job({"model": lambda x, k=1: SEASON[k] * x, "initial": {"x": 0.3}}).model(2.0) == 7.2


def test_a_parameter_that_sets_a_loops_length_is_built_in_unless_it_is_scanned():
    def halved(x, n=2):
        for _ in range(n):
            x = x / 2
        return x

    job = read_job({"model": halved, "initial": {"x": 1}, "parameters": {"n": 3}})
    assert job.model(8.0) == 1 and tables_of(job)["parameters"] == {"n": 3}
    with pytest.raises(scanner.InputError, match="length depends on a state, an axis"):
        read_job({"model": halved, "initial": {"x": 1}, "axes": {"n": [1, 2]}})


def test_a_parameter_may_be_called_pi():
    assert read_job({"model": lambda x, pi=0.5: pi * np.abs(x), "initial": {"x": 1}}).model(2.0) == 1


def test_a_function_of_vectors_is_told_how_to_name_them():
    with pytest.raises(scanner.InputError, match=r"scanner\.model\(henon, states=\['x', 'y'\]"):
        scanner.scan(published_styles.henon, {"a": [1, 1.4]}, initial={"x": 0, "y": 0})
