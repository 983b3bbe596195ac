"""Our own retrieval file: the convention, written as CF netCDF."""

from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.errors import InputError
from chemda.io import netcdf
from chemda.io.formats import Format, Reading, Request
from chemda.io.retrievals.convention import COLUMN_UNITS, COVARIANCES, check
from chemda.io.retrievals.product import Quantity, choose
from chemda.io.retrievals.source import by_outline
from chemda.io.table import check_ranges
from chemda.io.units import fits
from chemda.notes import Notes

FORMAT = 1
_MARK = "chemda_retrieval_format"
_TIME = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
_LONG_NAMES = {
    "time": "time",
    "lat": "latitude",
    "lon": "longitude",
    "lat_corners": "latitude of the pixel's corners",
    "lon_corners": "longitude of the pixel's corners",
    "row": "flat position in the provider's file",
    "value": "retrieved value",
    "error": "standard deviation of the retrieved value",
    "prior": "prior profile",
    "prior_value": "value of the prior",
    "weights": "pressure weights",
    "pressure": "pressure of the levels, from the ground up",
    "kernel_pressure": "pressure at the faces of the layers, from the ground up",
    "kernel": "averaging kernel",
    "column": "total column",
    "column_error": "standard deviation of the total column",
    "column_prior": "total column of the prior",
    "column_kernel": "averaging kernel of the total column",
}


def write(data: xr.Dataset, path: Path) -> None:
    check(data)
    stored = data.copy().assign_attrs({"Conventions": "CF-1.10", _MARK: np.int32(FORMAT)})
    units = _units(data)
    for name in map(str, stored.data_vars):
        described = {"long_name": _LONG_NAMES.get(name, name.replace("_", " "))}
        if name in ("time", "lat", "lon"):
            described["standard_name"] = _LONG_NAMES[name]
        stored[name].attrs = described | ({"units": units[name]} if name in units else {})
        stored[name].encoding = {}
    encoding = {name: {"zlib": True, "complevel": 1} for name in stored.data_vars if stored[name].ndim > 1}
    with netcdf.LOCK:
        stored.set_coords(["time", "lat", "lon"]).to_netcdf(path, engine="netcdf4", encoding=encoding | {"time": _TIME})


def _units(data: xr.Dataset) -> dict[str, str]:
    own = data.attrs["units"]
    per_area = fits(own, "mol m-2")
    return {
        **dict.fromkeys(("value", "error", "prior_value"), own),
        **dict.fromkeys(("pressure", "kernel_pressure"), "Pa"),
        **dict.fromkeys(("kernel", "column_kernel"), "1"),
        **dict.fromkeys(("lat", "lat_corners"), "degrees_north"),
        **dict.fromkeys(("lon", "lon_corners"), "degrees_east"),
        **dict.fromkeys(("column", "column_error", "column_prior"), COLUMN_UNITS),
        **dict.fromkeys(COVARIANCES, f"({own})^2" if data.attrs.get("space") == "linear" else "1"),
        "prior": "mol mol-1" if per_area else own,
        "weights": own if per_area else "1",
    }


def _variables(path: Path) -> dict[str, str]:
    with netcdf.open_dataset(path) as data:
        return {str(data.attrs.get("species")): str(data.attrs.get("units"))}


def _read(path: Path, request: Request, notes: Notes) -> Reading:
    with netcdf.open_dataset(path) as stored, netcdf.reading(path):
        if (version := stored.attrs.get(_MARK)) != FORMAT:
            if not version:
                raise InputError("this is not a retrieval file of chemda; make one with `chemda convert`")
            raise InputError(f"the file has format {version}, and this chemda reads format {FORMAT}; upgrade chemda")
        data = stored.reset_coords().load().drop_attrs()
        data.attrs = {name: value for name, value in stored.attrs.items() if name not in (_MARK, "Conventions")}
        check(data)
        check_ranges({name: data[name].values for name in ("lat", "lon")}, lambda row: f"index {row}")
        data["time"] = xr.decode_cf(stored[["time"]].reset_coords())["time"].variable.astype("M8[ns]").load()
        data["time"].attrs = {}
        choose([Quantity("value", data.attrs["species"], data.attrs["units"])], request)
        if request.min_quality is not None:
            raise InputError("min_quality does not apply, since the file was screened when it was made; remove it")
    return (data if request.kernel else _without_kernel(data)), Counter()


def _without_kernel(data: xr.Dataset) -> xr.Dataset:
    if data.attrs["retrieval"] == "profile":
        return data.drop_vars(["kernel", "column_kernel", "jacobian", "measurement_covariance"], errors="ignore")
    # A tropospheric column's kernel is zero above the tropopause, and stays so.
    flat = data.assign(kernel=abs(np.sign(data["kernel"])))
    return flat.drop_vars(["prior", "prior_value", "weights", "pressure"], errors="ignore")


PRODUCT = Format("chemda retrievals", by_outline(lambda source: _MARK in source.attributes), _variables, _read)
