"""Write the sections of a report on noise and on the job's measures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scanner.bifurcation.output.tables import covariance_tables
from scanner.cube.format import CHAOS, Regime
from scanner.job.job import Job
from scanner.job.tables.noise import replicate_axis
from scanner.plots.data.stored import stored_analysis
from scanner.plots.gallery import measure_figures
from scanner.writeup.document import Draft, highlight, say, share_text
from scanner.writeup.folder import Folder, with_figures


def with_noise(bare: Job, given: Job) -> Job:
    """Return a report's job with the noise and the replicates that it was given."""
    orbit = bare.orbit.model_copy(update={key: getattr(given.orbit, key) for key in ("seed", "replicates")})
    axes = bare.axes + replicate_axis(given.noise, orbit, ())
    return replace(bare, noise=given.noise, shared_noise=given.shared_noise, orbit=orbit, axes=axes)


def about_noise(folder: Folder, job: Job, analysed: bool) -> Iterator[Draft]:
    drawn = with_figures(job, noisy_exponents={"kind": "lyapunov", **({"curves": True} if analysed else {})})
    cube = folder.scan(drawn, "measured")
    chaotic = share_text(np.isin(cube["regime"].values, CHAOS).mean())
    contracting = share_text((cube["regime"].values == Regime.CONTRACTING).mean())
    yield highlight(f"All that is with the noise at its mean. Under noise, {chaotic} of the orbits are chaotic.")
    yield say(
        f"The other sections{', but for that on measures,' * bool(job.measures)} have the noise at its mean. "
        f"Here {cube.attrs['noise']}, drawn afresh in each step from the seed {job.orbit.seed or 0}. "
        f"The exponent along the noisy orbit is positive in {chaotic} of the runs, and negative in {contracting}."
    )
    yield folder.picture(drawn, cube, "noisy_exponents", ["The largest Lyapunov exponent under noise."])
    if analysis := stored_analysis(cube.attrs):
        yield from covariance_tables(analysis)


def about_measures(folder: Folder, job: Job) -> Iterator[Draft]:
    figures = measure_figures(folder.scan(job, "measured"), reduced=(job.orbit.replicates or 0) > 1)
    drawn = with_figures(job, **{f"measure{number}": figure for number, figure in enumerate(figures, 1)})
    cube, meanings = folder.scan(drawn, "measured"), {one.name: one.meaning for one in job.measures}
    for spec in drawn.figures:
        what = "The chance that there is a" if spec.statistic else "The"
        yield folder.picture(drawn, cube, str(spec.name), [f"{what} {meanings[str(spec.measure)]} ({spec.measure})."])
