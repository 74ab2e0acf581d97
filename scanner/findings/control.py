"""Define the records of a control design."""

import math
from typing import Literal

from scanner.findings.record import ComplexVector, Matrix, Real, Record, Vector


class Simulation(Record):
    on: int  # the step at which the control is switched on
    radius: float | None  # within which it acts
    outcome: Literal["settles", "does not settle", "escapes", "leaves the domain"]
    steps: int  # from switching on to the outcome


class Trial(Record):
    name: Literal["yours", "placed", "recommended", "1% inside", "1% outside"]
    gains: dict[str, Real]
    multipliers: ComplexVector
    spectral_radius: Real
    stable: bool
    simulation: Simulation

    @property
    def settles(self) -> bool:
        return self.simulation.outcome == "settles"


class Design(Record):
    method: Literal["feedback", "hybrid", "modified-hybrid", "ogy"]
    parameters: dict[str, Real]
    fixed_point: dict[str, Real]
    multipliers: ComplexVector  # without control
    trials: list[Trial]  # the figures show the first
    notes: list[str]
    state: str = ""  # that feedback pushes
    lines: dict[str, Vector] = {}  # (a, b, c) of a k1 + b k2 = c, on which feedback makes this bifurcation
    triangle: Matrix | None = None  # the corners of the stable gains
    iterate: int = 1  # that hybrid control acts on
    interval: tuple[int, int | float] | None = None  # of the stable θ, within 0 and 1
    limit: Real = math.nan  # of the stable θ, even if that is above 1
    parameter: str = ""  # that OGY changes
    bound: float | None = None  # on that change
    working_radius: float | None = None  # within which the first trial settles, if it does not without one


class Series(Record):
    """These are the orbits with and without control, with a row for each step."""

    first: int  # the step of the first row of `free` and of `controlled`
    on: int
    attractor: Matrix  # the beginning of the free orbit
    free: Matrix
    controlled: Matrix


class IllustratedDesign(Design):
    series: Series
