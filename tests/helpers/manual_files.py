"""Small stand-ins for the files that the manual's commands name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from builders import write_flux, write_transport_case

from chemda.studies.synthetic import weather

DOCS = Path(__file__).parents[2] / "docs"
LAT, LON = np.linspace(35.5, 37.5, 9), np.linspace(-122, -120, 9)
TIMES = np.datetime64("2024-06-22T12:00", "ns") + np.arange(3) * np.timedelta64(3, "h")


def first_inversion(folder):
    weather(TIMES, LAT, LON).to_netcdf(folder / "era5.nc")
    flux = xr.DataArray(np.full((9, 9), 1e-9), {"lat": LAT, "lon": LON}, attrs={"units": "kg m-2 s-1"})
    flux.to_dataset(name="flux").to_netcdf(folder / "inventory.nc")


def own_model(folder):
    first_inversion(folder)
    table = re.search(
        r'title="sites.csv"\n(.*?)```', (DOCS / "first-inversion.md").read_text(encoding="utf-8"), re.DOTALL
    )
    (folder / "sites.csv").write_text(table[1])
    footprints = xr.DataArray(np.full((5, 9, 9), 2e8), {"lat": LAT, "lon": LON}, ("row", "lat", "lon"))
    footprints.assign_attrs(units="ppb kg-1 m2 s").to_dataset(name="H").to_netcdf(folder / "footprints.nc")
    restart = _fields(np.full((1, 47, 9, 9), 1.93e-6), TIMES[1:2], LAT, LON).rename(SpeciesConcVV_O3="SpeciesRst_CH4")
    restart["Met_PS1WET"] = ("time", "lat", "lon"), np.full((1, 9, 9), 1000.0), {"units": "hPa"}
    restart.to_netcdf(folder / "restart.nc4")


def _fields(values, times, lat, lon):
    """As GEOS-Chem writes them."""
    coordinates = {"time": times, "lev": np.arange(1, values.shape[1] + 1), "lat": lat, "lon": lon}
    return xr.Dataset({"SpeciesConcVV_O3": (tuple(coordinates), values, {"units": "mol mol-1 dry"})}, coordinates)


def _departures(folder, name, table):
    """The result of a run that has this one set."""
    columns = {key: (f"{name}_observation", values) for key, values in table.items()}
    stages = {f"{name}_{key}": columns.pop(key) for key in ("observed", "simulated_prior", "simulated_posterior")}
    dataset = xr.Dataset(stages, {f"{name}_observed_{key}": values for key, values in columns.items()})
    for variable in dataset.data_vars.values():
        variable.attrs["units"] = "ppb"
    folder.mkdir()
    dataset.assign_attrs(format=1).to_netcdf(folder / "result.nc")
    observations = f'{{"{name}": {{"use": "assimilate", "units": "ppb"}}}}'
    (folder / "summary.json").write_text(f'{{"format": 1, "kind": "analysis", "observations": {observations}}}')


def statistics(folder):
    generator, count = np.random.default_rng(0), 3000
    along = np.arange(count)
    smooth = np.convolve(generator.normal(size=count + 8), np.hanning(9), "valid")
    table = pd.DataFrame({"time": TIMES[0] + along * np.timedelta64(1, "m"), "lat": 0.0, "lon": 3.0 * along % 360})
    table = table.assign(pressure=5e3, observed=50 + smooth + generator.normal(size=count))
    table = table.assign(simulated_prior=50.0, simulated_posterior=50 + smooth)
    _departures(folder / "first-run", "limb", table)
    _departures(folder / "anchor-run", "sounder", table.assign(channel=along % 2, scan_angle=along % 7))

    lat, lon = np.linspace(-90, 90, 7), np.arange(0.0, 360, 45)
    times = TIMES[0] + np.arange(8) * np.timedelta64(6, "h")
    run = _fields(generator.normal(5e-8, 1e-9, (8, 47, 7, 8)), times, lat, lon)
    run.to_netcdf(folder / "GEOSChem.SpeciesConc.20240622_1200z.nc4")
    run = run.isel(lev=0, drop=True)
    run.mean("time", keep_attrs=True).to_netcdf(folder / "climate.nc")
    for name, error in (("analyses", 0), ("control", 1e-9), ("trial", 5e-10)):
        (folder / name).mkdir()
        for first in (0, 2, 4, 6):
            part = run.isel(time=slice(first, first + 2))
            part.copy(
                data={"SpeciesConcVV_O3": part["SpeciesConcVV_O3"].values + generator.normal(0, error, (2, 7, 8))}
            ).to_netcdf(folder / name / f"{first}.nc")


def observations(folder):
    from insitu_files import write

    write(folder, "aircraft.ict").rename(folder / "flight.ict")
    write(folder, "shadoz5.dat").rename(folder / "sonde.dat")


def plumes(folder):
    write_flux(folder / "flux.nc", 1e-9)
    write_transport_case(folder, "[species.CO]", model='layers = 2\nresolution = "0.05 deg"', duration=8)
