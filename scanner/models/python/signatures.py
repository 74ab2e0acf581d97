"""Work out from its signature which arguments of a Python map are states, and which are parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from scanner.errors import InputError
from scanner.formula.expressions import number
from scanner.keys import named
from scanner.models.python.origins import is_users, uncompiled

Parameters = Mapping[str, float | None] | Sequence[str] | None
_Argument = inspect.Parameter


class Signature(NamedTuple):
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: dict[str, float]
    constants: tuple[str, ...]
    call: Callable[..., Any]  # as `PythonMap` has it


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return a function's signature. That of a wrapper is its own, with its own defaults, unless it takes *args."""
    if inspect.isfunction(function) and is_users(function):
        own = inspect.signature(function, follow_wrapped=False)
        if all(item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD) for item in own.parameters.values()):
            return own
    return inspect.signature(function)


def _arguments_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    name = getattr(function, "__name__", "map")
    try:
        arguments = list(_signature(uncompiled(function)).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    if not arguments or any(item.kind is item.VAR_POSITIONAL for item in arguments):
        raise InputError(f"name each state, then a *, then each parameter: def {name}(x, y, *, r=2.0).")
    return [item for item in arguments if item.kind is not item.VAR_KEYWORD]


def argument_names(function: Callable[..., Any]) -> list[str]:
    return list(named({item.name: None for item in _arguments_of(function)}, getattr(function, "__name__", "map")))


def _is_number(default: Any) -> bool:
    """Tell whether a default is a parameter's value. Any other, such as a list or a word, stays as it is."""
    try:
        number(default)
    except InputError:
        return False
    return True


def _listed(names: Any, what: str) -> list[str]:
    if isinstance(names, str) or len(set(names)) < len(names):
        raise InputError(f'{what} must be a list of different names, such as ["x", "y"].')
    return list(named(dict.fromkeys(names), what))


def _by_name(states: Sequence[str], rest: Sequence[_Argument], as_vector: bool) -> Signature:
    """Return the signature of a function that has an argument for each parameter."""
    names = dict(zip(named({item.name: None for item in rest}, "parameters"), rest, strict=True))
    varying = {name: item for name, item in names.items() if item.default is item.empty or _is_number(item.default)}
    keywords = {name: item.name for name, item in names.items() if item.kind is not item.POSITIONAL_ONLY}

    def call(function: Any, state: Sequence[Any], values: Mapping[str, Any], vector: Any) -> Any:
        first = [vector(state)] if as_vector else state
        placed = [values[name] for name in names if name in values and name not in keywords]
        return function(*first, *placed, **{word: values[name] for name, word in keywords.items() if name in values})

    defaults = {name: item.default for name, item in varying.items() if item.default is not item.empty}
    return Signature(
        states=tuple(states),
        parameters=tuple(varying),
        defaults=named(defaults, "parameters", number),
        constants=tuple(name for name in names if name not in varying),
        call=call,
    )


def _by_place(
    states: Sequence[str], parameters: Sequence[str], time: str | None, count: int, keywords: Mapping[str, str]
) -> Signature:
    """Return the signature of f(u, p), or of f(u, p, t), which has `count` arguments before its `keywords`."""

    def call(function: Any, state: Sequence[Any], values: Mapping[str, Any], vector: Any) -> Any:
        last = [values[time]] if time and time not in parameters else [None] * (count > 2)
        return function(
            vector(state),
            vector([values[name] for name in parameters]),
            *last,
            **{word: values[name] for name, word in keywords.items()},
        )

    if count > 3:
        raise InputError(
            "with `states` and `parameters`, the function is f(u, p) or f(u, p, t), and returns the next u."
        )
    names = tuple(dict.fromkeys([*parameters, *([time] if time else []), *keywords]))
    return Signature(states=tuple(states), parameters=names, defaults={}, constants=(), call=call)


def signature_of(
    function: Callable[..., Any],
    states: Sequence[str] | None = None,
    parameters: Parameters = None,
    time: str | None = None,
    size: int | None = None,
    noise: Sequence[str] = (),
) -> Signature:
    """Return how to call a function. `size` is the number of its states, if that is known."""
    arguments, listed = _arguments_of(function), _listed(parameters or (), "parameters")
    own = argument_names(function)
    required = [item for item in arguments if item.kind is not item.KEYWORD_ONLY and item.default is item.empty]
    if states is None:
        size = size or next(
            (i for i, name in enumerate(own[: len(required)]) if name in {*listed, time, *noise}), len(required)
        )
        found = _by_name(own[:size], arguments[size:], as_vector=False)
    elif (states := _listed(states, "states")) == own[: len(states)] and len(states) > 1:
        found = _by_name(states, arguments[len(states) :], as_vector=False)
    elif set(listed) <= set(own[1:]):
        found = _by_name(states, arguments[1:], as_vector=states != own[:1])
    else:
        further = {
            name: one
            for name, one in zip(own[2:], arguments[2:], strict=True)
            if name in noise or (one not in required and _is_number(one.default))
        }
        further = {name: one for name, one in further.items() if name != time and name not in listed}
        found = _by_place(
            states,
            listed,
            time,
            sum(one not in further.values() for one in required),
            {name: one.name for name, one in further.items()},
        )
        found = found._replace(
            defaults={name: float(one.default) for name, one in further.items() if one.default is not one.empty}
        )
    for name in set(listed) - {*found.parameters, *found.constants}:
        raise InputError(f"the function has no argument '{name}'. For f(u, p), also give `states`.")
    for name in set(found.states) & set(found.parameters):
        raise InputError(f"'{name}' is both a state and a parameter. Rename one of them.")
    given = (
        {name: value for name, value in parameters.items() if value is not None}
        if isinstance(parameters, Mapping)
        else {}
    )
    return found._replace(defaults=found.defaults | named(given, "parameters", number))
