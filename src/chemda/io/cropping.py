"""Gathering one variable from several files, cut to a window and a box before it is loaded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers, Times
from chemda.constants import STANDARD_PRESSURE
from chemda.errors import InputError, located
from chemda.grids.latlon import LatLonGrid, wrap
from chemda.io import hybrid, netcdf
from chemda.io.missing import UNWRITTEN
from chemda.io.units import convert
from chemda.notes import Notes

AXES = ("time", "pressure", "lat", "lon")
_ROUNDING = 1e-4  # degrees


@dataclass(frozen=True)
class Window:
    start: np.datetime64
    end: np.datetime64

    def __str__(self) -> str:
        return f"{minute(self.start)} to {minute(self.end)}"

    @property
    def duration(self) -> float:
        return float(self.seconds(np.asarray(self.end)))

    def seconds(self, times: Times) -> Floats:
        """Convert times to seconds after the start."""
        return (times - self.start) / np.timedelta64(1, "s")

    def times(self, seconds: Floats) -> Times:
        return self.start + np.round(seconds * 1e3).astype("timedelta64[ms]")


@dataclass(frozen=True)
class Box:
    lat: tuple[float, float]
    lon: tuple[float, float]

    @property
    def is_globe(self) -> bool:
        return self.lat == (-90, 90) and self.lon[1] - self.lon[0] > 360 - _ROUNDING

    def __str__(self) -> str:
        return f"lon {self.lon[0]:g} to {self.lon[1]:g}, lat {self.lat[0]:g} to {self.lat[1]:g}"


@dataclass(frozen=True)
class Piece:
    """A variable in one file, with standard axes, not yet loaded.

    Hybrid levels are labelled by their pressure over ground at the standard pressure; see `level_pressure`.
    """

    path: Path
    variable: xr.DataArray
    levels: hybrid.HybridLevels | None = None

    @classmethod
    def of(cls, path: Path, dataset: xr.Dataset, name: str, scalar_axes: bool = False) -> "Piece":
        """Describe one variable of a file. With `scalar_axes`, a single time or pressure becomes an axis."""
        variable, levels = netcdf.variable_of(dataset, name), hybrid.levels_of(dataset, name)
        if levels:
            variable = variable.drop_vars([key for key, one in variable.coords.items() if levels.dimension in one.dims])
            # Rounded, so that files which store the same coefficients differently agree on the levels.
            labels = levels.dimension, levels.nominal.astype(np.float32), {"units": "Pa"}
            variable = variable.assign_coords({levels.dimension: labels})
        variable = netcdf.with_scalar_axes(variable) if scalar_axes else variable
        return cls(path, netcdf.with_standard_axes(variable), levels)

    @property
    def box(self) -> Box:
        lat, lon = self.variable["lat"].values, netcdf.eastward_order(self.variable["lon"].values)[1]
        return Box((float(lat.min()), float(lat.max())), (float(lon[0]), float(lon[-1])))

    @property
    def globe(self) -> LatLonGrid | None:
        """Return a global grid with a cell for each point, if they go all round and to within a step of both poles."""
        lat, lon = np.unique(self.variable["lat"].values), netcdf.eastward_order(self.variable["lon"].values)[1]
        if min(len(lat), len(lon)) < 4 or not _circles(lon) or min(-lat[0], lat[-1]) < 90 - np.diff(lat).max():
            return None
        return LatLonGrid.globe_around(lat, lon)


def minute(time: np.datetime64) -> str:
    return str(time.astype("datetime64[m]")).replace("T", " ")


def gather(
    pieces: Sequence[Piece], units: str | None, window: Window, box: Box, around: xr.Dataset | None = None
) -> xr.DataArray:
    """Return the records and points that enclose the window and the box, with every axis ascending.

    As far as the files reach, they also enclose the axes of `around`, so that they can be interpolated to
    those. A variable without a time axis holds at all times. Values are converted to `units` if given.
    """
    timed = [piece for piece in pieces if "time" in piece.variable.dims]
    if not timed:
        return _with_levels(_load(pieces[0], None, units, box, around), pieces[:1])
    wanted = times_of(timed, window, around)
    parts, used = [], []
    for piece in timed:
        records = np.flatnonzero(np.isin(piece.variable["time"].values, wanted))
        if len(records):
            parts.append(_load(piece, records, units, box, around))
            used.append(piece)
    return _with_levels(_join(parts, wanted, timed[0]), used)


def level_pressure(field: xr.DataArray, surface_pressure: Floats) -> Floats:
    """Return the pressure in Pa at the levels of what `gather` gave.

    It is (level,), or for hybrid levels (time, level, y, x) over this ground.
    """
    if "following" not in field.coords:
        return field["pressure"].values
    nominal, following = (field[name].values[:, None, None] for name in ("pressure", "following"))
    return nominal + following * (surface_pressure[:, None] - STANDARD_PRESSURE)


def _with_levels(field: xr.DataArray, pieces: Sequence[Piece]) -> xr.DataArray:
    """Add b, the share of a change in the surface pressure that each hybrid level follows."""
    levels = [piece.levels for piece in pieces if piece.levels]
    if not levels:
        return field
    if len(levels) < len(pieces):
        raise InputError(f"{pieces[0].path}: '{field.name}' comes on both pressure and model levels; use one kind")
    nominal, following = np.hstack([(one.nominal, one.centres[1]) for one in levels])
    nearest = np.abs(field["pressure"].values[:, None] - nominal).argmin(axis=1)
    return field.assign_coords(following=("pressure", following[nearest]))


def times_of(timed: Sequence[Piece], window: Window, around: xr.Dataset | None = None) -> Times:
    """Return the times that `gather` takes."""
    if odd := next((piece for piece in timed if piece.variable["time"].dtype.kind != "M"), None):
        raise InputError(f"{odd.path}: its time axis needs CF units, such as 'hours since 2021-07-25'")
    available = np.unique(np.concatenate([piece.variable["time"].values for piece in timed]))
    times = enclosing_times(available, window, f"{timed[0].path}: '{timed[0].variable.name}'")
    return times if around is None else available[_enclosing(available, *around["time"].values[[0, -1]])]


def enclosing_times(available: Times, window: Window, subject: str) -> Times:
    if available[0] > window.start or available[-1] < window.end:
        raise InputError(
            f"{subject} runs from {minute(available[0])} to {minute(available[-1])}, but the case from {window}. "
            "Change start and end, or add files."
        )
    return available[_enclosing(available, window.start, window.end)]


def points_of(piece: Piece, box: Box) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes that `gather` takes."""
    with netcdf.reading(piece.path):
        chosen = _horizontal(piece, box, None)
    return chosen["lat"][1], chosen["lon"][1]


