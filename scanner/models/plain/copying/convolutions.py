"""Write SciPy's convolutions as sums of shifted slices, which serve stand-ins and JAX's arrays alike.

Each function has the signature of SciPy's, after a first argument that says how to make and pad an array.
"""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from scanner.models.plain.refusals import Untraceable

_MOST_SLICES = 128  # entries of a kernel; a sum of more is slow to compile
_Widths = Sequence[tuple[int, int]]  # before and after each axis
# SciPy's names for what lies beyond an edge, and those of np.pad.
_BOUNDARIES = {"fill": "constant", "wrap": "wrap", "circular": "wrap", "symm": "symmetric", "symmetric": "symmetric"}
_MODES = {
    **dict.fromkeys(("reflect", "grid-mirror"), "symmetric"),
    **dict.fromkeys(("constant", "grid-constant"), "constant"),
    **dict.fromkeys(("wrap", "grid-wrap"), "wrap"),
    "nearest": "edge",
    "mirror": "reflect",
}


class ArrayKit(NamedTuple):
    """These are the few functions that differ between kinds of arrays."""

    of: Callable[[Any], Any]
    pad: Callable[..., Any]
    exp: Callable[[Any], Any]
    correlate: Callable[[Any, Any], Any] | None = None  # where a large kernel lies wholly within an array


def _choice(names: dict[str, Any], name: str) -> Any:
    if name not in names:
        raise Untraceable(f"gives a convolution the unknown mode '{name}'. Choose from {', '.join(names)}")
    return names[name]


def _flipped(kernel: Any) -> Any:
    return kernel[(slice(None, None, -1),) * kernel.ndim]


def _correlated(xp: ArrayKit, array: Any, kernel: Any, widths: _Widths, mode: str, fill: Any) -> Any:
    """Pad an array, and return its products with the kernel at each place where that lies wholly within it."""
    if array.ndim != kernel.ndim:
        raise Untraceable(f"convolves an array of {array.ndim} dimension(s) with a kernel of {kernel.ndim}")
    padded = xp.pad(array, widths, mode=mode, **({"constant_values": fill} if mode == "constant" else {}))
    if xp.correlate and kernel.size > _MOST_SLICES:
        return xp.correlate(padded, kernel)
    shape = [whole - width + 1 for whole, width in zip(padded.shape, kernel.shape, strict=True)]

    def shifted(place: tuple[int, ...]) -> Any:
        return padded[tuple(slice(first, first + size) for first, size in zip(place, shape, strict=True))]

    used = [place for place in np.ndindex(kernel.shape) if not isinstance(kernel[place], Real) or kernel[place]]
    terms = [shifted(place) * kernel[place] for place in used or [(0,) * kernel.ndim]]
    return sum(terms[1:], terms[0])


