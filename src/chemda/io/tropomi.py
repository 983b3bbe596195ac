"""TROPOMI tropospheric NO2 columns: the level-2 product in its groups, or a flattened cut of it."""

import re
from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from chemda.arrays import Floats, Times
from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError
from chemda.io import netcdf
from chemda.io.units import factor
from chemda.notes import Notes

_COLUMN = "nitrogendioxide_tropospheric_column"
_NAMES = {  # in the product, then in flattened cuts
    "value": (_COLUMN, "NO2"),
    "error": (f"{_COLUMN}_precision", "NO2_std"),
    "lat": ("latitude", "lat"),
    "lon": ("longitude", "lon"),
    "lat_corners": ("latitude_bounds", "latc"),
    "lon_corners": ("longitude_bounds", "lonc"),
    "surface_pressure": ("surface_pressure", "psurf"),
}
DEFAULT_QUALITY = 0.75
_ASSUMED_TROPOPAUSE = 20_000.0  # Pa
_SAME_PIXEL = 1500.0  # m, under half of the narrowest pixel
_FILE_NAME = re.compile(r"S5P_(\w{4})_L2__NO2____\w{15}_\w{15}_(\d{5})_\d\d_(\d{6})_(\w{15})")


class _Product:
    """The variables of all groups, by name."""

    def __init__(self, root: netCDF4.Dataset) -> None:
        self.root = root
        self.variables: dict[str, netCDF4.Variable] = {}
        groups = [root]
        for group in groups:
            groups += [child for name, child in group.groups.items() if name != "METADATA"]
            self.variables = dict(group.variables) | self.variables

    def find(self, key: str) -> netCDF4.Variable | None:
        return next((self.variables[name] for name in _NAMES.get(key, (key,)) if name in self.variables), None)

    def has(self, *keys: str) -> bool:
        return all(self.find(key) is not None for key in keys)

    def get(self, key: str) -> netCDF4.Variable:
        if (variable := self.find(key)) is None:
            raise InputError(f"there is no '{_NAMES.get(key, (key,))[0]}'; download the product with it")
        return variable

    def pixels(self, key: str, rows: np.ndarray | slice = slice(None), units: str | None = None) -> Floats:
        """A variable with the pixels along its first axis, and NaN where it is missing."""
        variable, column = self.get(key), self.get("value")
        stored = np.ma.asarray(variable[...])
        values = xr.Variable(
            variable.dimensions, np.ma.filled(stored.astype(np.result_type(stored, np.float32)), np.nan)
        )
        own = {name: size for name, size in values.sizes.items() if name not in column.dimensions}
        sizes = dict(zip(column.dimensions, column.shape, strict=True)) | own
        spread = values.set_dims(sizes).transpose(*sizes).values
        chosen = spread[np.unravel_index(np.arange(column.size)[rows], column.shape)].astype(float)
        return chosen * factor(getattr(variable, "units", ""), units) if units else chosen


def is_tropomi(path: Path) -> bool:
    with netcdf.reading(path), netCDF4.Dataset(path) as root:
        product = _Product(root)
        described = " ".join(str(root.getncattr(name)) for name in root.ncattrs())
        marked = product.has("averaging_kernel") or re.search("S5P|Sentinel.5|TROPOMI", described + path.name)
        return product.has(_COLUMN) or bool(product.has("NO2") and marked)


def read_tropomi(
    path: Path, notes: Notes, kernel: bool = True, min_quality: float = DEFAULT_QUALITY
) -> tuple[xr.Dataset, dict[str, int]]:
    """The valid pixels in mol m-2, and the counts of the others by reason.

    `kernel` (observation, layer) is the sensitivity to each layer between `kernel_pressure`, from the
    ground up, and is zero above the tropopause. Without the product's kernel it is one below.
    """
    with netcdf.reading(path), netCDF4.Dataset(path) as root:
        product = _Product(root)
        present = np.all([np.isfinite(product.pixels(key)) for key in ("value", "lat", "lon")], axis=0)
        good = present.copy()
        if product.has("qa_value"):
            quality = product.pixels("qa_value")
            good &= np.round(quality / (100 if np.nanmax(quality, initial=0) > 1.5 else 1), 4) > min_quality
        else:
            notes.assume(f"{path.name} has no qa_value; its pixels were taken to be screened already.")
        rows = np.flatnonzero(good)
        # The product's second precision leaves out the error of its prior profile, as a kernel does.
        error = f"{_COLUMN}_precision_kernel" if kernel and product.has(f"{_COLUMN}_precision_kernel") else "error"
        columns = {"time": _times(product, rows), "value": product.pixels("value", rows, "mol m-2")}
        if product.has(error):
            columns["error"] = product.pixels(error, rows, "mol m-2")
        columns |= {key: product.pixels(key, rows) for key in ("lat", "lon")}
        data = xr.Dataset({name: ("observation", values) for name, values in columns.items()})
        if product.has("lat_corners", "lon_corners"):
            for axis in ("lat", "lon"):
                data[f"{axis}_corners"] = ("observation", "corner"), product.pixels(f"{axis}_corners", rows)
        pressure, weights = _sensitivity(product, rows, kernel, path, notes)
        data["kernel_pressure"] = ("observation", "face"), pressure
        data["kernel"] = ("observation", "layer"), weights
        data.attrs = {"units": "mol m-2", "species": "NO2", **_identity(product, path)}
    rejected = {"missing value": int((~present).sum()), "low quality": int((present & ~good).sum())}
    return data, rejected


