"""Examples and twin experiments use this synthetic circulation of the whole atmosphere.

It is a formula and no solution of the equations of motion: jets, trade winds and overturning cells that follow the
seasons, and travelling waves that grow and fade. It depends on the date alone, so any two periods agree where they
overlap. Like real stored winds, it does not close the budget of a column's air.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import DAY, EARTH_RADIUS
from chemda.errors import InputError
from chemda.studies.inputs import coordinates

FORMAT = 1
LEVELS = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 2, 1)  # hPa
_SCALE_HEIGHT = 7.3  # km; heights here are -H ln(p / 1000 hPa)
_EPOCH = np.datetime64("2000-01-01")
# Latitude, longitude, their half widths in degrees, and the height in m.
_MOUNTAINS = (
    (33, 88, 9, 18, 3200),
    (42, -110, 13, 9, 1500),
    (-20, -68, 16, 6, 1500),
    (73, -41, 8, 18, 1500),
    (-8, 30, 20, 13, 900),
)


class _Train(NamedTuple):
    """A train's waves share a vertical structure. Each has the stream function Re[A(t) Y(lat) e^(i (m lon - ω t))]."""

    numbers: tuple[int, ...]  # m
    lat: float  # degrees, where they are strongest
    width: float  # of that band, in the sine of latitude
    wind: float  # m s-1, of each
    speed: float  # m s-1, at which they travel east


_TRAINS = {
    "storms": (_Train((4, 5, 6, 7, 8), 46, 0.24, 7.0, 10.0), _Train((4, 5, 6, 7), -50, 0.22, 8.0, 13.0)),
    "planetary": (
        _Train((1,), 80, 0.20, 17.0, -1.0),  # the only wave number that blows across a pole
        _Train((1,), -80, 0.20, 13.0, 1.0),
        _Train((2, 3), 55, 0.25, 6.0, 1.5),
        _Train((2, 3), -55, 0.25, 4.0, 3.0),
    ),
    "tropics": (
        _Train((1, 2), 0, 0.3, 2.5, 5.0),
        _Train((5, 8), 12, 0.2, 2.0, -7.0),
        _Train((4, 7), -12, 0.2, 2.0, -6.0),
    ),
}


def _bell(values: Floats, centre: Floats | float, width: float) -> Floats:
    return np.exp(-(((values - centre) / width) ** 2))