def _of_signals(xp: ArrayKit, array: Any, kernel: Any, mode: str, edge: str, fill: Any, late: bool = False) -> Any:
    """Return a correlation in one of the sizes of scipy.signal. If `late`, an even kernel lies one place further on."""
    if mode == "valid" and any(width > whole for width, whole in zip(kernel.shape, array.shape, strict=False)):
        if any(width < whole for width, whole in zip(kernel.shape, array.shape, strict=False)):
            raise Untraceable("convolves in the mode 'valid', though neither array lies within the other")
        array, kernel = _flipped(kernel), _flipped(array)
    sizes = {
        "full": [(size - 1, size - 1) for size in kernel.shape],
        "same": [(size // 2, (size - 1) // 2)[:: -1 if late else 1] for size in kernel.shape],
        "valid": [(0, 0)] * kernel.ndim,
    }
    return _correlated(xp, array, kernel, _choice(sizes, mode), edge, fill)


def _convolve(xp: ArrayKit, in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return _of_signals(xp, xp.of(in1), _flipped(xp.of(in2)), mode, "constant", 0.0)


def _fftconvolve(xp: ArrayKit, in1: Any, in2: Any, mode: str = "full", axes: None = None) -> Any:
    if axes is not None:
        raise Untraceable("gives a convolution the option `axes`. Give the kernel a length of 1 along the other axes")
    return _convolve(xp, in1, in2, mode)


def _correlate(xp: ArrayKit, in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return _of_signals(xp, xp.of(in1), xp.of(in2), mode, "constant", 0.0)


def _convolve2d(
    xp: ArrayKit, in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0
) -> Any:
    return _of_signals(xp, xp.of(in1), _flipped(xp.of(in2)), mode, _choice(_BOUNDARIES, boundary), fillvalue)


def _correlate2d(
    xp: ArrayKit, in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0
) -> Any:
    return _of_signals(xp, xp.of(in1), xp.of(in2), mode, _choice(_BOUNDARIES, boundary), fillvalue, late=True)


def _for_each(setting: Any, count: int) -> list[Any]:
    is_list = isinstance(setting, list | tuple) or bool(getattr(setting, "shape", ()))
    return list(setting) if is_list else [setting] * count


def _axes(array: Any, axes: Any) -> list[int]:
    return list(range(array.ndim)) if axes is None else [axis % array.ndim for axis in _for_each(axes, 1)]


def _of_images(
    flips: bool,
    xp: ArrayKit,
    input: Any,
    weights: Any,
    *,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    axes: Any = None,
) -> Any:
    """Return a correlation of scipy.ndimage, or if it `flips` a convolution. The kernel has only the `axes`."""
    array, kernel = xp.of(input), xp.of(weights)
    along = _axes(array, axes)
    if kernel.ndim != len(along) or along != sorted(along):
        raise Untraceable("gives a convolution a kernel that does not have its axes, in their order")
    sizes, widths = [1] * array.ndim, [(0, 0)] * array.ndim
    for axis, size, shift in zip(along, kernel.shape, _for_each(origin, len(along)), strict=True):
        before = size // 2 + shift
        sizes[axis] = size
        widths[axis] = (size - 1 - before, before) if flips else (before, size - 1 - before)
    kernel = (_flipped(kernel) if flips else kernel).reshape(sizes)
    return _correlated(xp, array, kernel, widths, _choice(_MODES, mode), cval)


def _of_lines(flips: bool, xp: ArrayKit, input: Any, weights: Any, axis: int = -1, **edges: Any) -> Any:
    return _of_images(flips, xp, input, weights, axes=[axis], **edges)


def _laplace(xp: ArrayKit, input: Any, *, mode: Any = "reflect", cval: Any = 0.0, axes: Any = None) -> Any:
    along = _axes(xp.of(input), axes)
    modes = zip(along, _for_each(mode, len(along)), strict=True)
    return sum(_of_lines(False, xp, input, [1.0, -2.0, 1.0], axis, mode=edge, cval=cval) for axis, edge in modes)


def _uniform_line(xp: ArrayKit, input: Any, size: int, axis: int = -1, **edges: Any) -> Any:
    return _of_lines(False, xp, input, np.ones(size), axis, **edges) / size if size > 1 else xp.of(input)


def _gaussian_line(
    xp: ArrayKit, input: Any, sigma: Any, axis: int = -1, *, truncate: float = 4.0, radius: Any = None, **edges: Any
) -> Any:
    if isinstance(sigma, Real) and not sigma:
        return xp.of(input)
    if radius is None and not isinstance(sigma, Real):
        raise Untraceable("takes the width of a Gaussian filter from a parameter. Give the filter a fixed `radius` too")
    radius = int(truncate * sigma + 0.5) if radius is None else radius
    weights = xp.exp(xp.of(np.arange(-radius, radius + 1.0) ** 2) * (-0.5 / sigma**2))
    return _of_lines(False, xp, input, weights / weights.sum(), axis, **edges)


def _axis_by_axis(line: Callable[..., Any], xp: ArrayKit, array: Any, axes: Any, settings: dict[str, Any]) -> Any:
    along = _axes(array, axes)
    for i, axis in enumerate(along):
        for_axis = {name: _for_each(value, len(along))[i] for name, value in settings.items()}
        array = line(xp, array, axis=axis, **for_axis)
    return array


def _uniform(xp: ArrayKit, input: Any, size: Any = 3, *, axes: Any = None, **settings: Any) -> Any:
    return _axis_by_axis(_uniform_line, xp, xp.of(input), axes, {"size": size, **settings})


def _gaussian(xp: ArrayKit, input: Any, sigma: Any, *, axes: Any = None, **settings: Any) -> Any:
    return _axis_by_axis(_gaussian_line, xp, xp.of(input), axes, {"sigma": sigma, **settings})


_BY_PACKAGE: dict[str, dict[str, Callable[..., Any]]] = {
    "scipy.signal": {
        "convolve": _convolve,
        "fftconvolve": _fftconvolve,
        "oaconvolve": _fftconvolve,
        "correlate": _correlate,
        "convolve2d": _convolve2d,
        "correlate2d": _correlate2d,
    },
    "scipy.ndimage": {
        "convolve": partial(_of_images, True),
        "correlate": partial(_of_images, False),
        "convolve1d": partial(_of_lines, True),
        "correlate1d": partial(_of_lines, False),
        "laplace": _laplace,
        "uniform_filter": _uniform,
        "uniform_filter1d": _uniform_line,
        "gaussian_filter": _gaussian,
        "gaussian_filter1d": _gaussian_line,
    },
}


def convolution(origin: str, name: str) -> Callable[..., Any] | None:
    """Return our version of the function of this name from the module `origin`, if it is one of the convolutions."""
    return _BY_PACKAGE.get(".".join(origin.split(".")[:2]), {}).get(name)
