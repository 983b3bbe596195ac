"""The MOPITT example takes a plain background, and the real soundings in two parts."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.io import results
from chemda.io.observations import read_observations
from chemda.io.retrievals import stored
from chemda.notes import Notes
from chemda.studies.inputs import coordinates

INPUTS = ("background.nc", "assimilated.nc", "withheld.nc")
_LEVELS = np.array([1000.0, 925, 850, 700, 600, 500, 400, 300, 200, 150, 100, 50])  # hPa
_STRETCH, _EVERY = np.timedelta64(2, "m"), 4  # every fourth stretch of the track, about 800 km long, is withheld


def write_inputs(folder: Path, product: Path) -> None:
    soundings, _ = read_observations((product,), Notes(), species="CO")
    day = soundings["time"].values.min().astype("datetime64[D]")
    withheld = (soundings["time"].values - day) // _STRETCH % _EVERY == 0
    parts = (partial(stored.write, soundings.isel(observation=rows)) for rows in (~withheld, withheld))
    results.write_together(folder, dict(zip(INPUTS, (_background(day).to_netcdf, *parts), strict=True)))


def _background(day: np.datetime64) -> xr.Dataset:
    """Make one profile everywhere: 90 ppb in the troposphere, falling to 20 ppb at 50 hPa."""
    places = coordinates(np.linspace(-90, 90, 91), np.arange(-180, 180, 2.5), _LEVELS)
    axes = {"time": [day + np.timedelta64(12, "h")]} | places
    profile = np.interp(np.log(_LEVELS), np.log([50, 300]), [20, 90])
    values = np.broadcast_to(profile[:, None, None], (1, len(_LEVELS), 91, 144)).astype(np.float32)
    attributes = {"Conventions": "CF-1.10", "title": "A plain synthetic background of carbon monoxide"}
    return xr.Dataset({"CO": (tuple(axes), values, {"units": "ppb"})}, axes, attributes)
