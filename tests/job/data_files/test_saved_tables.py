"""A column that a library has really saved is read as itself, or is refused until the job's keys say how to read it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.support import ROOT

from scanner import InputError
from scanner.job.reading.reader import read_job

FILE = "table.txt"
BY_R = ROOT / "tests" / "data" / "written_by_r"


def values_in(**entry):
    tables = {"equations": {"x": "b[t]*x"}, "time": "t", "initial": {"x": 1}, "parameters": {"b": entry}}
    return read_job(tables).model.constants["b"]


def random_values(random):
    size = random.integers(2, 9)
    kinds = [random.integers(0, 4, size), random.integers(-99, 3000, size), random.uniform(-9, 3000, size).round(2)]
    return [*kinds, random.uniform(0, 9, size).round(3), random.normal(size=size) * 1e-7][random.integers(5)]


def by_pandas(values, random):
    heading = ["beta", "birth rate", 0, 2019][random.integers(4)]
    others = [{}, {"week": range(1, len(values) + 1)}, {"site": [f"Lake {i}" for i in range(len(values))]}]
    frame = pd.DataFrame({**others[random.integers(3) if heading else 0], heading: values})
    index, headed = random.random(2) < [0.5, 0.8]
    separator, decimal = [",.", ",,", ";,", ";.", "\t.", "\t,", " ."][random.integers(7)]
    frame.to_csv(
        FILE, sep=separator, decimal=decimal, index=index, header=headed, quoting=int(random.choice([0, 0, 1, 2]))
    )
    width = frame.shape[1] + index
    column = str(heading) if headed and random.random() < 0.5 else None if width == 1 else int(width)
    keys = {"heading": bool(headed), "decimal": decimal, "separator": separator if width > 1 else ""}
    return ({} if column is None else {"column": column}), keys


def by_numpy(values, random):
    separator, width = random.choice([" ", ",", "\t"]), random.integers(1, 3)
    header = random.choice(["", separator.join(["week", "beta"][-width:])])
    np.savetxt(FILE, np.column_stack([np.arange(len(values)), values])[:, -width:], delimiter=separator, header=header)
    return {"column": "beta" if header else int(width)}, ({} if header else {"heading": False})


@pytest.mark.parametrize("save", [by_pandas, by_numpy])
@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 3000), marks=pytest.mark.slow)], ids=len)
def test_a_random_table_is_read_as_itself_or_refused(save, seeds):
    read = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        values = random_values(random)
        column, keys = save(values, random)
        try:
            assert values_in(file=FILE, **column) == values.tolist(), (seed, Path(FILE).read_text(), column)
            read += 1
        except InputError:
            pass
        assert values_in(file=FILE, **column, **keys) == values.tolist(), (seed, Path(FILE).read_text(), column)
    assert read > len(seeds) / 2


@pytest.mark.parametrize("path", sorted(BY_R.glob("[rcv]*")), ids=lambda path: path.stem)
def test_what_r_has_written_is_read(path):
    column = 2 if "no-headings" in path.stem else "x" if "vector" in path.stem else "beta"
    assert values_in(file=path, column=column) == [28, 36.5, 20, 31]
