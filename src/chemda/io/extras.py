"""Further numbers for each observation, such as a scan angle, which only a bias correction asks for."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.errors import InputError, located
from chemda.io import netcdf
from chemda.io.missing import without_fill
from chemda.io.retrievals.soundings import SoundingReader
from chemda.io.retrievals.source import opened
from chemda.io.table import EXTRA


def extra_names(data: xr.Dataset) -> list[str]:
    return [name for name in map(str, data.data_vars) if name.startswith(EXTRA)]


def columns_of(data: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each observation's columns by their own names, as a bias's predictors name them."""
    names = [name for name in map(str, data.variables) if data[name].dims == ("observation",)]
    return {name.removeprefix(EXTRA): data[name].values for name in names}


def with_extras(data: xr.Dataset, path: Path, names: Collection[str]) -> xr.Dataset:
    """Add the named numbers that a netCDF or HDF file has, for a product's soundings or a plain variable's rows."""
    names = [name for name in names if name not in data and name not in data.dims]
    if not names or not ("retrieval" in data.attrs or netcdf.is_netcdf(path)):
        return data
    found = (_of_soundings if "retrieval" in data.attrs else _of_rows)(data, path, names)
    return data.assign({EXTRA + name: ("observation", values) for name, values in found.items()})


def _of_rows(data: xr.Dataset, path: Path, names: list[str]) -> dict[str, Floats]:
    found = {}
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        for name in (name for name in names if name in dataset.variables):
            variable = netcdf.variable_of(dataset, name).squeeze()
            if variable.ndim > 1 or variable.size != data.attrs["rows"]:
                raise InputError(f"'{name}' does not have one value for each observation; name another predictor")
            found[name] = without_fill(variable.values).ravel()[data["row"].values]
    return found


def _of_soundings(data: xr.Dataset, path: Path, names: list[str]) -> dict[str, Floats]:
    with opened(path) as source:
        fields = {name: field for name in names if (field := source.find(name))}
        if not fields:
            return {}
        with located(f"'{next(iter(fields))}'"):
            lat = source.get("latitude", "lat")
            soundings = SoundingReader(lat)
            fits = data["row"].values.max(initial=0) < len(soundings)
            soundings.rows = data["row"].values
            if not fits or not np.allclose(soundings.read(lat), data["lat"].values, atol=1e-3):
                raise InputError("its values cannot be matched to the soundings; use the provider's own file")
        return {name: soundings.read(field) for name, field in fields.items()}
