"""Observations from any file that we read, joined into one set.

A set is a dataset along `observation`, with the columns of our table as far as they apply, and with
`units` as an attribute. Satellite pixels add `lat_corners`, `lon_corners`, `kernel` and `kernel_pressure`.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.errors import InputError, located
from chemda.io import netcdf, tropomi
from chemda.io.table import read_table
from chemda.io.units import amount_factor, factor
from chemda.notes import Notes


def read_observations(
    paths: Sequence[Path],
    notes: Notes,
    *,
    variable: str | None = None,
    units: str | None = None,
    time_format: str | None = None,
    kernel: bool = True,
    min_quality: float = tropomi.DEFAULT_QUALITY,
) -> tuple[xr.Dataset, Counter[str]]:
    """The set, and the counts of what the provider's flags rejected. Tables and variables keep every row."""
    rejected: Counter[str] = Counter()
    parts = []
    for path in paths:
        if not netcdf.is_netcdf(path):
            if variable:
                raise InputError(f"{path} is not netCDF, so `variable` does not apply; remove it")
            parts.append(read_table(path, notes, time_format))
        elif variable:
            parts.append(_read_variable(path, variable))
        elif tropomi.is_tropomi(path):
            swath, counts = tropomi.read_tropomi(path, notes, kernel, min_quality)
            parts.append(swath)
            rejected.update(counts)
        else:
            raise InputError(f"{path} is not a TROPOMI NO2 file. To read observations from it, name their `variable`.")
    if len({"kernel" in part for part in parts}) > 1:
        raise InputError("the files mix satellite pixels with other observations; make a set for each")
    if "kernel" in parts[0]:
        before = sum(part.sizes["observation"] for part in parts)
        parts = _with_equal_layers(tropomi.drop_repeated_pixels(paths, parts, notes))
        rejected["duplicate orbit"] = before - sum(part.sizes["observation"] for part in parts)

    common = next((part.attrs["units"] for part in parts if part.attrs["units"]), units or "")
    for path, part in zip(paths, parts, strict=True):
        with located(path):
            own = part.attrs["units"] or units or ""
            if units and own != units and own != "1" and not np.isclose(amount_factor(own, units), 1):
                raise InputError(f"the file's units are '{own}', but the case says '{units}'; remove one of them")
            if common and not own and part["value"].notnull().any():
                raise InputError("this file gives no units, though others do; add them")
            for name in {"value", "error"} & set(part) if own else ():
                part[name] = part[name] * amount_factor(own, common)
    joined = xr.concat(parts, "observation", data_vars="all", join="outer") if len(parts) > 1 else parts[0]
    return joined.assign_attrs(units=units if units and common == "1" else common), rejected


def _with_equal_layers(swaths: list[xr.Dataset]) -> list[xr.Dataset]:
    """Layers of no thickness are added on top where files differ."""
    most = max(swath.sizes["layer"] for swath in swaths)
    extras = [(0, most - swath.sizes["layer"]) for swath in swaths]
    return [
        swath.pad(layer=extra, face=extra, mode="edge", keep_attrs=True) if extra[1] else swath
        for swath, extra in zip(swaths, extras, strict=True)
    ]


def _read_variable(path: Path, name: str) -> xr.Dataset:
    """A one-dimensional variable, with whatever columns of our table lie along the same dimension."""
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        variable = netcdf.variable_of(dataset, name)
        if variable.ndim != 1:
            raise InputError(f"'{name}' has the dimensions {variable.dims}; observations need exactly one")
        units = str(variable.attrs.get("units", "")).strip()
        columns = {"value": variable.values.astype(float)}
        level_units = {"pressure": "Pa", "height": "m", "altitude": "m", "error": units}
        for key, other in dataset.variables.items():
            if key == name or other.dims not in (variable.dims, ()):
                continue
            column = dataset[key].broadcast_like(variable)
            axis = netcdf.axis_of(column.rename(key))
            if key == "end" or (axis == "time" and (key == "time" or "time" not in columns)):
                columns["end" if key == "end" else "time"] = netcdf.decode_times(column.rename(key))
            elif axis in ("lat", "lon"):
                columns[axis] = column.values.astype(float)
            elif key == "error" and not (units and "units" in other.attrs):
                columns["error"] = column.values.astype(float)
            elif key in level_units:
                columns[str(key)] = column.values * factor(netcdf.units_of(dataset[key]), level_units[str(key)])
            elif key == "site":
                columns["site"] = column.values.astype(str).astype(object)
    return xr.Dataset({key: ("observation", values) for key, values in columns.items()}, attrs={"units": units})
