"""Observations from any file that we read, joined into one set.

A set is a dataset along `observation`, with the columns of our table as far as they apply, and with
`units` as an attribute. Satellite pixels add `lat_corners`, `lon_corners`, `kernel` and `kernel_pressure`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.errors import InputError, located
from chemda.io import netcdf, tropomi
from chemda.io.missing import without_fill
from chemda.io.table import check_ranges, read_table
from chemda.io.units import amount_factor, factor, is_known
from chemda.notes import Notes

_LEVEL_UNITS = {"pressure": "Pa", "height": "m", "altitude": "m"}
_OWN_NAMES = ("time", "end", "lat", "lon", "error", "site", *_LEVEL_UNITS)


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
            raise InputError(
                f"{path} is not a TROPOMI NO2 file, the one satellite product that chemda reads. "
                "If it holds observations along one dimension, name their `variable`."
            )
    if len({"kernel" in part for part in parts}) > 1:
        raise InputError("the files mix satellite pixels with other observations; make a set for each")
    if "kernel" in parts[0]:
        before = sum(part.sizes["observation"] for part in parts)
        parts = _with_equal_layers(tropomi.drop_repeated_pixels(paths, parts, notes))
        rejected["duplicate orbit"] = before - sum(part.sizes["observation"] for part in parts)

    common = units or next((part.attrs["units"] for part in parts if part.attrs["units"]), "")
    for path, part in zip(paths, parts, strict=True):
        with located(path):
            own = part.attrs["units"]
            if units:
                _require_same_units(own, units, path, notes)
            elif own:
                for name in {"value", "error"} & set(part):
                    part[name] = part[name] * amount_factor(own, common)
            elif common and part["value"].notnull().any():
                raise InputError("this file gives no units, though others do; add them")
    joined = xr.concat(parts, "observation", data_vars="all", join="outer") if len(parts) > 1 else parts[0]
    return joined.assign_attrs(units=common), rejected


def _require_same_units(own: str, declared: str, path: Path, notes: Notes) -> None:
    """The case may supply units that the file lacks or garbles, but not contradict it."""
    if own in ("", declared):
        return
    if own == "1" or not is_known(own):
        notes.assume(f"{path.name} was read in '{declared}', though it says '{own}'.")
    # CF writes ppb as 1e-9, which does not say what kind of ratio it is.
    elif not np.isclose((factor if re.fullmatch(r"[\d.eE-]+", own) else amount_factor)(own, declared), 1):
        raise InputError(f"the file's units are '{own}', but the case says '{declared}'; remove one of them")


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
        along = [dimension for dimension, size in variable.sizes.items() if size != 1] or variable.dims[:1]
        if len(along) != 1:
            raise InputError(f"'{name}' has the dimensions {variable.dims}; observations need exactly one")
        dataset = dataset.squeeze([dimension for dimension in variable.dims if dimension not in along])
        units = str(variable.attrs.get("units", "")).strip()
        columns: dict[str, np.ndarray] = {"value": without_fill(dataset[name].values)}
        # What varies along the observations wins over a scalar, and our own names over others.
        for key in sorted(map(str, dataset.variables), key=lambda key: (-dataset[key].ndim, key not in _OWN_NAMES)):
            other = dataset[key]
            axis = netcdf.axis_of(other)  # a pressure by another name may be the ground's, or the value itself
            column = key if key in _OWN_NAMES else axis if axis != "pressure" else None
            if key != name and column and column not in columns and set(other.dims) <= set(along):
                columns[column] = np.broadcast_to(_column(column, other, units), dataset[name].shape).copy()
        check_ranges(columns, lambda row: f"index {row}")
    return xr.Dataset({key: ("observation", values) for key, values in columns.items()}, attrs={"units": units})


def _column(column: str, variable: xr.DataArray, value_units: str) -> np.ndarray:
    if column == "site":
        texts = variable.values.ravel()
        return np.array(
            [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in texts], object
        )
    if column in ("time", "end"):
        return netcdf.decode_times(variable)
    if variable.dtype.kind not in "fiu":
        raise InputError(f"'{variable.name}' does not hold numbers; correct or rename it")
    values, units = without_fill(variable.values), str(variable.attrs.get("units", "")).strip()
    if column in _LEVEL_UNITS:
        if not units:
            raise InputError(f"'{variable.name}' has no units attribute; add one to the file")
        return values * factor(units, _LEVEL_UNITS[column])
    return values * amount_factor(units, value_units) if column == "error" and units and value_units else values
