"""Check a function that JAX traces for what such a trace would miss: state, random numbers and float32 constants."""

import pickle
import random
import sys
from types import FrameType
from typing import Any

import jax
import numpy as np
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.table import reals
from scanner_kernels.tracing.digest import digest_of

from scanner.errors import InputError
from scanner.job.job import Job
from scanner.job.python.agreement import differing, points_before_a_scan
from scanner.models.arrays.jax_copies import BareCopier, WideningCopier
from scanner.models.definition import Formulas, Model
from scanner.models.plain.copying.copies import Copier
from scanner.models.plain.refusals import RANDOM
from scanner.models.plain.standins.tape import Tape
from scanner.models.plain.trials import refuse_unmodelled
from scanner.models.python.functions import with_function
from scanner.models.python.origins import is_users_module
from scanner.models.python.precision import narrow_constants, refuse_rounded_constants, rounds_in_float32
from scanner.models.python.traces import FormulaTrace, JaxTrace, RowTrace
from scanner.models.tracing import traced


def _generators() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))


def _refuse_chance(model: Model) -> None:
    """Refuse a function that JAX traces differently each time, or that draws from a global random generator."""
    (first, before), (second, after) = ((traced(model), _generators()) for _ in range(2))
    if before != after or (not first.opaque and first.digest() != second.digest()):
        raise InputError(f"the map '{model.name}' changes from call to call, or {RANDOM}.")


def _copied(model: Model, copier: Copier) -> Model:
    assert model.python
    with own_settings():
        return with_function(model, copier(model.python.function))


def _digest(model: Model) -> str:
    state, values = [reals()] * (len(model.states) + bool(model.clock)), [reals()] * len(model.parameters)
    with own_settings():
        return digest_of(jax.make_jaxpr(model.step)(state, values))


def swallows_errors(model: Model) -> bool:
    """Tell whether the function catches the error that JAX raises when it is asked for a traced value."""
    errors = []

    def watch(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and issubclass(details[0], jax.errors.JAXTypeError):
            errors.append(details[0])
        return watch if is_users_module(frame.f_globals.get("__name__", "")) else None

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        _digest(model)
    finally:
        sys.settrace(before)
    return bool(errors)


def _gives_the_same(job: Job, other: RowTrace) -> bool:
    """Tell whether another trace is the same map as JAX's trace of the job's function."""
    by_jax = JaxTrace(job.model)
    points = points_before_a_scan(job, other)
    return not len(differing(other, points._replace(bounded=points.reached), by_jax.images(points.rows)))


def are_its_formulas(job: Job, formulas: Formulas) -> bool:
    return _gives_the_same(job, FormulaTrace(job.model, formulas))


def check_for_jax(job: Job) -> None:
    """Raise Unmodelled or InputError if JAX's trace of the job's function is not what its author means."""
    model = job.model
    copier = BareCopier(Tape())
    refuse_unmodelled(copier, lambda copy: _digest(_copied(model, copy)))
    used = copier.originals
    _refuse_chance(model)
    if job.orbit.precision == "float64":
        refuse_rounded_constants(model, used)
        if narrow_constants(used) and not _gives_the_same(job, JaxTrace(_copied(model, WideningCopier(Tape())))):
            raise rounds_in_float32(model)
