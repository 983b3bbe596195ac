"""Synthetic weather, laid out as ERA5 is."""

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY

LEVELS = (1000, 975, 950, 925, 900, 850, 800, 750, 700, 600, 500)  # hPa


def weather(times: Times, lat: Floats, lon: Floats, levels: tuple[float, ...] = LEVELS) -> xr.Dataset:
    """A veering north-westerly with a travelling wave and a sea breeze, over a mountain ridge."""
    dataset = xr.Dataset(
        coords={
            "time": times,
            "level": ("level", np.array(levels, float), {"units": "hPa"}),
            "latitude": ("latitude", lat, {"units": "degrees_north"}),
            "longitude": ("longitude", lon, {"units": "degrees_east"}),
        }
    )
    east, north = (
        (dataset[axis] - dataset[axis].min()) / np.ptp(dataset[axis].values) for axis in ("longitude", "latitude")
    )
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
