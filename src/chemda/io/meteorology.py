"""Meteorology on latitude and longitude, and on pressure or hybrid levels: ERA5, GEOS or other CF netCDF."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.constants import GRAVITY, HOUR, STANDARD_PRESSURE
from chemda.errors import InputError, located
from chemda.io import netcdf
from chemda.io.cropping import Box, Piece, Window, gather, minute, note_gaps, points_of, times_of
from chemda.io.units import fits
from chemda.io.weather_fields import FIELDS, averaging_period, recognise
from chemda.notes import Notes


class WeatherFiles:
    """Meteorological files, and the `FIELDS` that they hold.

    Without a box, the domain is that of the winds, which may be the globe.
    """

    def __init__(self, paths: Sequence[Path], window: Window, box: Box | None, notes: Notes) -> None:
        self._window, self._notes = window, notes
        self._datasets: list[xr.Dataset] = []  # closed; they open again when values are read
        pieces: dict[str, list[Piece]] = {name: [] for name in FIELDS}
        periods: dict[Path, np.timedelta64 | None] = {}
        unused: list[Path] = []
        for path in paths:
            with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
                found, periods[path] = recognise(path, dataset), averaging_period(path, dataset)
            self._datasets.append(dataset)
            if not found:
                unused.append(path)
            for name, piece in found.items():
                pieces[name].append(piece)
        if unused:  # GEOS-Chem's folders have three such files for each day
            others = f", nor do {len(unused) - 1:,} more of the files" * (len(unused) > 1)
            notes.warn(f"{unused[0].name} holds no meteorological field that chemda uses{others}.")
        for name in ("eastward_wind", "northward_wind"):
            if not pieces[name] or "time" not in pieces[name][0].variable.dims:
                raise InputError(
                    f"{', '.join(path.name for path in paths[:3])}: found no {name.replace('_', ' ')} on time, "
                    f"level, latitude and longitude. Add a file with '{'u' if 'east' in name else 'v'}' or the "
                    f"standard name '{name}' on pressure levels or hybrid levels, whose axes have CF units."
                )
        plain = [piece for piece in pieces["surface_pressure"] if not _is_logarithm(piece)]
        pieces["surface_pressure"] = plain or pieces["surface_pressure"]
        _note_levels(pieces, notes)
        self._stamped = {name: found for name, found in pieces.items() if found}
        self._pieces = {name: found + _ends_of_means(found, periods) for name, found in self._stamped.items()}
        self.names = set(self._pieces)
        winds = _timed(self._pieces["eastward_wind"])
        self.globe = winds[0].globe if box is None or box.is_globe else None
        self.box = Box((-90, 90), tuple(self.globe.lon_edges[[0, -1]])) if self.globe else box or _own_box(winds[0])
        self.times = times_of(winds, window)
        winds = [piece for piece in winds if np.isin(piece.variable["time"].values, self.times).any()]
        self.axes = points_of(winds[0], self.box)
        levels = np.unique(np.concatenate([piece.variable["pressure"].values for piece in winds]))
        self.level_count, self.highest_level = len(levels), float(levels[0])
        if own := [piece.levels for piece in winds if piece.levels]:  # a hybrid level reaches up to its upper face
            self.highest_level = min(float(one.face_pressure(STANDARD_PRESSURE).min()) for one in own)
        self._note_times()

    def read(self, records: slice, names: Collection[str]) -> dict[str, xr.DataArray]:
        """Read fields in SI units, each on its own axes, around at least two of the winds' `times`."""
        times = self.times[records]
        window = Window(max(times[0], self._window.start), min(times[-1], self._window.end))
        around = self._around(times)
        try:
            return {
                name: _read(name, pieces, window, self.box, None if name == "eastward_wind" else around, self._notes)
                for name, pieces in self._pieces.items()
                if name in names
            }
        finally:
            for dataset in self._datasets:  # an open file holds a cache
                dataset.close()

    def _around(self, times: np.ndarray) -> xr.Dataset:
        return xr.Dataset(coords={"time": times, "lat": self.axes[0], "lon": self.axes[1]})

    def _note_times(self) -> None:
        times = {}
        for name, pieces in self._pieces.items():
            if name == "surface_altitude":
                continue
            if timed := _timed(pieces):
                stamps = np.concatenate([piece.variable["time"].values for piece in _timed(self._stamped[name])])
                times[name] = np.intersect1d(times_of(timed, self._window, self._around(self.times)), stamps)
            else:
                subject = name.replace("_", " ")
                self._notes.assume(f"The meteorology's {subject} has no time axis, and was taken to be constant.")
        note_gaps(times, self._notes)


