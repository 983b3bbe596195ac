"""Screening observations, and giving each its error."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats
from chemda.case.estimates import Estimate, scalar_estimate
from chemda.case.limits import require_at_most
from chemda.case.observations.bias import Bias, with_bias
from chemda.case.schema import ObservationsTable, Uncertainty
from chemda.case.stored_statistics.errors import diagnosed_std
from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.notes import Notes


@dataclass(frozen=True, eq=False)
class ObservationSet:
    name: str
    data: xr.Dataset  # the observations that are used; `row` is where each stood in its file
    rejected: dict[str, int]
    assimilated: bool
    offset: Estimate | None
    by_modes: bool = False  # it is only shown, and a set of its modes is assimilated in its place
    planned: bool = False  # it has no values yet
    bias: Bias | None = None

    def __len__(self) -> int:
        return self.data.sizes["observation"]

    @property
    def used(self) -> int:
        """Counted like the rejected ones: the levels of a profile with a kernel stay or go together."""
        whole = "sounding" in self.data and "level" in self.data
        return len(np.unique(self.data["sounding"])) if whole else len(self)

    def without(self, rows: Booleans, reason: str) -> "ObservationSet":
        rest = replace(self, data=self.data.isel(observation=~rows))
        return replace(rest, rejected=dict(Counter(self.rejected) + Counter({reason: self.used - rest.used})))

    def announce(self, notes: Notes) -> None:
        if self.rejected or not len(self):
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in self.rejected.items())
            kept = f"{self.used:,} observations are used and {sum(self.rejected.values()):,} left out"
            outcome = kept if len(self) else "no observation survived screening"
            notes.warn(f"In '{self.name}', {outcome} ({reasons or 'the file has no rows'}).")


class Screening:
    """A set on its way in. Each observation that leaves is counted under the first reason that applies."""

    def __init__(self, data: xr.Dataset, rejected: Counter[str]) -> None:
        self.data = data.copy()
        self.rejected = rejected
        present = np.isfinite(self["value"])
        self.reject(~(present.any(axis=1) if present.ndim > 1 else present), "missing value")

    def __getitem__(self, column: str) -> np.ndarray:
        return self.data[column].values

    def __len__(self) -> int:
        return self.data.sizes["observation"]

    def reject(self, rows: Booleans, reason: str) -> None:
        if rows.any():
            self.rejected[reason] += int(rows.sum())
            self.data = self.data.isel(observation=~rows)

    def finish(self, name: str, table: ObservationsTable, notes: Notes) -> ObservationSet:
        """Close the set, and say what it has lost."""
        group = self.close(name, table, notes)
        group.announce(notes)
        return group

    def close(self, name: str, table: ObservationsTable, notes: Notes) -> ObservationSet:
        """Add the case's errors in quadrature to the file's, or to diagnosed ones, which replace those."""
        require_at_most(len(self), "observations", "merge them into super-observations, or shorten the run")
        units, assimilated = self.data.attrs["units"], table.use == "assimilate"
        own = self["error"] if "error" in self.data else np.zeros(len(self))
        if table.error.statistics:
            own = diagnosed_std(name, table.error.statistics, self.data, notes)
        added = added_variance(table, self["value"], units)
        if self.data.attrs.get("has_instrument_error"):
            added = added - instrument_variance(table, self["value"], units)
        error = np.sqrt(np.nan_to_num(own) ** 2 + np.maximum(added, 0.0))
        if gaps := int(np.sum(np.isnan(own) & (error > 0))):
            notes.assume(f"In '{name}', {gaps:,} observations have no error of their own, and take the case's alone.")
        self.data["error"] = "observation", error
        if assimilated:
            self.require_errors(error == 0)
        offset = offset_of(name, table, units, notes)
        data, bias = with_bias(name, table, self.data, notes)
        return ObservationSet(name, data, dict(+self.rejected), assimilated, offset, False, table.use == "plan", bias)

    def require_errors(self, lacking: Booleans) -> None:
        if len(self) and lacking.all():
            raise InputError("the observations have no error. Add error = { absolute = ... }, or an error column.")
        self.reject(lacking, "no error")


def added_variance(table: ObservationsTable, values: Floats, units: str) -> Floats:
    return error_size(table, "absolute", units) ** 2 + instrument_variance(table, values, units)


def instrument_variance(table: ObservationsTable, values: Floats, units: str) -> Floats:
    """Guerrette (2016), Eq. 2.21."""
    return np.maximum(error_size(table, "detection_limit", units), table.error.relative * np.abs(values)) ** 2


def error_size(table: ObservationsTable, key: str, units: str) -> float:
    with located(f"error.{key}"):
        size = number.scalar(units, plain=True) if (number := getattr(table.error, key)) else 0.0
        if size < 0:
            raise InputError("it cannot be negative")
    return size


@located("offset")
def offset_of(name: str, table: ObservationsTable, units: str, notes: Notes) -> Estimate | None:
    if table.offset is None:
        return None
    value = table.offset.value.scalar(units, plain=True) if table.offset.value else 0.0
    uncertainty = None
    if table.offset.std and table.use != "assimilate":
        notes.warn(f"'{name}' is not assimilated, so its offset is not estimated and stays at {value:g}.")
    elif table.offset.std:
        uncertainty = Uncertainty(std=Number(value=table.offset.std.scalar(units, plain=True), units=units or None))
    return scalar_estimate(f"{name}_offset", value, units or "1", uncertainty)
