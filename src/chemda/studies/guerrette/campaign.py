"""A synthetic flight campaign over a California-like land is written as ordinary input files."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats
from chemda.io import results
from chemda.studies.case_texts import CASE, case_text
from chemda.studies.demo import observe_truth
from chemda.studies.inputs import coordinates, flight, site_means
from chemda.studies.synthetic import wrf_weather

INPUTS = (CASE, "wrfout.nc", "inventory.nc", "aircraft.csv", "sites.csv")
PRIOR_RATIO = 3.5  # between two inventories of the fires; the truth is drawn from halfway between them
_START, _HOUR = np.datetime64("2008-06-22T00:00", "s"), np.timedelta64(1, "h")
# lon, lat, kg s-1 and radius in km
_CITIES = (
    (-118.1, 34.0, 0.2, 45),
    (-122.1, 37.7, 0.09, 35),
    (-117.1, 32.8, 0.04, 25),
    (-121.4, 38.6, 0.03, 25),
    (-119.8, 36.7, 0.03, 25),
)
_FIRES = ((-123.2, 40.6, 0.5, 45), (-121.5, 36.2, 0.3, 25), (-121.3, 39.8, 0.2, 30), (-118.3, 36.1, 0.1, 20))
_RURAL, _SMOULDERING = 1e-13, 1e-16  # kg m-2 s-1 everywhere, so that every cell has an unknown, as in the thesis
_ROUTE = (  # lon, lat: over Los Angeles, then north past the fires, and back down the coast
    *((-118.1, 34.6), (-118.5, 34.0), (-117.2, 33.6), (-117.4, 34.1), (-117.9, 33.5), (-119.0, 34.2), (-120.9, 35.9)),
    *((-121.0, 38.0), (-120.7, 39.6), (-122.4, 40.7), (-123.1, 39.8), (-122.2, 40.0), (-121.6, 37.3), (-121.2, 35.7)),
    *((-120.7, 36.1), (-118.1, 34.6)),
)
_AIRCRAFT, _SITES = 241, 35
_RELATIVE_ERROR = 0.3


def write_inputs(folder: Path) -> None:
    write_campaign(folder, full=True)


def write_campaign(folder: Path, full: bool) -> tuple[Path, Floats]:
    """Write the case; return it and its true unknowns. `full` is the thesis's grid, or else it is 3 times coarser."""
    generator, (cells, spacing, layers) = np.random.default_rng(0), (79, 18e3, 42) if full else (27, 54e3, 14)
    weather = wrf_weather(_START + np.arange(0, 25, 3) * _HOUR, (37.0, -120.0), (cells, cells), spacing, layers)
    results.write_together(folder, {"wrfout.nc": weather.to_netcdf, "inventory.nc": _inventory().to_netcdf})
    results.write_text(folder / CASE, case_text("california").replace("layers = 42", f"layers = {layers}"))
    tables = {"aircraft": _flight(), "sites": _sites(generator)}
    _, truth = observe_truth(folder, tables, generator, _RELATIVE_ERROR, fires=np.sqrt(PRIOR_RATIO))
    return folder / CASE, truth


def _inventory() -> xr.Dataset:
    lat, lon = np.arange(28.05, 46, 0.1), np.arange(-131.95, -108, 0.1)
    inventory = xr.Dataset(coords=coordinates(lat, lon), attrs={"title": "Synthetic emissions of black carbon"})
    for name, places, floor in (("cities", _CITIES, _RURAL), ("fires", _FIRES, _SMOULDERING)):
        flux = np.full((len(lat), len(lon)), floor)
        for east, north, rate, radius in places:
            distance = 111.2 * np.hypot(lat[:, None] - north, (lon - east) * np.cos(np.radians(north)))
            flux += rate / (np.pi * (1e3 * radius) ** 2) * np.exp(-((distance / radius) ** 2))
        inventory[name] = ("lat", "lon"), flux, {"units": "kg m-2 s-1"}
    return inventory


def _flight() -> pd.DataFrame:
    share, times = np.linspace(0, 1, _AIRCRAFT), _START + 16 * _HOUR + np.arange(_AIRCRAFT) * np.timedelta64(2, "m")
    return flight(_ROUTE, share, times, 1200 + 900 * np.sin(40 * share))


def _sites(generator: np.random.Generator) -> pd.DataFrame:
    """Make sites of daily means, scattered along the length of the state."""
    along, across = np.linspace(0, 1, _SITES), generator.uniform(-1.5, 1.5, _SITES)
    places = zip(-116 - 6.5 * along + across, 33 + 8.5 * along, strict=True)
    return site_means(places, _START + np.array([0, 24]) * _HOUR)
