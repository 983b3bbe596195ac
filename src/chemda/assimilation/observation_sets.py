"""Observations that are ready to assimilate, with their errors and what corrects them."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Booleans, Floats
from chemda.assimilation.estimates import Estimate
from chemda.notes import Notes

ROW = "bias_row"  # a set's column that tells each observation's row of the predictors


@dataclass(frozen=True, eq=False)
class Bias:
    """The term P β that a set adds to what the model simulates, with predictors P and coefficients β."""

    estimate: Estimate  # β, shaped (group, predictor), in the set's units
    predictors: sparse.csr_array  # (row, coefficient)

    def matrix(self, data: xr.Dataset) -> sparse.csr_array:
        """Return P, (observation, coefficient), for the set's data or any selection of it."""
        return self.predictors[data[ROW].values]


@dataclass(frozen=True, eq=False)
class ObservationSet:
    """The observations of one table of a case, or the modes that are assimilated in place of its profiles."""

    name: str
    data: xr.Dataset  # `value` and `error` along `observation`; `row` is where each stood in its file
    rejected: dict[str, int]
    assimilated: bool
    offset: Estimate | None = None
    bias: Bias | None = None
    limit: float | None = None  # of the background check, in standard deviations of the departure
    by_modes: bool = False  # it is only shown, and the next set is assimilated in its place
    planned: bool = False  # it has no values yet
    departures: bool = False  # its values are what the observations exceed the background by
    component: int = 0  # of a weakly coupled state: an ensemble lets it change no other

    def __len__(self) -> int:
        return self.data.sizes["observation"]

    @property
    def smoothed(self) -> bool:
        """Whether it holds the levels of profiles with a kernel. They stay or go together."""
        return "sounding" in self.data and "level" in self.data

    @property
    def used(self) -> int:
        """The number of observations, counted like the rejected ones: a smoothed profile is one."""
        return len(np.unique(self.data["sounding"])) if self.smoothed else len(self)

    def with_columns(self, **columns: Floats) -> "ObservationSet":
        changed = {name: self.data[name].copy(data=values) for name, values in columns.items()}
        return replace(self, data=self.data.assign(changed))

    def without(self, rows: Booleans, reason: str) -> "ObservationSet":
        if not rows.any():
            return self
        rest = replace(self, data=self.data.isel(observation=~rows))
        return replace(rest, rejected=dict(Counter(self.rejected) + Counter({reason: self.used - rest.used})))

    def announce(self, notes: Notes) -> None:
        """Warn of what the set has lost."""
        if self.rejected or not len(self):
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in self.rejected.items())
            kept = f"{self.used:,} observations are used and {sum(self.rejected.values()):,} left out"
            outcome = kept if len(self) else "no observation survived screening"
            notes.warn(f"In '{self.name}', {outcome} ({reasons or 'the file has no rows'}).")
