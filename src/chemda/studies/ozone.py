"""This module writes the inputs of a twin with chemistry. Its case draws the truth and the observed values."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from chemda.io import results
from chemda.studies.case_texts import CASE, case_text
from chemda.studies.inputs import site_means, write_table
from chemda.studies.synthetic import weather

INPUTS = (CASE, "meteorology.nc", "columns.csv", "sites.csv")

_HOURS = np.datetime64("2024-06-22T13:00", "s") + np.arange(13) * np.timedelta64(1, "h")
_OVERPASS = np.datetime64("2024-06-22T21:30", "s")  # 13:30 by the sun
_CITIES = ((-122.4, 37.6), (-121.0, 37.5), (-122.3, 36.4), (-120.8, 36.3))  # lon, lat, as in the case


def write_inputs(folder: Path) -> None:
    lat, lon = np.linspace(38, 35, 13), np.linspace(-123, -119, 17)
    results.write_together(folder, {"meteorology.nc": weather(_HOURS, lat, lon).to_netcdf})
    pixels = pd.DataFrame(product(lat[1:] + 0.125, lon[1:] - 0.125), columns=["lat", "lon"])
    places = [(lon + 0.35 * away, lat - 0.15 * away) for (lon, lat), away in product(_CITIES, range(3))]
    write_table(folder / "columns.csv", pixels.assign(time=_OVERPASS, units="mol m-2", value=0.0), "%.7g")
    write_table(folder / "sites.csv", site_means(places, _HOURS).assign(units="ppb", value=0.0), "%.7g")
    results.write_text(folder / CASE, case_text("ozone"))
