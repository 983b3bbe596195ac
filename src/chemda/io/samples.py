"""A model's fields at many times, leads or members, from CF netCDF or WRF's output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats
from chemda.errors import InputError, suggest
from chemda.grids.weights import chord
from chemda.io import netcdf, wrf
from chemda.io.missing import UNWRITTEN
from chemda.io.sample_levels import levels_of
from chemda.io.sample_records import records_of
from chemda.notes import Notes

_WRF_PLANE = ("south_north", "west_east")
_STAGGERED = {f"{axis}_stag": axis for axis in ("bottom_top", *_WRF_PLANE)}


@dataclass(frozen=True, eq=False)
class Fields:
    values: Floats  # (record, level, lat, lon), from the ground up, south to north and west to east; NaN if missing
    records: pd.DataFrame  # as `records_of` gives them, with the number of their `file`
    pressure: Floats | None  # this and the last two are as in `SampleLevels`
    lat: Floats  # on a map projection, this and `lon` are (row, column), in the order of the file
    lon: Floats
    units: str
    ground_share: Floats | None = None
    tolerance: float = 1e-3

    def like(self, other: "Fields", levels: bool = True) -> bool:
        """Tell whether both have one grid, and with `levels` also the same levels and units."""
        if (self.lat.shape, self.lon.shape) != (other.lat.shape, other.lon.shape):
            return False
        same_grid = _alike(self.lat, other.lat) and _alike(self.lon, other.lon)
        if not (same_grid and levels):
            return same_grid
        one, two = (np.zeros(0) if each is None else np.log(each) for each in (self.pressure, other.pressure))
        return self.units == other.units and one.shape == two.shape and _alike(one, two, self.tolerance)


class _Plane(NamedTuple):
    dimensions: tuple[str, ...]  # of the rows and of the columns
    lat: xr.DataArray
    lon: xr.DataArray


def _alike(one: Floats, other: Floats, tolerance: float = 1e-3) -> bool:
    return np.allclose(one, other, rtol=0, atol=tolerance)


def field_names(paths: Sequence[Path]) -> list[str]:
    """Return the variables on the horizontal grid and at least one more axis; or else those on the grid alone."""
    ranks: dict[str, int] = {}
    for path in paths:
        with netcdf.open_dataset(path) as dataset:
            for name, variable in dataset.data_vars.items():
                if variable.dtype.kind == "f" and netcdf.axis_of(variable) not in ("lat", "lon"):
                    ranks |= {str(name): variable.ndim} if _plane(dataset, variable) else {}
    return [name for name, rank in ranks.items() if rank > 2] or list(ranks)


def count_values(paths: Sequence[Path], name: str) -> int:
    total = 0
    for path in paths:
        with netcdf.open_dataset(path) as dataset:
            total += dataset[name].size if name in dataset else 0
    return total


def read_fields(paths: Sequence[Path], name: str, notes: Notes) -> Fields:
    """Read a variable from those of the files that hold it, since some models write each to files of its own."""
    parts: list[Fields] = []
    for index, path in enumerate(paths):
        with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
            if name in dataset:
                part = _read(dataset, name, notes)
                if parts and not part.like(parts[0]):
                    first = paths[parts[0].records["file"].iloc[0]]
                    what = "levels or units" if part.like(parts[0], levels=False) else "places"
                    raise InputError(f"'{name}' has other {what} than in {first}; give the files of one grid only")
                parts += [replace(part, records=part.records.assign(file=index))] if len(part.records) else []
    if not parts:
        raise InputError(f"no file holds '{name}'. {suggest(name, field_names(paths))}")
    records = pd.concat([part.records for part in parts], ignore_index=True)
    return replace(parts[0], values=np.concatenate([part.values for part in parts]), records=records)


def _plane(dataset: xr.Dataset, variable: xr.DataArray) -> _Plane | None:
    if wrf.is_wrf(dataset):
        placed = {"XLAT", "XLONG"} <= dataset.variables.keys()
        if placed and set(_WRF_PLANE) <= {_STAGGERED.get(str(axis), axis) for axis in variable.dims}:
            return _Plane(_WRF_PLANE, dataset["XLAT"], dataset["XLONG"])
        return None
    for rank in (1, 2):
        axes = {netcdf.axis_of(each): each for each in variable.coords.values() if each.ndim == rank}
        if {"lat", "lon"} <= axes.keys():
            dimensions = tuple(dict.fromkeys(map(str, (*axes["lat"].dims, *axes["lon"].dims))))
            if len(dimensions) == 2:
                return _Plane(dimensions, axes["lat"], axes["lon"])
    return None


def _places(plane: _Plane, name: str) -> tuple[Floats, Floats]:
    lat, lon = (
        each.load().transpose(..., *plane.dimensions, missing_dims="ignore").values.astype(float) for each in plane[1:]
    )
    repeated = lat.ndim == 1 and len(np.unique(lat)) < len(lat)
    if not (np.abs(lon) <= 720).all() or not (np.abs(lat) <= 90.001).all() or repeated:
        raise InputError(f"the latitudes or longitudes of '{name}' are missing, repeated or impossible; correct them")
    if lat.ndim > 2:  # WRF repeats them at each time
        lat, lon = (each.reshape(-1, *each.shape[-2:]) for each in (lat, lon))
        if not (_alike(lat, lat[0]) and _alike(lon, lon[0])):
            raise InputError("its grid moves; give the files of a domain that stands still, such as its parent")
        lat, lon = lat[0], lon[0]
    steps = (chord(one[1:], other[1:], one[:-1], other[:-1]) for one, other in ((lat, lon), (lat.T, lon.T)))
    if lat.ndim == 2 and not all(each.all() for each in steps):
        raise InputError(f"neighbouring points of '{name}' are at one place; regrid it to one-dimensional coordinates")
    return np.clip(lat, -90, 90), lon


def _at_centres(variable: xr.DataArray, notes: Notes) -> xr.DataArray:
    """Average to the cells' centres what WRF keeps on their faces: its winds and its geopotential."""
    for faces in _STAGGERED.keys() & set(variable.dims):
        notes.assume(f"'{variable.name}' was averaged from the faces of the cells to their centres.")
        plain = variable.variable.load()
        values = (plain.isel({faces: slice(1, None)}).values + plain.isel({faces: slice(-1)}).values) / 2
        axes = [_STAGGERED[faces] if axis == faces else axis for axis in plain.dims]
        variable = xr.DataArray(values, dims=axes, name=variable.name, attrs=variable.attrs)
    return variable


