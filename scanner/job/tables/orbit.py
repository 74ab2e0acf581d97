"""Define the `[orbit]` table of a job, which says for how long each orbit is followed."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from scanner import limits
from scanner.job.tables.fields import read_fields, with_needs
from scanner.keys import Integer, JobTable, Number, Word


class Orbit(JobTable):
    transient: Integer = Field(2000, ge=0, le=limits.STEPS, description="The steps that are dropped.")
    steps: Integer = Field(8000, ge=1, le=limits.STEPS, description="The steps that are measured.")
    max_period: Integer = Field(1024, ge=1, le=limits.PERIOD, description="The longest cycle that is sought.")
    samples: Integer = Field(0, ge=0, le=limits.SAMPLES, description="How many of the last states each cell keeps.")
    trace: Integer = Field(0, ge=0, le=limits.SAMPLES, description="How many of the first states each cell keeps.")
    precision: Annotated[Literal["float64", "float32"], Word] = Field(
        "float64", description="The precision of the transient and of the first window."
    )
    escape: Number | None = Field(None, gt=0, description="An orbit with a state beyond this size has diverged.")
    extra: Integer = Field(
        14, ge=0, le=10_000, description="The most extra steps for an unsettled cell, in multiples of `steps`."
    )
    nudge: bool = Field(True, description="Whether an orbit that rests exactly on a repelling set is moved off it.")
    exponents: Integer | None = Field(
        None,
        ge=1,
        le=limits.EXPONENTS,
        description="How many of the leading exponents are computed. The default is all, or 1 for a large network.",
    )
    snapshots: Integer | None = Field(
        None, ge=0, le=limits.SAMPLES, description="How many of the last states of all its nodes a network keeps."
    )
    seed: Integer | None = Field(None, ge=0, lt=limits.SEED, description="The seed of the noise. The default is 0.")
    replicates: Integer | None = Field(
        None, ge=1, le=limits.REPLICATES, description="The number of noisy runs of each cell, as a last axis."
    )
    fields: Annotated[tuple[str, ...] | None, BeforeValidator(read_fields)] = Field(
        None, description="The fields that are computed and stored, beside `regime`. The default is all."
    )

    def bare(self, **changes: object) -> "Orbit":
        """Return these settings with all fields but no states kept, and with some changes."""
        return self.model_copy(update={"samples": 0, "trace": 0, "snapshots": None, "fields": None, **changes})

    def computes(self, *names: str) -> bool:
        """Tell whether any of these fields is listed, or is needed for one that is."""
        return self.fields is None or not with_needs(self.fields).isdisjoint(names)

    def with_fields(self, *names: str) -> "Orbit":
        """Return these settings with some further fields."""
        return self if self.fields is None else self.model_copy(update={"fields": read_fields([*self.fields, *names])})

    def keeping(self, needs: Collection[str], has_axes: bool) -> dict[str, int]:
        """Return the numbers of states to keep for figures with these needs."""
        counts = {}
        if {"samples", "many samples"} & set(needs):
            counts["samples"] = min(8000 if "many samples" in needs else 400, self.steps)
        if "trace" in needs:
            counts["trace"] = min(self.transient + self.steps + 1, 10_001 if has_axes else 200_001)
        return counts
