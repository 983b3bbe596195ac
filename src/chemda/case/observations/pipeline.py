"""The steps that every observation set takes, once its model has dropped what it cannot simulate.

They are: a warning of duplicates, thinning, super-observations, errors, an offset and a bias. `profiles` takes them
for profiles with a kernel. The background check follows in the engine, when the background is known.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Integers
from chemda.assimilation import ObservationSet
from chemda.case.observations import boxes
from chemda.case.observations.screening import Screening
from chemda.case.schema import ObservationsTable
from chemda.notes import Notes
from chemda.observations.operator import Means


class SingleValues(NamedTuple):
    """A set, and how to simulate it: each of the `members` in its own way, and then their `means`."""

    group: ObservationSet
    members: xr.Dataset
    means: Means


def note_duplicates(name: str, data: xr.Dataset, notes: Notes) -> None:
    if repeats := int(data.drop_vars("row", errors="ignore").to_dataframe().duplicated().sum()):
        notes.warn(
            f"In '{name}', {repeats:,} rows are exact duplicates, and count twice. Remove them if that is a mistake."
        )


def thin(table: ObservationsTable, screening: Screening, locate: boxes.Locate) -> None:
    if table.thin.on and len(screening):
        screening.reject(~boxes.thinned(screening.data, locate(screening.data), table.thin), "thinned")


def single_values(
    name: str, table: ObservationsTable, screening: Screening, locate: boxes.Locate, notes: Notes
) -> SingleValues:
    """Make the set of observations that each have one value, such as points and columns."""
    if "time" in screening.data and "retrieval" not in screening.data.attrs:
        note_duplicates(name, screening.data, notes)
    thin(table, screening, locate)
    members = screening.data
    box: Integers = np.arange(len(screening))
    if table.superobservations.on and len(screening):
        box = boxes.box_of(members, locate(members), table.superobservations)
        boxes.merge_values(screening, box, table)
    screening.data = screening.data.assign(box=("observation", np.arange(len(screening))))
    if "prior" in screening.data:  # the pressures of a kernel's levels do not say where a column is
        screening.data = screening.data.drop_vars("pressure", errors="ignore")
    group = screening.close(name, table, notes)
    used = np.isin(box, group.data["box"])
    targets = np.searchsorted(group.data["box"].values, box[used])
    return SingleValues(group, members.isel(observation=used), Means.of(np.arange(used.sum()), targets))
