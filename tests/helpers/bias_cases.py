"""Synthetic bias cases that several tests share."""

import numpy as np
import xarray as xr
from builders import write_table

GENERATOR = np.random.default_rng(0)
MATRIX, ANGLE, LAT = GENERATOR.random((60, 3)), GENERATOR.uniform(-50, 40, 60), GENERATOR.uniform(-80, 80, 60)
CHANNEL = np.arange(60) % 2 + 9
OBSERVED = MATRIX @ [1.2, 0.7, 1.0] + (CHANNEL - 9.5) * (1 + ANGLE / 30) + GENERATOR.normal(0, 0.1, 60)
HEAD = """[model]\nkind = "jacobian"
[sources.release]\njacobian = { file = "response.nc", variable = "H" }\nprior = 1\nuncertainty = { std = 0.5 }
[observations.sounder]\nfile = "sounder.csv"\n"""


def jacobian_case(folder, keys):
    xr.Dataset({"H": (("row", "unknown"), MATRIX)}).to_netcdf(folder / "response.nc")
    columns = {"value (K)": OBSERVED, "Scan Angle": ANGLE, "channel": CHANNEL, "lat": LAT}
    write_table(folder / "sounder.csv", pressure=np.where(CHANNEL == 9, 100, 10**1.5), **columns)
    (folder / "case.toml").write_text(HEAD + keys)
    return folder / "case.toml"
