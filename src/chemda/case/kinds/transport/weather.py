"""Meteorology as it comes, put on the model's grid and layers. What is missing is assumed, and said."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from chemda import scratch
from chemda.arrays import Floats
from chemda.case.kinds.transport.ground import ground_of
from chemda.case.kinds.transport.nodes import Nodes, on_layers
from chemda.case.kinds.transport.schema import TransportModelTable
from chemda.case.limits import require_at_most
from chemda.case.memory import SEGMENT_SHARE, require_memory
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.errors import InputError, located
from chemda.grids import standard
from chemda.grids.grid import Grid
from chemda.grids.latlon import LatLonGrid
from chemda.grids.layers import Layers
from chemda.grids.weights import midpoints
from chemda.io import netcdf
from chemda.io.cropping import Box, Window, level_pressure
from chemda.io.meteorology import WeatherFiles
from chemda.io.wrf import WrfFiles, is_wrf
from chemda.models.transport import pressure_fixer, turbulence
from chemda.models.transport.atmosphere import Atmosphere, StoredAtmosphere, parts_of
from chemda.notes import Notes

_HIGHEST_DEFAULT_TOP = 10_000.0  # Pa
_HIGHEST_GLOBAL_TOP = 1_000.0  # Pa, by default
_LOWEST_QUIET_LID = 15_000.0  # Pa; below it, the globe's closed top cuts through the overturning of the tropics
_LOWEST_LEVELS = 3_000.0  # Pa above the ground, within which a hybrid level stands for the air down to it
_SHALLOWEST = 2_000.0  # Pa between the ground and the top
_NEAR_GROUND = 5_000.0  # Pa above the ground, within which a file may already mask its levels
_ASSUMED_BOUNDARY_LAYER = 1000.0  # m
_FIELDS_IN_MEMORY = 16  # per record, while the mass fluxes are being made
_GROUND_FIELDS = ("surface_pressure", "surface_altitude", "level_altitude")
_PLAUSIBLE = {
    "wind_speed": (0, 300, "m s-1"),
    "layer_temperature": (100, 400, "K"),
    "surface_pressure": (20_000, 120_000, "Pa"),
    "surface_altitude": (-1_000, 9_000, "m"),
    "boundary_layer_height": (-1, 10_000, "m"),  # packing can round a zero to just under it
    "friction_velocity": (-0.01, 10, "m s-1"),
    "heat_flux": (-2_000, 2_000, "W m-2"),
}


def atmosphere_of(table: TransportModelTable, window: Window, notes: Notes) -> Atmosphere:
    """Prepare the meteorology. Records that `table.memory` cannot hold are made a few at a time, and kept on disk."""
    weather = _Weather(table, window, notes)
    if weather.records_at_once is None:
        atmosphere = weather.atmosphere(slice(None))
    else:
        records: dict[str, Any] = scratch.stacked(weather.atmosphere(part).records for part in weather.parts)
        atmosphere = StoredAtmosphere(weather.grid, weather.layers, **records, part_size=weather.records_at_once)
    for words, holes in (+weather.holes).items():
        notes.warn(f"{holes:,} values of the {words} are missing aloft, and were filled from other levels.")
    return atmosphere


def _files_of(table: TransportModelTable, window: Window, notes: Notes) -> WeatherFiles | WrfFiles:
    domain = Box(table.domain.lat, table.domain.lon) if table.domain else None
    for path in {table.meteorology[0], table.meteorology[-1]}:
        with netcdf.open_dataset(path) as dataset:
            wrf = is_wrf(dataset)
        if wrf:
            return WrfFiles(table.meteorology, window, domain, notes)
    return WeatherFiles(table.meteorology, window, domain, notes)


class _Weather:
    """The grid and layers that a case's meteorology gives, and any of its records on them."""

    def __init__(self, table: TransportModelTable, window: Window, notes: Notes) -> None:
        self.table, self.window, self.notes = table, window, notes
        self.holes: Counter[str] = Counter()
        with located("model.meteorology"):
            self.files = files = _files_of(table, window, notes)
        with located("model"):
            self.grid = self._grid()
        self.parts = parts_of(len(files.times), self.records_at_once)
        names = files.names & {"surface_pressure"} or files.names & {"surface_altitude", "level_altitude"}
        lowest, mean, self.global_mean = np.inf, 0.0, 0.0
        for part in self.parts:
            nodes, fields = self._read(part, names)
            values = {name: nodes.take(field) for name, field in fields.items()}
            _require_plausible(values)
            pressure = values["surface_pressure"] if "surface_pressure" in values else self._ground(nodes, fields)[0]
            lowest, mean = min(lowest, pressure.min()), mean + pressure.mean() * (len(pressure) / len(files.times))
            if self.grid.periodic:
                means = pressure_fixer.global_mean(self._regridded(nodes, pressure), self.grid)
                self.global_mean += means.sum() / len(files.times)
        with located("model"):
            self.layers = _layers(table, files.highest_level, lowest, mean, self.grid.periodic)
        if self.grid.periodic and self.layers.top_pressure > _LOWEST_QUIET_LID:
            notes.warn(
                f"On the globe the model's top is closed, and at {self.layers.top_pressure / 100:g} hPa it turns back "
                "air that should rise through it. Raise model.top to 100 hPa or above, with winds that reach so high."
            )

    def _grid(self) -> Grid:
        """Make the grid, after settling how many records are held at once and refusing one that is far too fine."""
        table, files = self.table, self.files
        globe = None if isinstance(files, WrfFiles) else files.globe
        if isinstance(files, WrfFiles):
            if table.spacing and table.spacing[0] != table.spacing[1]:
                raise InputError("the cells of WRF's projection are square; give one resolution")
            extent = [np.ptp(edges) for edges in files.grid.edges]
            wanted = table.spacing and table.spacing[0] * files.grid.projection.degree
            y_step, x_step = (wanted or _spacing(edges) for edges in files.grid.edges)
        else:
            extent = [np.ptp(files.box.lat), np.ptp(files.box.lon)]
            y_step, x_step = table.spacing or map(_spacing, files.axes)
        self.spacing, count = (y_step, x_step), (extent[0] / y_step) * (extent[1] / x_step)
        top = min(
            _top(table, files.highest_level, bool(globe)), standard.SEA_LEVEL_PRESSURE - (1 + bool(globe)) * _SHALLOWEST
        )
        layers = table.layers or len(
            Layers.for_globe(top) if globe else Layers.stretched(standard.SEA_LEVEL_PRESSURE, top)
        )
        as_read = max(files.level_count, layers) * len(files.axes[0]) * len(files.axes[1])
        record = _FIELDS_IN_MEMORY * max(layers * float(count), as_read)
        fitting = table.memory / (8 * record)
        self.records_at_once = None if len(files.times) <= fitting else max(int(SEGMENT_SHARE * fitting), 2)
        require_memory(
            record * (self.records_at_once or len(files.times)),
            f"a grid of {count:,.0f} columns and {layers} layers",
            "Choose a coarser resolution, a smaller domain or less model.memory.",
        )
        require_at_most(layers * float(count), "cells", "choose a coarser resolution or a smaller domain")
        if isinstance(files, WrfFiles):
            return files.grid.spaced(x_step) if table.spacing else files.grid
        if globe:  # only cells that are wider than the files' take an average
            own = [np.median(np.diff(axis)) for axis in files.axes]
            y_width, x_width = (step * (step > 1.05 * least) for step, least in zip(self.spacing, own, strict=True))
            self.spacing = y_width, x_width
            return LatLonGrid.globe(table.spacing) if table.spacing else globe
        return LatLonGrid.covering(files.box.lat, files.box.lon, self.spacing)

    def _regridded(self, nodes: Nodes, field: Floats | xr.DataArray, on_faces: int | None = None) -> Floats:
        y, x = (edges if axis == on_faces else midpoints(edges) for axis, edges in enumerate(self.grid.edges))
        labelled = field if isinstance(field, xr.DataArray) else nodes.label(field)
        return replace(nodes, y=y, x=x).take(labelled, self.spacing)

    def _read(self, records: slice, names: Collection[str]) -> tuple[Nodes, dict[str, xr.DataArray]]:
        with located("model.meteorology"):
            y, x = self.files.axes
            return Nodes(self.files.times[records], y, x, self.grid.periodic), self.files.read(records, names)

    def _ground(self, nodes: Nodes, fields: dict[str, xr.DataArray]) -> tuple[Floats, Floats]:
        values = {name: nodes.take(fields[name]) for name in _GROUND_FIELDS if name in fields}
        levels = fields["level_altitude"]["pressure"].values if "level_altitude" in fields else np.zeros(0)
        shape = len(nodes.times), len(nodes.y), len(nodes.x)
        return ground_of(values, levels, lambda: np.broadcast_to(self._lowest_level, shape), self.notes)

    @cached_property
    def _lowest_level(self) -> Floats:
        """Pa, (y, x): of the lowest level that holds winds at all times."""
        always: Any = True
        for part in self.parts:
            wind = self._read(part, ["eastward_wind"])[1]["eastward_wind"]
            always = always & wind.notnull().all("time")
        return always["pressure"].where(always, 0.0).max("pressure").values

    def atmosphere(self, records: slice) -> Atmosphere:
        table, notes, grid, layers = self.table, self.notes, self.grid, self.layers
        nodes, fields = self._read(records, self.files.names)
        values = {
            name: nodes.take(field) for name, field in fields.items() if not {"pressure", "level"} & set(field.dims)
        }
        _require_plausible(values)
        surface_pressure, altitude = self._ground(nodes, fields)

        def layered(name: str) -> xr.DataArray:
            field, words = fields[name], name.replace("_", " ")
            near_ground = {
                height: values[key] for height in (2.0, 10.0, 100.0) if (key := f"{name}_{height:.0f}m") in values
            }
            if "level_pressure" in fields:  # the levels follow the ground, and the winds stay on their own faces
                own = replace(nodes, y=field["y"].values, x=field["x"].values)
                given, levels = field.values, own.take(fields["level_pressure"])
            else:
                own, given, levels = nodes, nodes.take(field), level_pressure(field, surface_pressure)
                reaches_ground = levels.ndim > 1 and (levels[:, -1] > surface_pressure - _LOWEST_LEVELS).all()
                if not near_ground and not reaches_ground:
                    kind = "10 m wind" if name.endswith("wind") else "2 m temperature"
                    notes.assume(f"The meteorology has no {kind}; the lowest level's was assumed down to the ground.")
                aloft = (levels if levels.ndim > 1 else levels[:, None, None]) < surface_pressure[
                    :, None
                ] - _NEAR_GROUND
                self.holes[words] += int((np.isnan(given) & aloft).sum())
            with located(f"model.meteorology: {words}"):
                return own.label(on_layers(given, levels, own.take(nodes.label(surface_pressure)), layers, near_ground))

        regridded = partial(self._regridded, nodes)
        eastward, northward = layered("eastward_wind"), layered("northward_wind")
        if "temperature" in fields:
            temperature = layered("temperature").values
        else:
            notes.assume("The meteorology has no temperature on levels; the standard atmosphere's was assumed.")
            temperature = standard.temperature(layers.centre_pressure(surface_pressure).swapaxes(0, 1))
        speed = np.hypot(nodes.take(eastward), nodes.take(northward))
        _require_plausible({"wind_speed": speed, "layer_temperature": temperature})

        def boundary_layer_field(name: str, otherwise: Floats | float, assumption: str) -> Floats:
            if name in values:
                return regridded(values[name])
            if table.vertical_diffusivity is None:
                notes.assume(f"The meteorology has no {name.replace('_', ' ')}; {assumption}.")
            return np.broadcast_to(otherwise, (len(nodes.times), *grid.shape))

        if table.boundary_layer_height:
            values["boundary_layer_height"] = np.full_like(surface_pressure, table.boundary_layer_height)
        elif "boundary_layer_height" in values and not values["boundary_layer_height"].any(axis=(1, 2)).all():
            notes.warn(
                "At some times the boundary layer height is zero everywhere, as it is when a run of WRF begins, "
                "so nothing is mixed. Start later, or set model.boundary_layer_height."
            )
        scale_height = AIR_GAS_CONSTANT * temperature[:, 0] / GRAVITY
        lowest = scale_height * np.log(surface_pressure / layers.centre_pressure(surface_pressure)[0])
        ground = regridded(surface_pressure)
        return Atmosphere(
            grid=grid,
            layers=layers,
            times=self.window.seconds(nodes.times),
            eastward_wind=regridded(eastward, on_faces=1),
            northward_wind=regridded(northward, on_faces=0),
            temperature=regridded(temperature),
            surface_pressure=pressure_fixer.balanced(ground, grid, self.global_mean) if grid.periodic else ground,
            surface_altitude=regridded(altitude),
            boundary_layer_height=boundary_layer_field(
                "boundary_layer_height",
                _ASSUMED_BOUNDARY_LAYER,
                f"{_ASSUMED_BOUNDARY_LAYER:g} m was assumed. Set model.boundary_layer_height to change that",
            ),
            friction_velocity=boundary_layer_field(
                "friction_velocity",
                regridded(turbulence.neutral_friction_velocity(speed[:, 0], lowest)),
                f"it was estimated from the lowest wind, with an assumed roughness of {turbulence.ROUGHNESS_LENGTH} m",
            ),
            heat_flux=boundary_layer_field(
                "heat_flux",
                turbulence.sunlit_heat_flux(nodes.times, grid),
                f"it was assumed to follow the sun, at {turbulence.OVERHEAD_SUN_HEAT_FLUX:g} W m-2 when overhead",
            ),
        )


