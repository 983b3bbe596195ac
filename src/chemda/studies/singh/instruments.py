"""The twin is observed by a synthetic instrument like TES, and sondes like IONS-06's (Sects. 5.1.2 and 5.1.3)."""

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import DAY
from chemda.studies.circulation import Circulation

_ORBIT, _INCLINATION, _CROSSING = 5933.0, np.radians(98.2), 13.75  # s, and the local hour of the northward crossing
_ORBITS_IN_SURVEY, _BETWEEN_PROFILES, _CLEAR_SHARE = 16, 27.0, 0.7  # a survey begins every other day; s
_LEVELS = np.geomspace(1, 0.01, 25)  # of the surface pressure
_CHANNELS = np.array([3.5, 6.5, 10.5, 15.0, 20.0, 26.0])  # km: where each senses most
_PRIOR_SPREAD, _PRIOR_DEPTH, _CHANNEL_DEPTH = 0.3, 3.5, 3.5  # of the logarithm; km; km
_SONDE_LEVELS = np.array([950, 900, 850, 780, 700, 600, 500, 430, 370, 310, 260, 220, 170, 140, 110, 90, 70.0])  # hPa
_PRODUCT = "synthetic, like TES"
SONDE_ERROR = 0.05
STATIONS = np.array(  # latitude and longitude, spread as the network of 2006 was
    [
        *[(49.9, -119.4), (53.5, -114.1), (50.2, -104.7), (44.2, -79.8), (42.6, -80.6), (43.9, -66.1)],
        *[(43.9, -60.0), (43.9, -73.6), (41.5, -71.4), (39.0, -76.9), (37.9, -75.5), (41.5, -87.0)],
        *[(34.7, -86.6), (29.7, -95.3), (40.0, -105.2), (34.1, -106.9), (40.8, -124.2), (34.4, -117.7)],
        *[(32.8, -115.4), (19.7, -99.0), (13.2, -59.5), (28.5, -92.0)],
    ]
)


def climatology(pressure: Floats, lat: Floats) -> Floats:
    """Return ozone in ppb at pressures in Pa, with a stratosphere that starts lower toward the poles."""
    height, sine = -7.3 * np.log(pressure / 1e5), np.sin(np.radians(lat))
    above = np.maximum(height - (15.5 - 7 * np.abs(sine) ** 1.5), 0.0)
    return (28 + 9 * sine) * (1 + height / 12) + 7000 * (1 - np.exp(-((above / 13) ** 2)))


def track(seconds: Floats) -> tuple[Floats, Floats]:
    """Return the latitude and longitude under a sun-synchronous orbit like Aura's, so long after a midnight."""
    phase = 2 * np.pi * seconds / _ORBIT
    lat = np.degrees(np.arcsin(np.sin(_INCLINATION) * np.sin(phase)))
    along = np.degrees(np.arctan2(np.cos(_INCLINATION) * np.sin(phase), np.cos(phase)))
    lon = along + 15 * _CROSSING - 360 * seconds / DAY
    return lat, (lon + 180) % 360 - 180


def survey(start: np.datetime64, days: int, generator: np.random.Generator) -> xr.Dataset:
    """Make retrievals in the logarithm (Eq. 32), whose values are still their prior. Clouds hide some at random."""
    within = np.arange(_BETWEEN_PROFILES, _ORBITS_IN_SURVEY * _ORBIT, _BETWEEN_PROFILES)
    seconds = (2 * DAY * np.arange(-(-days // 2))[:, None] + within).ravel()
    lat, lon = track(seconds)
    kept = (seconds < days * DAY) & (lat > -60) & (generator.uniform(size=len(lat)) < _CLEAR_SHARE)
    times, lat, lon = start + seconds[kept].astype("timedelta64[s]"), lat[kept], lon[kept]
    pressure = _ground(lat, lon)[:, None] * _LEVELS
    kernel, noise = _kernels(lat)
    prior = climatology(pressure, lat[:, None])
    profile, matrix = ("observation", "level"), ("observation", "level", "true_level")
    variables = {"time": times.astype("datetime64[ns]"), "lat": lat, "lon": lon, "row": np.arange(len(lat))}
    return xr.Dataset(
        {name: ("observation", values) for name, values in variables.items()}
        | {"pressure": (profile, pressure), "value": (profile, prior), "prior": (profile, prior)}
        | {"kernel": (matrix, kernel), "noise_covariance": (matrix, noise)},
        attrs={"retrieval": "profile", "space": "ln", "units": "ppb", "species": "O3", "product": _PRODUCT},
    )


def _ground(lat: Floats, lon: Floats) -> Floats:
    """Return the surface pressure in Pa, from the terrain."""
    terrain = Circulation(np.zeros(0, "datetime64[ns]"), np.arange(-90.0, 91), np.arange(-180.0, 181)).surface_altitude
    return 101_300 * np.exp(-terrain[np.round(lat + 90).astype(int), np.round(lon + 180).astype(int)] / 8200)


def _kernels(lat: Floats) -> tuple[Floats, Floats]:
    """Return A = GK and G Gᵀ, for channels of unit noise (Rodgers 2000). Cold ground gives less signal."""
    heights = -7.3 * np.log(_LEVELS)
    weights = np.exp(-(((heights - _CHANNELS[:, None]) / _CHANNEL_DEPTH) ** 2)) * (1 - np.exp(-heights / 2.5))
    signal = 5 + 7 * np.cos(np.radians(lat)) ** 2
    jacobian = signal[:, None, None] * weights / weights.sum(axis=1, keepdims=True)
    prior = _PRIOR_SPREAD**2 * np.exp(-np.abs(heights[:, None] - heights) / _PRIOR_DEPTH)
    seen = jacobian @ prior
    gain = np.linalg.solve(seen @ jacobian.swapaxes(1, 2) + np.eye(len(_CHANNELS)), seen).swapaxes(1, 2)
    return gain @ jacobian, gain @ gain.swapaxes(1, 2)


def with_noise(retrievals: xr.Dataset, smoothed: Floats, generator: np.random.Generator) -> xr.Dataset:
    """Add the retrievals' noise to `smoothed`, the truth as the kernels see it, (observation, level)."""
    values, vectors = np.linalg.eigh(retrievals["noise_covariance"].values)
    noise = np.einsum("olm,om->ol", vectors, np.sqrt(np.maximum(values, 0.0)) * generator.normal(size=values.shape))
    return retrievals.assign(value=(("observation", "level"), smoothed * np.exp(noise)))


def launches(days: Times) -> pd.DataFrame:
    """List one sonde from each station at 18:00 UTC, with its values still to come."""
    stations = zip(STATIONS, _ground(*STATIONS.T) / 100, strict=True)
    rows = [
        {"site": f"S{number:02}", "lat": lat, "lon": lon, "pressure": pressure}
        for number, ((lat, lon), ground) in enumerate(stations, 1)
        for pressure in _SONDE_LEVELS[ground - 15 > _SONDE_LEVELS]
    ]
    times = pd.DataFrame({"time": days + np.timedelta64(18, "h")})
    return times.merge(pd.DataFrame(rows), how="cross").assign(value=0.0, units="ppb")
