"""Opening netCDF files, and finding the axes of a variable whatever they are called."""

import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from chemda.arrays import Times
from chemda.errors import InputError, located, suggest
from chemda.io import classic, sizes
from chemda.io.units import factor

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_AXIS_NAMES = {"lat": "latitude", "lon": "longitude"}
_PRESSURE_UNITS = {"pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars", "hectopascal", "pascal"}


class _LibraryLock:
    """A reentrant lock that pickles by name, so that a lazy dataset which holds it can still be copied or sent."""

    def __init__(self) -> None:
        lock = threading.RLock()
        self.acquire, self.release = lock.acquire, lock.release

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"


LOCK = _LibraryLock()
"""Hold this for every call into netCDF or HDF, through xarray too: the libraries crash if two threads enter them.

xarray's own lock is not enough, since it does not cover attributes and other metadata.
"""


def signature_of(path: Path) -> bytes:
    """Read the first bytes of a file, which tell its format."""
    with reading(path), path.open("rb") as file:
        return file.read(4)


def is_netcdf(path: Path) -> bool:
    return signature_of(path) in SIGNATURES


def text_of(value: object) -> str:
    """Return a file's value as text, whether it is stored as bytes or not."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@contextmanager
def reading(path: Path, formats: str = "netCDF", remedy: str = "; convert GRIB to netCDF first") -> Iterator[None]:
    """Name the file in any error, and treat a failure of the library that reads it as bad input."""
    with located(path), well_formed():
        try:
            yield
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot be read as {formats} ({reason}). Check that the file is whole{remedy}.") from None


@contextmanager
def well_formed(
    advice: str = "Compare its variables and attributes with the manual's, or fetch it again.",
) -> Iterator[None]:
    """Treat the errors that a malformed file causes as bad input.

    A file can depart from its format in endless ways, such as text for numbers or a dimension too many. The readers
    name the likely ones. The rest show as these errors of NumPy, xarray or Python.
    """
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(f"a part is missing, or not as its format has it ({error!r:.120}). {advice}") from None


def load_dataset(path: Path) -> xr.Dataset:
    """Load all of one of our own files, with its times decoded."""
    with LOCK, reading(path):
        _require_sound(path)
        with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, lock=LOCK) as dataset:
            return sizes.with_bounded_reads(dataset).load()


def open_dataset(path: Path) -> xr.Dataset:
    """Open a netCDF file lazily.

    Values stay on disk until they are used, and times stay as numbers until `decode_times`.
    """
    with LOCK, reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        warnings.filterwarnings("ignore", "Duplicate dimension names")  # as averaging kernels have
        _require_sound(path)
        opened = xr.open_dataset(path, engine="netcdf4", decode_times=False, cache=False, lock=LOCK)
        dataset = sizes.with_bounded_reads(opened.copy())
    dataset.set_close(partial(_close, opened))  # older versions of xarray close a file without its lock
    return dataset


def _close(dataset: xr.Dataset) -> None:
    with LOCK:
        dataset.close()


def _require_sound(path: Path) -> None:
    if not classic.require_whole(path):
        with netCDF4.Dataset(path) as root:
            sizes.require_plausible(path, [(each.name, each.shape) for each in variables_in(root).values()])


def variables_in(group: netCDF4.Dataset) -> dict[str, netCDF4.Variable]:
    """Return the variables of a group and of all those within it, by their paths."""
    own = {f"{group.path}/{name}".lstrip("/"): each for name, each in group.variables.items()}
    return own | {name: each for child in group.groups.values() for name, each in variables_in(child).items()}


def variable_of(dataset: xr.Dataset, name: str) -> xr.DataArray:
    if name not in dataset.variables:
        raise InputError(f"there is no variable '{name}'. {suggest(name, dataset.data_vars)}")
    if dataset[name].dtype.kind not in "fiub":
        raise InputError(f"'{name}' does not hold numbers; name another variable")
    return dataset[name]


def named(dataset: xr.Dataset, standard_name: str, names: Sequence[str]) -> list[str]:
    """List the variables that have a CF standard name, and after them those that have one of these names."""
    found = [str(name) for name, one in dataset.items() if one.attrs.get("standard_name") == standard_name]
    return found + [name for name in names if name in dataset]


def stated_units(variable: xr.DataArray | xr.Variable) -> str:
    """Return a variable's units, or an empty text if it has none."""
    return str(variable.attrs.get("units", "")).strip()


def units_of(variable: xr.DataArray, declared: str | None = None) -> str:
    if not (units := declared or stated_units(variable)):
        raise InputError(f"'{variable.name}' has no units attribute; add one to the file, or `units` to the case")
    return units


def decode_times(variable: xr.DataArray, like: xr.DataArray | None = None) -> Times:
    """Decode CF numbers to UTC times. Bounds take their units from the axis given as `like`."""
    attributes = {key: value for key, value in (variable if like is None else like).attrs.items() if key != "bounds"}
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            times = xr.coders.CFDatetimeCoder().decode(xr.Variable(variable.dims, variable.values, attributes)).values
        if times.dtype.kind == "O":  # a model's calendar; its dates are taken as they read
            times = np.array([moment.isoformat() for moment in times.ravel()], "datetime64[us]").reshape(times.shape)
    except (ValueError, TypeError, OverflowError, AttributeError):
        times = np.array(0)
    if times.dtype.kind != "M":
        raise InputError(
            f"the times in '{variable.name}' cannot be read with units '{attributes.get('units')}'; "
            "use CF units such as 'hours since 2021-07-25'"
        )
    seconds = times.astype("M8[s]")
    if (beyond := (seconds < np.datetime64("1700")) | (seconds > np.datetime64("2250"))).any():
        raise InputError(f"'{variable.name}' holds the date {times[beyond][0].astype('M8[D]')}; give the real year")
    # Fractions of a day do not fall exactly on the second.
    return (times + np.timedelta64(500, "us")).astype("datetime64[ms]").astype("datetime64[ns]")