def note_gaps(fields: dict[str, Times], notes: Notes) -> None:
    """Tell the user of gaps and of unused records, given the times of each meteorological field."""
    wind_times = fields["eastward_wind"]
    for name, times in fields.items():
        gaps = np.diff(times) / np.timedelta64(1, "h")
        if len(gaps) and gaps.max() > min(1.5 * gaps.min(), 12):
            subject = "wind" if name.endswith("wind") else name.replace("_", " ")
            subject = "meteorology" if np.array_equal(times, wind_times) else subject
            notes.warn(
                f"The {subject} has a gap of {gaps.max():g} h after {minute(times[gaps.argmax()])}, "
                "and was interpolated across it."
            )
    if any(len(times) > len(wind_times) for times in fields.values()):
        notes.assume("Some meteorological fields come more often than the winds, and were used at the winds' times.")


def _join(parts: list[xr.DataArray], times: Times, first: Piece) -> xr.DataArray:
    """Join the parts of a variable from several files.

    Files may split the times or the levels. Where they repeat a value, the first valid one counts.
    """
    axes = {"time": times}
    if "pressure" in parts[0].dims:
        axes["pressure"] = np.unique(np.concatenate([part["pressure"].values for part in parts]))
    grid = {axis: parts[0][axis].values for axis in ("lat", "lon")}
    joined = np.full([len(nodes) for nodes in (axes | grid).values()], np.nan)
    for part in parts:
        for axis, shared in grid.items():
            own = part[axis].values
            if own.shape != shared.shape or not np.allclose(own, shared, atol=_ROUNDING, rtol=0):
                raise InputError(f"{first.path}: the files of '{first.variable.name}' are on different grids; use one")
        places = [np.searchsorted(nodes, part[axis].values) for axis, nodes in axes.items()]
        for record, values in zip(places[0], part.values, strict=True):
            at = (record, *places[1:])
            joined[at] = np.where(np.isnan(joined[at]), values, joined[at])
    return xr.DataArray(joined, axes | grid, parts[0].dims, parts[0].name)


