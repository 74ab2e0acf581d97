"""Read the `[control]` table of a job."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from scanner.errors import InputError, blame
from scanner.keys import Integer, JobTable, Name, Number, Word, checked_keys, fixed_key, validate, word
from scanner.models.definition import Model, require_known
from scanner.option_names import Option

_ONLY_FOR = {
    "state": ("feedback",),
    "iterate": ("hybrid", "modified-hybrid"),
    "parameter": ("ogy",),
    "bound": ("ogy",),
}
_GAIN = re.compile("k[0-9]+|theta|θ")


class Control(JobTable):
    method: Annotated[Literal["feedback", "hybrid", "modified-hybrid", "ogy"], Word] = Field(
        description="The method of control."
    )
    state: Name | None = Field(None, description="For feedback, the state that is pushed. The default is the first.")
    iterate: Integer = Field(
        1, ge=1, le=64, description="For the hybrid methods, the iterate of the map that is controlled."
    )
    parameter: Name | None = Field(
        None, description="For OGY, the parameter that is changed. The default is the strongest."
    )
    bound: Number | None = Field(
        None, gt=0, description="For OGY, the largest change. The default is 2% of the parameter."
    )
    target: dict[Name, Number] = Field({}, description="Aim at the fixed point nearest to these values of states.")
    on: Integer = Field(0, ge=0, le=1_000_000, description="The step at which the control is switched on.")
    radius: Number | None = Field(None, gt=0, description="Act only within this distance of the fixed point.")

    @property
    def aims(self) -> bool:
        """Tell whether the controlled map has to know where the fixed point is."""
        return self.method in ("feedback", "ogy") or self.radius is not None


def gain_names(method: str, states: int) -> tuple[str, ...]:
    """Return the parameters that a method adds to the map."""
    if method == "feedback":
        return tuple(f"k{i}" for i in range(1, states + 1))
    return () if method == "ogy" else ("theta",)


def read_control(entries: Any, model: Model) -> tuple[Control, dict[str, Any]]:
    """Return the table, and the gains in it, which are parameters like any other."""
    is_table = isinstance(entries, Mapping)  # or else `validate` refuses it
    gains = {key: value for key, value in entries.items() if _GAIN.fullmatch(str(key))} if is_table else {}
    others = {key: value for key, value in entries.items() if key not in gains} if gains else entries
    control = validate(Control, others, "control")
    for key, methods in _ONLY_FOR.items():
        if key in control.model_fields_set and control.method not in methods:
            with blame("control", key):
                raise InputError(f"it applies only to the method {' or '.join(methods)}.")
    with blame("control"):
        for name in filter(None, [control.state, *control.target]):
            require_known(name, model.states, "a state")
        if control.parameter:
            require_known(control.parameter, model.parameters, "a parameter")
        taken = {*model.parameters, *model.states}
        if gain := min(taken.intersection(gain_names(control.method, len(model.states))), default=None):
            raise InputError(
                f"this method has a gain called '{gain}', and so the map's own '{gain}' needs another name."
            )
    return control, gains


def with_choices(entries: Mapping[str, Any], choices: Mapping[str, Any]) -> dict[str, Any]:
    """Return the table with the command line's choices laid over it.

    If they name another method, the keys and the gains that this method does not take are dropped.
    """
    entries = {name: entries[key] for name, key in checked_keys(entries, fixed_key, "control").items()}
    method = word(choices.get("method", entries.get("method")))
    if method is None:
        raise InputError(f"name a method: {Option('method')} takes feedback, hybrid, modified-hybrid or ogy.")
    if method != word(entries.get("method")):
        gains = gain_names(method, 64)
        foreign = {key for key in entries if _GAIN.fullmatch(key) and key.replace("θ", "theta") not in gains}
        foreign |= {key for key, methods in _ONLY_FOR.items() if method not in methods}
        entries = {key: value for key, value in entries.items() if key not in foreign}
    return entries | dict(choices)
