"""Synthetic weather is laid out as ERA5 or WRF's output is."""

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.grids.latlon import wrap
from chemda.grids.layers import Layers
from chemda.grids.weights import bilinear, interpolate_columns, midpoints
from chemda.io import wrf
from chemda.io.wrf_grid import projection_of
from chemda.studies.inputs import coordinates
from chemda.tables import Json

LEVELS = (1000, 975, 950, 925, 900, 850, 800, 750, 700, 600, 500)  # hPa


def weather(times: Times, lat: Floats, lon: Floats, levels: tuple[float, ...] = LEVELS) -> xr.Dataset:
    """Make a veering north-westerly with a travelling wave and a sea breeze, over a mountain ridge."""
    dataset = xr.Dataset(coords={"time": times} | coordinates(lat, lon, levels)).rename(lat="latitude", lon="longitude")
    east, north = ((axis - axis.min()) / np.ptp(axis.values) for axis in (dataset["longitude"], dataset["latitude"]))
    days = (dataset["time"] - times[0].astype("datetime64[D]")) / np.timedelta64(1, "D")
    afternoon = np.cos(2 * np.pi * (days + dataset["longitude"] / 360 - 14 / 24))
    aloft = np.log(1000 / dataset["level"])
    wave = 2 * np.pi * (east + 0.5 * north - days / 2)
    terrain = 1500 * np.exp(-(((east + 0.5 * north - 1.05) / 0.18) ** 2)) + 0 * days
    fields = {
        "u": (3.5 + 9 * aloft + 1.5 * np.sin(wave) + 1.5 * afternoon * np.exp(-6 * aloft), "m s-1"),
        "v": (-3 + 6 * aloft + 2 * np.cos(wave), "m s-1"),
        "t": (np.maximum(298 - 48 * aloft + 4 * afternoon * np.exp(-6 * aloft) - 3 * north, 210), "K"),
        "sp": (101_300 * np.exp(-GRAVITY * terrain / (AIR_GAS_CONSTANT * 292)) - 80 * afternoon, "Pa"),
        "z": (GRAVITY * terrain, "m2 s-2"),
        "blh": (250 + 1500 * np.maximum(afternoon, 0) * (0.8 + 0.2 * east + 0 * north), "m"),
        "ishf": (20 - 300 * np.maximum(afternoon, 0) + 0 * north, "W m-2"),
        "zust": (0.3 + 0.15 * afternoon + 0 * north, "m s-1"),
    }
    for name, level, share in (("u10", "u", 0.7), ("v10", "v", 0.7), ("t2m", "t", 1.0)):
        values, units = fields[level]
        fields[name] = share * values.isel(level=0, drop=True) - 0.0065 * terrain * (level == "t"), units
    for name, (values, units) in fields.items():
        ordered = values.transpose(*dataset.coords, missing_dims="ignore")
        dataset[name] = ordered.astype(np.float32).assign_attrs(units=units)
    return dataset.assign_attrs(title="Synthetic weather", Conventions="CF-1.10")


def wrf_weather(
    times: Times, centre: tuple[float, float], shape: tuple[int, int], spacing: float, levels: int
) -> xr.Dataset:
    """Put `weather` on a Lambert grid. `centre` is (lat, lon), `shape` (rows, columns), and `spacing` in m."""
    true = {"TRUELAT1": np.copysign(30.0, centre[0]), "TRUELAT2": np.copysign(60.0, centre[0])}
    attributes = {"MAP_PROJ": 1, **true, "STAND_LON": centre[1]}
    lat, lon = _places(attributes, centre, *(spacing * (np.arange(size + 1) - size / 2) for size in shape))
    lat, lon = (np.linspace(axis.min(), axis.max(), max(shape)) for axis in (lat, lon))
    regular = weather(times, lat, lon, (*LEVELS, 400, 300, 200, 100, 50))
    return in_wrf_layout(regular, attributes, centre, shape, spacing, levels)