def _timed(pieces: list[Piece]) -> list[Piece]:
    return [piece for piece in pieces if "time" in piece.variable.dims]


def _is_logarithm(piece: Piece) -> bool:
    return str(piece.variable.name).lower() == "lnsp"


def _note_levels(pieces: dict[str, list[Piece]], notes: Notes) -> None:
    on_hybrid = [piece for found in pieces.values() for piece in found if piece.levels]
    if on_hybrid and not pieces["surface_pressure"]:
        raise InputError(
            f"{on_hybrid[0].path}: '{on_hybrid[0].variable.name}' is on model levels, which need the surface pressure. "
            "Add a file with it: GEOS-Chem's I3, or ERA5's lnsp or sp."
        )
    for table in sorted({piece.levels.table for piece in on_hybrid if piece.levels and piece.levels.table}):
        notes.assume(f"The meteorology's levels have no coefficients, and were taken to be {table}.")


def _ends_of_means(pieces: list[Piece], periods: dict[Path, np.timedelta64 | None]) -> list[Piece]:
    """Repeat the first and the last mean at the outer ends of their periods, up to which they hold."""
    timed, ends = _timed(pieces), []
    stamps = [piece.variable["time"].values for piece in timed]
    for side, extreme in ((-1, np.min), (1, np.max)) if timed else ():
        outermost = extreme(np.concatenate(stamps))
        for piece, own in zip(timed, stamps, strict=True):
            if (period := periods[piece.path]) is not None and outermost in own:
                record = piece.variable.isel(time=np.flatnonzero(own == outermost)[:1])
                ends.append(replace(piece, variable=record.assign_coords(time=[outermost + side * period // 2])))
    return ends


def _own_box(piece: Piece) -> Box:
    box = piece.box
    if box.lon[1] - box.lon[0] > 300 or max(map(abs, box.lat)) > 89:
        raise InputError(
            f"{piece.path}: the winds cover {box}, which is too much for a region, and not the whole globe. "
            "Set model.domain = { lon = [west, east], lat = [south, north] }."
        )
    if box.lon[0] == box.lon[1] or box.lat[0] == box.lat[1]:
        raise InputError(f"{piece.path}: the winds need at least two latitudes and two longitudes")
    return box


def _read(
    name: str, pieces: list[Piece], window: Window, box: Box, around: xr.Dataset | None, notes: Notes
) -> xr.DataArray:
    first, target, scale = pieces[0], FIELDS[name].units, 1.0
    if name == "surface_altitude" and "time" in first.variable.dims:  # often stamped with any one date
        pieces = [Piece(first.path, first.variable.isel(time=0, drop=True))]
    with located(first.path):
        units = "1" if _is_logarithm(first) else netcdf.units_of(first.variable)
        if name.endswith("altitude") and fits(units, "m2 s-2"):
            target, scale = "m2 s-2", 1 / GRAVITY
        if name == "heat_flux":
            # ERA5 counts downward as positive, whatever its standard name says, and sums over the hour.
            labels = f"{first.variable.name} {first.variable.attrs.get('standard_name')}".lower()
            scale = -1.0 if re.match(r"[si]shf |.*downward", labels) else 1.0
            if fits(units, "J m-2"):
                notes.assume(f"The heat flux '{first.variable.name}' was taken to be summed over one hour, as in ERA5.")
                target, scale = "J m-2", scale / HOUR
    if _is_logarithm(first):  # of the pressure in Pa; ECMWF gives it no real units
        field = xr.apply_ufunc(np.exp, gather(pieces, None, window, box, around))
    else:
        field = gather(pieces, target, window, box, around) * scale
    # Levels under the ground may be missing, but no whole column may.
    missing = field.isnull().all("pressure") if "pressure" in field.dims else field.isnull()
    if missing.any():
        place = missing.isel(missing.argmax(...))
        when = f" at {minute(place['time'].values.max())}" if "time" in place.coords else ""
        raise InputError(
            f"{first.path}: '{first.variable.name}' is missing{when}, lat {float(place['lat']):g}, "
            f"lon {float(place['lon']):g}. Fill it, or choose a window and domain that avoid it."
        )
    return field
