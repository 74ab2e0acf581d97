"""Check what a job asks to compute and to keep against the size of its system."""

from dataclasses import replace

from scanner import limits
from scanner.errors import InputError, blame
from scanner.job.figures import needs
from scanner.job.forcing import with_warning
from scanner.job.job import Job

_SHOWN_STEPS, _SHOWN_NUMBERS = 64, 2**22


def checked_size(job: Job) -> Job:
    """Return the job, in double precision if it has only its leading tangents, or refuse what does not fit it."""
    orbit = job.orbit
    with blame("orbit", "exponents"):
        if job.exponents > job.dimension:
            raise InputError(f"the system has {job.dimension:,} state(s), and so no more exponents.")
        if (numbers := job.dimension * (1 + job.exponents)) > limits.NETWORK_NUMBERS:
            raise InputError(
                f"the state and its {job.exponents} tangent(s) are {numbers:,} numbers, and the limit is "
                f"{limits.NETWORK_NUMBERS:,}."
            )
    if (numbers := job.dimension * job.orbits_in_a_cell) > limits.NETWORK_NUMBERS:
        with blame("starts", "count"):
            raise InputError(
                f"the starts of a cell are {numbers:,} numbers, and the limit is {limits.NETWORK_NUMBERS:,}."
            )
    with blame("orbit", "snapshots"):
        if orbit.snapshots and not job.traits.allow("spacetime"):
            raise InputError("they are the states of the nodes of a network. Use `samples`.")
        if (orbit.snapshots or 0) > orbit.steps:
            raise InputError(f"they are the last of the {orbit.steps} measured steps. Raise `steps`.")
    for index, figure in enumerate(job.figures, 1):
        for part in (part for part in figure.parts() if not part.cube):
            with blame("figure", str(index)):
                if part.exponent > job.exponents < job.dimension:
                    raise InputError(f"it shows exponent {part.exponent}, and the scan has {job.exponents}.")
                check_node(part.node, job.nodes)
    if "snapshots" in needs(job.figures) and not (job.axes or orbit.snapshots):
        orbit = orbit.model_copy(update={"snapshots": snapshots_to_show(job)})
        job = replace(job, orbit=orbit)
    if orbit.precision != "float64" and not job.traits.allow("float32"):
        double = replace(job, orbit=orbit.model_copy(update={"precision": "float64"}))
        return with_warning(
            double,
            "noise, a network, a large map with some of its exponents, and a time that never starts again "
            "are followed in float64.",
        )
    return job


def snapshots_to_show(job: Job) -> int:
    """Return the number of steps in a figure of nodes against time."""
    return int(max(min(_SHOWN_STEPS, job.orbit.steps, _SHOWN_NUMBERS // job.dimension), 1))


def check_node(node: int | str | None, size: int) -> None:
    if isinstance(node, int) and node >= size:
        raise InputError(f"there is no node {node}: they count from 0 to {size - 1}.")
