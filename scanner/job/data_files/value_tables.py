"""Read the tables of values of a job: lists, arrays, and columns of CSV files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scanner import limits
from scanner.errors import InputError, blame
from scanner.formula.expressions import number
from scanner.job.data_files.value_files import ColumnTable, GivenValues, read_column
from scanner.keys import named, validate

ValueTables = dict[str, tuple[Any, ...]]  # of numbers, or for a matrix of its rows


def is_table(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return not {"from", "to", "n"} & set(entry)
    return isinstance(entry, list | tuple) or bool(getattr(entry, "ndim", 0))


def read_values(entry: Any, folder: Path, most: int, *place: str) -> GivenValues:
    """Return the numbers of a list, of a list of lists, of a Series, or of a file's column, which may have `most`."""
    if isinstance(entry, Mapping):
        return read_column(validate(ColumnTable, entry, *place), folder, most)
    if np.ma.isMaskedArray(entry) and np.ma.is_masked(entry):
        raise InputError("some of its values are masked, and none may be missing.")
    if hasattr(entry, "dtype") and np.asarray(entry).dtype.kind in "iuf" and np.isfinite(np.asarray(entry)).all():
        numbers = np.array(entry, float)
    else:
        given = np.array(entry, object)
        numbers = np.array([number(value) for value in given.ravel()]).reshape(given.shape)
    if not hasattr(entry, "iloc"):
        return GivenValues(numbers)
    levels = [[str(label) for label in entry.index.get_level_values(i)] for i in range(entry.index.nlevels)]
    if len(levels) > 1:
        return GivenValues(numbers, labels={f"the level {i} of the index": level for i, level in enumerate(levels)})
    return GivenValues(numbers, labels={"the index": levels[0]}, naming="the index")


def _check_argument(entry: Any) -> None:
    """Refuse a table that a Python function would get as something else than it was given."""
    if isinstance(entry, np.matrix) or hasattr(entry, "toarray"):
        raise InputError(
            "the function gets a plain array, on which * is no product of matrices. Give one, as np.asarray or "
            "toarray() makes it, and multiply with @."
        )
    if hasattr(entry, "columns") and set(entry.columns) == set(entry.index) and not entry.columns.equals(entry.index):
        raise InputError("its columns are in another order than its rows. Give frame[frame.index].")
    if type(entry).__module__.startswith("jax"):
        from scanner.models.python.precision import rounded_constant

        if found := rounded_constant([entry]):
            raise InputError(f"it has {found}")


def read_value_tables(entries: Any, folder: Path, most: int, for_python: bool) -> dict[str, GivenValues]:
    """Return the lists among the parameters. Those `for_python` functions may also be matrices."""
    tables = {}
    for name, entry in named(entries, "parameters").items():
        if is_table(entry):
            with blame("parameters", name):
                if for_python:
                    _check_argument(entry)
                tables[name] = read_values(entry, folder, most, "parameters", name)
                if tables[name].numbers.ndim > 1 and not for_python:
                    raise InputError(
                        "expected one list of numbers, and got a list of lists. Only a Python function takes a matrix."
                    )
    return tables


def check_lengths(tables: ValueTables) -> ValueTables:
    for name, values in tables.items():
        is_matrix = bool(values) and isinstance(values[0], list)
        kind, most = ("matrix", limits.MATRIX_VALUES) if is_matrix else ("table", limits.TABLE_VALUES)
        if not 1 <= (count := np.size(values)) <= most:
            with blame("parameters", name):
                raise InputError(f"a {kind} has 1 to {most:,} values, and this has {count:,}.")
    return tables
