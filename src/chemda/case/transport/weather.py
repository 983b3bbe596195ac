"""Meteorology as it comes, put on the model's grid and layers. What is missing is assumed, and said."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.case.memory import require_memory
from chemda.case.schema import TransportModel
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.errors import InputError, located
from chemda.grids.latlon import LatLonGrid
from chemda.grids.layers import Layers
from chemda.grids.weights import interpolate_columns, interpolation
from chemda.io.cropping import Box, Window
from chemda.io.meteorology import read_meteorology
from chemda.models.transport import turbulence
from chemda.models.transport.atmosphere import Atmosphere
from chemda.notes import Notes

_HIGHEST_DEFAULT_TOP = 10_000.0  # Pa
_SHALLOWEST = 2_000.0  # Pa between the ground and the top
_NEAR_GROUND = 5_000.0  # Pa above the ground, within which a file may already mask its levels
_LARGEST_DEPARTURE = 2_000.0  # m between the real and the standard altitude of a pressure
_ASSUMED_BOUNDARY_LAYER = 1000.0  # m
_FIELDS_IN_MEMORY = 16  # per record, while the mass fluxes are being made
# The ICAO standard atmosphere, up to its tropopause.
_SEA_LEVEL_PRESSURE, _SEA_LEVEL_TEMPERATURE, _LAPSE_RATE, _TROPOPAUSE_TEMPERATURE = 101_325.0, 288.15, 0.0065, 216.65
_EXPONENT = AIR_GAS_CONSTANT * _LAPSE_RATE / GRAVITY
_PLAUSIBLE = {
    "wind_speed": (0, 300, "m s-1"),
    "layer_temperature": (100, 400, "K"),
    "surface_pressure": (20_000, 120_000, "Pa"),
    "surface_altitude": (-1_000, 9_000, "m"),
    "boundary_layer_height": (-1, 10_000, "m"),  # packing can round a zero to just under it
    "friction_velocity": (-0.01, 10, "m s-1"),
    "heat_flux": (-2_000, 2_000, "W m-2"),
}


@dataclass(frozen=True, eq=False)
class Nodes:
    """The times and points at which values stand."""

    times: Times
    lat: Floats
    lon: Floats

    def take(self, field: xr.DataArray, spacing: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """A field at these nodes, (time, ..., lat, lon), averaged over `spacing` where it is finer."""
        values = field.values if "time" in field.dims else field.values[None]
        if "time" in field.dims and not np.array_equal(field["time"].values, self.times):
            hours = [(times - self.times[0]) / np.timedelta64(1, "h") for times in (field["time"].values, self.times)]
            values = _weighted(interpolation(*hours), values, 0)
        for axis, name, nodes, width in zip((-2, -1), ("lat", "lon"), (self.lat, self.lon), spacing, strict=True):
            if not np.array_equal(field[name].values, nodes):
                values = _weighted(interpolation(field[name].values, nodes, width), values, axis)
        return np.broadcast_to(values, (len(self.times), *values.shape[1:]))

    def label(self, values: Floats) -> xr.DataArray:
        dimensions = ("time", "layer", "lat", "lon") if values.ndim == 4 else ("time", "lat", "lon")
        return xr.DataArray(values, {"time": self.times, "lat": self.lat, "lon": self.lon}, dimensions)


def _weighted(matrix: Floats, values: Floats, axis: int) -> Floats:
    """A missing value spoils only the results that give it weight."""
    missing = np.isnan(values)
    result = np.tensordot(matrix, np.where(missing, 0.0, values), (1, axis))
    if missing.any():
        result[np.tensordot(matrix, missing, (1, axis)) > 0] = np.nan
    return np.moveaxis(result, 0, axis)


def on_layers(
    values: Floats, levels: Floats, surface_pressure: Floats, layers: Layers, near_ground: dict[float, Floats]
) -> Floats:
    """Interpolate (time, level, lat, lon) to layer centres, linearly in log pressure.

    Levels under the ground hold made-up values and are passed over. `near_ground` gives further values
    by their height in m, and replaces the levels beneath them.
    """
    scale_height = AIR_GAS_CONSTANT * _SEA_LEVEL_TEMPERATURE / GRAVITY
    records = []
    for record, surface in enumerate(surface_pressure):
        heights = scale_height * np.log(surface / levels[:, None, None])
        usable = np.where(heights >= max(near_ground, default=-1e-6), values[record], np.nan)
        nodes = np.concatenate([heights, *(np.full((1, *surface.shape), height) for height in near_ground)])
        usable = np.concatenate([usable, *(field[record, None] for field in near_ground.values())])
        records.append(
            interpolate_columns(nodes, usable, scale_height * np.log(surface / layers.centre_pressure(surface)))
        )
    if np.isnan(records).any():
        raise InputError("a column has no valid level above the ground; use a file with more levels")
    return np.array(records)


def atmosphere_of(table: TransportModel, window: Window, notes: Notes) -> Atmosphere:
    with located("model.meteorology"):
        domain = Box(table.domain.lat, table.domain.lon) if table.domain else None
        fields, box = read_meteorology(table.meteorology, window, domain, notes)
    wind = fields["eastward_wind"]
    nodes = Nodes(wind["time"].values, wind["lat"].values, wind["lon"].values)
    values = {name: nodes.take(field) for name, field in fields.items()}
    levels = {name: field["pressure"].values for name, field in fields.items() if "pressure" in field.dims}
    _require_plausible(values)
    surface_pressure, altitude = _ground(values, levels, notes)
    with located("model"):
        lat_step, lon_step = (table.resolution or _spacing(axis) for axis in (nodes.lat, nodes.lon))
        count = (np.ptp(box.lat) / lat_step) * (np.ptp(box.lon) / lon_step)
        layers = _layers(table, levels["eastward_wind"].min(), surface_pressure)
        require_memory(
            _FIELDS_IN_MEMORY * len(nodes.times) * len(layers) * count,
            f"a grid of {count:,.0f} columns and {len(layers)} layers over {len(nodes.times)} times",
            "Choose a coarser resolution, a smaller domain or a shorter window.",
        )
        grid = LatLonGrid.covering(box.lat, box.lon, (lat_step, lon_step))

    def layered(name: str) -> Floats:
        near_ground = {
            height: values[key] for height in (2.0, 10.0, 100.0) if (key := f"{name}_{height:.0f}m") in values
        }
        words = name.replace("_", " ")
        if not near_ground:
            kind = "10 m wind" if name.endswith("wind") else "2 m temperature"
            notes.assume(f"The meteorology has no {kind}; the lowest level's was assumed down to the ground.")
        aloft = levels[name][:, None, None] < surface_pressure[:, None] - _NEAR_GROUND
        if holes := int((np.isnan(values[name]) & aloft).sum()):
            notes.warn(f"{holes:,} values of the {words} are missing aloft, and were filled from other levels.")
        with located(f"model.meteorology: {words}"):
            return on_layers(values[name], levels[name], surface_pressure, layers, near_ground)

    def regridded(field: Floats, lat: Floats = grid.lat, lon: Floats = grid.lon) -> Floats:
        return Nodes(nodes.times, lat, lon).take(nodes.label(field), (lat_step, lon_step))

    eastward, northward = layered("eastward_wind"), layered("northward_wind")
    if "temperature" in values:
        temperature = layered("temperature")
    else:
        notes.assume("The meteorology has no temperature on levels; the standard atmosphere's was assumed.")
        temperature = _standard_temperature(layers.centre_pressure(surface_pressure).swapaxes(0, 1))
    _require_plausible({"wind_speed": np.hypot(eastward, northward), "layer_temperature": temperature})

    def boundary_layer_field(name: str, otherwise: Floats | float, assumption: str) -> Floats:
        if name in values:
            return regridded(values[name])
        if table.vertical_diffusivity is None:
            notes.assume(f"The meteorology has no {name.replace('_', ' ')}; {assumption}.")
        return np.broadcast_to(otherwise, (len(nodes.times), *grid.shape))

    if table.boundary_layer_height:
        values["boundary_layer_height"] = np.full_like(surface_pressure, table.boundary_layer_height)
    lowest = (
        AIR_GAS_CONSTANT
        * temperature[:, 0]
        / GRAVITY
        * np.log(surface_pressure / layers.centre_pressure(surface_pressure)[0])
    )
    return Atmosphere(
        grid=grid,
        layers=layers,
        times=window.seconds(nodes.times),
        eastward_wind=regridded(eastward, lon=grid.lon_edges),
        northward_wind=regridded(northward, lat=grid.lat_edges),
        temperature=regridded(temperature),
        surface_pressure=regridded(surface_pressure),
        surface_altitude=regridded(altitude),
        boundary_layer_height=boundary_layer_field(
            "boundary_layer_height",
            _ASSUMED_BOUNDARY_LAYER,
            f"{_ASSUMED_BOUNDARY_LAYER:g} m was assumed. Set model.boundary_layer_height to change that",
        ),
        friction_velocity=boundary_layer_field(
            "friction_velocity",
            regridded(turbulence.neutral_friction_velocity(np.hypot(eastward[:, 0], northward[:, 0]), lowest)),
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


def _standard_temperature(pressure: Floats) -> Floats:
    return np.maximum(_SEA_LEVEL_TEMPERATURE * (pressure / _SEA_LEVEL_PRESSURE) ** _EXPONENT, _TROPOPAUSE_TEMPERATURE)


def _standard_altitude(pressure: Floats) -> Floats:
    return _SEA_LEVEL_TEMPERATURE / _LAPSE_RATE * (1 - (pressure / _SEA_LEVEL_PRESSURE) ** _EXPONENT)


def _standard_pressure(altitude: Floats) -> Floats:
    return _SEA_LEVEL_PRESSURE * (1 - _LAPSE_RATE * altitude / _SEA_LEVEL_TEMPERATURE) ** (1 / _EXPONENT)


def _ground(values: dict[str, Floats], levels: dict[str, Floats], notes: Notes) -> tuple[Floats, Floats]:
    """Surface pressure and altitude. Where one is missing, the other gives it through the levels' altitudes."""
    pressure, altitude = values.get("surface_pressure"), values.get("surface_altitude")
    if pressure is not None and altitude is not None:
        return pressure, altitude

    def departure(at: Floats, by_altitude: bool) -> Floats | float:
        """How far the real altitude of a pressure lies above the standard one."""
        if "level_altitude" not in values:
            return 0.0
        real = np.moveaxis(values["level_altitude"], 1, 0)
        standard = np.broadcast_to(_standard_altitude(levels["level_altitude"])[:, None, None, None], real.shape)
        nodes = real if by_altitude else standard
        # Levels under the ground hold made-up values.
        usable = (nodes >= at - 1e-3) & (np.abs(real - standard) < _LARGEST_DEPARTURE)
        if not usable.any(axis=0).all():
            raise InputError("model.meteorology: a column has no plausible altitude on its levels; check their units")
        return interpolate_columns(nodes, np.where(usable, real - standard, np.nan), at[None])[0]

    through = "the levels' altitudes" if "level_altitude" in values else "an assumed standard atmosphere"
    if altitude is not None:
        notes.assume(f"The meteorology has no surface pressure; it was derived from the terrain and {through}.")
        return _standard_pressure(altitude - departure(altitude, by_altitude=True)), altitude
    if pressure is None:
        notes.assume(
            "The meteorology has no surface pressure or terrain; the ground was assumed to lie at the lowest "
            "level that holds winds. Over high ground, add a file with the surface pressure."
        )
        always = np.isfinite(values["eastward_wind"]).all(axis=0, keepdims=True)
        lowest = np.where(always, levels["eastward_wind"][:, None, None], 0.0).max(axis=1)
        pressure = np.broadcast_to(lowest, values["eastward_wind"][:, 0].shape)
    else:
        notes.assume(f"The meteorology has no terrain height; it was derived from the surface pressure and {through}.")
    standard = _standard_altitude(pressure)
    return pressure, standard + departure(standard, by_altitude=False)


def _layers(table: TransportModel, highest_level: float, surface_pressure: Floats) -> Layers:
    top = table.top or max(highest_level, _HIGHEST_DEFAULT_TOP)
    if top < highest_level:
        raise InputError(f"top is above the winds' highest level, {highest_level / 100:g} hPa; lower it, or add levels")
    if surface_pressure.min() < top + _SHALLOWEST:
        raise InputError(
            f"the ground reaches {surface_pressure.min() / 100:.0f} hPa, too near the top at {top / 100:g} hPa. "
            "Use winds on higher levels, raise the top, or choose a domain without that ground."
        )
    return Layers.stretched(float(surface_pressure.mean()), top, table.layers)


def _require_plausible(fields: dict[str, Floats]) -> None:
    for name, (low, high, units) in _PLAUSIBLE.items():
        if (field := fields.get(name)) is not None and (field.min() < low or field.max() > high):
            raise InputError(
                f"model.meteorology: the {name.replace('_', ' ')} runs from {field.min():.4g} to {field.max():.4g} "
                f"{units}. Check the file's units and fill values."
            )
