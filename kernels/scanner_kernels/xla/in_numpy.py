"""Evaluate a jaxpr plainly: one operation at a time in NumPy, with no compiler.

Each inexact result is moved at random by a few units in its last place. Copies of one cell therefore scatter as far as
rounding can take them, and no further. An operation that has no rule here is left to JAX, by itself. So is the rest
of a long loop, such as one over thousands of substeps, whose first passes have shown its operations.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun

from scanner_kernels.tracing.graph import bound, called, evaluated, scan_counts
from scanner_kernels.xla.callbacks import jitted

_ULPS = 4  # as far as a library's elementary functions are commonly off
# A number whose last so many bits are zero counts as exact, so that counts and halves stay what they are.
_LAST_BITS = {8: 2**20 - 1, 4: 2**6 - 1, 2: 2**2 - 1}
# The passes of a loop that are evaluated here: enough for a window's batches, and fewer once it has proved long.
_PASSES, _FURTHER_PASSES = 40, 2

_ANGULAR = [prefix + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh") for prefix in ("", "a")]
_ROUNDING: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("add", "sqrt", "cbrt", "exp", "exp2", "expm1", "log", "log1p", "square")},
    **{name: getattr(np, name) for name in (*_ANGULAR, "atan2")},
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": lambda a, b: a / b if a.dtype.kind in "fc" else (a - np.fmod(a, b)) // b,
    "pow": np.power,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
}
_EXACT: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil")},
    **{"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal, "gt": np.greater},
    **{"ge": np.greater_equal, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert},
    **{"neg": np.negative, "max": np.maximum, "min": np.minimum, "rem": np.fmod, "is_finite": np.isfinite},
    **dict.fromkeys(("copy", "copy_p", "stop_gradient"), np.asarray),
    "select_n": lambda which, *cases: (
        np.choose(which, cases, mode="clip") if cases[2:] else np.where(which, *cases[::-1])
    ),
}
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": getattr(np, name) for name in ("sum", "prod", "max", "min")},
    **{"reduce_and": np.bitwise_and.reduce, "reduce_or": np.bitwise_or.reduce},
}
# These change no number, so their results are not rounded anew.
_MOVING = {"sort", "gather", "dynamic_slice", "dynamic_update_slice", "scatter", "pad", "rev", "bitcast_convert_type"}
_MOVING |= {"reduce_max", "reduce_min", "cummax", "cummin", "clamp", "tile"}


def _broadcast(x: Any, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Any:
    return np.broadcast_to(np.expand_dims(x, [i for i in range(len(shape)) if i not in broadcast_dimensions]), shape)


def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _converted(x: Any, *, new_dtype: np.dtype, **_: Any) -> Any:
    """Return numbers that NumPy converts as JAX does. JAX keeps an integer within its range, and takes NaN for 0."""
    if x.dtype.kind == "f" and new_dtype.kind in "iu":
        limits = np.iinfo(new_dtype)
        return np.where(x >= limits.max, limits.max, np.maximum(np.nan_to_num(x), limits.min).astype(new_dtype))
    return x.real if new_dtype.kind != "c" else x


# These take the settings of their operation too.
_SHAPING: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "convert_element_type": _converted,
    "squeeze": lambda x, *, dimensions: x.squeeze(tuple(dimensions)),
    "reshape": lambda x, *, new_sizes, dimensions, **_: x.transpose(dimensions or range(x.ndim)).reshape(new_sizes),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
}


def _is_key(dtype: Any) -> bool:
    """Tell whether a type is that of JAX's random keys, which NumPy cannot hold."""
    return dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def _as_array(value: Any, dtype: Any) -> Any:
    return value if _is_key(dtype) else np.asarray(value, dtype)


