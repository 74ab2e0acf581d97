import math

import jax.numpy as jnp
import numpy as np
import pytest

import scanner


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
        (lambda x: np.exp(x), r"jax\.numpy.*test_functions\.py, line"),
        (lambda x: math.exp(x), r"jax\.numpy"),
        (lambda x: x if x > 0 else -x, r"jnp\.where"),
        (lambda x: max(x, 0), r"jnp\.where"),
        (lambda x: (x, x), r"1 state.*returns 2"),
        (lambda x: None, "returns nothing"),
        (lambda x: 1j * x, "real number"),
        (lambda x, r=2: r * x, r"then a \*"),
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