def _read(dataset: xr.Dataset, name: str, notes: Notes) -> Fields:
    variable = netcdf.variable_of(dataset, name)
    if not (plane := _plane(dataset, variable)):
        remedy = "keep XLAT and XLONG" if wrf.is_wrf(dataset) else "give it them as CF coordinates, or regrid it"
        raise InputError(f"'{name}' is not on rows and columns with latitudes and longitudes; {remedy}")
    variable = _at_centres(variable, notes) if wrf.is_wrf(dataset) else variable
    (lat, lon), levels = _places(plane, name), levels_of(dataset, variable, notes)
    spatial = [*filter(None, [levels.dimension]), *plane.dimensions]
    others = [str(dimension) for dimension in variable.dims if dimension not in spatial]
    records, sizes = records_of(dataset, variable, others), [variable.sizes[axis] for axis in plane.dimensions]
    upward = np.zeros(1, int) if levels.pressure is None else np.argsort(-levels.pressure)
    values = variable.load().transpose(*others, *spatial).values.reshape(len(records), len(upward), *sizes)
    rows, columns = map(np.arange, sizes)
    if lat.ndim == 1:
        rows, (columns, lon) = np.argsort(lat), netcdf.eastward_order(lon)
    values = values[:, upward[:, None, None], rows[:, None], columns]
    values = values.astype(np.result_type(values, np.float32), copy=False)
    values[~(np.abs(values) < UNWRITTEN)] = np.nan
    pressure, share = (None if each is None else each[upward] for each in (levels.pressure, levels.ground_share))
    return Fields(values, records, pressure, lat[rows], lon, netcdf.stated_units(variable), share, levels.tolerance)
