"""Profile retrievals: level by level without a kernel, and smoothed by one where they have it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.assimilation import ObservationSet
from chemda.case.observations import boxes, noise
from chemda.case.observations.bias import of_modes, with_bias
from chemda.case.observations.pipeline import thin
from chemda.case.observations.screening import Screening, added_variance, offset_of
from chemda.case.schema import RetrievalKeys
from chemda.case.stored_statistics.errors import diagnosed_std
from chemda.errors import InputError
from chemda.io.extras import extra_names
from chemda.notes import Notes
from chemda.observations.operator import Means
from chemda.observations.retrievals.batches import ModeRows
from chemda.observations.smoothing import Smoothing

_OF_A_SOUNDING = ("time", "lat", "lon", "row", "lat_corners", "lon_corners", "members", "sounding")
_PER_LEVEL = (*_OF_A_SOUNDING, "pressure", "value", "error")


def single_levels(data: xr.Dataset) -> xr.Dataset:
    """Make a row for each level that has a value. A layer's mean has its faces, and its middle as its pressure."""
    sounding, level = np.nonzero(np.isfinite(data["value"].values))
    places = {"observation": xr.Variable("flat", sounding), "level": xr.Variable("flat", level)}
    rows = (
        data[[name for name in (*_PER_LEVEL, *extra_names(data)) if name in data]]
        .isel(places)
        .rename_dims(flat="observation")
    )
    rows["level"] = "observation", level
    if "kernel_pressure" in data:
        faces = data["kernel_pressure"].values
        for name, face in (("lowest", 0), ("layer_bottom", level), ("layer_top", level + 1)):
            rows[name] = "observation", faces[sounding, face]
        rows["pressure"] = (rows["layer_bottom"] + rows["layer_top"]) / 2
    return rows


class SmoothedProfiles(NamedTuple):
    """The sets of some profiles, which are simulated on the levels of `data`, smoothed, and put through `means`."""

    sets: list[ObservationSet]  # the levels, and then any modes that are assimilated in their place
    data: xr.Dataset  # by profile
    smoothing: Smoothing
    means: Means


def smoothed(
    name: str, table: RetrievalKeys, screening: Screening, locate: boxes.Locate, notes: Notes
) -> SmoothedProfiles:
    """Make the sets of profiles with a kernel. The model must add any offset itself, before the smoothing."""
    if table.use == "plan" or table.superobservations.full:
        raise InputError('neither use = "plan" nor superobservations.full applies to profiles with a kernel')
    logarithmic, assimilated = screening.data.attrs["space"] != "linear", table.use == "assimilate"
    by_modes, units = assimilated and table.transform.on, screening.data.attrs["units"]
    thin(table, screening, locate)
    if logarithmic:
        negative = (screening["value"] <= 0) | (screening["prior"] <= 0)
        screening.reject(np.sum(negative, axis=1) > 0, "not positive under a logarithm")
    screening.data = noise.as_retrievals(screening.data, name, notes)
    if table.superobservations.on and len(screening):
        _merge(screening, locate, table)
    _add_errors(name, screening, table, logarithmic, notes)
    if assimilated:
        errors, values = np.sum(screening["error"] > 0, axis=1), np.sum(np.isfinite(screening["value"]), axis=1)
        screening.require_errors(errors == 0 if by_modes else errors < values)

    data = screening.data.assign(sounding=("observation", np.arange(len(screening))))
    levels = single_levels(data.assign(value=np.exp(data["value"])) if logarithmic else data)
    offset, (levels, bias) = offset_of(name, table, units, notes), with_bias(name, table, levels, notes)
    rejected = dict(+screening.rejected)
    sets = [ObservationSet(name, levels, rejected, assimilated and not by_modes, offset, bias, by_modes=by_modes)]
    modes = ModeRows(np.zeros(0, int), np.zeros(0), np.zeros((0, data.sizes["level"])), np.zeros(0))
    if by_modes and len(screening):
        modes = noise.modes_of(data, table.transform)
        sets.append(_set_of(modes, data, name, notes))
        if bias:
            rows, own = of_modes(bias, sets[1].data, noise.mixing_of(data, table.transform, modes), levels)
            sets[1] = replace(sets[1], data=rows, bias=own)
    sets[-1] = replace(sets[-1], limit=table.background_check)

    prior = np.exp(data["prior"].values) if logarithmic else data["prior"].values
    smoothing = Smoothing(logarithmic, prior, data["kernel"].values, modes.sounding, modes.kernel)
    members = np.flatnonzero(np.append(np.isfinite(data["value"].values), np.ones(len(modes.values), bool)))
    return SmoothedProfiles(sets, data, smoothing, Means.of(members, np.arange(len(members))))


def _merge(screening: Screening, locate: boxes.Locate, table: RetrievalKeys) -> None:
    """Average the retrievals in each box into a retrieval of the profile that they share, with the mean kernel."""

    def smoothed_prior() -> Floats:
        return np.einsum("slt,st->sl", screening["kernel"], screening["prior"])

    box = boxes.box_of(
        screening.data, locate(screening.data), table.superobservations, np.isfinite(screening["value"]).sum(axis=1)
    )
    of_members = boxes.means(smoothed_prior(), box)
    boxes.merge(screening, box)
    share = boxes.variance_share(screening["members"], table.superobservations.correlation)
    data = screening.data
    screening.data = data.assign(
        value=data["value"] + (of_members - smoothed_prior()),  # the mean of A xa is not the product of the means
        noise=data["noise"] * share[:, None, None],
        squared_scale=data["squared_scale"] * share[:, None],
    )


def _add_errors(name: str, screening: Screening, table: RetrievalKeys, logarithmic: bool, notes: Notes) -> None:
    """Add the case's errors to the noise's diagonal. `error` becomes its root, in the observations' units."""
    data = screening.data
    value = np.exp(screening["value"]) if logarithmic else screening["value"]
    size = value if logarithmic else 1.0
    added = np.nan_to_num(added_variance(table, value, data.attrs["units"]) / size**2)
    if table.error.statistics:  # the retrieval's own correlations stay, so its noise can only be topped up
        wanted = (diagnosed_std(name, table.error.statistics, data, notes) / size) ** 2 * np.isfinite(value)
        added += np.maximum(np.nan_to_num(wanted) - np.diagonal(data["noise"].values, axis1=1, axis2=2), 0.0)
    data = data.assign(noise=data["noise"] + noise.diagonal(added), squared_scale=data["squared_scale"] + added)
    variances = np.maximum(np.diagonal(data["noise"].values, axis1=1, axis2=2), 0.0)
    screening.data = data.assign(error=(data["value"].dims, np.sqrt(variances) * size))


def _set_of(modes: ModeRows, data: xr.Dataset, name: str, notes: Notes) -> ObservationSet:
    if blind := data.sizes["observation"] - len(np.unique(modes.sounding)):
        notes.warn(f"In '{name}', {blind:,} profiles hold no information beside their prior, and have no weight.")
    columns = {
        "row": data["row"].values[modes.sounding],
        "sounding": modes.sounding,
        "dofs": modes.dofs,
        "value": modes.values,
        "error": np.ones(len(modes.values)),
    }
    table = xr.Dataset({key: ("observation", values) for key, values in columns.items()}, attrs={"units": ""})
    return ObservationSet(f"{name}_modes", table, {}, True)
