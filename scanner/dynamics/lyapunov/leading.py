"""Keep the leading exponents of a whole spectrum, and only what they can show."""

import numpy as np

from scanner.cube.format import Fields, without_hyperchaos


def leading(fields: Fields, count: int) -> Fields:
    """Return the fields as if only `count` exponents had been computed, so that they mean the same for any map."""
    if "spectrum" not in fields:
        return fields | {"regime": without_hyperchaos(fields["regime"])}
    if count == fields["spectrum"].shape[1]:
        return fields
    cut = {"spectrum": fields["spectrum"][:, :count]}
    if "dimension" in fields:
        cut["dimension"] = np.where(fields["dimension"] < count, fields["dimension"], np.nan)
    return fields | cut | {"regime": without_hyperchaos(fields["regime"]) if count == 1 else fields["regime"]}
