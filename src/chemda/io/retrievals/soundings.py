"""Reading variables for those soundings of a file that are still in use."""

import math
import re
from collections import Counter

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats, Integers, Times
from chemda.errors import InputError, located
from chemda.io import netcdf
from chemda.io.missing import without_fill
from chemda.io.retrievals.source import Field
from chemda.io.units import amount_factor, factor

TAI93 = "TAI93"  # seconds since 1993, with the leap seconds counted
_LEAP_SECONDS = np.array(
    ["1993-07", "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01"],
    "datetime64[ns]",
)
_FILL_ATTRIBUTES = ("_fillvalue", "fillvalue", "missing_value", "missingvalue", "var_fill_value")
_UNDECLARED_FILL = -999_999.0
_BLOCK = 8_000_000  # numbers read at a time
_PLAIN_RATIOS = {"1": "mol mol-1", "1e-6": "ppm", "1e-9": "ppb", "1e-12": "ppt"}


def _units_of(field: Field) -> str:
    if not field.units:
        raise InputError(f"'{field.name}' has no units attribute; download the product again, or add one")
    return field.units


def mole_fraction(field: Field) -> str:
    """Return the units of a variable that its product defines as a mole fraction, though CF writes a bare number."""
    return _PLAIN_RATIOS.get(re.sub(r"\.0*(?=e|$)|(?<=e-)0", "", _units_of(field).lower()), field.units)


class SoundingReader:
    """The soundings of a file that are still in use.

    Each sounding that leaves is counted under the first reason that applies.
    """

    def __init__(self, like: Field, own_axes: int = 0) -> None:
        """Start with a sounding for each element of `like`, apart from its last `own_axes` axes."""
        count = max(len(like.shape) - own_axes, 0)
        self._shape, self._dimensions = like.shape[:count] or (1,), like.dimensions[:count]
        self.rows: Integers = np.arange(math.prod(self._shape))
        self.rejected: Counter[str] = Counter()

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, good: Booleans, reason: str) -> None:
        self.rejected[reason] += int((~good).sum())
        self.rows = self.rows[good]

    def read(self, field: Field, own_axes: int = 0, units: str | None = None) -> Floats:
        """Read a variable with the soundings first and then its own axes, and NaN where it is missing.

        What soundings share is repeated.
        """
        values = self._gather(field, own_axes)
        if units is None:
            return values
        own = _units_of(field)
        with located(f"'{field.name}'"):
            return values * factor(own, units)

    def ratios(self, field: Field, own_axes: int, units: str) -> Floats:
        own = mole_fraction(field)
        with located(f"'{field.name}'"):
            return self._gather(field, own_axes) * amount_factor(own, units)

    def times(self, field: Field, units: str | None = None) -> Times:
        values, units = self.read(field), units or field.units
        attributes = {"units": "seconds since 1993-01-01" if units == TAI93 else units}
        known = np.isfinite(values)
        numbers = np.append(values[known], 0 if not known.any() else values[known][0])  # never empty
        times = np.full(len(values), np.datetime64("NaT", "ns"))
        times[known] = netcdf.decode_times(xr.DataArray(numbers, name=field.name, attrs=attributes))[:-1]
        if units == TAI93:
            second = np.timedelta64(1, "s")
            times -= second * np.searchsorted(_LEAP_SECONDS + second * np.arange(len(_LEAP_SECONDS)), times, "right")
        return times

    def places(self, times: Times, lat: Field, lon: Field) -> dict[str, np.ndarray]:
        return {"row": self.rows, "time": times, "lat": self.read(lat), "lon": self.read(lon)}

    def corners(self, lat: Field | None, lon: Field | None) -> dict[str, np.ndarray]:
        return {"lat_corners": self.read(lat, 1), "lon_corners": self.read(lon, 1)} if lat and lon else {}

    def _axes(self, field: Field, own_axes: int) -> dict[int, int]:
        """Map each axis of the variable that runs along the soundings to which of their axes it is."""
        count = len(field.shape) - own_axes
        shared = [(axis, name) for axis, name in enumerate(field.dimensions) if name and name in self._dimensions]
        named = {axis: self._dimensions.index(name) for axis, name in shared}
        leading = {axis: axis for axis in range(count)}
        trailing = {own_axes + axis: axis for axis in range(count)}
        for axes in [named] if named else [leading, trailing]:
            sizes_agree = (field.shape[axis] in (1, self._shape[along]) for axis, along in axes.items())
            if len(axes) == count <= len(self._shape) and all(sizes_agree):
                return axes
        raise InputError(
            f"'{field.name}' has the shape {field.shape}, which is not that of {self._shape} soundings with "
            f"{own_axes} more axes; use the product as it was published, or name another variable"
        )

    def _gather(self, field: Field, own_axes: int) -> Floats:
        """Read a variable's numbers for the soundings in use.

        Only the blocks that hold a sounding in use are read, so a whole orbit's kernels never lie in memory.
        """
        axes = self._axes(field, own_axes)
        index = [slice(None)] * len(field.shape)
        own_shape = tuple(size for axis, size in enumerate(field.shape) if axis not in axes)
        values = np.empty((len(self), *own_shape))
        if not values.size:
            return values
        if not axes:
            values[:] = _numbers(field, field.load(tuple(index)))
            return values
        position = np.unravel_index(self.rows, self._shape)
        picks = {axis: position[along] * (field.shape[axis] > 1) for axis, along in axes.items()}
        longest = max(axes, key=lambda axis: field.shape[axis])
        blocks = picks[longest] // max(1, _BLOCK * field.shape[longest] // math.prod(field.shape))
        for block in np.unique(blocks):
            chosen = {axis: pick[blocks == block] for axis, pick in picks.items()}
            index[longest] = slice(start := int(chosen[longest].min()), int(chosen[longest].max()) + 1)
            chosen[longest] -= start
            stored = np.ma.asarray(field.load(tuple(index)))
            stored = stored.transpose(*axes, *(axis for axis in range(stored.ndim) if axis not in axes))
            values[blocks == block] = _numbers(field, stored[tuple(chosen.values())])
        return values


def _numbers(field: Field, stored: np.ndarray) -> Floats:
    raw = np.ma.getdata(stored)
    if raw.dtype.kind not in "fiub":
        raise InputError(f"'{field.name}' does not hold numbers; name another variable")
    missing = np.ma.getmaskarray(stored) | (raw == _UNDECLARED_FILL)
    if "scale_factor" not in field.attributes:  # a packed variable's fill is masked before it is unpacked
        for fill in (np.ravel(field.attributes[name]) for name in _FILL_ATTRIBUTES if name in field.attributes):
            if fill.size and fill.dtype.kind in "fiu":
                missing |= raw == (fill[0].astype(raw.dtype) if raw.dtype.kind == "f" else fill[0])
    return np.where(missing, np.nan, without_fill(raw))