@dataclass(frozen=True, eq=False)
class Circulation:
    """This is the flow at some times, on latitudes and longitudes in degrees. Fields are (time, level, lat, lon).

    Variant 0 is the reference. In any other, the share `error` (from 0 to 1) of the waves' amplitude is replaced by
    waves of other phases and amplitudes, and the jets and cells differ by about a fifth of that share.
    """

    times: Times
    lat: Floats
    lon: Floats
    variant: int = 0
    error: float = 0.5

    def __post_init__(self) -> None:
        if self.variant < 0 or not 0 <= self.error <= 1:
            raise InputError("the variant must be 0 or more, and the error between 0 and 1")

    @cached_property
    def _days(self) -> Floats:
        return ((self.times - _EPOCH) / np.timedelta64(1, "D")).reshape(-1, 1, 1, 1)

    @property
    def _summer(self) -> Floats:
        """Return the season as 1 in late July, and -1 in late January."""
        return np.cos(2 * np.pi * (self._days - 202) / 365.25)

    @cached_property
    def _waves(self) -> dict[str, Floats]:
        """Return each structure's complex eastward and northward wind, and its stream function in m2 s-1."""
        shares = {0: 1.0} if not self.variant else {0: np.sqrt(1 - self.error**2), self.variant: self.error}
        waves = dict.fromkeys(_TRAINS, np.zeros((), complex))
        for seed, share in shares.items():
            random = np.random.default_rng(seed)
            for name, trains in _TRAINS.items():
                own = (self._wave(train, number, random) for train in trains for number in train.numbers)
                waves[name] = waves[name] + share * sum(own)
        return waves

    def _wave(self, train: _Train, number: int, random: np.random.Generator) -> Floats:
        def shapes(lat: Floats) -> Floats:
            sine, cosine, centre = np.sin(np.radians(lat)), np.cos(np.radians(lat)), np.sin(np.radians(train.lat))
            power = min(number, 2)  # of the cosine, so that the wind is smooth at the poles
            over_cosine = cosine ** (power - 1) * _bell(sine, centre, train.width)
            slope = -over_cosine * (power * sine + 2 * cosine**2 * (sine - centre) / train.width**2)
            return np.stack([-slope, 1j * number * over_cosine, EARTH_RADIUS * cosine * over_cosine])

        peak = np.abs(shapes(np.linspace(-90, 90, 181))[:2]).max()
        phase, life_phase = random.uniform(0, 2 * np.pi, 2)
        life, strength, pace = random.uniform((6, 0.8, 0.7), (16, 1.2, 1.3))
        frequency = number * pace * train.speed * DAY / (EARTH_RADIUS * np.cos(np.radians(train.lat)))
        amplitude = strength * (1 + 0.5 * np.sin(2 * np.pi * self._days / life + life_phase))
        travelling = amplitude * np.exp(1j * (number * np.radians(self.lon) - frequency * self._days + phase))
        return train.wind / peak * shapes(self.lat)[:, None, None, :, None] * travelling

    @cached_property
    def surface_altitude(self) -> Floats:
        """Return the ground's altitude (lat, lon) in m, with five ranges and Antarctica."""
        lat, altitude = self.lat[:, None], np.zeros((len(self.lat), len(self.lon)))
        for north, east, length, width, height in _MOUNTAINS:
            altitude += height * _bell(lat, north, length) * _bell((self.lon - east + 180) % 360, 180, width)
        return altitude + 2500 * _bell(lat, -90, 17)

    @cached_property
    def surface_pressure(self) -> Floats:
        """Return the surface pressure (time, lat, lon) in Pa. The waves' part is geostrophic."""
        lat, stream = self.lat[:, None], 0.3 * (self._waves["storms"][2] + self._waves["planetary"][2]).real
        belts = 600 * _bell(np.abs(lat), 31, 12) - 1200 * _bell(np.abs(lat), 62, 12)
        at_sea = 101_300 + belts + 1.2 * 1.46e-4 * np.sin(np.radians(lat)) * stream[:, 0]
        return at_sea * np.exp(-self.surface_altitude / 8200)

    @property
    def sunshine(self) -> Floats:
        """Return the cosine of the sun's zenith angle, or zero at night, as (time, lat, lon)."""
        lat, declination = np.radians(self.lat)[:, None], 0.409 * np.cos(2 * np.pi * (self._days - 172) / 365.25)
        hour = np.cos(2 * np.pi * (self._days - 0.5) + np.radians(self.lon))
        return np.maximum(np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * hour, 0.0)[:, 0]

    @property
    def boundary_layer(self) -> tuple[Floats, Floats, Floats]:
        """Return the boundary layer's height (m), friction velocity (m s-1) and upward heat flux (W m-2).

        Each is (time, lat, lon).
        """
        eastward, northward = self.winds(self.surface_pressure[:, None])
        speed, sunshine = np.hypot(eastward, northward)[:, 0], self.sunshine
        return 300 + 35 * speed + 1000 * sunshine, 0.1 + 0.03 * speed, 130 * sunshine - 10

    def winds(self, pressure: Floats) -> tuple[Floats, Floats]:
        """Return the east and north wind in m s-1, at pressures in Pa that broadcast to (time, level, lat, lon)."""
        height, lat = -_SCALE_HEIGHT * np.log(pressure / 1e5), self.lat[:, None]
        jets, cells = 1 + 0.2 * self.error * bool(self.variant) * np.random.default_rng(self.variant).normal(size=2)
        cosine, winter = np.cos(np.radians(lat)), -self._summer * np.tanh(lat / 15)  # 1 in the winter hemisphere
        from_equator = lat - 6 * self._summer  # from the thermal one
        upper, stratosphere = _bell(height, 11.5, 6.0), _bell(height, 45, 17)
        subtropical = (34 + 10 * winter) * _bell(np.abs(from_equator), 33, 11) * upper
        westerlies = 22 * cosine * _bell(np.abs(lat), 53, 12) * _bell(height, 9, 10)
        trades = -6.5 * _bell(from_equator, 0, 20) * _bell(height, 1, 5)
        vortex = (35 + 75 * winter) * cosine * _bell(np.abs(lat), 62, 20) * stratosphere
        eastward = jets * (subtropical + westerlies + trades + vortex)

        # What goes one way near the ground returns under the tropopause, so this sums to zero over a column.
        depth = np.clip((pressure - 1e4) / (self.surface_pressure[:, None] - 1e4), 0, 1)
        returning = depth**5 - 28 / 3 * depth * (1 - depth) ** 6
        hadley = np.sin(np.pi * from_equator / 30) * _bell(from_equator, 0, 38) * (2.2 + 1.2 * winter) * cosine
        northward = -cells * hadley * returning + 0.4 * np.sin(np.radians(2 * lat)) * stratosphere

        structures = {
            "storms": (0.3 * _bell(height, 0, 9) + 0.9 * _bell(height, 9.5, 5))
            * np.exp(1j * np.minimum(height, 12) / 12),
            "planetary": 0.3 + 0.7 * _bell(height, 9, 6) + 0.9 * stratosphere,
            "tropics": _bell(height, 13, 5) - 0.8 * _bell(height, 1, 4),
        }
        for name, structure in structures.items():
            eastward = eastward + (structure * self._waves[name][0]).real
            northward = northward + (structure * self._waves[name][1]).real
        # Turning a wave's wind by a right angle makes it divergent. Air then rises where storms carry it poleward.
        east, north, _ = -1j * returning * (0.1 * np.sign(lat) * self._waves["storms"] + 0.4 * self._waves["tropics"])
        return eastward - north.real, northward + east.real

    def temperature(self, pressure: Floats) -> Floats:
        """Return the temperature in K, at pressures in Pa that broadcast to (time, level, lat, lon)."""
        height, sine = -_SCALE_HEIGHT * np.log(pressure / 1e5), np.sin(np.radians(self.lat))[:, None]
        ground, tropopause = 300 - 42 * sine**2 + 12 * self._summer * sine, 16.5 - 7.5 * np.abs(sine) ** 1.5
        warming = 2.3 * np.clip(height - 20, 0, 28) - 2.6 * np.clip(height - 50, 0, 30)
        seasonal = 15 * self._summer * sine**3 * _bell(height, 25, 12)
        waves = 5e-7 * sine * (1j * self._waves["storms"][2]).real * _bell(height, 2, 6)
        return ground - (6.3 - 1.6 * sine**2) * np.minimum(height, tropopause) + warming + seasonal + waves


