"""Translate a jaxpr into a program, by running it on arrays of the program's scalars."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

from scanner_kernels.native.ir.program import INT, CompilerError, Program, Scalar, Unsupported
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE
from scanner_kernels.native.rules.arrays import ON_ARRAYS, Array, Site, constants, each
from scanner_kernels.native.rules.matrices import ON_MATRICES
from scanner_kernels.native.rules.searching import as_table_search
from scanner_kernels.tracing.graph import CALLS, called, evaluated, jaxprs_in, scan_operands, while_operands

_UNROLLED = 1000  # scalar operations in all the passes of a counted loop, up to which it is unrolled
_LARGEST = 2**14  # elements of an array, each of which becomes a scalar of the program


def interpret(program: Program, closed: Any, arguments: Sequence[Array]) -> list[Array]:
    """Add the operations of a closed jaxpr to `program`, and return its results.

    It raises Unsupported for what has no rule, and CompilerError if a rule fails.
    """

    def constant(value: Any, dtype: Any) -> Array:
        _require_supported(dtype, np.shape(value))
        return constants(program, value, dtype)

    return evaluated(closed, arguments, lambda equation, x: _checked_results(Site(program, equation), x), constant)


def _require_supported(dtype: Any, shape: Sequence[int]) -> None:
    if not isinstance(dtype, np.dtype) or dtype.char in "eFDV":  # JAX's own types, half precision and complex numbers
        raise Unsupported(f"values of type {dtype}")
    if prod(shape) > _LARGEST:
        raise Unsupported(f"an array of {prod(shape):,} numbers")


def _checked_results(site: Site, operands: list[Array]) -> list[Array]:
    """Apply a rule, and check its results against the shapes and types that JAX has inferred."""
    for variable in site.equation.outvars:
        _require_supported(getattr(variable.aval, "dtype", variable.aval), getattr(variable.aval, "shape", ()))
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
    name = site.equation.primitive.name
    params = site.equation.params
    elementwise = name in ELEMENTWISE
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
    return result if site.equation.primitive.multiple_results else [result]


def flat(arrays: Sequence[Array]) -> list[Scalar]:
    return [value for array in arrays for value in array.flat]


def shaped(values: Sequence[Scalar], like: Sequence[Any]) -> list[Array]:
    rest = iter(values)
    return [np.array([next(rest) for _ in range(part.size)], object).reshape(part.shape) for part in like]


def loop(program: Program, condition: Callable[..., Scalar], body: Callable[..., Any], initial: Any) -> list[Array]:
    """Add a loop whose `condition` and `body` take a list of arrays."""
    final = program.loop(
        lambda carried: condition(shaped(carried, initial)),
        lambda carried: flat(body(shaped(carried, initial))),
        flat(initial),
    )
    return shaped(final, initial)


def _while(site: Site, *operands: Array, cond_jaxpr: Any, body_jaxpr: Any, **params: Any) -> list[Array]:
    if cond_jaxpr.out_avals[0].shape:
        raise Unsupported("a loop whose length differs under vmap")
    test_constants, body_constants, initial = while_operands(operands, params)
    return loop(
        site.program,
        lambda carried: interpret(site.program, cond_jaxpr, [*test_constants, *carried])[0].item(),
        lambda carried: interpret(site.program, body_jaxpr, [*body_constants, *carried]),
        initial,
    )


def inlined_equations(closed: Any) -> Iterator[Any]:
    """Yield the equations of a jaxpr, with each call, loop and branch replaced by the equations inside it."""
    for equation in closed.jaxpr.eqns:
        if equation.primitive.name in CALLS | _CONTROL:
            for inner in jaxprs_in(equation.params):
                yield from inlined_equations(inner)
        else:
            yield equation


def _operations(equation: Any) -> int:
    """Estimate the scalar operations of an equation. A slice counts by its result, since it is mostly a lookup."""
    operands = [] if equation.primitive.name == "dynamic_slice" else equation.invars
    return max(atom.aval.size for atom in (*equation.outvars, *operands))


def _scan(site: Site, *operands: Array, jaxpr: Any, length: int, reverse: bool, **params: Any) -> list[Array]:
    """Translate a scan. The inputs and outputs of all passes are carried, and are shifted by one place in each."""
    if search := as_table_search(site.equation, operands):
        return search
    program = site.program
    invariants, initial, scanned = scan_operands(operands, params)
    carries = len(initial)
    order = slice(None, None, -1 if reverse else 1)
    outputs = [constants(program, np.zeros(y.aval.shape), y.aval.dtype) for y in site.equation.outvars[carries:]]

    def one_pass(carried: Sequence[Array]) -> list[Array]:
        queues = carried[1 + carries :]
        inputs = [x[0, ...] for x in queues[: len(scanned)]]
        results = interpret(program, jaxpr, [*invariants, *carried[1 : 1 + carries], *inputs])
        last = [x[-1, ...] for x in queues[: len(scanned)]] + results[carries:]
        shifted = [np.concatenate([queue[1:], new[None]]) for queue, new in zip(queues, last, strict=True)]
        return [each(lambda k: k + 1, carried[0]), *results[:carries], *shifted]

    carried = [constants(program, 0, INT), *initial, *(x[order] for x in scanned), *outputs]
    if length < 2 or length * sum(map(_operations, inlined_equations(jaxpr))) <= _UNROLLED:
        for _ in range(length):
            carried = one_pass(carried)
    else:
        carried = loop(program, lambda values: values[0].item() < length, one_pass, carried)
    return [*carried[1 : 1 + carries], *(y[order] for y in carried[1 + carries + len(scanned) :])]


def _cond(site: Site, which: Array, *operands: Array, branches: Sequence[Any], **_: Any) -> list[Array]:
    """Translate a choice between branches. The first branch always runs, as it does under `vmap`."""
    index = which.item()
    if index.op == "constant":
        return interpret(site.program, branches[min(max(index.data, 0), len(branches) - 1)], operands)

    def taken(i: int) -> list[Scalar]:
        return flat(interpret(site.program, branches[i], operands))

    values = taken(0)
    for i in range(1, len(branches)):
        from_test = i == 1 and index.op == "convert" and index.args[0].dtype == bool
        values = site.program.when(index.args[0] if from_test else index.equals(i), partial(taken, i), values)
    return shaped(values, [variable.aval for variable in site.equation.outvars])


def _linear_solve(site: Site, *operands: Array, const_lengths: Any, jaxprs: Any) -> list[Array]:
    """Run the solver. The other three functions that the primitive holds are only for its derivatives."""
    solver_constants = operands[const_lengths.matvec + const_lengths.vecmat :][: const_lengths.solve]
    return interpret(site.program, jaxprs.solve, [*solver_constants, *operands[sum(const_lengths) :]])


_CONTROL: dict[str, Any] = {"while": _while, "scan": _scan, "cond": _cond, "custom_linear_solve": _linear_solve}
