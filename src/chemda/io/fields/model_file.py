"""Where a model's file keeps its species: GEOS-Chem's, WRF-Chem's, or one that follows CF."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers, Times
from chemda.errors import InputError, suggest
from chemda.grids.grid import Grid
from chemda.grids.latlon import LatLonGrid, latitude_edges
from chemda.grids.weights import edges_around
from chemda.io import hybrid, netcdf, wrf, wrf_grid
from chemda.io.cropping import Window, minute
from chemda.io.missing import UNWRITTEN, without_fill
from chemda.io.units import convert
from chemda.notes import Notes

_PREFIXES = ("SpeciesRst_", "SpeciesConcVV_", "SpeciesConc_", "SPC_", "")  # GEOS-Chem's, and then none
SAME_PLACE = 1e-3  # degrees


class ModelFile:
    """One time of a model's file. Fields are read as (layer, lat, lon), from the ground up, northward and eastward."""

    grid: Grid
    orders: dict[str, Integers]  # for each of those three dimensions of the file, the indices in that order
    record: dict[str, int]  # the index along any dimension of time
    time: np.datetime64 | None
    nominal: Floats | None  # Pa, typical of each layer

    def __init__(
        self, path: Path, wanted: Mapping[str, str | None], window: Window, time: np.datetime64 | None, notes: Notes
    ) -> None:
        """Find the species, the time and the grid in a file.

        `wanted` gives each species' variable, or None to find it by the species' name.
        """
        self.path = path
        with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
            self.variables = {name: _find(dataset, name, given) for name, given in wanted.items()}
            self.units = {name: netcdf.stated_units(dataset[own]) for name, own in self.variables.items()}
            first, *others = names = list(self.variables.values())
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"'{twice[0]}' is the variable of two species; remove one, or give it its own")
            if unlike := [name for name in others if set(dataset[name].dims) != set(dataset[first].dims)]:
                raise InputError(f"'{unlike[0]}' and '{first}' are on different grids; analyse them apart")
            self.is_wrf = wrf.is_wrf(dataset)
            dimensions, times = times_of(dataset, first)
            index = 0 if times is None else _record(times, window, time, notes)
            self.time = None if times is None else times[index]
            self.record = record_at(dataset, dimensions, index)
            self.grid, rows, columns = horizontal_of(dataset, first, self.record)
            dimension = _level_dimension(dataset[first], {*rows, *columns, *self.record})
            pressure = nominal_pressure(dataset, first, dimension)
            order = np.arange(dataset.sizes[dimension]) if pressure is None else np.argsort(-pressure)
            self.nominal = None if pressure is None else pressure[order]
            self.orders = {dimension: order} | rows | columns

    def read(self, species: str) -> tuple[Floats, Integers]:
        """Read a species in the file's units; return it, and the first layer of each column that has a value.

        The layers beneath take that value.
        """
        name = self.variables[species]
        with netcdf.open_dataset(self.path) as dataset, netcdf.reading(self.path):
            values = without_fill(arranged(dataset[name], self.record, self.orders))
            missing = np.isnan(values)
            if missing[-1].any() or np.any(missing[1:] & ~missing[:-1]):
                raise InputError(
                    f"'{name}' has missing values aloft; fill them in, or cut the file to where it has none"
                )
        lowest = missing.sum(axis=0)
        return np.where(missing, np.take_along_axis(values, lowest[None], 0), values), lowest

    def require_like(self, other: "ModelFile") -> None:
        sizes = [[len(order) for order in file.orders.values()] for file in (self, other)]
        if sizes[0] != sizes[1] or not _same_grid(self.grid, other.grid):
            raise InputError(f"{self.path} is not on the grid of {other.path}; use the files of one ensemble")
        if self.units != other.units or self.time != other.time:
            raise InputError(
                f"{self.path} differs from {other.path} in its units or time; use the files of one ensemble"
            )


def _level_dimension(variable: xr.DataArray, taken: set[str]) -> str:
    left = [str(one) for one, size in variable.sizes.items() if one not in taken and size > 1]
    if len(left) != 1:
        found = f"the dimensions {' and '.join(left)}" if left else "no levels"
        raise InputError(f"'{variable.name}' has {found} besides time, latitude and longitude; it needs one of levels")
    return left[0]


def _same_grid(first: Grid, second: Grid) -> bool:
    pairs = zip(first.centres, second.centres, strict=True)
    return first.shape == second.shape and all(
        np.allclose((one - other + 180) % 360, 180, atol=SAME_PLACE, rtol=0) for one, other in pairs
    )


def arranged(
    variable: xr.DataArray, record: Mapping[str, int], orders: Mapping[str, Integers], units: str | None = None
) -> Floats:
    """Read any variable on a file's dimensions, at one record and in these orders. Missing values are NaN."""
    single = {one: record.get(str(one), 0) for one in variable.dims if one not in orders}
    if extra := [str(one) for one in single if one not in record and variable.sizes[one] > 1]:
        raise InputError(f"'{variable.name}' has a dimension '{extra[0]}' that the species lack; remove it")
    own = {one: order for one, order in orders.items() if one in variable.dims}
    values = variable.variable.isel(single).load().transpose(*own).values.astype(float)[np.ix_(*own.values())]
    values = np.where(np.abs(values) < UNWRITTEN, values, np.nan)
    return convert(values, netcdf.units_of(variable), units) if units else values


