"""This module writes the inputs of a global twin. Its case draws the truth and the observed values."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.constants import DAY
from chemda.io import results
from chemda.studies.case_texts import CASE, case_text
from chemda.studies.circulation import circulation
from chemda.studies.inputs import write_table
from chemda.studies.singh.instruments import track

INPUTS = (CASE, "circulation.nc", "fires.nc", "columns.csv")
_FIRES = ((-10, -58), (-6, 22), (60, 120))  # latitude and longitude
_START, _DAYS = np.datetime64("2024-07-01T00:00:00"), 3


def write_inputs(folder: Path) -> None:
    winds = circulation(_START, 24 * _DAYS)
    shape = sum(np.exp(-(((winds["lat"] - lat) / 9) ** 2) - ((winds["lon"] - lon) / 14) ** 2) for lat, lon in _FIRES)
    fires = xr.Dataset({"CO": xr.DataArray(1.5e-9 * shape).where(shape > 0.01, 0.0).assign_attrs(units="kg m-2 s-1")})
    results.write_together(folder, {"circulation.nc": winds.to_netcdf, "fires.nc": fires.to_netcdf})
    seconds = np.arange(60, _DAYS * DAY, 60)
    lat, lon = track(seconds)
    table = pd.DataFrame({"time": _START + seconds.astype("timedelta64[s]"), "lat": lat, "lon": lon})
    write_table(folder / "columns.csv", table.assign(value=0.0, units="ppb"), "%.2f")
    results.write_text(folder / CASE, case_text("global"))
