"""Fields given as averages over cells: inventories, uncertainties and masks."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats, Integers, Times
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid, latitude_edges
from chemda.grids.weights import edges_around
from chemda.io import netcdf
from chemda.io.cropping import Window, minute
from chemda.io.missing import without_fill
from chemda.notes import Notes

Stamp = Literal["start", "middle", "end"]


@dataclass(frozen=True, eq=False)
class Gridded:
    grid: LatLonGrid
    edges: Floats  # (period + 1,), s after the window's start, from 0 to its duration
    values: Floats  # (period, lat, lon)
    units: str  # empty if the file gives none
    valid: Booleans  # like `values`, which are zero where it is false


def read_gridded(
    paths: Sequence[Path],
    name: str,
    window: Window | None,
    stamp: Stamp | None,
    notes: Notes,
    gaps_are_zero: bool = True,
) -> Gridded:
    """Read the periods that overlap the window. Where missing values count as zero, a warning says how many.

    Time bounds in the file define the periods. Without them `stamp` says where each time lies in its
    period. A single time, or none, holds throughout.
    """
    with ExitStack() as files:
        datasets = [files.enter_context(netcdf.open_dataset(path)) for path in paths]
        variables = []
        for path, dataset in zip(paths, datasets, strict=True):
            with netcdf.reading(path):
                variable = netcdf.with_standard_axes(netcdf.with_scalar_axes(netcdf.variable_of(dataset, name)))
                variables.append(netcdf.require_axes(variable, ("lat", "lon"), ("time", "lat", "lon")))
                if not _alike(variables[0], variables[-1]) or (len(paths) > 1 and "time" not in variable.dims):
                    raise InputError(f"'{name}' must have a time axis, and the grid and units of {paths[0].name}")
        with netcdf.reading(paths[0]):
            grid, rows, columns = _grid(datasets[0], name, variables[0])
            timed = [variable if "time" in variable.dims else variable.expand_dims("time") for variable in variables]
            records = [record for variable in timed for record in variable]
            if len(records) == 1:
                edges, chosen = np.array([0.0, window.duration if window else 0.0]), np.array([0])
                if window and "time" in variables[0].dims:
                    dated = minute(variables[0]["time"].values[0])
                    notes.assume(f"'{name}' has one time, {dated}, and was taken to hold throughout.")
            elif window is None:
                raise InputError(f"'{name}' varies in time, which makes no sense here; select one time")
            else:
                edges, chosen = _periods(_bounds(datasets, variables, name, stamp, notes), window, name)
            values = without_fill(np.stack([records[index].values[np.ix_(rows, columns)] for index in chosen]))
    valid = np.isfinite(values)
    if gaps_are_zero and (missing := int((~valid).sum())):
        notes.warn(f"{missing} of {values.size} values of '{name}' in {paths[0].name} are missing, and count as zero.")
    return Gridded(grid, edges, np.where(valid, values, 0.0), netcdf.stated_units(variables[0]), valid)


def _alike(first: xr.DataArray, other: xr.DataArray) -> bool:
    same_grid = all(np.array_equal(first[axis], other[axis]) for axis in ("lat", "lon"))
    return same_grid and first.attrs.get("units") == other.attrs.get("units")


def _stored_bounds(dataset: xr.Dataset, name: str, axis: str) -> tuple[xr.DataArray, xr.DataArray] | None:
    for coordinate in dataset[name].coords.values():
        if netcdf.axis_of(coordinate) == axis and coordinate.attrs.get("bounds") in dataset.variables:
            return dataset[coordinate.attrs["bounds"]].transpose(*coordinate.dims, ...), coordinate
    return None


def _grid(dataset: xr.Dataset, name: str, variable: xr.DataArray) -> tuple[LatLonGrid, Integers, Integers]:
    rows = np.argsort(variable["lat"].values)
    columns, lon = netcdf.eastward_order(variable["lon"].values)
    edges = []
    for axis, order, centres in (("lat", rows, variable["lat"].values[rows]), ("lon", columns, lon)):
        if stored := _stored_bounds(dataset, name, axis):
            offsets = (stored[0].values - stored[1].values[:, None])[order].astype(float)
            offsets = np.sort((offsets + 180) % 360 - 180, axis=1)
            edges.append(np.append(centres + offsets[:, 0], centres[-1] + offsets[-1, 1]))
        elif len(centres) < 2:
            raise InputError(f"'{name}' has one {axis} and no bounds, so its cells have no size; add bounds")
        else:
            edges.append(latitude_edges(centres) if axis == "lat" else edges_around(centres))
    overlap = max(edges[1][-1] - edges[1][0] - 360, 0.0)  # end cells that meet round the back share the overlap
    edges[1][[0, -1]] += overlap / 2, -overlap / 2
    return LatLonGrid(np.clip(edges[0], -90, 90), edges[1]), rows, columns


def _bounds(
    datasets: Sequence[xr.Dataset], variables: Sequence[xr.DataArray], name: str, stamp: Stamp | None, notes: Notes
) -> Times:
    """Return the start and end of each record, (record, 2)."""
    stored = [bounds for dataset in datasets if (bounds := _stored_bounds(dataset, name, "time"))]
    if len(stored) == len(datasets):
        if stamp is None:
            return np.sort(np.concatenate([netcdf.decode_times(*bounds).reshape(-1, 2) for bounds in stored]))
        notes.assume(f"'{name}' has time bounds, and the case's stamp was used in their place.")
    times = np.concatenate([variable["time"].values for variable in variables])
    order = np.argsort(times)
    ordered, gaps = times[order], np.diff(times[order])
    if not gaps.all():
        raise InputError(f"'{name}' gives {minute(ordered[gaps.argmin()])} twice; remove the repeat")
    if gaps.max() > 1.5 * gaps.min():
        notes.warn(
            f"The times of '{name}' are uneven, with the longest gap after {minute(ordered[gaps.argmax()])}. "
            "Its neighbours fill that gap; check that no file is missing."
        )
    if (edges := _calendar_edges(ordered, stamp, name, notes)) is None:
        if stamp is None:
            notes.assume(
                f"'{name}' has no time bounds; each value was taken to hold from its time until the next. "
                'Set stamp = "middle" or "end" if that is wrong.'
            )
        padded = np.concatenate([[ordered[0] - gaps[0]], ordered, [ordered[-1] + gaps[-1]]])
        edges = {"start": padded[1:], "middle": padded[:-1] + np.diff(padded) / 2, "end": padded[:-1]}[stamp or "start"]
    return np.column_stack([edges[:-1], edges[1:]])[np.argsort(order)]


def _calendar_edges(times: Times, stamp: Stamp | None, name: str, notes: Notes) -> Times | None:
    """Return the edges of months or years from the calendar, since they differ in length; or None for other periods."""
    for word, unit in (("month", "M"), ("year", "Y")):
        periods = (times - np.timedelta64(int(stamp == "end"), "s")).astype(f"M8[{unit}]")
        edges = np.append(periods, periods[-1] + np.array(1, f"m8[{unit}]")).astype(times.dtype)
        if not (np.diff(periods).astype(int) == 1).all():
            continue
        position = (times - edges[:-1]) / np.diff(edges)
        if np.allclose(position, {"start": 0, "middle": 0.5, "end": 1, None: position[0]}[stamp], atol=0.1):
            if stamp is None:
                notes.assume(f"'{name}' has one time a {word} and no bounds; each was taken to hold for its {word}.")
            return edges
    return None


def _periods(bounds: Times, window: Window, name: str) -> tuple[Floats, Integers]:
    seconds = np.clip(window.seconds(bounds), 0, window.duration)
    if len(np.unique(bounds[:, 0])) < len(bounds):
        raise InputError(f"'{name}' gives the same time twice; remove the repeat")
    chosen = np.array([index for index in np.argsort(seconds[:, 0]) if seconds[index, 1] > seconds[index, 0]], int)
    edges = np.append(seconds[chosen, 0], window.duration)
    if edges[0] > 0 or not np.allclose(seconds[chosen, 1], edges[1:], atol=1.0, rtol=0):
        raise InputError(
            f"'{name}' runs from {minute(bounds.min())} to {minute(bounds.max())}, and does not fill the case's "
            f"window, {window}. Change start and end, or give a field without a time axis to use at all times."
        )
    return edges, chosen
