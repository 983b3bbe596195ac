"""IMPROVE daily samples in netCDF, by time and site, as MONET saves them from the EPA's archive."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.io import netcdf
from chemda.io.insitu.clock import local_days
from chemda.io.insitu.series import Contents, InSituFile, Series, insitu_format
from chemda.io.insitu.spelling import tidy
from chemda.io.missing import without_fill
from chemda.io.units import at_standard

# The archive keeps the metals of PM10 in other units, so those are not inferred.
_IN_MICROGRAMS = re.compile(r"PM2\.?5[ _]LC|^PM10\b", re.IGNORECASE)
_ALIASES = {"EC": "EC PM2.5 LC TOR", "OC": "OC PM2.5 LC TOR"}  # the network's own method is reflectance


def _recognise(path: Path) -> bool:
    if not netcdf.is_netcdf(path):
        return False
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        if not {"time", "x", "latitude", "longitude"} <= set(dataset.variables) or dataset.sizes.get("y", 1) != 1:
            return False
        networks = dataset["networks"].values.ravel() if "networks" in dataset else np.array([])
        return "IMPROVE" in " ".join(map(str, [*networks, *dataset.attrs.values(), *dataset.data_vars, path.name]))


def _units(variable: xr.DataArray) -> str:
    name, units = str(variable.name), tidy(str(variable.attrs.get("units", "")))
    units = units or "ug m-3" * bool(_IN_MICROGRAMS.search(name))
    return at_standard(units, 298.15, 1013.25) if units.endswith("m-3") and "STP" in name else units


def _open(file: InSituFile) -> Contents:
    with netcdf.open_dataset(file.path) as dataset:
        sampled = [each for each in dataset.data_vars.values() if {"time", "x"} <= set(each.dims)]
        units = {str(each.name): _units(each) for each in sampled if each.dtype.kind in "fiu"}

    def series(name: str) -> Series:
        with netcdf.open_dataset(file.path) as dataset, netcdf.reading(file.path):
            variable = dataset[name].transpose("time", ...)
            value = without_fill(variable.values.ravel())

            def spread(values: xr.DataArray) -> np.ndarray:
                return values.variable.set_dims(variable.sizes).transpose(*variable.dims).values.ravel()

            lat, lon = (spread(dataset[axis]).astype(float) for axis in ("latitude", "longitude"))
            site = spread(dataset["siteid" if "siteid" in dataset.variables else "x"].astype(str))
            dates = spread(xr.DataArray(netcdf.decode_times(dataset["time"]), dims="time"))
        if "scale_factor" in variable.encoding:
            # The gaps were filled before the values were packed, so the fill attribute does not mask them.
            fill = variable.encoding.get("_FillValue", np.nan)
            value[np.abs(value - fill) <= 2 * variable.encoding["scale_factor"]] = np.nan
        if units[name] and "units" not in variable.attrs:
            file.assume(f"{file.name} gives no units; '{name}' was read in {units[name]}, as the EPA archives it.")
        state = pd.to_numeric(pd.Series(site).str.extract(r"^(\d\d)\d{7}$")[0]).to_numpy(float)
        columns = {"value": value, "lat": lat, "lon": lon, "site": site}
        return Series(columns | local_days(dates, state, lon, file), units[name])

    return Contents(units, series, {alias: name for alias, name in _ALIASES.items() if name in units})


IMPROVE_NETCDF = insitu_format("IMPROVE (netCDF)", _recognise, _open)
