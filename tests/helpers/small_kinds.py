"""The tables of one small case of each kind, on the same few observations of CO."""

import numpy as np
import xarray as xr
from builders import START, hours, steady_weather, write_table

from chemda.case.loading import merged
from chemda.io.toml import toml_text

PERIOD = {"start": f"{START}Z", "end": f"{hours(2)}Z"}
LAT, LON, LEVELS = np.array([-0.4, 0.0, 0.4]), np.array([0.3, 1.0, 1.7]), np.array([950.0, 700.0])
SITES = {
    "time": hours([0.5, 0.6, 0.9, 1.4, 1.6, 1.9]),
    "site": list("aabbcc"),
    "lat": [0.1, 0.1, -0.2, -0.2, 0.2, 0.2],
    "lon": [0.6, 0.6, 1.1, 1.1, 1.4, 1.4],
    "pressure": 950.0,
    "value": [112.0, 115, 104, 109, 101, 106],
    "error": [2.0, 2, 3, 3, 2, 2],
    "units": "ppb",
}
RESPONSE = np.random.default_rng(0).uniform(0, 4, (6, 3))
POINTS = [{"lon": 0.5, "lat": 0.1, "rate": "3 kg s-1"}, {"lon": 1.2, "lat": -0.1, "rate": "2 kg s-1"}]
STACKS = {"species": "CO", "points": POINTS, "uncertainty": {"relative": 0.5}}


def write_fields(path, values):
    coordinates = {"time": hours([1]), "plev": ("plev", LEVELS, {"units": "hPa"}), "lat": LAT, "lon": LON}
    field = np.broadcast_to(values, (1, 2, 3, 3))
    xr.Dataset({"co": (tuple(coordinates), field, {"units": "ppb"})}, coordinates).to_netcdf(path)


def jacobian(folder, sets=("sites",), response=RESPONSE):
    places = {"lat": ("cell", LAT, {"units": "degrees_north"}), "lon": ("cell", LON, {"units": "degrees_east"})}
    variables = {"H": (("row", "cell"), response), "air": ("row", np.full(len(response), 100.0))}
    xr.Dataset(variables, places).to_netcdf(folder / "response.nc")
    stacks, air = ({name: {"file": "response.nc", "variable": key} for name in sets} for key in variables)
    return {
        "model": {"kind": "jacobian"},
        "sources": {
            "stacks": {"jacobian": stacks, "prior": 1.0, "uncertainty": {"relative": 0.5}},
            "air": {"jacobian": air, "prior": 1.0},
        },
        "observations": {name: {"file": f"{name}.csv"} for name in sets},
    }


def transport(folder, sets=("sites",), wind=8.0, **model):
    steady_weather(wind, duration=2).to_netcdf(folder / "weather.nc")
    grid = {"resolution": ["0.33 deg", "0.66 deg"], "layers": 2, "time_step": "30 min"}
    return PERIOD | {
        "model": {"kind": "transport", "meteorology": "weather.nc"} | grid | model,
        "species": {"CO": {"background": "100 ppb"}},
        "sources": {"stacks": STACKS},
        "observations": {name: {"file": f"{name}.csv", "species": "CO"} for name in sets},
    }


def cycled(folder, sets=("sites",), **model):
    return merged(transport(folder, sets, **model), {"species.CO.uncertainty": {"std": "4 ppb"}})


def fields(folder, sets=("sites",)):
    write_fields(folder / "state.nc", 100.0)
    return PERIOD | {
        "model": {"kind": "fields", "background": "state.nc"},
        "species": {"CO": {"uncertainty": {"std": "4 ppb"}}},
        "observations": {name: {"file": f"{name}.csv", "species": "CO"} for name in sets},
    }


def case_of(folder, tables, changes=None, **sites):
    """Write the case, with SITES and these changes to them for every set that has no file yet."""
    tables = merged(tables, changes or {})
    for table in tables.get("observations", {}).values():
        if str(table.get("file")).endswith(".csv") and (sites or not (folder / table["file"]).exists()):
            write_table(folder / table["file"], **(SITES | sites))
    (folder / "case.toml").write_text(toml_text(tables), encoding="utf-8")
    return folder / "case.toml"
