import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint

import scanner
from scanner.job.reading.reader import read_job
from scanner.models.python.precision import warn_of_single_precision
from scanner.models.tracing import traced


def test_a_decorated_map_scans_and_can_still_be_called():
    @scanner.model(initial={"x": "K/2"})
    def ricker(x, *, δ=2.0, K=10):
        return x * jnp.exp(δ * (1 - x / K))

    assert ricker(5.0, delta=1) == pytest.approx(5 * math.exp(0.5))
    cube = scanner.scan(ricker, {"δ": [0.5, 1.5]})
    np.testing.assert_allclose(cube.lyapunov, np.log(0.5), atol=1e-12)
    assert "def ricker" in cube.attrs["source"]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: jax.scipy.special.i0(np.exp(x)), r"jax\.numpy.*test_functions\.py, line"),
        (lambda x: jax.scipy.special.i0(x) if x > 0 else -x, r"jnp\.where"),
        (lambda x: math.frexp(x)[0], r"needs its value.*test_functions\.py, line"),
        (lambda x: (x, x), r"1 state.*returns 2"),
        (lambda x: None, "returns nothing"),
        (lambda x: 1j * x, "real number"),
        (lambda *x: x, r"then a \*"),
        (lambda x, *, r: r * x, "'r' has no value"),
        (lambda x: x + undefined, "NameError"),  # noqa: F821
    ],
)
def test_faulty_maps_are_explained(function, cause):
    with pytest.raises(scanner.InputError, match=cause):
        scanner.scan(function, initial={"x": 0.5})


def test_a_map_from_a_notebook_cell_which_has_no_file():
    cell = {"scanner": scanner}
    exec("@scanner.model(initial={'x': 0.4})\ndef logistic(x, *, r=3.2):\n    return r * x * (1 - x)", cell)
    cube = scanner.scan(cell["logistic"], {"r": [2.5, 3.2]})
    assert cube.period.values.tolist() == [1, 2]
    assert scanner.plot(cube)._repr_png_().startswith(b"\x89PNG")


def calling(factor):
    @jax.custom_jvp
    def scaled(x):
        return jax.pure_callback(
            lambda x: factor * np.asarray(x), jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="expand_dims"
        )

    scaled.defjvp(lambda x, v: (scaled(x[0]), 0 * v[0]))
    return lambda x: 0.5 * x + scaled(jnp.ones_like(x).astype(np.float32))


@pytest.mark.slow
def test_maps_that_differ_in_a_callback_share_nothing():
    options = {"initial": {"x": 0.5}, "transient": 100, "steps": 10}
    for factor in (1, 2):
        assert scanner.scan(calling(factor), output=f"{factor}.h5", **options).state_final == pytest.approx(2 * factor)
        (point,) = scanner.analyze({"model": calling(factor), "initial": {"x": 0.5}})["fixed_points"]
        assert point["state"]["x"] == pytest.approx(2 * factor)
    assert scanner.scan(calling(1), output="1.h5", **options).state_final == pytest.approx(2)
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.scan(calling(2), output="1.h5", **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["expand_dims", "sequential"])
def test_a_callback_gets_and_gives_all_the_bits_of_a_float64(method):
    """In 32 bits the fixed point of the logistic map would be off by 1e-8."""

    @jax.custom_jvp
    def square(x):
        return jax.pure_callback(jnp.square, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method=method)

    square.defjvp(lambda x, v: (square(x[0]), 2 * x[0] * v[0]))

    def step(x, r=2.7):
        return jax.lax.fori_loop(0, 1, lambda _, now: r * (now - square(now)), x)

    r = np.linspace(2.2, 2.8, 40 if method == "expand_dims" else 4)
    cube = scanner.scan(step, {"r": r}, initial={"x": 0.3}, transient=200, steps=64)
    np.testing.assert_allclose(cube.state_final.squeeze(), 1 - 1 / r, rtol=1e-14)
    np.testing.assert_allclose(cube.lyapunov, np.log(r - 2), rtol=1e-12)
    (point,) = (x for x in scanner.analyze({"model": step, "initial": {"x": 0.3}})["fixed_points"] if x["state"]["x"])
    assert point["state"]["x"] == pytest.approx(1 - 1 / 2.7, rel=1e-14)


@pytest.mark.slow
def test_a_callback_with_only_a_first_derivative_is_scanned_where_a_state_is_lost_and_not_analysed():
    def on_host(function, x):
        return jax.pure_callback(function, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="expand_dims")

    @jax.custom_jvp
    def hump(x):
        return on_host(lambda x: np.asarray(x) * (1 - np.asarray(x)), x)

    hump.defjvp(lambda x, v: (hump(x[0]), on_host(lambda x: 1 - 2 * np.asarray(x), x[0]) * v[0]))
    job = {"model": lambda x, r=3.0: r * hump(x), "initial": {"x": 0.5}}
    cube = scanner.scan(job, {"r": [2.5, 3.2, 4]}, transient=300, steps=100, max_period=4)  # at 4, x goes to 1 and to 0
    assert cube.period.values.tolist() == [1, 2, 0]
    with pytest.raises(scanner.InputError, match="higher derivatives"):
        scanner.analyze(job, set={"r": [2.5, 3.2]})


