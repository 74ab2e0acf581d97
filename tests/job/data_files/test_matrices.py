"""A matrix as a parameter of a Python function."""

import tomllib
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import scanner
from scanner.job.reading.reader import read_job
from scanner.job.writing import job_text

MIX = np.array([[0.9, 0.1], [0.3, 0.7]])
TWO = {"p": 0.2, "q": 0.3}


def mixed(u, mix, r=2.8):
    return mix @ (r * u * (1 - u))


NAMED = scanner.model(mixed, states=["p", "q"])


@pytest.mark.parametrize("mix", [MIX, MIX.tolist(), pd.DataFrame(MIX)], ids=type)
def test_the_function_gets_the_matrix_as_it_was_given(mix):
    job = read_job({"model": NAMED, "parameters": {"mix": mix}, "initial": TWO})
    assert job.model.formulas.evaluate(TWO | {"r": 2.0}) == pytest.approx(MIX @ [0.32, 0.42])
    assert tomllib.loads(job_text(job))["parameters"]["mix"] == MIX.tolist()


@pytest.mark.slow
def test_the_cube_keeps_the_matrix_and_is_reused_only_for_it():
    Path("own.py").write_text(
        "import scanner\n@scanner.model(states=['p', 'q'])\ndef f(u, mix):\n    return mix @ u + 1\n"
    )
    job = 'model = "own.py:f"\ninitial = {{ p = 0, q = 0 }}\n[parameters]\nmix = [[0.5, {}], [0, 0.25]]\n'
    Path("job.toml").write_text(job.format(0.3))
    for source, output in [("job.toml", "cube.h5"), ("job.toml", "cube.h5"), ("cube.h5", "again.h5")]:
        cube = scanner.run(source, output, figures=False)
        np.testing.assert_allclose(cube.state_final, np.linalg.solve([[0.5, -0.3], [0, 0.75]], [1, 1]))
    assert tomllib.loads(scanner.load("cube.h5").attrs["job"])["parameters"]["mix"] == [[0.5, 0.3], [0, 0.25]]
    Path("job.toml").write_text(job.format(0.31))
    with pytest.raises(scanner.InputError, match="exists and comes from another"):
        scanner.run("job.toml", "cube.h5", figures=False)


@pytest.mark.slow
def test_an_array_takes_a_large_matrix():
    """Its rows add up to 1, so the uniform fixed point has the logistic map's own multiplier, 2 - r."""
    mix = np.random.default_rng(0).random((120, 120))
    mix /= mix.sum(axis=1, keepdims=True)
    options = {"initial": {"u": np.linspace(0.2, 0.7, 120)}, "output": "cube.h5", "transient": 300, "steps": 300}
    cube = scanner.scan(mixed, parameters={"mix": mix}, **options)
    assert cube.lyapunov == pytest.approx(np.log(0.8), abs=1e-6)
    assert np.array_equal(tomllib.loads(cube.attrs["job"])["parameters"]["mix"], mix)
    with pytest.raises(scanner.InputError, match="another map"):
        scanner.scan(mixed, parameters={"mix": mix[::-1]}, **options)


@pytest.mark.parametrize(
    ("mix", "words"),
    [
        ([[1, 2], [3]], "expected a number"),
        (np.zeros((501, 500)), "1 to 250,000 values"),
        (scipy.sparse.csr_matrix(MIX), "multiply with @"),
        (pd.DataFrame(MIX, index=["p", "q"], columns=["q", "p"]), "another order"),
        (jnp.array(MIX), "float32 constant, 0.9"),
    ],
)
def test_what_would_be_another_matrix_is_refused(mix, words):
    with pytest.raises(scanner.InputError, match=f"parameters.mix: .*{words}"):
        read_job({"model": NAMED, "parameters": {"mix": mix}, "initial": TWO})


def test_typed_equations_take_no_matrix():
    with pytest.raises(scanner.InputError, match="Only a Python function"):
        read_job({"equations": {"x": "b[x]"}, "parameters": {"b": MIX}, "initial": {"x": 0}})
