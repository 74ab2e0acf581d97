"""Give a map a clock, and make a map of a flow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from scanner_kernels.tracing.values import Step

from scanner.errors import InputError, blame, suggest
from scanner.formula.operations import Expression
from scanner.models.definition import Clock, Model, Scheme, Substep
from scanner.models.time.per_capita import per_capita

Rates = Callable[[Sequence[Any], Any], Sequence[Any]]  # of the state and the time


def _moved(state: Sequence[Any], rates: Sequence[Any], span: Any) -> list[Any]:
    return [x + span * rate for x, rate in zip(state, rates, strict=True)]


def euler_step(rates: Rates, state: Sequence[Any], time: Callable[[float], Any], span: Any) -> list[Any]:
    return _moved(state, rates(state, time(0)), span)


def rk4_step(rates: Rates, state: Sequence[Any], time: Callable[[float], Any], span: Any) -> list[Any]:
    first = rates(state, time(0))
    second = rates(_moved(state, first, span / 2), time(0.5))
    third = rates(_moved(state, second, span / 2), time(0.5))
    fourth = rates(_moved(state, third, span), time(1))
    summed = [a + d + 2 * (b + c) for a, b, c, d in zip(first, second, third, fourth, strict=True)]
    return _moved(state, summed, span / 6)


def _of_parameters(model: Model, formula: Expression, time: str | None, *entry: str) -> Expression:
    with blame(*entry):
        formula = formula.inlined(model.formulas.definitions if model.formulas else {})
        if varying := [name for name in formula.names if name in (*model.states, time)]:
            raise InputError(f"it may depend on the parameters alone, and not on '{varying[0]}'.")
    return formula


def in_time(model: Model, clock: Clock | None, scheme: Scheme | None) -> Model:
    """Make one of the parameters the time. With a `scheme`, take what the model gives as the rates of a flow."""
    if not clock and not scheme:
        return model
    if model.clock or model.scheme:
        raise InputError("this map has its time and its scheme already. Remove them from the job.", ("time",))
    time = clock.name if clock else None
    if time and time not in model.parameters:
        raise InputError(f"time: the map does not use '{time}'. {suggest(time, model.parameters)}", ("time",))
    if clock and clock.period:
        clock = clock._replace(period=_of_parameters(model, clock.period, time, "time"))
    if scheme:
        scheme = scheme._replace(step=_of_parameters(model, scheme.step, time, "scheme", "step"))
    further = [*(clock.period.names if clock and clock.period else ()), *(scheme.step.names if scheme else ())]
    parameters = tuple(name for name in dict.fromkeys([*model.parameters, *further]) if name != time)
    defaults = {name: value for name, value in model.defaults.items() if name != time}
    timed = replace(model, parameters=parameters, defaults=defaults, clock=clock, scheme=scheme)
    timed = replace(timed, source="\n".join([model.source.rstrip(), *timed.timing_lines()]))

    def clocked(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        return model.step(state[:-1], _own_values(model, timed, values, state[-1]))

    return _stepped(model, timed, scheme) if scheme else replace(timed, step=clocked)


def _own_values(model: Model, timed: Model, values: Sequence[Any], time: Any) -> list[Any]:
    known = dict(zip(timed.parameters, values, strict=False))
    return [known.get(name, time) for name in model.parameters]


def _stepped(flow: Model, timed: Model, scheme: Scheme) -> Model:
    size, ticks = len(flow.states), bool(timed.clock)

    def part(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        import jax.numpy as jnp

        span = scheme.step.evaluate(dict(zip(timed.parameters, values, strict=False)), jnp) / values[-1]

        def time(share: float) -> Any:
            return (state[size] + share if share else state[size]) * span if ticks else None

        def rates(x: Sequence[Any], t: Any) -> Sequence[Any]:
            if len(found := flow.step(x, _own_values(flow, timed, values, t))) != size:
                raise InputError(f"the flow '{flow.name}' has {size} state(s) but returns {len(found)} rate(s).")
            return found

        if scheme.method == "exponential":
            growth = per_capita(flow, state[:size], _own_values(flow, timed, values, time(0)), span)
            return [x * jnp.exp(rate) for x, rate in zip(state, growth, strict=False)]
        return (rk4_step if scheme.method == "rk4" else euler_step)(rates, state[:size], time, span)

    # The count of Runge-Kutta's substeps is always a value, so that the check with twice as many compiles nothing.
    if scheme.substeps == 1 and scheme.method != "rk4":
        return replace(timed, step=lambda state, values: part(state, [*values, 1]))
    substep = Substep(function=part, repeats=scheme.substeps, ticks=ticks)
    return replace(timed, step=repeated_step(substep, size), substep=substep)


def repeated_step(substep: Substep, size: int) -> Step:
    def step(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        import jax.numpy as jnp
        from jax import lax

        kind = jnp.result_type(float, *state[:size])
        first = state[size] * substep.repeats if len(state) > size else 0

        def once(k: Any, x: list[Any]) -> list[Any]:
            tick = [(first + k).astype(kind)] if substep.ticks else []
            return [jnp.asarray(y, kind).reshape(()) for y in substep.function([*x, *tick], [*values, substep.repeats])]

        return lax.fori_loop(0, substep.repeats, once, [jnp.asarray(x, kind) for x in state[:size]])

    return step


def over_steps(model: Model, steps: int) -> Model:
    """Return the map over the first `steps` steps of its clock. It no longer depends on time."""
    inner = model.substep

    def part(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        image = list(inner.function(state, [*values[:-1], inner.repeats]) if inner else model.step(state, values[:-1]))
        if not inner:
            import jax.numpy as jnp
            from scanner_kernels.stages.circles import circle_of, on_circle

            lengths = model.circumferences(dict(zip(model.parameters, values, strict=False)), jnp)
            for i, length in zip(model.wrapped, lengths, strict=True):
                image[i] = on_circle(image[i], circle_of(length))
        return image

    substep = Substep(function=part, repeats=steps * (inner.repeats if inner else 1), ticks=True)
    step = repeated_step(substep, len(model.states))
    source = f"{model.source}\n# over {steps} steps"
    return replace(model, clock=None, substep=substep, step=step, source=source, span=steps)