def _enclosing(nodes: np.ndarray, low: object, high: object) -> slice:
    first = max(int(np.searchsorted(nodes, low, side="right")) - 1, 0)  # type: ignore[call-overload]
    return slice(first, int(np.searchsorted(nodes, high, side="left")) + 1)  # type: ignore[call-overload]


def _circles(lon: Floats) -> bool:
    return len(lon) > 1 and lon[-1] - lon[0] + 1.5 * np.diff(lon).max() > 360


def _horizontal(piece: Piece, box: Box, around: xr.Dataset | None) -> dict[str, tuple[Integers, Floats]]:
    lat = piece.variable["lat"].values
    rows = np.argsort(lat)
    columns, lon = netcdf.eastward_order(piece.variable["lon"].values)
    centre = sum(box.lon) / 2
    if _circles(lon):
        order = np.argsort(wrap(lon, centre))
        columns, lon = columns[order], wrap(lon, centre)[order]
        if box.lon[0] < lon[0] - _ROUNDING or box.lon[1] > lon[-1] + _ROUNDING:  # the globe, or a box around a pole
            columns, lon = np.r_[columns[-1], columns, columns[0]], np.r_[lon[-1] - 360, lon, lon[0] + 360]
        if len(lat) > 1:  # the last latitude holds up to a pole that is within one step of it
            reach = 90 - np.diff(lat[rows]).max()
            south = lat.min() if -lat.min() >= reach else -90.0
            north = lat.max() if lat.max() >= reach else 90.0
            box = Box((max(box.lat[0], south), min(box.lat[1], north)), box.lon)
    else:
        lon = lon + (wrap(lon.mean(), centre) - lon.mean()).round()
    chosen = {}
    for axis, indices, nodes, (low, high) in (("lat", rows, lat[rows], box.lat), ("lon", columns, lon, box.lon)):
        if low < nodes[0] - _ROUNDING or high > nodes[-1] + _ROUNDING:
            raise InputError(
                f"'{piece.variable.name}' covers {piece.box}, but the domain is {box}. "
                "Set model.domain within it, or use a file that covers more."
            )
        if around is not None:
            low, high = around[axis].values[[0, -1]]
        inside = _enclosing(nodes, low + _ROUNDING, high - _ROUNDING)
        chosen[axis] = indices[inside], nodes[inside]
    return chosen


def _load(
    piece: Piece, records: Integers | None, units: str | None, box: Box, around: xr.Dataset | None
) -> xr.DataArray:
    with netcdf.reading(piece.path):
        chosen, variable = _horizontal(piece, box, around), piece.variable
        indices = {axis: positions for axis, (positions, _) in chosen.items()}
        if records is not None:
            indices["time"] = records
        # Slices read far faster than lists of indices.
        spans = {axis: slice(positions.min(), positions.max() + 1) for axis, positions in indices.items()}
        variable = variable.isel(spans).load().isel({axis: at - at.min() for axis, at in indices.items()})
        if "expver" in variable.dims:  # ERA5 and its preliminary release, each missing where the other is given
            releases = (variable.isel(expver=index, drop=True) for index in range(variable.sizes["expver"]))
            variable = reduce(xr.DataArray.fillna, releases)
        variable = netcdf.require_axes(variable, ("lat", "lon"), AXES).astype(float)
        # The likes of -9999 stay, since a geopotential or a summed heat flux can have that value.
        variable = variable.copy(data=np.where(np.abs(variable.values) < UNWRITTEN, variable.values, np.nan))
        variable = variable.assign_coords({axis: nodes for axis, (_, nodes) in chosen.items()})
        if units:
            with located(f"'{variable.name}'"):
                variable = variable.copy(data=convert(variable.values, netcdf.units_of(piece.variable), units))
        return variable.sortby("pressure") if "pressure" in variable.dims else variable
