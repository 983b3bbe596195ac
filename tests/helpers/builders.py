"""Small input files for the tests."""

import numpy as np
import pandas as pd
import xarray as xr

from chemda.case.preparation import prepare

START = np.datetime64("2021-07-25T00:00", "s")
METRES_PER_DEGREE = 6.371e6 * np.pi / 180
GRAVITY, TEMPERATURE, SURFACE_PRESSURE = 9.80665, 280.0, 100_000.0
SCALE_HEIGHT = 287.05 * TEMPERATURE / GRAVITY


def hours(values):
    return START + np.round(np.asarray(values) * 3600).astype("timedelta64[s]")


def steady_weather(eastward=0.0, northward=0.0, lat=(-0.5, 0.5), lon=(0.0, 2.0), spacing=0.25, duration=6):
    """Uniform isothermal air over flat ground, with a boundary layer of 1000 m."""
    coordinates = {
        "time": hours([0, duration]),
        "level": ("level", [1000.0, 900, 700, 500, 100], {"units": "hPa"}),
        "lat": np.arange(lat[0], lat[1] + 1e-9, spacing),
        "lon": np.arange(lon[0], lon[1] + 1e-9, spacing),
    }
    dataset = xr.Dataset(coords=coordinates)
    fields = {"u": (eastward, "m s-1"), "v": (northward, "m s-1"), "t": (TEMPERATURE, "K")}
    surface = {"sp": (SURFACE_PRESSURE, "Pa"), "blh": (1000.0, "m"), "orog": (0.0, "m")}
    for group, axes in ((fields, ("time", "level", "lat", "lon")), (surface, ("time", "lat", "lon"))):
        for name, (value, units) in group.items():
            dataset[name] = axes, np.full([dataset.sizes[axis] for axis in axes], value), {"units": units}
    return dataset


def write_transport_case(folder, tables, weather=None, model="", duration=6, **observations):
    """A case on `weather`, with a CSV file for each further keyword."""
    (steady_weather(duration=duration) if weather is None else weather).to_netcdf(folder / "weather.nc")
    for name, columns in observations.items():
        write_table(folder / f"{name}.csv", **columns)
    path = folder / "case.toml"
    header = f'start = {START}Z\nend = {hours(duration)}Z\n[model]\nkind = "transport"\nmeteorology = "weather.nc"\n'
    path.write_text(f"{header}{model}\n{tables}", encoding="utf-8")
    return path


def write_table(path, **columns):
    values = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    pd.DataFrame(dict(zip(columns, values, strict=True))).to_csv(path, index=False)


def write_flux(path, values, times=None, lat=(-1.0, 1.0), lon=(-1.0, 3.0), units="kg m-2 s-1"):
    """A flux that is uniform in space, with one value for each of the times."""
    flux = xr.DataArray(np.ones((2, 2)), {"lat": list(lat), "lon": list(lon)}, ("lat", "lon"))
    flux = flux * (values if times is None else xr.DataArray(values, {"time": times}))
    flux.assign_attrs(units=units).to_dataset(name="flux").to_netcdf(path)


def simulate(case):
    """What the model gives for each observation set, with everything as the case gives it."""
    setup = prepare(case).inversion
    values = setup.forward(setup.layout.given)
    return {name: values[rows] for name, rows in setup.layout.rows.items()}


def kalman(matrix, mean, covariance, observed, error):
    """The posterior mean and covariance, and the degrees of freedom, by the dense formula."""
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + np.diag(error**2))
    return mean + gain @ (observed - matrix @ mean), covariance - gain @ matrix @ covariance, np.trace(gain @ matrix)


def chord_correlation(lat, lon, length):
    """exp(-d² / length²), with d from Cartesian positions."""
    lat, lon = np.radians(np.ravel(lat)), np.radians(np.ravel(lon))
    points = 6.371e6 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.exp(-np.sum((points[:, None] - points) ** 2, axis=-1) / length**2)
