"""Screening observations, and giving each its error."""

from collections import Counter

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats
from chemda.assimilation import Estimate, ObservationSet
from chemda.case.estimates import scalar_estimate
from chemda.case.limits import require_at_most
from chemda.case.observations.bias import with_bias
from chemda.case.schema import ObservationsTable, Uncertainty
from chemda.case.stored_statistics.errors import diagnosed_std
from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.notes import Notes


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
        rejected, limit = dict(+self.rejected), table.background_check
        return ObservationSet(name, data, rejected, assimilated, offset, bias, limit, planned=table.use == "plan")

    def require_errors(self, lacking: Booleans) -> None:
        if len(self) and lacking.all():
            raise InputError("the observations have no error. Add error = { absolute = ... }, or an error column.")
        self.reject(lacking, "no error")


def added_variance(table: ObservationsTable, values: Floats, units: str) -> Floats:
    return error_size(table, "absolute", units) ** 2 + instrument_variance(table, values, units)


def instrument_variance(table: ObservationsTable, values: Floats, units: str) -> Floats:
    """Return the variance of the instrument's error (Guerrette 2016, Eq. 2.21)."""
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
