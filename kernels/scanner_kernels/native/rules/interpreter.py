"""Translate a jaxpr into a program, by running it on arrays of the program's scalars."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from jax.extend.core import Literal

from scanner_kernels.native.ir.program import INT, CompilerError, Program, Scalar, Unsupported
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE
from scanner_kernels.native.rules.arrays import ON_ARRAYS, Array, Site, constants, each
from scanner_kernels.native.rules.matrices import ON_MATRICES
from scanner_kernels.native.rules.searching import searched
from scanner_kernels.tracing.graph import CALLS, called, scan_counts

_UNROLLED = 1000  # scalar operations in all the passes of a counted loop, up to which it is written out
_LARGEST = 2**14  # elements of an array; a larger one is no longer small


def interpret(program: Program, closed: Any, arguments: Sequence[Array]) -> list[Array]:
    """Add the operations of a closed jaxpr to `program`, and return its results.

    It raises Unsupported for what has no rule, and CompilerError if a rule fails.
    """
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
        _check(variable.aval)
        values[variable] = constants(program, constant, variable.aval.dtype)

    def read(atom: Any) -> Array:
        if not isinstance(atom, Literal):
            return values[atom]
        _check(atom.aval)
        return constants(program, atom.val, getattr(atom.aval, "dtype", None))

    for equation in jaxpr.eqns:
        for variable in equation.outvars:
            _check(variable.aval)
        results = _checked_results(Site(program, equation), [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _check(aval: Any) -> None:
    if not isinstance(dtype := getattr(aval, "dtype", aval), np.dtype) or dtype.char in "eFDV":
        raise Unsupported(f"values of type {dtype}")
    if aval.shape and aval.size > _LARGEST:
        raise Unsupported(f"an array of {aval.size:,} numbers")


def _checked_results(site: Site, operands: list[Array]) -> list[Array]:
    """Apply a rule, and hold its results against the shapes and types that JAX has inferred."""
    name = site.equation.primitive.name
    try:
        results = _apply(site, operands)
    except (Unsupported, CompilerError):
        raise
    except Exception as error:
        raise CompilerError(f"the rule for '{name}' failed with {error!r}") from error
    for result, variable in zip(results, site.equation.outvars, strict=True):
        if result.shape != variable.aval.shape or any(x.dtype != variable.aval.dtype for x in result.flat):
            raise CompilerError(f"the rule for '{name}' does not give {variable.aval.str_short()}")
    return results


@cache
def _takes(rule: Callable[..., Any], operands: int, settings: tuple[str, ...]) -> bool:
    """Tell whether a rule knows a primitive's operands and settings, to which a newer JAX may have added."""
    try:
        inspect.signature(rule).bind(*range(operands), **dict.fromkeys(settings))
    except TypeError:
        return False
    return True


def _apply(site: Site, operands: list[Array]) -> list[Array]:
    primitive, params = site.equation.primitive, site.equation.params
    name, elementwise = primitive.name, primitive.name in ELEMENTWISE
    if not elementwise and (inner := called(site.equation)):
        return interpret(site.program, inner, operands)
    rule: Any = ELEMENTWISE.get(name) or ON_ARRAYS.get(name) or ON_MATRICES.get(name) or _CONTROL.get(name)
    if not rule:
        raise Unsupported(f"the operation '{name}'")
    if not _takes(rule, len(operands) + (not elementwise), tuple(params)):
        raise Unsupported(f"this form of the operation '{name}'")
    if elementwise:
        return [each(partial(rule, **params), *operands)]
    result = rule(site, *operands, **params)
    return result if primitive.multiple_results else [result]


def flat(arrays: Sequence[Array]) -> list[Scalar]:
    return [value for array in arrays for value in array.flat]


def shaped(values: Sequence[Scalar], like: Sequence[Any]) -> list[Array]:
    rest = iter(values)
    return [np.array([next(rest) for _ in range(part.size)], object).reshape(part.shape) for part in like]


def loop(
    program: Program,
    condition: Callable[[list[Array]], Scalar],
    body: Callable[[list[Array]], Sequence[Array]],
    first: Sequence[Array],
) -> list[Array]:
    last = program.loop(
        lambda carried: condition(shaped(carried, first)),
        lambda carried: flat(body(shaped(carried, first))),
        flat(first),
    )
    return shaped(last, first)


