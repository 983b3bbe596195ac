"""The examples and studies make their synthetic input files from these parts."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chemda.arrays import Floats, Times
from chemda.io import results
from chemda.tables import Json


def coordinates(lat: Floats, lon: Floats, levels: ArrayLike | None = None) -> Json:
    """Label latitudes and longitudes in degrees, and any pressure levels in hPa, for a dataset."""
    upright = {} if levels is None else {"level": ("level", np.array(levels, float), {"units": "hPa"})}
    return upright | {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}


def write_table(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Write observations as CSV, with their times in UTC."""
    results.write_text(path, table.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", float_format=float_format))


def flight(waypoints: ArrayLike, share: Floats, times: Times, heights: Floats) -> pd.DataFrame:
    """List an aircraft's places when it has flown each `share` of the way through the waypoints (lon, lat)."""
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(waypoints, axis=0).T)))
    lon, lat = (np.interp(share * distance[-1], distance, axis) for axis in np.transpose(waypoints))
    return pd.DataFrame({"time": times, "lat": lat, "lon": lon, "height": heights})


def site_means(places: Iterable[tuple[float, float]], edges: Times, prefix: str = "S") -> pd.DataFrame:
    """List a mean at 10 m above each place (lon, lat), for each period between the `edges`."""
    periods = {"time": edges[:-1], "end": edges[1:]}
    return pd.concat(
        pd.DataFrame({"site": f"{prefix}{number:02}", **periods, "lat": lat, "lon": lon, "height": 10})
        for number, (lon, lat) in enumerate(places, 1)
    )
