"""Observations from any one-dimensional netCDF variable."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.errors import InputError, located, suggest
from chemda.io import netcdf
from chemda.io.missing import without_fill
from chemda.io.table import check_ranges
from chemda.io.units import amount_factor, factor

_LEVEL_UNITS = {"pressure": "Pa", "height": "m", "altitude": "m"}
_OWN_NAMES = ("time", "end", "lat", "lon", "error", "site", *_LEVEL_UNITS)


def series_in(path: Path) -> dict[str, str]:
    """Return the variables that hold numbers along one dimension, with their units."""
    with netcdf.open_dataset(path) as dataset:
        return {
            str(name): str(variable.attrs.get("units", ""))
            for name, variable in dataset.data_vars.items()
            if variable.dtype.kind in "fiub" and len(_along(variable)) == 1
        }


def read_variable(path: Path, name: str, names: Mapping[str, str], bounds: bool = True) -> xr.Dataset:
    """Read every row of a variable, with whatever columns of our table lie along the same dimension.

    `names` gives others for those.
    """
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        variable = netcdf.variable_of(dataset, name)
        if len(along := _along(variable)) != 1:
            raise InputError(f"'{name}' has the dimensions {variable.dims}; observations need exactly one")
        dataset = dataset.squeeze([dimension for dimension in variable.dims if dimension not in along])
        units = netcdf.stated_units(variable)
        sources = _sources(dataset, name, along, names)
        columns = {column: _column(column, dataset[key], units) for column, key in sources.items()}
        if bounds and "time" in sources and "end" not in sources:
            columns |= _time_bounds(dataset, dataset[sources["time"]])
        columns = {"value": without_fill(dataset[name].values)} | columns
        columns = {column: np.broadcast_to(values, dataset[name].shape).copy() for column, values in columns.items()}
        check_ranges(columns, lambda row: f"index {row}")
    return xr.Dataset({key: ("observation", values) for key, values in columns.items()}, attrs={"units": units})


def _along(variable: xr.DataArray) -> list:
    return [dimension for dimension, size in variable.sizes.items() if size != 1] or list(variable.dims[:1])


def _sources(dataset: xr.Dataset, name: str, along: list, names: Mapping[str, str]) -> dict[str, str]:
    """Return the variable that gives each of our columns."""
    sources = {column: key for column, key in names.items() if column != "value"}
    for column, key in sources.items():
        with located(f"names.{column}"):
            if column not in _OWN_NAMES:
                raise InputError(f"it does not apply to a netCDF variable. {suggest(column, _OWN_NAMES)}")
            if key not in dataset.variables:
                raise InputError(f"there is no variable '{key}'. {suggest(key, dataset.variables)}")
            if not set(dataset[key].dims) <= set(along):
                raise InputError(f"'{key}' does not lie along '{along[0]}' alone; name one that does")
    # What varies along the observations wins over a scalar, and our own names over others.
    for key in sorted(map(str, dataset.variables), key=lambda key: (-dataset[key].ndim, key not in _OWN_NAMES)):
        axis = netcdf.axis_of(dataset[key])  # a pressure by another name may be the ground's, or the value itself
        role = key if key in _OWN_NAMES else axis if axis != "pressure" else None
        if role and key not in (name, *names.values()) and set(dataset[key].dims) <= set(along):
            sources.setdefault(role, key)
    return sources


def _time_bounds(dataset: xr.Dataset, time: xr.DataArray) -> dict[str, np.ndarray]:
    stored = time.attrs.get("bounds") or time.encoding.get("bounds")
    if not isinstance(stored, str) or stored not in dataset.variables or dataset[stored].size != 2 * time.size:
        return {}
    edges = netcdf.decode_times(dataset[stored].transpose(*time.dims, ...), like=time).reshape(-1, 2)
    return {"time": edges.min(axis=1), "end": edges.max(axis=1)}


def _column(column: str, variable: xr.DataArray, value_units: str) -> np.ndarray:
    if column == "site":
        return np.array([netcdf.text_of(text) for text in variable.values.ravel()], object)
    if column in ("time", "end"):
        return netcdf.decode_times(variable)
    if variable.dtype.kind not in "fiu":
        raise InputError(f"'{variable.name}' does not hold numbers; correct or rename it")
    values, units = without_fill(variable.values), netcdf.stated_units(variable)
    if column in _LEVEL_UNITS:
        if not units:
            raise InputError(f"'{variable.name}' has no units attribute; add one to the file")
        return values * factor(units, _LEVEL_UNITS[column])
    return values * amount_factor(units, value_units) if column == "error" and units and value_units else values
