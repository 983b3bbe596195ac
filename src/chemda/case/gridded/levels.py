"""A profile or a field on pressure levels, such as a standard deviation, put on the layers of an analysis."""

from pathlib import Path

import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.grids.grid import Grid
from chemda.grids.latlon import wrap
from chemda.grids.weights import bilinear, interpolation
from chemda.io import netcdf


def read_by_level(path: Path, name: str, grid: Grid | None, pressures: Floats) -> tuple[Floats, str]:
    """Read values that broadcast to (layer, lat, lon), and any units. Beyond the file's ends the nearest holds.

    Without a grid, only a profile will do.
    """
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        variable = netcdf.with_standard_axes(netcdf.variable_of(dataset, name))
        variable = netcdf.require_axes(variable, (), ("pressure", "lat", "lon") if grid else ("pressure",)).load()
        if variable.isnull().any():
            raise InputError(f"'{name}' has missing values; fill them in")
    nodes = {"pressure": [1.0], "lat": [0.0], "lon": [0.0]}
    variable = variable.expand_dims({axis: nodes[axis] for axis in nodes if axis not in variable.dims})
    variable = variable.transpose(*nodes).sortby(["pressure", "lat"])
    order, lon = netcdf.eastward_order(variable["lon"].values)
    weights = interpolation(np.log(variable["pressure"].values), np.log(pressures))
    values = np.tensordot(weights, variable.values[..., order], 1)
    if grid and values[0].size > 1:
        at_lat, at_lon = np.broadcast_arrays(*grid.centres)
        values = bilinear(values, variable["lat"].values, lon, at_lat, wrap(at_lon, lon.mean()))
    return values, str(variable.attrs.get("units", ""))
