"""Scans as the page draws them, in the colours of the printed figures."""

import base64

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from scanner.cube.format import Regime
from scanner.cube.reader import states_of
from scanner.job.figures import FigureSpec
from scanner.models.names import symbol
from scanner.plots import heatmaps
from scanner.plots.orbits import finding, power_density
from scanner.plots.quantities import exponents, quantity_of
from scanner.plots.view import view_of
from scanner.reports import Report, kind_name, plain


def _packed(array: np.ndarray, dtype: str) -> str:
    """In the order of a canvas: rows from the top down."""
    return base64.b64encode(np.ascontiguousarray(array.swapaxes(0, 1)[::-1], dtype).data).decode()


def plane_picture(cube: xr.Dataset, field: str) -> Report:
    spec = FigureSpec(kind=field)
    view, bar = view_of(cube, spec, 2), None
    if field in ("period", "regime"):
        codes, classes = (
            heatmaps.period_classes(view)
            if field == "period"
            else (-1 - view.regimes().astype(int), heatmaps.regime_classes())
        )
        pixels, entries = heatmaps.class_pixels(codes, classes, 30)
    else:
        quantity, name = quantity_of(cube, spec)
        values = view.read(exponents if field == "lyapunov" else quantity)
        norm, colormap = heatmaps.colour_scale(values, spec)
        pixels, entries = heatmaps.value_pixels(view, values, norm, colormap)
        bar = {"name": name, "ticks": [norm.inverse(share) for share in (0.0, 0.5, 1.0)]}
        bar["colours"] = [to_hex(colour) for colour in colormap(np.linspace(0, 1, 64))]
    return {
        "across": len(pixels),
        "pixels": _packed(np.dstack([pixels, np.full(pixels.shape[:2], 255)]), "u1"),
        "cells": {
            name: _packed(view.field(name), "<f4") for name in ("regime", "period", "lyapunov", "dimension", "rotation")
        },
        "legend": [{"colour": colour and to_hex(colour), "name": name} for colour, name in entries],
        "bar": plain(bar),
    }


def orbit_picture(cell: xr.Dataset) -> Report:
    names, samples = [symbol(name) for name in states_of(cell)], cell["samples"].values
    found: Report = {"finding": finding(cell), "names": [*names, f"next {names[0]}"][:2]}
    if cell["regime"] in (Regime.DIVERGED, Regime.PENDING):
        return found
    first = samples[:, 0]
    return plain(
        found
        | {
            "exponents": cell["spectrum"].values,
            "cycle": cell["period"].item() > 0,
            "portrait": samples[:, :2].T if len(names) > 1 else [first[:-1], first[1:]],
            "series": first[-100:],
            "power": [(density := power_density(first))[0], np.log10(density[1])],
        }
    )


def curve_picture(analysis: Report, x: str, y: str) -> Report:
    """The stretches on which stability is lost."""
    curves = [
        {
            "name": kind_name(curve["kind"]),
            **{
                key: np.where(curve["bounds_stability"], curve["parameters"][name], np.nan)
                for key, name in (("x", x), ("y", y))
            },
        }
        for curve in analysis["curves"]
        if any(curve["bounds_stability"])
    ]
    points = [
        {"name": kind_name(point["kind"]), "x": point["parameters"][x], "y": point["parameters"][y]}
        for point in analysis["codimension_two"]
        if point["bounds_stability"]
    ]
    return plain({"curves": curves, "points": points})
