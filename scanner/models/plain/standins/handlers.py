"""Find out whether a function catches the errors that numbers raise and stand-ins do not.

An error is raised on purpose at each line that may have a handler round it. So `except`, `suppress`, a `return` under
`finally` and a decorator that does the same are all found alike, with or without the function's source.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any

import numpy as np

from scanner.models.plain.refusals import CatchesErrors, Untraceable
from scanner.models.python.origins import is_users_module

_Site = tuple[tuple[CodeType, int], ...]  # the running lines of those of the user's functions that have handlers


class _Fault(ZeroDivisionError, OverflowError, FloatingPointError, np.linalg.LinAlgError, IndexError, RuntimeWarning):
    """This is each of the errors that a computation with numbers can raise."""


@dataclass
class Handlers:
    sites: dict[_Site, None] = field(default_factory=dict)  # at which something was computed, in order
    _target: _Site | None = None
    _raised: CatchesErrors | None = None  # the refusal, should the error that was raised be caught
    _base: FrameType | None = None

    def run(self, function: Callable[[], Any]) -> Any:
        """Call a function once, and note where it computes."""
        self._base = sys._getframe()
        token = _CURRENT.set(self)
        try:
            result = function()
        finally:
            _CURRENT.reset(token)
        if self._raised:
            raise self._raised
        return result

    def refuse_any(self, again: Callable[[], Any]) -> None:
        """Raise an error at each site in turn while the function runs `again`, and refuse it if one is caught."""
        for site in list(self.sites):
            self._target = site
            try:
                with suppress(Exception):
                    again()
            except Untraceable as failure:
                raise self._raised or failure from None
            finally:
                self._target = self._raised = None

    def _site(self) -> _Site:
        lines = []
        frame: FrameType | None = sys._getframe()
        while frame and frame is not self._base:
            if frame.f_code.co_exceptiontable and is_users_module(frame.f_globals.get("__name__", "")):
                lines.append((frame.f_code, frame.f_lineno))
            frame = frame.f_back
        return tuple(lines)

    def _note(self, can_raise: bool) -> None:
        if self._raised:  # the function has gone on
            raise self._raised
        if not (can_raise and (site := self._site())):
            return
        self.sites[site] = None
        if site == self._target:
            self._raised = CatchesErrors().here()
            self._raised.frames = [place for place in self._raised.frames if place[0].f_code is site[0][0]]
            raise _Fault


_CURRENT: ContextVar[Handlers | None] = ContextVar("handlers", default=None)


def note_computation(can_raise: bool = True) -> None:
    """Note that the function now computes something with a state or a parameter."""
    if handlers := _CURRENT.get():
        handlers._note(can_raise)


def may_be_caught() -> bool:
    """Tell whether an error that was raised now might meet a handler of the user's."""
    handlers = _CURRENT.get()
    return bool(handlers and handlers._site())


def is_fault_under_way() -> bool:
    handlers = _CURRENT.get()
    return bool(handlers and handlers._raised)
