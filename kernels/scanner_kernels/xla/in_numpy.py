"""Evaluate a jaxpr plainly: one operation at a time in NumPy, with no compiler.

Each inexact result is moved at random by a few units in its last place. Copies of one cell therefore scatter as far as
rounding can take them, and no further. An operation that has no rule here is run alone by JAX. So is the rest of a
long loop, such as one over thousands of substeps, once its first passes have exercised its operations.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from scanner_kernels.tracing.graph import bound, called, evaluated, run_scan, scan_operands, while_operands
from scanner_kernels.xla.callbacks import jitted

_ULPS = 4  # as far as a library's elementary functions are commonly off
# A number in which these bits are zero counts as exact, so that counts and halves stay what they are. By size in bytes:
_LAST_BITS = {8: 2**20 - 1, 4: 2**6 - 1, 2: 2**2 - 1}
_PASSES = 40  # of a loop that are evaluated here, which is enough for a window's batches
_FURTHER_PASSES = 2  # instead, once the loop has proved to be long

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
    **dict.fromkeys(("copy", "stop_gradient"), np.asarray),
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
    """Prepare numbers so that NumPy converts them as JAX does: it clips to the range of an integer, and NaN is 0."""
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
    name = equation.primitive.name
    if rule := _ROUNDING.get(name) or _EXACT.get(name):
        return [rule(*operands)]
    if name in _SHAPING:
        result = _SHAPING[name](*operands, **equation.params)
        return result if equation.primitive.multiple_results else [result]
    if name == "integer_pow":
        return [operands[0] ** equation.params["y"]]
    if name in _REDUCTIONS:
        return [_REDUCTIONS[name](operands[0], axis=tuple(equation.params["axes"]))]
    return bound(equation, operands)


class PlainEvaluation:
    """This evaluates jaxprs, with each rounding moved by up to `ulps` units in the last place.

    `pause` is called in each pass of a loop, and may raise to end the work. `briefly` leaves loops to JAX sooner.
    """

    def __init__(self, pause: Callable[[], None], ulps: int = _ULPS, briefly: bool = False) -> None:
        self.pause = pause
        self.ulps = ulps
        self.random = np.random.default_rng(0)
        self._first_passes = _FURTHER_PASSES + 1 if briefly else _PASSES
        self._long_loops: dict[tuple[Any, int], Callable[..., Any]] = {}  # by the equation and the passes taken here

    def __call__(self, closed: Any, arguments: Sequence[Any]) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            arrays = [_as_array(x, aval.dtype) for x, aval in zip(arguments, closed.in_avals, strict=True)]
            return evaluated(closed, arrays, self._apply, _as_array)

    def _perturbed(self, x: np.ndarray) -> np.ndarray:
        """Round anew, at random. A subnormal number may become zero, as it does on some devices."""
        if not (x.dtype.kind == "f" or x.dtype == jax.dtypes.bfloat16):
            return x
        bits = x.view(f"i{x.itemsize}")
        moves = self.random.integers(-self.ulps, self.ulps + 1, x.shape, np.int8)
        limits = jax.numpy.finfo(x.dtype)
        is_tiny = np.abs(x) < limits.tiny
        inexact = (bits & _LAST_BITS[x.itemsize] != 0) & ~is_tiny & (np.abs(x) < limits.max / 2)
        return np.where(is_tiny & (moves > 0), 0, (bits + moves * inexact).view(x.dtype))

    def _apply(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = equation.primitive.name
        dtypes = [atom.aval.dtype for atom in equation.outvars]
        if name == "scan" and any(map(_is_key, dtypes)):
            return self._finish(equation, partial(bound, equation), operands)
        if control := {"while": self._while, "scan": self._scan, "cond": self._cond}.get(name):
            return control(equation, operands)
        if inner := called(equation):
            return self(inner, operands)
        if any(_is_key(atom.aval.dtype) for atom in (*equation.invars, *equation.outvars)):
            return list(map(_as_array, bound(equation, operands), dtypes))
        pairs = zip(_results(equation, operands), dtypes, strict=True)
        results = [np.asarray(x).astype(dtype, copy=False) for x, dtype in pairs]
        return results if name in _EXACT or name in _SHAPING or name in _MOVING else list(map(self._perturbed, results))

    def _passes(self, equation: Any) -> int:
        return _FURTHER_PASSES if (equation, self._first_passes) in self._long_loops else self._first_passes

    def _finish(self, equation: Any, function: Callable[..., Any], *arguments: Any) -> list[np.ndarray]:
        """Have JAX finish a long loop."""
        key = equation, self._passes(equation)
        if key not in self._long_loops:
            self._long_loops[key] = jitted(function)
        return [x if _is_key(x.dtype) else self._perturbed(np.asarray(x)) for x in self._long_loops[key](*arguments)]

    def _while(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Run a loop. Under `vmap` it has a test for each lane, and a lane that has left keeps its values."""
        test_constants, body_constants, carried = while_operands(operands, equation.params)
        for _ in range(self._passes(equation)):
            (active,) = self(equation.params["cond_jaxpr"], [*test_constants, *carried])
            if not active.any():
                return carried
            self.pause()
            updated = self(equation.params["body_jaxpr"], [*body_constants, *carried])
            carried = updated if active.all() else list(map(partial(_where_active, active), updated, carried))
        return self._finish(equation, partial(bound, equation), [*test_constants, *body_constants, *carried])

    def _scan(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        body = equation.params["jaxpr"]
        length = equation.params["length"]
        order = slice(None, None, -1 if equation.params["reverse"] else 1)
        constants, carried, scanned = scan_operands(operands, equation.params)
        outputs = [np.empty((length, *aval.shape), aval.dtype) for aval in body.out_avals[len(carried) :]]

        def keep(results: list[np.ndarray], passes: int | slice) -> list[np.ndarray]:
            for whole, part in zip(outputs, results[len(carried) :], strict=True):
                whole[passes] = part
            return results[: len(carried)]

        passes = min(self._passes(equation), length)
        for k in range(passes):
            self.pause()
            carried = keep(self(body, [*constants, *carried, *(x[order][k] for x in scanned)]), k)
        if passes < length:
            rest = partial(run_scan, lambda x: jaxpr_as_fun(body)(*x), length=length - passes, reverse=False)
            results = self._finish(equation, rest, constants, carried, [x[order][passes:] for x in scanned])
            carried = keep(results, slice(passes, None))
        return [*carried, *(whole[order] for whole in outputs)]

    def _cond(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        branches = equation.params["branches"]
        return self(branches[np.clip(operands[0], 0, len(branches) - 1)], operands[1:])


def _where_active(active: np.ndarray, new: Any, old: Any) -> Any:
    where = jax.numpy.where if _is_key(new.dtype) else np.where
    return where(active.reshape(*active.shape, *[1] * (new.ndim - active.ndim)), new, old)
