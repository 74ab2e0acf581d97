"""Check the claims about orbits, and about ranges and planes of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from scanner.cube.bands import count_pieces
from scanner.cube.format import Regime
from scanner.engine.scanning import Resources, scan_job
from scanner.reproduction.claims import Claim, Finding, compared

_LONG = {"transient": 200_000, "steps": 200_000, "extra": 4}
_ALONG = {"transient": 20_000, "steps": 10_000, "extra": 4}
_CHAOS = (Regime.CHAOTIC, Regime.HYPERCHAOTIC)


def _scan(claim: Claim, axes: dict[str, Any], orbit: dict[str, int]) -> xr.Dataset:
    return scan_job(claim.job(axes=axes, orbit=orbit), None, False, Resources("cpu"))


def _chaotic(cube: xr.Dataset) -> np.ndarray:
    """Tell where chaos is as clear as the papers' plots can show it, with an exponent well above 0.001."""
    return np.isin(cube["regime"], _CHAOS) & ((cube["lyapunov"] - 2 * cube["lyapunov_error"]).values > 1e-3)


def _attractor(claim: Claim) -> Finding:
    """Check a printed regime or period, perhaps with the number of pieces."""
    cube = _scan(claim, {}, _LONG | {"samples": 30_000})
    regime, period = Regime(cube["regime"].item()), cube["period"].item()
    ours = f"period {period}" if period else "chaotic" if regime in _CHAOS else regime.name.lower()
    if not period and regime is not Regime.DIVERGED and (pieces := count_pieces(cube["samples"].values)) > 1:
        ours += f" in {pieces} pieces"
    agrees = claim.printed in (ours, ours.partition(" in ")[0], ours.replace("period 1", "fixed point"))
    return Finding(ours, agrees, f"λ = {cube['lyapunov'].item():.4f}".replace("-0.0000", "0.0000"))


def _exponent(claim: Claim) -> Finding:
    cube = _scan(claim, {}, _LONG | {"steps": 1_000_000})
    return compared(claim, round(cube["lyapunov"].item(), 4), f"± {cube['lyapunov_error'].item():.1g}")


def _onset_of_chaos(claim: Claim) -> tuple[float, str]:
    """Return the first chaotic value of a range, confirmed by long runs, and a remark.

    It is sought on every second point, and refined on the rest. The remark tells of any sliver of chaos that only the
    finer steps meet.
    """
    ((name, _),) = claim.how["range"].items()
    cube = _scan(claim, claim.how["range"], _ALONG)
    places = np.flatnonzero(_chaotic(cube))[:32]
    values = cube[name].values.round(6)
    places = places[_chaotic(_scan(claim, {name: values[places]}, _LONG))]
    onset = places[places % 2 == 0][0]
    onset -= onset - 1 in places
    return float(values[onset]), f"a sliver of chaos lies at {values[places[0]]:g}" if places[0] < onset else ""


def _onset_trend(claim: Claim) -> Finding:
    ((name, values),) = claim.how["over"].items()
    onsets = [_onset_of_chaos(replace(claim, parameters=claim.parameters | {name: value}))[0] for value in values]
    return Finding(onsets, bool((np.diff(onsets) > 0).all()))


def _crisis(claim: Claim) -> Finding:
    ((name, _),) = claim.how["range"].items()
    cube = _scan(claim, claim.how["range"], _LONG | {"extra": 0})
    last = cube[name].values[cube["regime"] != Regime.DIVERGED].max()
    return compared(claim, round(float(last), 6), "the last bounded orbit")


def _interval(claim: Claim) -> Finding:
    cube = _scan(claim, claim.how["range"], _ALONG)
    holds = np.isin(cube["regime"], [Regime[name.upper()] for name in claim.how["regimes"]])
    if "exponent_within" in claim.how:
        holds &= np.abs(cube["lyapunov"].values) <= claim.how["exponent_within"]
    if "predator" in claim.how:
        alive = np.maximum(-cube["state_min"].values, cube["state_max"].values)[:, -1] > 1e-9
        holds &= alive == claim.how["predator"]
    return Finding(f"true of {holds.mean():.1%} of the range", bool(1 - holds.mean() <= claim.tolerance))


def _plane(claim: Claim) -> Finding:
    regimes = _scan(claim, claim.how["range"], {})["regime"].values
    groups = {regime.name.lower(): [regime] for regime in (Regime.FIXED, Regime.PERIODIC, Regime.QUASIPERIODIC)}
    kinds = groups | {"chaotic": _CHAOS, "diverged": [Regime.DIVERGED]}
    shares = {name: np.isin(regimes, codes).mean() for name, codes in kinds.items()}
    ours = ", ".join(f"{share:.1%} {name}" for name, share in shares.items())
    return Finding(ours, bool(shares["fixed"] and shares["chaotic"]))


def _plane_trend(claim: Claim) -> Finding:
    chaotic = _chaotic(_scan(claim, claim.how["range"], {}))
    halves = [[half.mean() for half in np.split(chaotic, 2, axis)] for axis in (0, 1)]
    axes = zip(claim.how["range"], halves, strict=True)
    ours = "; ".join(f"{name}: {low:.1%} → {high:.1%}" for name, (low, high) in axes)
    agrees = all((high > low) == claim.how["rises"] for low, high in halves)
    return Finding(ours, agrees, "chaotic share in the lower and the upper half of each axis")


CHECKS: dict[str, Callable[[Claim], Finding]] = {
    "attractor": _attractor,
    "exponent": _exponent,
    "chaos_onset": lambda claim: compared(claim, *_onset_of_chaos(claim)),
    "onset_trend": _onset_trend,
    "crisis": _crisis,
    "interval": _interval,
    "plane": _plane,
    "plane_trend": _plane_trend,
}