def axis_of(coordinate: xr.DataArray) -> str | None:
    """Tell which of time, pressure, lat and lon a coordinate is, by its attributes or its name."""
    name, units = str(coordinate.name).lower(), str(coordinate.attrs.get("units", "")).lower()
    for (axis, word), direction in zip(_AXIS_NAMES.items(), "ne", strict=True):
        spelled = re.fullmatch(rf"degrees?_?{direction}(orth|ast)?", units)
        if spelled or name in (axis, word) or coordinate.attrs.get("standard_name") == word:
            return axis
    if " since " in units:
        return "time"
    return "pressure" if units in _PRESSURE_UNITS else None


def _along_valid_time(variable: xr.DataArray) -> xr.DataArray:
    """Drop the single start or lead of an ECMWF forecast, which holds for the sum of the two."""
    if "valid_time" not in variable.coords or variable["valid_time"].ndim < 2:
        return variable
    sizes = variable["valid_time"].sizes
    if min(sizes.values()) > 1:
        raise InputError(
            f"'{variable.name}' holds forecasts from several starts and for several leads; give each start its own file"
        )
    return variable.isel({min(sizes, key=sizes.__getitem__): 0}, drop=True)


def with_scalar_axes(variable: xr.DataArray) -> xr.DataArray:
    """Make a dimension of a single time or pressure, as files that hold one record or level give it."""
    variable = _along_valid_time(variable)
    for coordinate in sorted(variable.coords.values(), key=lambda c: c.name != "valid_time"):
        axis = axis_of(coordinate)
        spanned = {axis_of(other) for other in variable.coords.values() if other.ndim}
        if axis in ("time", "pressure") and axis not in spanned:
            variable = variable.expand_dims(str(coordinate.name))
            variable[coordinate.name].attrs = coordinate.attrs
    return variable


def with_standard_axes(variable: xr.DataArray) -> xr.DataArray:
    """Name the dimensions time, pressure (Pa), lat and lon where they are such, and decode their values."""
    names: dict[str, str] = {}
    variable, coordinates = _along_valid_time(variable), {}
    # A dimension's own coordinate wins, except that forecasts are wanted by the time for which they hold.
    ranked = sorted(variable.coords.values(), key=lambda c: (c.name != "valid_time", c.name not in variable.dims))
    for coordinate in ranked:
        axis = axis_of(coordinate)
        if coordinate.ndim != 1 or not axis or axis in names.values() or coordinate.dims[0] in names:
            continue
        if coordinate.dtype.kind not in "fiu" or not coordinate.size or coordinate.isnull().any():
            raise InputError(f"the axis '{coordinate.name}' is empty or has missing values; write the file again")
        names[str(coordinate.dims[0])] = axis
        if axis == "time":
            coordinates[axis] = decode_times(coordinate)
        else:
            values = coordinate.values
            # Through text, a single-precision 25.1 becomes 25.1 and not 25.10000038.
            values = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
            coordinates[axis] = values * (factor(units_of(coordinate), "Pa") if axis == "pressure" else 1.0)
    bare = variable.drop_vars(list(variable.coords))
    return bare.rename({old: new for old, new in names.items() if old != new}).assign_coords(coordinates)


def require_axes(variable: xr.DataArray, needed: tuple[str, ...], allowed: tuple[str, ...]) -> xr.DataArray:
    """Drop other dimensions of length one, refuse the rest, and put the axes in their usual order."""
    for axis in needed:
        if axis not in variable.coords:
            raise InputError(
                f"'{variable.name}' has no {_AXIS_NAMES.get(axis, axis)} axis among {variable.dims}. "
                "It needs one-dimensional coordinates with CF units."
            )
    for dimension, size in variable.sizes.items():
        if dimension not in allowed or dimension not in variable.coords:
            if size != 1:
                raise InputError(
                    f"'{variable.name}' has a dimension '{dimension}' of length {size}, which is none of "
                    f"{', '.join(allowed)} with CF units. Select or sum along it first."
                )
            variable = variable.isel({dimension: 0}, drop=True)
    return variable.transpose(*(axis for axis in allowed if axis in variable.dims))


def eastward_order(lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return indices that put longitudes from west to east, and the longitudes made continuous in that order.

    A region that straddles the seam of its range begins after the widest gap.
    """
    turned, order = np.unique(np.round(lon % 360, 6) % 360, return_index=True)
    gaps = np.diff(turned, append=turned[0] + 360)
    whole_circle = gaps.max() < 1.5 * np.median(gaps)
    order = np.roll(order, -(np.argmin(lon[order]) if whole_circle else np.argmax(gaps) + 1))
    ordered = lon[order] + 360.0 * (lon[order] < lon[order[0]])
    return order, ordered - 360.0 * (ordered[0] >= 180 and ordered[-1] > 360)
