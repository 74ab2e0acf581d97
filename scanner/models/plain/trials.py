"""Trace a copy of a function, and check whether it keeps state or catches errors, which a trace would not show."""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from scanner.models.plain.copying.copies import Copier
from scanner.models.plain.refusals import KeepsState, Unmodelled, Untraceable
from scanner.models.plain.standins.handlers import Handlers

_Trace = TypeVar("_Trace")
_Call = Callable[[Copier], Any]  # copies the function and calls it once


def tried(copier: Copier, call: _Call, trace: Callable[[Callable[[], Any]], _Trace] = operator.call) -> _Trace:
    """Return what `trace` makes of one or more calls. Equal results must mean the same map."""
    handlers = Handlers()

    def once() -> Any:
        try:
            return handlers.run(lambda: call(copier))
        finally:
            copier.memory.restore()

    try:
        result = trace(once)
        if copier.memory.written:
            result = _without_memory(copier, lambda: trace(once))
    except KeepsState as failure:
        raise _with_its_line(failure, copier, call, trace) from None
    handlers.refuse_any(lambda: trace(once))
    return result


def refuse_unmodelled(copier: Copier, call: _Call) -> None:
    """Refuse a function that keeps state or catches errors. Any other failure may be only that of its copy."""
    try:
        tried(copier, call)
    except Unmodelled:
        raise
    except (Exception, Untraceable):
        pass


def _without_memory(copier: Copier, trace: Callable[[], _Trace]) -> _Trace:
    """Trace a function that writes to lasting places, and refuse it if a call reads what an earlier one wrote."""
    copier.merges = False  # a helper's branches may differ in what they write
    first = trace()
    written = len(copier.memory.written)
    copier.memory.forget()
    try:
        later = trace()
    except (Exception, Untraceable):
        raise KeepsState from None
    if first != later or len(copier.memory.written) > written:
        raise KeepsState
    return first


def _with_its_line(
    failure: KeepsState, copier: Copier, call: _Call, trace: Callable[[Callable[[], Any]], Any]
) -> KeepsState:
    """Return the refusal with the first line that writes to what outlives the call."""
    copier.tape.failure = None
    fresh = type(copier)(copier.tape, copier.flatten)
    with suppress(Exception):
        try:
            trace(lambda: fresh.memory.refuse_change(lambda: call(fresh)))
        except Untraceable as found:
            failure = found if isinstance(found, KeepsState) else failure
    copier.tape.failure = failure
    return failure
