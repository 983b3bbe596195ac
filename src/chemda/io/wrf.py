"""Meteorology from WRF's output, on its own staggered grid and levels."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.errors import InputError, located
from chemda.grids.projected import ProjectedGrid
from chemda.grids.weights import midpoints
from chemda.io import netcdf, wrf_grid
from chemda.io.cropping import Box, Window, enclosing_times, minute, note_gaps
from chemda.io.missing import UNWRITTEN
from chemda.io.units import convert
from chemda.notes import Notes

BASE_POTENTIAL_TEMPERATURE = 300.0  # K; WRF's T is the departure from it
REFERENCE_PRESSURE, KAPPA = 100_000.0, 2 / 7
_SURFACE, _VOLUME = ("south_north", "west_east"), ("bottom_top", "south_north", "west_east")
_FACES = ("bottom_top_stag", *_SURFACE)
_VARIABLES = {  # units and dimensions
    "U": ("m s-1", ("bottom_top", "south_north", "west_east_stag")),
    "V": ("m s-1", ("bottom_top", "south_north_stag", "west_east")),
    "P": ("Pa", _VOLUME),
    "PB": ("Pa", _VOLUME),
    "T": ("K", _VOLUME),
    "PH": ("m2 s-2", _FACES),
    "PHB": ("m2 s-2", _FACES),
    "P_TOP": ("Pa", ()),
    "PSFC": ("Pa", _SURFACE),
    "HGT": ("m", _SURFACE),
    "PBLH": ("m", _SURFACE),
    "UST": ("m s-1", _SURFACE),
    "HFX": ("W m-2", _SURFACE),
}
NEEDED = ["U", "V", "P", "PB", "T"]
_STEADY = ("PB", "PHB", "P_TOP", "HGT")  # any record of these will do
# The fields that need no arithmetic. The winds blow along the grid's own x and y, which is how the model takes them.
PLAIN_FIELDS = {
    "eastward_wind": "U",
    "northward_wind": "V",
    "surface_pressure": "PSFC",
    "surface_altitude": "HGT",
    "boundary_layer_height": "PBLH",
    "friction_velocity": "UST",
    "heat_flux": "HFX",
}


def is_wrf(dataset: xr.Dataset) -> bool:
    return bool({"south_north", "west_east"} & set(dataset.dims)) and "MAP_PROJ" in dataset.attrs


def temperature_of(perturbation: Floats, pressure: Floats) -> Floats:
    """Return the temperature in K, from WRF's perturbation of the potential temperature and the pressure in Pa."""
    return (perturbation + BASE_POTENTIAL_TEMPERATURE) * (pressure / REFERENCE_PRESSURE) ** KAPPA


def times_of(dataset: xr.Dataset) -> Times:
    if "Times" not in dataset.variables:
        if "XTIME" not in dataset.variables:
            raise InputError("it has neither 'Times' nor 'XTIME'; keep one of them when cutting WRF's output")
        return netcdf.decode_times(dataset["XTIME"]).ravel()
    try:
        text = b"".join(np.asarray(dataset["Times"].values).astype("S").ravel()).decode().replace("_", "T")
        times = np.array([text[at : at + 19] for at in range(0, len(text), 19)], "datetime64[s]")
    except ValueError:
        times = np.array([], "datetime64[s]")
    if len(times) != dataset.sizes.get("Time", 1) or not len(times) or times.min() < np.datetime64("1700"):
        raise InputError("'Times' must hold a real date for each record, such as 2008-06-22_00:00:00")
    return times.astype("datetime64[ns]")


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    dataset: xr.Dataset  # closed; it opens again when values are read
    times: Times