def _places(attributes: Json, centre: tuple[float, float], y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return latitude and longitude (y, x), at distances on the map in m from the centre."""
    projection = projection_of(attributes, *centre)
    (middle_y, middle_x), scale = projection.forward(*centre), projection.degree / np.radians(6.37e6)
    lat, lon = projection.inverse(middle_y + scale * y[:, None], middle_x + scale * x)
    return lat, wrap(lon, centre[1])


def in_wrf_layout(
    regular: xr.Dataset,
    attributes: Json,
    centre: tuple[float, float],
    shape: tuple[int, int],
    spacing: float,
    levels: int,
) -> xr.Dataset:
    """Interpolate what `weather` gives to WRF's staggered sigma levels, on the projection that `attributes` name."""
    y, x = (spacing * (np.arange(size + 1) - size / 2) for size in shape)
    given = regular["level"].values * 100
    eta = 1 - Layers.stretched(1e5, given.min(), levels).below

    def sampled(name: str, y: Floats, x: Floats) -> Floats:
        lat, lon = _places(attributes, centre, y, x)
        return bilinear(regular[name].values, regular["latitude"].values, regular["longitude"].values, lat, lon)

    def pressure(eta: Floats, y: Floats, x: Floats) -> Floats:
        return given.min() + eta[:, None, None] * (sampled("sp", y, x)[:, None] - given.min())

    def aloft(name: str, y: Floats, x: Floats) -> Floats:
        records = zip(sampled(name, y, x), np.log(pressure(midpoints(eta), y, x)), strict=True)
        return np.array([interpolate_columns(np.log(given)[:, None, None], *record) for record in records])

    def along(y: Floats, x: Floats, step: tuple[float, float]) -> Floats:
        """Return the wind's component toward a small step on the map."""
        lat, lon = _places(attributes, centre, y - step[0], x - step[1])
        next_lat, next_lon = _places(attributes, centre, y + step[0], x + step[1])
        north, east = next_lat - lat, wrap(next_lon - lon, 0.0) * np.cos(np.radians(lat))
        return (aloft("u", y, x) * east + aloft("v", y, x) * north) / np.hypot(east, north)

    mass, surface = (midpoints(y), midpoints(x)), ("Time", "south_north", "west_east")
    volume, faces = (("Time", name, *surface[1:]) for name in ("bottom_top", "bottom_top_stag"))
    whole, temperature, ground = pressure(midpoints(eta), *mass), aloft("t", *mass), sampled("z", *mass)
    depths = -AIR_GAS_CONSTANT * temperature * np.diff(np.log(pressure(eta, *mass)), axis=1)
    geopotential = np.cumsum(np.concatenate([ground[:, None], depths], axis=1), axis=1)
    potential = temperature * (wrf.REFERENCE_PRESSURE / whole) ** wrf.KAPPA
    lat, lon = _places(attributes, centre, *mass)
    fields: dict[str, tuple[str | tuple[str, ...], Floats, str]] = {
        "XLAT": (surface, lat + 0 * ground, "degree_north"),
        "XLONG": (surface, wrap(lon, 0.0) + 0 * ground, "degree_east"),
        "U": ((*volume[:3], "west_east_stag"), along(mass[0], x, (0, 1)), "m s-1"),
        "V": ((*volume[:2], "south_north_stag", "west_east"), along(y, mass[1], (1, 0)), "m s-1"),
        "T": (volume, potential - wrf.BASE_POTENTIAL_TEMPERATURE, "K"),
        "P_TOP": ("Time", np.full(len(ground), given.min()), "Pa"),
        "PSFC": (surface, sampled("sp", *mass), "Pa"),
        "HGT": (surface, ground / GRAVITY, "m"),
        "PBLH": (surface, sampled("blh", *mass), "m"),
        "UST": (surface, sampled("zust", *mass), "m s-1"),
        "HFX": (surface, -sampled("ishf", *mass), "W m-2"),
    }
    for name, dimensions, values, units in (("P", volume, whole, "Pa"), ("PH", faces, geopotential, "m2 s-2")):
        base = np.broadcast_to(0.99 * values[0], values.shape)
        fields |= {name: (dimensions, values - base, units), f"{name}B": (dimensions, base, units)}
    dataset = xr.Dataset(
        {name: (axes, values.astype(np.float32), {"units": units}) for name, (axes, values, units) in fields.items()},
        attrs={"TITLE": "Synthetic weather", "GRID_ID": 1, "DX": spacing, "DY": spacing, **attributes},
    )
    stamps = np.char.replace(regular["time"].values.astype("datetime64[s]").astype(str), "T", "_").astype("S19")
    return dataset.assign(Times=xr.Variable("Time", stamps, encoding={"char_dim_name": "DateStrLen"}))
