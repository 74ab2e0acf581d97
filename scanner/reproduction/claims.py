"""Read a paper's statements, as kept in `claims.json` beside its jobs."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanner.job.job import Job
from scanner.job.reading.reader import read_job
from scanner.job.reading.shipped import folder


@dataclass(frozen=True)
class Claim:
    paper: str  # also the name of its model
    id: str
    where: str
    kind: str
    what: str
    printed: Any
    parameters: dict[str, float]  # where they differ from the model's defaults
    initial: dict[str, float] = field(default_factory=dict)
    tolerance: float = 0
    how: dict[str, Any] = field(default_factory=dict)  # settings that belong to its kind
    cause: str = ""  # of a difference, as far as it is known

    def job(self, control: dict[str, Any] | None = None, **tables: Any) -> Job:
        base = {"model": self.paper, "parameters": self.parameters, "initial": self.initial}
        return read_job(base | tables, control=control)


class Finding(NamedTuple):
    ours: ArrayLike  # numbers, or words
    agrees: bool
    remark: str = ""


def compared(claim: Claim, ours: ArrayLike, remark: str = "") -> Finding:
    return Finding(ours, bool(np.abs(np.subtract(ours, claim.printed)).max() <= claim.tolerance), remark)


def papers() -> list[str]:
    return sorted(path.parent.name for path in folder().glob("*/claims.json"))


def claims_of(paper: str) -> list[Claim]:
    entries = json.loads((folder() / paper / "claims.json").read_text(encoding="utf-8"))
    return [Claim(paper, **entry) for entry in entries]