def _results(equation: Any, operands: list[np.ndarray]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if rule := _ROUNDING.get(name) or _EXACT.get(name):
        return [rule(*operands)]
    if name in _SHAPING:
        result = _SHAPING[name](*operands, **params)
        return result if equation.primitive.multiple_results else [result]
    if name == "integer_pow":
        return [operands[0] ** params["y"]]
    if name in _REDUCTIONS:
        return [_REDUCTIONS[name](operands[0], axis=tuple(params["axes"]))]
    return bound(equation, operands)


class PlainEvaluation:
    """`pause` is called in each pass of a loop, and may raise to end the work. With no `ulps`, nothing is moved.

    With `briefly`, a loop counts as long after its first few passes.
    """

    def __init__(self, pause: Callable[[], None], ulps: int = _ULPS, briefly: bool = False) -> None:
        self._first_passes = _FURTHER_PASSES + 1 if briefly else _PASSES
        self.pause, self.ulps, self.chance = pause, ulps, np.random.default_rng(0)
        self._long: dict[tuple[Any, int], Callable[..., Any]] = {}  # by a loop's equation and the passes taken here

    def __call__(self, closed: Any, arguments: Sequence[Any]) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            given = [_as_array(x, aval.dtype) for x, aval in zip(arguments, closed.in_avals, strict=True)]
            return evaluated(closed, given, self._apply, _as_array)

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        """Round anew. A subnormal number may become zero, as it does on some devices."""
        if not (x.dtype.kind == "f" or x.dtype == jax.dtypes.bfloat16):
            return x
        bits, moves = x.view(f"i{x.itemsize}"), self.chance.integers(-self.ulps, self.ulps + 1, x.shape, np.int8)
        limits = jax.numpy.finfo(x.dtype)
        is_tiny = np.abs(x) < limits.tiny
        inexact = (bits & _LAST_BITS[x.itemsize] != 0) & ~is_tiny & (np.abs(x) < limits.max / 2)
        return np.where(is_tiny & (moves > 0), 0, (bits + moves * inexact).view(x.dtype))

    def _apply(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = equation.primitive.name
        if name == "scan" and any(_is_key(atom.aval.dtype) for atom in equation.outvars):
            return self._rest(equation, lambda given: bound(equation, given), operands)
        if control := {"while": self._while, "scan": self._scan, "cond": self._cond}.get(name):
            return control(equation, operands)
        if inner := called(equation):
            return self(inner, operands)
        if any(_is_key(atom.aval.dtype) for atom in (*equation.invars, *equation.outvars)):
            return [
                _as_array(x, atom.aval.dtype)
                for x, atom in zip(bound(equation, operands), equation.outvars, strict=True)
            ]
        found = _results(equation, operands)
        typed = [
            np.asarray(x).astype(atom.aval.dtype, copy=False) for x, atom in zip(found, equation.outvars, strict=True)
        ]
        return (
            list(map(self._rounded, typed))
            if name not in _EXACT and name not in _SHAPING and name not in _MOVING
            else typed
        )

    def _passes(self, equation: Any) -> int:
        return _FURTHER_PASSES if (equation, self._first_passes) in self._long else self._first_passes

    def _rest(self, equation: Any, function: Callable[..., Any], *arguments: Any) -> list[np.ndarray]:
        """Have JAX finish a long loop."""
        if (key := (equation, self._passes(equation))) not in self._long:
            self._long[key] = jitted(function)
        return [x if _is_key(x.dtype) else self._rounded(np.asarray(x)) for x in self._long[key](*arguments)]

    def _while(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Run a loop. Under `vmap` it has a test for each lane, and a lane that has left keeps its values."""
        test, body, tested = (equation.params[name] for name in ("cond_jaxpr", "body_jaxpr", "cond_nconsts"))
        fixed = tested + equation.params["body_nconsts"]
        now = operands[fixed:]
        for _ in range(self._passes(equation)):
            if not (going := self(test, [*operands[:tested], *now])[0]).any():
                return now
            self.pause()
            later = self(body, [*operands[tested:fixed], *now])
            now = later if going.all() else [_kept_unless(going, y, x) for x, y in zip(now, later, strict=True)]
        return self._rest(equation, lambda given: bound(equation, given), [*operands[:fixed], *now])

    def _scan(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        body, length, (fixed, carries) = (
            equation.params["jaxpr"],
            equation.params["length"],
            scan_counts(equation.params),
        )
        order, passes = slice(None, None, -1 if equation.params["reverse"] else 1), min(self._passes(equation), length)
        now, inputs = operands[fixed : fixed + carries], [x[order] for x in operands[fixed + carries :]]
        outputs = [np.empty((length, *aval.shape), aval.dtype) for aval in body.out_avals[carries:]]
        for k in range(passes):
            self.pause()
            results = self(body, [*operands[:fixed], *now, *(x[k] for x in inputs)])
            now = results[:carries]
            for whole, part in zip(outputs, results[carries:], strict=True):
                whole[k] = part
        if passes < length:
            rest = operands[:fixed], now, [x[passes:] for x in inputs]
            results = self._rest(equation, lambda *given: _scanned(body, length - passes, *given), *rest)
            now = results[:carries]
            for whole, part in zip(outputs, results[carries:], strict=True):
                whole[passes:] = part
        return [*now, *(whole[order] for whole in outputs)]

    def _cond(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        branches = equation.params["branches"]
        return self(branches[np.clip(operands[0], 0, len(branches) - 1)], operands[1:])


def _kept_unless(going: np.ndarray, new: Any, old: Any) -> Any:
    where = jax.numpy.where if _is_key(new.dtype) else np.where
    return where(going.reshape(*going.shape, *[1] * (new.ndim - going.ndim)), new, old)


def _scanned(body: Any, length: int, fixed: list[Any], first: list[Any], inputs: list[Any]) -> list[Any]:
    def one_pass(now: list[Any], own: list[Any]) -> tuple[list[Any], list[Any]]:
        results = jaxpr_as_fun(body)(*fixed, *now, *own)
        return results[: len(now)], results[len(now) :]

    last, outputs = lax.scan(one_pass, first, inputs, length)
    return [*last, *outputs]