def _spacing(nodes: Floats) -> float:
    return float(np.ptp(nodes) / (len(nodes) - 1)) if len(nodes) > 1 else np.inf


def _top(table: TransportModelTable, highest_level: float, globe: bool) -> float:
    return table.top or max(highest_level, _HIGHEST_GLOBAL_TOP if globe else _HIGHEST_DEFAULT_TOP)


def _layers(
    table: TransportModelTable, highest_level: float, lowest_pressure: float, mean_pressure: float, globe: bool
) -> Layers:
    """Choose the layers, given the lowest and the mean pressure of the ground."""
    top = _top(table, highest_level, globe)
    if top < highest_level:
        raise InputError(f"top is above the winds' highest level, {highest_level / 100:g} hPa; lower it, or add levels")
    if lowest_pressure < top + _SHALLOWEST:
        raise InputError(
            f"the ground reaches {lowest_pressure / 100:.0f} hPa, too near the top at {top / 100:g} hPa. "
            "Use winds on higher levels, raise the top, or choose a domain without that ground."
        )
    return Layers.for_globe(top, table.layers) if globe else Layers.stretched(float(mean_pressure), top, table.layers)


def _require_plausible(fields: dict[str, Floats]) -> None:
    for name, (low, high, units) in _PLAUSIBLE.items():
        if (field := fields.get(name)) is not None and (field.min() < low or field.max() > high):
            raise InputError(
                f"model.meteorology: the {name.replace('_', ' ')} runs from {field.min():.4g} to {field.max():.4g} "
                f"{units}. Check the file's units and fill values."
            )