def _find(dataset: xr.Dataset, species: str, given: str | None) -> str:
    if given:
        return str(netcdf.variable_of(dataset, given).name)
    names = [str(name) for name, one in dataset.data_vars.items() if one.ndim >= 3]
    spelled = {name.lower(): name for name in names} | {name: name for name in names}
    for prefix in _PREFIXES:
        if found := spelled.get(prefix + species) or spelled.get((prefix + species).lower()):
            return found
    raise InputError(
        f"no variable is named for {species}; set species.{species}.variable. {suggest(species, names[:40])}"
    )


def times_of(dataset: xr.Dataset, name: str) -> tuple[list[str], Times | None]:
    """Return the variable's dimensions of time and their values, flat.

    Forecasts have two, for the start and the lead.
    """
    if wrf.is_wrf(dataset):
        return ["Time"] * ("Time" in dataset[name].dims), wrf.times_of(dataset)
    for coordinate in sorted(dataset[name].coords.values(), key=lambda one: one.name != "valid_time"):
        if netcdf.axis_of(coordinate) == "time" and (coordinate.ndim <= 1 or coordinate.name == "valid_time"):
            return [str(one) for one in coordinate.dims], netcdf.decode_times(coordinate).ravel()
    return [], None


def record_at(dataset: xr.Dataset, dimensions: list[str], index: int) -> dict[str, int]:
    """Return the index along each dimension of time, for one of the times that `times_of` gives."""
    places = np.unravel_index(index, [dataset.sizes[one] for one in dimensions]) if dimensions else ()
    return dict(zip(dimensions, map(int, places), strict=True))


def _record(times: Times, window: Window, wanted: np.datetime64 | None, notes: Notes) -> int:
    within = (times >= window.start) & (times <= window.end)
    found = np.flatnonzero(times == wanted if wanted is not None else within | (len(times) == 1))
    if len(found) > 1 and len(set(times[found])) == 1:
        raise InputError(f"it has {len(found)} records for {minute(times[found[0]])}; cut the file to one of them")
    if len(found) != 1:
        span = f"from {minute(times.min())} to {minute(times.max())}"
        raise InputError(f"it has {len(times)} times, {span}; set model.time to one of them")
    if not within[found[0]]:
        notes.warn(f"The fields hold for {minute(times[found[0]])}, outside the observations' window, {window}.")
    return int(found[0])


def horizontal_of(
    dataset: xr.Dataset, name: str, record: Mapping[str, int]
) -> tuple[Grid, dict[str, Integers], dict[str, Integers]]:
    """Return the grid, and the order of its rows and of its columns along their dimensions."""
    if wrf.is_wrf(dataset):
        if not {"south_north", "west_east"} <= set(dataset[name].dims):
            raise InputError(f"'{name}' is not at the centres of the cells; name another variable")
        grid: Grid = wrf_grid.grid_of(dataset.isel({one: [index] for one, index in record.items()}))
        return grid, {"south_north": np.arange(grid.shape[0])}, {"west_east": np.arange(grid.shape[1])}
    axes = {netcdf.axis_of(one): one for one in dataset[name].coords.values() if one.ndim == 1 and one.size > 1}
    if not {"lat", "lon"} <= axes.keys() or axes["lat"].dims == axes["lon"].dims:
        raise InputError(
            f"'{name}' is on neither a latitude-longitude grid nor one of WRF's. Regrid it to one-dimensional "
            "coordinates with CF units."
        )
    lat = axes["lat"].values.astype(float)
    rows, (columns, lon) = np.argsort(lat), netcdf.eastward_order(axes["lon"].values.astype(float))
    if len(columns) < axes["lon"].size:
        raise InputError(f"a longitude of '{name}' stands twice, such as 0 and 360; drop one")
    grid = LatLonGrid(latitude_edges(lat[rows]), edges_around(lon))
    if grid.circles and np.ptp(grid.lat_edges) > 180 - 0.8 * np.diff(grid.lat_edges).max():  # as a Gaussian grid does
        grid = LatLonGrid.globe_around(lat[rows], lon)
    return grid, {str(axes["lat"].dims[0]): rows}, {str(axes["lon"].dims[0]): columns}


def pressure_field_of(dataset: xr.Dataset, dimension: str) -> xr.DataArray | None:
    """Return a variable that gives the pressure in the middle of every cell."""
    for name, variable in dataset.variables.items():
        named = variable.attrs.get("standard_name") == "air_pressure" or name in ("Met_PMID", "PL", "PMID")
        if named and dimension in variable.dims and variable.ndim >= 3:
            return dataset[name]
    return None


def nominal_pressure(dataset: xr.Dataset, name: str, dimension: str) -> Floats | None:
    """Return a typical pressure in Pa for each level; or None for WRF, whose levels always rise."""
    if wrf.is_wrf(dataset):
        return None
    for coordinate in dataset[name].coords.values():
        isobaric = coordinate.dims == (dimension,) and netcdf.axis_of(coordinate) == "pressure"
        if isobaric and hybrid.level_dimension(dataset, name) is None:
            return convert(coordinate.values.astype(float), netcdf.units_of(coordinate), "Pa")
    if (field := pressure_field_of(dataset, dimension)) is not None:
        return field.isel({one: 0 for one in field.dims if one != dimension}).values.astype(float)
    if levels := hybrid.levels_of(dataset, name):
        return levels.nominal
    raise InputError(
        f"the levels '{dimension}' of '{name}' are neither pressures nor hybrid levels. Add a variable with the "
        "standard_name air_pressure on the same dimensions."
    )
