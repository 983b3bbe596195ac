"""Finding the meteorological fields in a netCDF file, whatever its maker calls them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.io import hybrid
from chemda.io.cropping import Piece


@dataclass(frozen=True)
class _Field:
    units: str
    on_levels: bool
    names: str  # a pattern for the variable's name or its CF standard name, in lower case


_HEIGHT_NAMES = r"z|zg|gh|h|hgt(_.*)?|geopotential(_height)?"
FIELDS = {
    "eastward_wind": _Field("m s-1", True, r"u|ua|uwnd|u_?grd(_.*)?|eastward_wind|u_component_of_wind"),
    "northward_wind": _Field("m s-1", True, r"v|va|vwnd|v_?grd(_.*)?|northward_wind|v_component_of_wind"),
    "temperature": _Field("K", True, r"t|ta|air|temp|tmp(_.*)?|(air_)?temperature"),
    "level_altitude": _Field("m", True, _HEIGHT_NAMES),
    "surface_pressure": _Field("Pa", False, r"(ln)?sp|a?ps|psfc|pres|pres_.*(sfc|surface).*|surface_(air_)?pressure"),
    "surface_altitude": _Field("m", False, _HEIGHT_NAMES + r"|orog|phis|surface_(altitude|geopotential)"),
    "boundary_layer_height": _Field(
        "m", False, r"blh|pblh|hpbl(_.*)?|zmla|boundary_layer_height|atmosphere_boundary_layer_thickness"
    ),
    "eastward_wind_10m": _Field("m s-1", False, r"u10m?|10u|uas"),
    "northward_wind_10m": _Field("m s-1", False, r"v10m?|10v|vas"),
    "eastward_wind_100m": _Field("m s-1", False, r"u100m?|100u"),
    "northward_wind_100m": _Field("m s-1", False, r"v100m?|100v"),
    "temperature_2m": _Field("K", False, r"t2m?|2t|tas"),
    "friction_velocity": _Field("m s-1", False, r"zust|ustar|ust|fricv|.*friction_velocity.*"),
    "heat_flux": _Field("W m-2", False, r"sshf|ishf|hfss|hflux|shtfl|surface_(up|down)ward_sensible_heat_flux"),
}


def recognise(path: Path, dataset: xr.Dataset) -> dict[str, Piece]:
    """Return the first variable for each of the `FIELDS`. Those on model levels, lnsp among them, come last."""
    found: dict[str, Piece] = {}
    dimensions = {str(label): hybrid.level_dimension(dataset, str(label)) for label in dataset.data_vars}
    for label in sorted(dimensions, key=lambda label: bool(dimensions[label]) or label.lower() == "lnsp"):
        variable = dataset[label]
        labels = [label.lower(), str(variable.attrs.get("standard_name", ""))]
        names = [name for name, field in FIELDS.items() if any(re.fullmatch(field.names, text) for text in labels)]
        if not names or variable.ndim < 2:
            continue
        names += [name + suffix for name in names for suffix in _height_suffixes(variable) if name + suffix in FIELDS]
        holder = dataset
        if dimensions[label] is not None:
            if "surface_pressure" in names or ("surface_altitude" in names and hybrid.is_of_the_ground(dataset, label)):
                holder = hybrid.at_first_level(dataset, label).to_dataset()
            elif "level_altitude" in names or found.keys() & names:  # the first serves only under pressure levels
                continue
        piece = Piece.of(path, holder, label, scalar_axes=True)
        variable, on_levels = piece.variable, "pressure" in piece.variable.dims
        strange = [size for axis, size in variable.sizes.items() if axis not in (*variable.coords, "expver")]
        if {"lat", "lon"} <= set(variable.coords) and (on_levels or max(strange, default=1) == 1):
            found = {name: piece for name in names if FIELDS[name].on_levels == on_levels} | found
    return found


def averaging_period(path: Path, dataset: xr.Dataset) -> np.timedelta64 | None:
    """Return the period of GEOS's means, which are stamped with its middle."""
    title = f"{dataset.attrs.get('Title', '')} {dataset.attrs.get('title', '')}".lower()
    stated = re.search(r"(\d+)-hour", title) if "time-averaged" in title else None
    hours = stated or re.search(r"\d{8}\.A([13])", str(dataset.attrs.get("Filename", path.name)))
    return np.timedelta64(3600 * int(hours[1]), "s") if hours else None


def _height_suffixes(variable: xr.DataArray) -> list[str]:
    """Return the suffix for a variable's height, such as '_10m'.

    CF tells a wind near the ground from any other only by a coordinate.
    """
    # xarray gives every scalar coordinate of a file to all of its variables.
    own = (*variable.dims, *variable.encoding.get("coordinates", "").split())
    coordinates = [coordinate for name, coordinate in variable.coords.items() if name in own]
    heights = [float(each.item()) for each in coordinates if each.size == 1 and each.attrs.get("units") == "m"]
    return [f"_{heights[0]:g}m"] if len(heights) == 1 else []
