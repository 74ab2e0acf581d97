"""From the tables of a job file to a checked job."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanner import limits
from scanner.cube.format import RESERVED_NAMES
from scanner.errors import InputError, blame, shorten, suggest
from scanner.job.axes import Axis, read_axis
from scanner.job.coexistence import DIRECTIONS, read_starts, read_sweep
from scanner.job.control import Control, gain_names
from scanner.job.figures import FigureSpec, check_figure, needs, read_figures
from scanner.job.job import Job
from scanner.job.tables import Orbit, validate
from scanner.models import functions
from scanner.models.definition import Model, expression, named, require_known
from scanner.models.equations import from_equations
from scanner.models.expressions import RESERVED, number
from scanner.models.library import built_in

KEYS = (
    "title",
    "model",
    "equations",
    "definitions",
    "wrap",
    "parameters",
    "initial",
    "axes",
    "orbit",
    "control",
    "starts",
    "sweep",
    "figure",
)


def read_model(tables: Mapping[str, Any], folder: Path) -> Model:
    if "model" not in tables:
        if "equations" not in tables:
            raise InputError('the job has no map. Add a line such as model = "henon" at the top, or [equations].')
        model = from_equations(tables)
        # A parameter may serve the initial state alone.
        initial = named(tables.get("initial", {}), "initial", expression).values()
        extra = [name for value in initial for name in value.names if name not in model.parameters + model.states]
        return _with_parameters(model, tuple(dict.fromkeys(extra)))
    for key in ("equations", "definitions", "wrap"):
        if key in tables:
            raise InputError(f"the job has both `model` and [{key}]. Name a model or type the map, not both.", (key,))
    given = tables["model"]
    if isinstance(given, Model):
        return given
    if callable(given):
        return functions.model(given)
    with blame("model"):
        reference = _plain_text(given, "Write a path with forward slashes, or put it in 'single quotes'.")
        return functions.from_file(reference, folder) if names_code(tables) else built_in(reference)


def names_code(tables: Mapping[str, Any]) -> bool:
    """Whether reading this job would run a Python file."""
    return bool(re.search(r":|\.py", str(tables.get("model", ""))))


def _with_parameters(model: Model, extra: tuple[str, ...]) -> Model:
    own = len(model.parameters)
    return replace(model, parameters=model.parameters + extra, step=lambda x, values: model.step(x, values[:own]))


def _plain_text(value: Any, fix: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, got {shorten(repr(value))}.")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(f"{shorten(repr(value))} holds a control character, perhaps from a backslash. {fix}")
    return value


def resolve(tables: Mapping[str, Any], model: Model, name: str, control: Control | None) -> Job:
    with blame("title"):
        title = tables.get("title", "")
        _plain_text(title.replace("\n", " ") if isinstance(title, str) else title, "Put the title in 'single quotes'.")
    given = named(tables.get("parameters", {}), "parameters", number)
    initial = {**model.initial, **named(tables.get("initial", {}), "initial", expression)}
    axes = _read_axes(tables.get("axes", {}))
    scanned = [axis.name for axis in axes]
    parameters = {**model.defaults, **given}
    _check_values(model, parameters, given, scanned, gain_names(control.method, len(model.states)) if control else ())
    replace(model, initial=initial)  # checks the names
    for state in model.states:
        if state not in initial and state not in scanned:
            raise InputError(
                f"the state '{state}' has no initial value. Add `{state} = …` under [initial].", ("initial",)
            )
    starts = read_starts(tables["starts"], model) if "starts" in tables else None
    sweep = read_sweep(tables["sweep"], model, axes) if "sweep" in tables else None
    if starts and sweep:
        raise InputError("a job has [starts] or [sweep], not both. Make two jobs.", ("sweep",))
    if sweep and sweep.direction == "both":
        axes += (DIRECTIONS,)
    figures = read_figures(tables.get("figure", []))
    orbit = _keeping(validate(Orbit, tables.get("orbit", {}), "orbit"), figures, bool(axes))
    if orbit.samples > orbit.steps:
        with blame("orbit", "samples"):
            raise InputError(
                f"samples are the last of the {orbit.steps} measured steps. Raise `steps` to {orbit.samples}."
            )
    for index, figure in enumerate(figures, 1):
        with blame("figure", str(index)):
            check_figure(figure, model.states, [axis.name for axis in axes], tables.keys())
    job = Job(name, title, model, parameters, initial, axes, orbit, figures, control, starts, sweep)
    job = _without_unfit_moduli(job)
    _check_cells(job)
    return job


def _without_unfit_moduli(job: Job) -> Job:
    """A typed `mod` makes a circle only if it is positive all over the axes."""
    known = {**job.parameters, **{axis.name: np.reshape(axis.ends, (2,) + (1,) * i) for i, axis in enumerate(job.axes)}}
    fit = {x: modulus for x, modulus in job.model.moduli.items() if np.all(modulus.evaluate(known) > 0)}
    return job if len(fit) == len(job.model.moduli) else replace(job, model=replace(job.model, moduli=fit))


def _keeping(orbit: Orbit, figures: tuple[FigureSpec, ...], has_axes: bool) -> Orbit:
    """A figure that shows orbits asks for them to be kept, unless the job says how many states."""
    wanted, changes = needs(figures), {}
    if wanted & {"samples", "many samples"}:
        changes["samples"] = min(8000 if "many samples" in wanted else 400, orbit.steps)
    if "trace" in wanted:
        changes["trace"] = min(orbit.transient + orbit.steps + 1, 10_001 if has_axes else 200_001)
    return orbit.model_copy(update={key: count for key, count in changes.items() if not getattr(orbit, key)})


def _read_axes(entries: Any) -> tuple[Axis, ...]:
    entries = named(entries, "axes", lambda entry: entry)
    if len(entries) > limits.AXES:
        raise InputError(f"the job has {len(entries)} axes, and the limit is {limits.AXES}.", ("axes",))
    axes = []
    for name, entry in entries.items():
        with blame("axes", name):
            if name in RESERVED_NAMES:
                raise InputError(f"the cube has a field called '{name}'. Rename the parameter, say to '{name}_'.")
            axes.append(read_axis(name, entry))
    return tuple(axes)


def _check_values(
    model: Model,
    parameters: Mapping[str, float],
    given: Mapping[str, float],
    scanned: list[str],
    gains: tuple[str, ...],
) -> None:
    known = [*model.states, *parameters, *scanned]
    missing = [name for name in model.parameters if name not in known]
    # In typed equations, a product written as `ax` is the cause and an unused `a` only the symptom.
    for name in missing:
        if (factors := _factors(name, known)) or name == "e":
            _no_value(
                model, name, f"For a product, write {'*'.join(factors)}." if factors else "For e^x, write exp(x)."
            )
    for name in given:
        with blame("parameters", name):
            if name in model.states:
                raise InputError(f"'{name}' is a state, so it cannot also be a parameter. Its start goes in [initial].")
            if name in RESERVED and name not in model.parameters:
                raise InputError(f"'{name}' already has a meaning in expressions. Choose another name.")
            require_known(name, model.parameters + gains, "a parameter")
    for name in scanned:
        with blame("axes", name):
            require_known(name, model.parameters + model.states + gains, "a parameter or a state")
    for name in missing:
        hint = suggest(name, known)
        _no_value(model, name, hint if hint.startswith("Did") else "")


def _no_value(model: Model, name: str, hint: str) -> None:
    entry: tuple[str, ...] = ("parameters",)
    for table in ("definitions", "equations"):
        for key, text in model.tables.get(table, {}).items():
            entry = (table, key) if name in expression(text).names else entry
    message = (
        f"the parameter '{shorten(name)}' has no value. Give it one under [parameters], or make it an axis. {hint}"
    )
    raise InputError(message.strip(), entry)


def _factors(word: str, known: list[str]) -> list[str]:
    """`word` as known names run together, or nothing."""
    splits: dict[int, list[str]] = {0: []}
    for start in range(min(len(word), 40)):
        for name in known if start in splits else ():
            if word.startswith(name, start):
                splits.setdefault(start + len(name), [*splits[start], name])
    return splits.get(len(word), [])


def _check_cells(job: Job) -> None:
    if job.cells > limits.CELLS:
        raise InputError(f"the axes give {job.cells:,} cells, and the limit is {limits.CELLS:,}.", ("axes",))
    values, start = job.inputs(np.linspace(0, job.cells - 1, min(job.cells, 4096)).astype(int))
    for state, row in zip(job.model.states, start, strict=True):
        if not np.isfinite(row).any():
            with blame("initial", state):
                raise InputError("it is not a finite number at these parameters.")
    for index, row in zip(job.model.wrapped, values[len(job.model.parameters) :], strict=True):
        if not (np.isfinite(row) & (row > 0)).all():
            with blame("wrap", job.model.states[index]):
                raise InputError("the circumference must be a positive number.")
