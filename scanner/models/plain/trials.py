"""Trace a copy of a function, and try whether it keeps state or catches errors, which a trace would not show."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from scanner.models.plain.copying.copies import Copier
from scanner.models.plain.refusals import KeepsState, Untraceable
from scanner.models.plain.standins.handlers import Handlers

_Trace = TypeVar("_Trace")
_Call = Callable[[Copier], Any]  # copies the function and calls it once


def tried(
    copier: Copier,
    call: _Call,
    trace: Callable[[Callable[[], Any]], _Trace],
) -> _Trace:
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


def _without_memory(copier: Copier, trace: Callable[[], _Trace]) -> _Trace:
    """Return the trace of a function that writes to what outlives it, if no call reads what another has written."""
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