def axes_of(resolution: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return latitudes from pole to pole, and longitudes from 180° W."""
    if min(resolution) <= 0:
        raise InputError("the resolution must be above zero")
    rows, columns = round(180 / resolution[0]) + 1, round(360 / resolution[1])
    return np.linspace(-90, 90, rows), np.linspace(-180, 180, columns, endpoint=False)


def times_of(start: np.datetime64 | str, hours: float, every: float) -> Times:
    """List the times of records from the start, until they reach or pass so many hours."""
    if min(hours, every) <= 0:
        raise InputError("the hours, and the hours between records, must be above zero")
    seconds = np.round(3600 * every * np.arange(np.ceil(hours / every - 1e-9) + 1))
    return np.array(start, "datetime64[ns]") + seconds.astype("timedelta64[s]")


def circulation(
    start: np.datetime64 | str,
    hours: float,
    resolution: tuple[float, float] = (4, 5),
    every: float = 6,
    variant: int = 0,
    error: float = 0.5,
) -> xr.Dataset:
    """Return the `Circulation` on pressure levels, `every` so many hours, as a case's meteorology."""
    flow = Circulation(times_of(start, hours, every), *axes_of(resolution), variant, error)
    pressure = 100.0 * np.reshape(LEVELS, (-1, 1, 1))
    names = ("u", "m s-1"), ("v", "m s-1"), ("t", "K"), ("sp", "Pa"), ("blh", "m"), ("zust", "m s-1"), ("hfss", "W m-2")
    values = *flow.winds(pressure), flow.temperature(pressure), flow.surface_pressure, *flow.boundary_layer
    axes = {"time": flow.times} | coordinates(flow.lat, flow.lon, LEVELS)
    dataset = xr.Dataset(coords=axes, attrs={"title": "A synthetic circulation", "format": FORMAT})
    for (name, units), field in zip(names, values, strict=True):
        dimensions = ("time", *["level"] * (field.ndim - 3), "lat", "lon")
        dataset[name] = dimensions, field.astype(np.float32), {"units": units}
    dataset["orog"] = ("lat", "lon"), flow.surface_altitude.astype(np.float32), {"units": "m"}
    return dataset
