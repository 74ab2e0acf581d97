"""A map written as a Python function."""

import inspect
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from scanner.errors import InputError, suggest
from scanner.models.definition import Model, expression, named
from scanner.models.expressions import number
from scanner.models.names import canonical

Values = Mapping[str, float | str]


@overload
def model(function: Callable[..., Any], /, *, initial: Values | None = None, wrap: Values | None = None) -> Model: ...
@overload
def model(*, initial: Values | None = None, wrap: Values | None = None) -> Callable[[Callable[..., Any]], Model]: ...
def model(
    function: Callable[..., Any] | None = None, /, *, initial: Values | None = None, wrap: Values | None = None
) -> Model | Callable[[Callable[..., Any]], Model]:
    """Make a map from a function for one step, written with `jax.numpy`.

    States are positional and parameters are keyword-only. Return a tuple for several states. `initial` is the default
    start, and `wrap` gives the circumference of each state that lives on a circle.
    """
    if function is None:
        return lambda function: model(function, initial=initial, wrap=wrap)
    name = getattr(function, "__name__", "map")
    arguments = inspect.signature(function).parameters.values()
    states = [item for item in arguments if item.kind in (item.POSITIONAL_ONLY, item.POSITIONAL_OR_KEYWORD)]
    keywords = [item for item in arguments if item.kind is item.KEYWORD_ONLY]
    if len(states) + len(keywords) < len(arguments) or any(item.default is not item.empty for item in states):
        raise InputError(f"name each state, then a *, then each parameter: def {name}(x, y, *, r=2.0).")
    names = list(named({item.name: None for item in arguments}, name, lambda _: None))

    def step(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        image = function(*state, **{item.name: value for item, value in zip(keywords, values, strict=True)})
        return list(image) if isinstance(image, tuple | list) or getattr(image, "shape", None) else [image]

    return Model(
        name,
        tuple(names[: len(states)]),
        tuple(canonical(item.name) for item in keywords),
        step,
        _source(function),
        {"model": f"<python>:{name}"},
        named({item.name: item.default for item in keywords if item.default is not item.empty}, "parameters", number),
        named(initial or {}, "initial", expression),
        named(wrap or {}, "wrap", expression),
    )


def _source(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return f"# the source of {getattr(function, '__name__', 'the map')} was not available"


def from_file(reference: str, folder: Path) -> Model:
    """`reference` is "my_map.py:my_model". The file is run afresh each time, so an edit is never missed."""
    file, _, name = reference.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(f"name both the file and the function, as in \"my_map.py:my_model\". Got '{reference}'.")
    path = folder / Path(file.replace("\\", "/")).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}. The path is taken from the job file's folder.")
    module = types.ModuleType(f"scanner_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up while it runs
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path.name} failed while it was loaded: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]
    candidates = {key: value for key, value in vars(module).items() if isinstance(value, Model) or callable(value)}
    if name not in candidates:
        raise InputError(f"{path.name} has no function '{name}'. {suggest(name, candidates)}")
    found = candidates[name]
    return replace(
        found if isinstance(found, Model) else model(found),
        tables={"model": reference},
        location=f"{path.resolve().as_posix()}:{name}",
    )
