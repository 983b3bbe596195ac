"""The levels of a model's fields, labelled with pressures that are the same in all its files."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.constants import STANDARD_PRESSURE
from chemda.errors import InputError
from chemda.grids import standard
from chemda.io import hybrid, netcdf, wrf
from chemda.io.fields.model_file import pressure_field_of
from chemda.io.missing import UNWRITTEN
from chemda.io.units import factor
from chemda.notes import Notes

_WEATHER = 0.05  # by which it may change the logarithm of a level's mean pressure
_TROPOPAUSE, _SCALE_HEIGHT = 11e3, 6342.0  # m, of the standard atmosphere and above it


@dataclass(frozen=True, eq=False)
class SampleLevels:
    """The levels of a variable, in the order of its file."""

    dimension: str | None = None
    pressure: Floats | None = None  # Pa; for levels that follow the ground, over ground at the standard pressure
    ground_share: Floats | None = None  # of a change in the surface pressure, by which such levels move
    tolerance: float = 1e-3  # in the logarithm of the pressure, between files


def levels_of(dataset: xr.Dataset, variable: xr.DataArray, notes: Notes) -> SampleLevels:
    if wrf.is_wrf(dataset):
        return _of_wrf(dataset) if "bottom_top" in variable.dims else SampleLevels()
    if levels := hybrid.levels_of(dataset, str(variable.name)):
        if levels.table:
            notes.assume(f"'{variable.name}' has no hybrid coefficients, and was taken to be on {levels.table}.")
        return SampleLevels(levels.dimension, levels.nominal, levels.centres[1])
    for each in sorted(variable.coords.values(), key=lambda each: -each.ndim):
        if each.ndim <= 1 and netcdf.axis_of(each) == "pressure" and each.name != "P0":
            pressure = np.atleast_1d(each.values).astype(float) * factor(netcdf.units_of(each), "Pa")
            return SampleLevels(str(each.dims[0]) if each.ndim else None, _checked(pressure, each.name))
    for each in (variable[dimension] for dimension, size in variable.sizes.items() if size > 1):
        if _is_height(each):
            notes.assume(f"The heights '{each.name}' are labelled with their pressures in the standard atmosphere.")
            return _of_heights(each)
        vertical = each.attrs.get("axis") == "Z" or str(each.name).lower().startswith(("lev", "lay", "z"))
        if vertical and (field := pressure_field_of(dataset, str(each.name))) is not None:
            return _of_field(field, str(each.name))
    return SampleLevels()


def _checked(pressure: Floats, name: object) -> Floats:
    if not (pressure > 0).all() or len(np.unique(pressure)) < len(pressure):
        raise InputError(f"the pressures in '{name}' are missing, repeated or not positive; correct them")
    return pressure


def _is_height(each: xr.DataArray) -> bool:
    named = str(each.name).lower().startswith(("lev", "height", "alt", "z"))
    vertical = named or each.attrs.get("axis") == "Z" or "positive" in each.attrs
    return vertical and each.attrs.get("units") in ("m", "km") and each.attrs.get("positive") != "down"


def _of_heights(each: xr.DataArray) -> SampleLevels:
    heights = each.values.astype(float) * factor(netcdf.units_of(each), "m")
    above = np.exp(-np.maximum(heights - _TROPOPAUSE, 0) / _SCALE_HEIGHT)
    pressure = _checked(standard.pressure(np.minimum(heights, _TROPOPAUSE)) * above, each.name)
    over_sea = str(each.attrs.get("standard_name", each.name)).lower().startswith("alt")
    return SampleLevels(str(each.name), pressure, None if over_sea else pressure / STANDARD_PRESSURE)


def _first_profile(field: xr.DataArray, dimension: str) -> Floats:
    """Return the first record's pressure profile in Pa, as the mean over the last two other axes."""
    others = [axis for axis in field.dims if axis != dimension]
    values = field.isel(dict.fromkeys(others[:-2], 0)).load().transpose(dimension, ...).values.astype(float)
    mean = np.ma.masked_where(~(np.abs(values) < UNWRITTEN), values).mean(axis=(1, 2))
    return np.ma.filled(mean, np.nan) * factor(netcdf.units_of(field), "Pa")


def _of_field(field: xr.DataArray, dimension: str) -> SampleLevels:
    return SampleLevels(dimension, _checked(_first_profile(field, dimension), field.name), tolerance=_WEATHER)


def _of_wrf(dataset: xr.Dataset) -> SampleLevels:
    def first(name: str) -> Floats:
        return dataset[name].isel(Time=0, missing_dims="ignore").values.astype(float)

    if {"ZNU", "P_TOP"} <= dataset.variables.keys():
        eta, top = first("ZNU"), first("P_TOP")
        share = first("C3H") if "C3H" in dataset and first("C3H").any() else eta
        return SampleLevels("bottom_top", _checked(top + eta * (STANDARD_PRESSURE - top), "ZNU"), share)
    if not {"P", "PB"} <= dataset.variables.keys():
        raise InputError("its levels have no pressures; keep ZNU and P_TOP, or P and PB, when cutting WRF's output")
    pressure = _first_profile(dataset["P"], "bottom_top") + _first_profile(dataset["PB"], "bottom_top")
    return SampleLevels("bottom_top", _checked(pressure, "P + PB"), tolerance=_WEATHER)
