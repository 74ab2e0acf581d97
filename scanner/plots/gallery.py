"""The figures that belong to a cube, and their files."""

from pathlib import Path

import xarray as xr

from scanner.cube.reader import axes_of
from scanner.job.figures import FigureSpec, read_figures
from scanner.job.text import parse_toml
from scanner.plots.figure import draw, save


def figures_of(cube: xr.Dataset) -> tuple[FigureSpec, ...]:
    """Those that its job lists, or else those that suit its axes."""
    if listed := read_figures(parse_toml(cube.attrs["job"]).get("figure", [])):
        return listed
    axes = [axis for axis in axes_of(cube) if cube.sizes[axis] > 1]
    return tuple(FigureSpec(kind=kind) for kind in (("lyapunov", "period") if axes else ()))


def draw_all(cube: xr.Dataset, specs: tuple[FigureSpec, ...], beside: Path) -> list[Path]:
    """Save each figure next to the cube file `beside`, named after both."""
    stem = Path(beside.name.removesuffix(".partial")).stem
    paths: list[Path] = []
    for spec in specs:
        name = spec.name or "_".join(filter(None, [spec.kind, spec.state, spec.project]))
        path, copy = beside.with_name(f"{stem}_{name}.{spec.format}"), 1
        while path in paths:
            copy += 1
            path = beside.with_name(f"{stem}_{name}_{copy}.{spec.format}")
        save(draw(cube, spec), spec, path)
        paths.append(path)
    return paths
