"""Synthetic hybrid files that several tests share."""

import numpy as np
import xarray as xr
from builders import hours

from chemda.io.hybrid_tables import ECMWF_137, GEOS_47, GEOS_72

GROUND = np.array([[100_000.0, 98_000], [90_000, 70_000]])
NUMBERS = np.arange(1, 138)
PLACE = {"lat": [40.0, 41.0], "lon": [10.0, 11.0]}


def wind_at(pressure):
    return 5 - 10 * np.log(pressure / 1e5)


def on_levels(faces, dimension, values, **attributes):
    """Winds that are linear in ln p, so that every layout must give the same on the model's layers."""
    a, b = (faces[:, 1:] + faces[:, :-1])[..., None, None] / 2
    wind = (("time", dimension, "lat", "lon"), np.stack([wind_at(a + b * GROUND)] * 2), {"units": "m s-1"})
    coordinates = {"time": hours([0, 6]), dimension: (dimension, values, attributes), **PLACE}
    return xr.Dataset({"u": wind, "v": wind}, coordinates)


def at_ground(values, units):
    return xr.DataArray(np.stack([values] * 2), {"time": hours([0, 6]), **PLACE}, attrs={"units": units})


def old_era5():
    """One packed file, with the ground's fields on level 1 and missing elsewhere."""
    dataset = on_levels(ECMWF_137, "level", NUMBERS, long_name="model_level_number")
    for name, field in (("lnsp", at_ground(np.log(GROUND), "~")), ("z", at_ground(1e3 + 0 * GROUND, "m**2 s**-2"))):
        dataset[name] = field.where(dataset["level"] == 1).transpose(*dataset["u"].dims).assign_attrs(field.attrs)
    dataset["lnsp"].encoding = {"dtype": "int16", "scale_factor": 1e-5, "add_offset": 11.3, "_FillValue": -32767}
    return [dataset]


def new_era5():
    """Every second level from 60 hPa down, split between two files."""
    winds = on_levels(ECMWF_137, "model_level", NUMBERS * 1.0, long_name="hybrid level", units="1")
    winds = winds.isel(model_level=slice(50, None, 2)).rename(time="valid_time")
    winds["u"].attrs["GRIB_NV"] = winds["v"].attrs["GRIB_NV"] = 276
    lnsp = at_ground(np.log(GROUND), "Numeric").expand_dims(model_level=[1.0], axis=1).rename(time="valid_time")
    return [winds.isel(model_level=slice(10)), winds.isel(model_level=slice(10, None)), lnsp.to_dataset(name="lnsp")]


def cdo():
    """The whole tables beside some of the levels, and lnsp on an axis of its own. These levels are not ERA5's."""
    faces, terms = GEOS_72[:, ::-2], {"formula_terms": "ap: hyam b: hybm ps: aps", "long_name": "hybrid level"}
    dataset = on_levels(faces, "lev", np.arange(1.0, 37), **terms).isel(lev=slice(12, None))
    for end, axis, table in (("i", "nhyi", faces), ("m", "nhym", (faces[:, 1:] + faces[:, :-1]) / 2)):
        dataset[f"hya{end}"], dataset[f"hyb{end}"] = (axis, table[0], {"units": "Pa"}), (axis, table[1])
    dataset["lnsp"] = at_ground(np.log(GROUND), "1").expand_dims(lev_2=[1.0], axis=1)
    dataset["lev_2"].attrs = terms
    return [dataset]


def cf():
    """As CMIP has it: a is a share of p0, and the faces are bounds."""
    faces = GEOS_72[:, ::3] / [[1e5], [1]]
    centres, terms = (faces[:, 1:] + faces[:, :-1]) / 2, "p0: p0 a: a{0} b: b{0} ps: ps"
    dataset = on_levels(GEOS_72[:, ::3], "k", centres.sum(axis=0), formula_terms=terms.format(""), bounds="k_bnds")
    pairs = np.stack([faces[:, :-1], faces[:, 1:]], axis=-1)
    for index, name in enumerate("ab"):
        dataset[name], dataset[f"{name}_bnds"] = ("k", centres[index]), (("k", "bnds"), pairs[index])
    dataset["k_bnds"] = ("k", "bnds"), pairs.sum(axis=0), {"formula_terms": terms.format("_bnds")}
    return [dataset.assign(p0=((), 1e5, {"units": "Pa"}), ps=at_ground(GROUND, "Pa"))]


def sigma():
    faces = np.stack([np.linspace(0, 2000, 201), np.linspace(1, 0, 201)])
    dataset = on_levels(faces, "s", (faces[1, 1:] + faces[1, :-1]) / 2, formula_terms="sigma: s ps: ps ptop: top")
    return [dataset.assign(top=((), 20.0, {"units": "hPa"}), ps=at_ground(GROUND, "Pa"))]


def geos(faces=GEOS_72, **attributes):
    """GEOS-FP gives its surface pressure in hPa."""
    winds = on_levels(faces, "lev", np.arange(1.0, faces.shape[1]), units="1", **attributes)
    return [winds, at_ground(GROUND / 100, "hPa").to_dataset(name="PS")]


LAYOUTS = {
    "old ERA5": old_era5,
    "new ERA5": new_era5,
    "cdo": cdo,
    "CF": cf,
    "sigma": sigma,
    "GEOS-FP": geos,
    "47 levels": lambda: geos(GEOS_47),
    "the lowest 47 of 72": lambda: [one.assign_attrs(Nlayers="72") for one in geos(GEOS_72[:, :48])],
    "top first": lambda: geos(GEOS_72[:, ::-1], positive="down"),
}