def test_only_what_can_be_compared_has_a_lasting_key():
    def smooth(x):
        return jax.lax.fori_loop(0, 3, lambda _, x: jax.nn.softplus(x), x)

    assert traced(scanner.model(calling(1))).key != traced(scanner.model(calling(1))).key
    assert traced(scanner.model(smooth)).key == traced(scanner.model(smooth)).key


RATES, RATE, EXACT = jnp.array([3.7, 1]), jnp.array(3.7), jnp.array([1, 3.0, 1 - 2**-20])
ROOT_OF_TWO = float(jnp.sqrt(2.0))


@pytest.mark.parametrize("start", [0.3, np.array([0.3, 0.4])], ids=["number", "array"])
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: RATES[0] * x, "3.700000047"),
        (lambda x: jax.scipy.special.i0(x) * RATE, "3.700000047"),
        (lambda x: math.exp(RATE) * x, "3.700000047"),
        (lambda x: ROOT_OF_TWO * x, "1.41421353"),
        (lambda x: EXACT[0] / EXACT[1] * x, "rounds the result"),
        pytest.param(lambda x: 0.1 * EXACT[1] * x, "rounds the result", marks=pytest.mark.slow),
    ],
)
def test_a_constant_that_jax_has_rounded_is_refused(function, words, start):
    with pytest.raises(scanner.InputError, match=f"{words}.*Use NumPy there"):
        scanner.scan(function, initial={"x": start})


def test_a_constant_that_float32_holds_exactly_loses_nothing():
    def own(x):
        return EXACT[1] / 2 * x + EXACT[2] + jnp.array(0.1)

    with jax.enable_x64(True):
        image = read_job({"model": own, "initial": {"x": 0.3}}).model(jnp.float64(0.3))
    assert float(image) == pytest.approx(0.45 + 1 - 2**-20 + 0.1, rel=1e-15)


def test_float32_that_was_chosen_is_pointed_out(capsys):
    weights, double = np.array([3.7], np.float32), np.array([3.7])
    for function, warned in [
        (lambda x: weights[0] * x, True),
        (lambda x: jnp.exp(jnp.float32(x)), True),
        (lambda x: EXACT[1] * x + double[0] + 2**-20 + jnp.array(0.1), False),
    ]:
        warn_of_single_precision(read_job({"model": function, "initial": {"x": 0.3}}).model)
        assert ("float32" in capsys.readouterr().err) == warned
    assert read_job({"model": lambda x: RATE * x, "initial": {"x": 0.3}, "orbit": {"precision": "float32"}})


def test_a_function_in_jax_that_keeps_state_is_refused():
    calls = [0]

    def counting(x):
        grown = jax.scipy.special.i0(x)
        calls[0] += 1
        return grown * (0.5 if calls[0] % 365 == 0 else 1)

    with pytest.raises(scanner.InputError, match=r"keeps something.*calls\[0\] \+= 1"):
        read_job({"model": counting, "initial": {"x": 0.3}})


def test_a_function_in_jax_that_swallows_an_error_of_the_trace_is_refused():
    def careless(x):
        grown = jax.lax.erf_inv(x / 2)
        try:
            return math.log(grown)
        except Exception:
            return grown

    with pytest.raises(scanner.InputError, match="could not be traced faithfully"):
        read_job({"model": careless, "initial": {"x": 0.3}})


def test_a_map_may_be_the_helper_of_another():
    inner = scanner.model(lambda x, r=2.0: r * math.sin(x))
    assert read_job({"model": lambda x: inner(x, r=3) + 1, "initial": {"x": 0.3}}).model.formulas.evaluate(
        {"x": 1.0}
    ) == pytest.approx([3 * math.sin(1) + 1])


def test_a_decorator_of_jax_is_not_lost():
    slope = jax.grad(lambda x: x**3)
    assert read_job({"model": lambda x: slope(x) / 4, "initial": {"x": 0.3}}).model(2.0) == 3


def test_a_wrapper_has_its_own_defaults():
    def inner(x, r=3.0):
        return r * x

    @functools.wraps(inner)
    def outer(x, r=0.5):
        return inner(x, r) + 1

    assert read_job({"model": outer, "initial": {"x": 0.3}}).model(2.0) == 2


def test_reverse_derivatives_are_not_enough():
    @jax.custom_vjp
    def twice(x):
        return 2 * x

    twice.defvjp(lambda x: (2 * x, None), lambda _, g: (2 * g,))
    for function in (lambda x: twice(x), lambda x: odeint(lambda y, t: -y, x, jnp.array([0.0, 1.0]))[1]):
        with pytest.raises(scanner.InputError, match="Forward derivatives are needed"):
            scanner.scan(function, initial={"x": 0.5})
