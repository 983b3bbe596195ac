"""The synthetic circulation is written as users have it: on pressure levels, as GEOS-Chem's MERRA-2, or as ERA5."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import GRAVITY
from chemda.errors import InputError
from chemda.grids.weights import midpoints
from chemda.io import netcdf
from chemda.io.hybrid_tables import ECMWF_137, GEOS_72
from chemda.studies.circulation import FORMAT, Circulation, axes_of, circulation, times_of

LAYOUTS = ("pressure", "merra2", "era5")
_Files = Iterator[tuple[str, xr.Dataset]]
_Flow = Callable[[Times], Circulation]


def write_circulation(
    folder: Path | str,
    start: np.datetime64 | str,
    hours: float,
    layout: str = "pressure",
    resolution: tuple[float, float] = (4, 5),
    every: float = 6,
    variant: int = 0,
    error: float = 0.5,
) -> list[Path]:
    """Write what a case of so many hours needs, for `meteorology = "FOLDER/*.nc*"`. See `circulation`.

    MERRA-2 has its own times whatever `every` is, and its means are the values in the middle of their periods.
    """
    (lat, lon), times = axes_of(resolution), times_of(start, hours, every)
    files: Iterable[tuple[str, xr.Dataset]]
    if layout == "pressure":
        files = [("circulation.nc", circulation(start, hours, resolution, every, variant, error))]
    elif layout == "merra2":
        days = np.unique(times_of(start, hours + 3, 1).astype("datetime64[D]"))
        flow = partial(Circulation, lat=lat, lon=lon, variant=variant, error=error)
        files = _merra2(flow, days, "x".join(f"{step:g}".replace(".", "") for step in resolution))
    elif layout == "era5":
        files = _era5(partial(Circulation, lat=lat[::-1], lon=lon + 180, variant=variant, error=error), times)
    else:
        raise InputError(f"'{layout}' is no layout; choose from {', '.join(LAYOUTS)}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = []
    for name, dataset in files:
        paths.append(Path(folder) / name)
        with netcdf.LOCK:
            dataset.assign_attrs(source="chemda's synthetic circulation", format=FORMAT).to_netcdf(paths[-1])
    return paths


def _dataset(
    flow: Circulation, axes: tuple[str, ...], level: dict[str, str], **fields: tuple[Floats, str]
) -> xr.Dataset:
    """Label fields along `axes`: time, level, latitude and longitude. `level` has the attributes of the levels."""
    dataset = xr.Dataset(coords={axes[0]: flow.times})
    dataset[axes[2]] = axes[2], flow.lat, {"units": "degrees_north"}
    dataset[axes[3]] = axes[3], flow.lon, {"units": "degrees_east"}
    for name, (values, units) in fields.items():
        dataset[name] = axes if values.ndim == 4 else (axes[0], *axes[2:]), values.astype(np.float32), {"units": units}
    if axes[1] in dataset.dims:
        dataset[axes[1]] = axes[1], np.arange(1.0, dataset.sizes[axes[1]] + 1), level
    return dataset


def _on_levels(flow: Circulation, faces: Floats) -> Floats:
    a, b = midpoints(faces.T).T[..., None, None]
    return a + b * flow.surface_pressure[:, None]


def _merra2(flow_at: _Flow, days: Times, grid: str) -> _Files:
    def file(collection: str, title: str, flow: Circulation, **fields: tuple[Floats, str]) -> tuple[str, xr.Dataset]:
        dataset = _dataset(flow, ("time", "lev", "lat", "lon"), {"long_name": "levels", "units": "1"}, **fields)
        day = str(flow.times[0].astype("datetime64[D]"))
        dataset["time"].encoding["units"] = f"minutes since {day} 00:00:00"
        dataset.attrs = {"Title": f"Synthetic {title} parameters ({collection}), laid out as MERRA2", "Nlayers": "72"}
        return f"MERRA2.{day.replace('-', '')}.{collection}.{grid}.nc4", dataset

    def every(day: np.datetime64, first: int, minutes: int) -> Circulation:
        return flow_at(day.astype("datetime64[ns]") + np.arange(first, 1440, minutes).astype("timedelta64[m]"))

    flow = every(np.datetime64("2015-01-01"), 0, 1440)
    yield file("CN", "constant", flow, PHIS=(GRAVITY * flow.surface_altitude[None], "m+2 s-2"))
    for day in days:
        flow = every(day, 90, 180)
        eastward, northward = flow.winds(_on_levels(flow, GEOS_72))
        yield file("A3dyn", "time-averaged 3-hour dynamical", flow, U=(eastward, "m s-1"), V=(northward, "m s-1"))
        flow = every(day, 0, 180)
        temperature = flow.temperature(_on_levels(flow, GEOS_72))
        yield file("I3", "instantaneous 3-hour", flow, PS=(flow.surface_pressure, "Pa"), T=(temperature, "K"))
        flow = every(day, 30, 60)
        height, friction, heating = flow.boundary_layer
        surface = {"PBLH": (height, "m"), "USTAR": (friction, "m s-1"), "HFLUX": (heating, "W m-2")}
        yield file("A1", "1-hour time-averaged", flow, **surface)


def _era5(flow_at: _Flow, times: Times) -> _Files:
    axes, days = ("valid_time", "model_level", "latitude", "longitude"), times.astype("datetime64[D]")
    level = {"long_name": "hybrid level", "units": "1", "positive": "down"}
    for day in np.unique(days):
        flow = flow_at(times[days == day])
        pressure, dataset = _on_levels(flow, ECMWF_137), partial(_dataset, flow, axes, level)
        (eastward, northward), (height, friction, heating) = flow.winds(pressure), flow.boundary_layer
        logarithm = np.log(flow.surface_pressure)[:, None]
        geopotential = np.broadcast_to(GRAVITY * flow.surface_altitude, logarithm.shape)
        winds = {"u": (eastward, "m s**-1"), "v": (northward, "m s**-1")}
        yield f"era5-levels-{day}.nc", dataset(**winds, t=(flow.temperature(pressure), "K"))
        yield f"era5-lnsp-{day}.nc", dataset(lnsp=(logarithm, "Numeric"), z=(geopotential, "m**2 s**-2"))
        surface = dataset(blh=(height, "m"), zust=(friction, "m s**-1"), ishf=(-heating, "W m**-2"))
        yield f"era5-surface-{day}.nc", surface