def _times(product: _Product, rows: np.ndarray) -> Times:
    def decoded(key: str) -> Times:
        attributes = {"units": getattr(product.get(key), "units", "")}
        return netcdf.decode_times(xr.DataArray(product.pixels(key, rows), name=key, attrs=attributes))

    if not product.has("delta_time"):
        return decoded("time")
    if " since " in (units := getattr(product.get("delta_time"), "units", "")):
        return decoded("delta_time")
    return decoded("time") + (product.pixels("delta_time", rows) * factor(units, "ms")).astype("timedelta64[ms]")


def _sensitivity(product: _Product, rows: np.ndarray, kernel: bool, path: Path, notes: Notes) -> tuple[Floats, Floats]:
    pressures = ("tm5_constant_a", "tm5_constant_b", "surface_pressure")
    absent = [key for key in ("averaging_kernel", *pressures) if not product.has(key)]
    if kernel and absent:
        lost = "its averaging kernel" if "averaging_kernel" in absent else "the pressures of its averaging kernel"
        raise InputError(
            f"the file has lost {lost} ({', '.join(absent)}). Download the product with them, or set kernel = false."
        )
    if product.has(*pressures):
        constant, slope = (product.pixels(key, rows) for key in pressures[:2])
        bounds = constant + slope * product.pixels("surface_pressure", rows, "Pa")[:, None, None]
        bounds = bounds if bounds.shape[2] == 2 else bounds.swapaxes(1, 2)
        faces = np.concatenate([bounds[:, :, 0], bounds[:, -1:, 1]], axis=1)
    else:
        faces = np.tile([101_325.0, _ASSUMED_TROPOPAUSE, 0.0], (len(rows), 1))

    if product.has("tm5_tropopause_layer_index", *pressures):
        highest = product.pixels("tm5_tropopause_layer_index", rows)[:, None]  # counted from zero
        weights = np.where(np.isnan(highest), np.nan, np.arange(faces.shape[1] - 1) <= highest)
    else:
        notes.assume(f"{path.name} gives no tropopause; it was put at {_ASSUMED_TROPOPAUSE / 100:g} hPa.")
        weights = np.clip((faces[:, :-1] - _ASSUMED_TROPOPAUSE) / np.maximum(-np.diff(faces, axis=1), 1e-9), 0, 1)

    if kernel:
        weights = weights * product.pixels("averaging_kernel", rows)
        if product.has("air_mass_factor_total", "air_mass_factor_troposphere"):
            total, troposphere = (product.pixels(f"air_mass_factor_{part}", rows) for part in ("total", "troposphere"))
            weights *= (total / troposphere)[:, None]
        else:
            notes.assume(
                f"{path.name} lacks an air mass factor that turns its total-column averaging kernel into the "
                "tropospheric one, so the kernel was applied as stored. If it is the total-column kernel, it is "
                "too small near the ground, and emissions come out too high. Compare with kernel = false."
            )
    return faces, weights


def _identity(product: _Product, path: Path) -> dict[str, str]:
    """The orbit, and a text by which a later processing sorts after an earlier one."""
    attributes = {name: str(product.root.getncattr(name)) for name in product.root.ncattrs()}
    named = _FILE_NAME.search(" ".join([attributes.get("id", ""), attributes.get("original file name", ""), path.name]))
    orbit = attributes.get("orbit") or (str(product.get("orbit")[...]) if product.has("orbit") else named and named[2])
    digits = re.findall(r"\d+", attributes.get("processor_version", ""))
    version = "".join(f"{int(part):02d}" for part in digits) or (named[3] if named else "")
    return {
        "orbit": str(orbit or "").lstrip("0").removesuffix(".0"),
        "processing": f"{version} {named[4] if named else ''}",
    }


def drop_repeated_pixels(paths: Sequence[Path], swaths: Sequence[xr.Dataset], notes: Notes) -> list[xr.Dataset]:
    """Where files overlap on one orbit, keep the latest processing. Separate cuts of an orbit all stay."""
    kept = list(swaths)
    order = sorted(range(len(kept)), key=lambda index: kept[index].attrs["processing"], reverse=True)
    for position, older in enumerate(order):
        for newer in order[:position]:
            if not _same_orbit(kept[older], kept[newer]):
                continue
            distance, _ = KDTree(_cartesian(kept[newer])).query(_cartesian(kept[older]))
            if repeats := int((distance < _SAME_PIXEL).sum()):
                kept[older] = kept[older].isel(observation=distance >= _SAME_PIXEL)
                notes.warn(
                    f"{paths[older].name} and {paths[newer].name} hold the same orbit. {repeats} duplicate pixels "
                    "of the former were left out, so that none counts twice."
                )
    return kept


def _same_orbit(first: xr.Dataset, second: xr.Dataset) -> bool:
    if not first.sizes["observation"] or not second.sizes["observation"]:
        return False
    if first.attrs["orbit"] and second.attrs["orbit"]:
        return bool(first.attrs["orbit"] == second.attrs["orbit"])
    return bool(abs(first["time"].mean() - second["time"].mean()) < np.timedelta64(30, "m"))


def _cartesian(swath: xr.Dataset) -> Floats:
    lat, lon = np.radians(swath["lat"].values), np.radians(swath["lon"].values)
    return EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