class WrfFiles:
    """One of WRF's domains, in files that may split the times or the variables. The first to give a record counts."""

    def __init__(self, paths: Sequence[Path], window: Window, box: Box | None, notes: Notes) -> None:
        files, whole = _domain(paths, box, notes)
        block = whole.block(box.lat, box.lon) if box else (slice(0, whole.shape[0]), slice(0, whole.shape[1]))
        if block is None:
            raise InputError(f"{files[0].path}: the domain, {box}, leaves its {whole}. Set model.domain within it.")
        self.grid, self._block, self._notes = whole.cut(*block), block, notes
        self._records: dict[str, dict[np.datetime64, tuple[_File, int]]] = defaultdict(dict)
        for file in reversed(files):
            for name in _VARIABLES.keys() & file.dataset.variables.keys():
                self._records[name] |= {time: (file, index) for index, time in enumerate(file.times)}
        needed = NEEDED + ["PH", "PHB"] * (not {"PSFC", "HGT"} <= self._records.keys())
        if absent := [name for name in needed if name not in self._records]:
            raise InputError(
                f"{files[0].path}: found no '{absent[0]}'. Use WRF's history files (wrfout), "
                "with U, V, T, P, PB, PSFC and HGT."
            )
        self.times = enclosing_times(np.array(sorted(self._records["U"])), window, f"{files[0].path}: 'U'")
        note_gaps({"eastward_wind": self.times}, notes)
        self.names = {name for name, own in PLAIN_FIELDS.items() if own in self._records}
        self.names |= {"level_pressure", "temperature", "surface_pressure", "surface_altitude"}
        self.axes = midpoints(self.grid.y_edges), midpoints(self.grid.x_edges)
        first = self._values("P", self.times[:1]) + self._values("PB", self.times[:1])
        top = self._values("P_TOP", self.times[:1]) if "P_TOP" in self._records else first[:, -1]
        self.level_count, self.highest_level = first.shape[1], float(top.max())

    def read(self, records: slice, names: Collection[str]) -> dict[str, xr.DataArray]:
        """Read fields in SI units, (time, level, y, x) with the lowest level first, or (time, y, x)."""
        times = self.times[records]
        plain = [name for name in PLAIN_FIELDS if name in names and PLAIN_FIELDS[name] in self._records]
        fields = {name: self._values(PLAIN_FIELDS[name], times) for name in plain}
        if set(names) - set(fields):
            fields = self._derived(times) | fields
        return {name: self._labelled(fields[name], times) for name in names}

    def _derived(self, times: Times) -> dict[str, Floats]:
        """Derive the pressure, the temperature and, if need be, the ground.

        Pressure is whole, base plus perturbation, so sigma and hybrid levels need no telling apart.
        """
        pressure = self._values("P", times) + self._values("PB", times)
        if not (pressure > 0).all():
            raise InputError("P + PB is not above zero everywhere; check the files' fill values")
        fields = {"level_pressure": pressure, "temperature": temperature_of(self._values("T", times), pressure)}
        if not {"PSFC", "HGT"} <= self._records.keys():
            self._notes.assume("WRF's files lack PSFC or HGT; the ground was derived from the geopotential.")
            faces = (self._values("PH", times) + self._values("PHB", times))[:, :2]
            depth = (faces[:, 1] - faces[:, 0]) / (2 * AIR_GAS_CONSTANT * fields["temperature"][:, 0])
            fields |= {"surface_altitude": faces[:, 0] / GRAVITY, "surface_pressure": pressure[:, 0] * np.exp(depth)}
        return fields

    def _labelled(self, values: Floats, times: Times) -> xr.DataArray:
        sides = zip("yx", values.shape[-2:], self.grid.edges, strict=True)
        axes = {name: edges if size == len(edges) else midpoints(edges) for name, size, edges in sides}
        return xr.DataArray(values, {"time": times, **axes}, ("time", *["level"] * (values.ndim - 3), "y", "x"))

    def _values(self, name: str, times: Times) -> Floats:
        known, (units, dimensions) = self._records[name], _VARIABLES[name]
        wanted: dict[_File, list[tuple[int, int]]] = defaultdict(list)
        for position, time in enumerate(times):
            if time not in known and name not in _STEADY:
                raise InputError(f"no file gives '{name}' at {minute(time)}, though one gives 'U'; add it")
            file, index = known.get(time) or next(iter(known.values()))
            wanted[file].append((position, index))
        spans = dict(zip(_SURFACE, self._block, strict=True))
        spans |= {f"{axis}_stag": slice(span.start, span.stop + 1) for axis, span in spans.items()}
        records = {}
        for file, places in wanted.items():
            with file.dataset as dataset, netcdf.reading(file.path), located(f"'{name}'"):
                variable = dataset[name].variable
                if set(variable.dims) - {"Time"} != set(dimensions):
                    raise InputError(f"it must lie on ({', '.join(dimensions)}), as WRF writes it")
                for position, index in places:
                    record = variable.isel({"Time": index, **spans}, missing_dims="ignore").load()
                    values = record.transpose(*dimensions).values.astype(float)
                    if not (np.abs(values) < UNWRITTEN).all():
                        raise InputError(f"values are missing at {minute(times[position])}; was the file finished?")
                    records[position] = convert(values, netcdf.stated_units(variable) or units, units)
        if len({np.shape(values) for values in records.values()}) > 1:
            raise InputError(f"the files give '{name}' on different numbers of levels; use those of one run")
        return np.array([records[position] for position in range(len(times))])


def _domain(paths: Sequence[Path], box: Box | None, notes: Notes) -> tuple[list[_File], ProjectedGrid]:
    """Choose among nested domains the finest that holds the box, or without a box the outermost."""
    domains: dict[int, list[_File]] = defaultdict(list)
    grids: dict[int, ProjectedGrid] = {}
    for path in paths:
        with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
            if not is_wrf(dataset):
                raise InputError("this is not WRF output, though other files are; the two kinds cannot be mixed")
            number = int(dataset.attrs.get("GRID_ID", 1))
            domains[number].append(_File(path, dataset, times_of(dataset)))
    for number, files in domains.items():
        placed = [file for file in files if {"XLAT", "XLONG"} <= file.dataset.variables.keys()] or files
        with placed[0].dataset as dataset, netcdf.reading(placed[0].path):
            grids[number] = wrf_grid.grid_of(dataset)
    by_spacing = sorted(grids, key=lambda number: np.diff(grids[number].x_edges)[0])
    holding = [number for number in by_spacing if box and grids[number].block(box.lat, box.lon)]
    chosen = holding[0] if holding else by_spacing[-1]
    if len(domains) > 1:
        which = "the finest that holds model.domain" if box else "the outermost"
        notes.assume(
            f"The meteorology holds {len(domains)} of WRF's domains. Only d{chosen:02d}, {which}, was used; "
            "to use another, name its files alone."
        )
    for file in domains[chosen]:
        with file.dataset as dataset, netcdf.reading(file.path):
            wrf_grid.require_fixed(dataset, grids[chosen])
    return domains[chosen], grids[chosen]