def _while(site: Site, *operands: Array, cond_nconsts: int, body_nconsts: int, **jaxprs: Any) -> list[Array]:
    program, fixed = site.program, cond_nconsts + body_nconsts
    if jaxprs["cond_jaxpr"].out_avals[0].shape:
        raise Unsupported("a loop whose length differs under vmap")
    return loop(
        program,
        lambda carried: interpret(program, jaxprs["cond_jaxpr"], [*operands[:cond_nconsts], *carried])[0].item(),
        lambda carried: interpret(program, jaxprs["body_jaxpr"], [*operands[cond_nconsts:fixed], *carried]),
        operands[fixed:],
    )


def equations(closed: Any) -> Iterator[Any]:
    """Yield the equations of a jaxpr, with those of calls, loops and branches in their place."""
    for equation in closed.jaxpr.eqns:
        if equation.primitive.name not in CALLS | _CONTROL:
            yield equation
            continue
        parts = [
            part for value in equation.params.values() for part in (value if isinstance(value, tuple) else [value])
        ]
        yield from (one for part in parts if hasattr(part, "consts") for one in equations(part))


def _operations(closed: Any) -> int:
    """Estimate the operations of a jaxpr. A slice counts by its result, since it is mostly read from a table."""
    atoms = (
        one.outvars + ([] if one.primitive.name == "dynamic_slice" else list(one.invars)) for one in equations(closed)
    )
    return sum(max(atom.aval.size for atom in own) for own in atoms)


def _scan(site: Site, *operands: Array, jaxpr: Any, length: int, reverse: bool, **params: Any) -> list[Array]:
    """Translate a scan. The inputs and outputs of all passes are carried, and are shifted by one place in each."""
    if found := searched(site.equation, operands):
        return found
    program, (fixed, carries) = site.program, scan_counts(params)
    order = slice(None, None, -1 if reverse else 1)
    inputs = [x[order] for x in operands[fixed + carries :]]
    outputs = [constants(program, np.zeros(y.aval.shape), y.aval.dtype) for y in site.equation.outvars[carries:]]

    def one_pass(carried: Sequence[Array]) -> list[Array]:
        count, own, queues = carried[0], carried[1 : 1 + carries], carried[1 + carries :]
        results = interpret(program, jaxpr, [*operands[:fixed], *own, *(x[0, ...] for x in queues[: len(inputs)])])
        last = [x[-1, ...] for x in queues[: len(inputs)]] + results[carries:]
        shifted = [np.concatenate([queue[1:], new[None]]) for queue, new in zip(queues, last, strict=True)]
        return [each(lambda k: k + 1, count), *results[:carries], *shifted]

    carried = [constants(program, 0, INT), *operands[fixed : fixed + carries], *inputs, *outputs]
    if length < 2 or length * _operations(jaxpr) <= _UNROLLED:
        for _ in range(length):
            carried = one_pass(carried)
    else:
        carried = loop(program, lambda now: now[0].item() < length, one_pass, carried)
    return [*carried[1 : 1 + carries], *(y[order] for y in carried[1 + carries + len(inputs) :])]


def _cond(site: Site, which: Array, *operands: Array, branches: Sequence[Any], **_: Any) -> list[Array]:
    """Translate a choice between branches. The first branch always runs, as it does under `vmap`."""
    program, index = site.program, which.item()
    if index.op == "constant":
        return interpret(program, branches[min(max(index.data, 0), len(branches) - 1)], operands)

    def taken(i: int) -> list[Scalar]:
        return flat(interpret(program, branches[i], operands))

    values = taken(0)
    for i in range(1, len(branches)):
        from_test = i == 1 and index.op == "convert" and index.args[0].dtype == bool
        values = program.when(index.args[0] if from_test else index.equals(i), partial(taken, i), values)
    return shaped(values, [variable.aval for variable in site.equation.outvars])


def _linear_solve(site: Site, *operands: Array, const_lengths: Any, jaxprs: Any) -> list[Array]:
    """Run the solver. The other three functions that the primitive holds are only for its derivatives."""
    first = const_lengths.matvec + const_lengths.vecmat
    own, right_sides = operands[first : first + const_lengths.solve], operands[sum(const_lengths) :]
    return interpret(site.program, jaxprs.solve, [*own, *right_sides])


_CONTROL: dict[str, Callable[..., list[Array]]] = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "custom_linear_solve": _linear_solve,
}
