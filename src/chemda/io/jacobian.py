"""Footprints and Jacobians from other models, and fields that go with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from chemda.io import netcdf


@contextmanager
def open_labelled(path: Path, name: str) -> Iterator[xr.DataArray]:
    """Open a variable, not yet loaded, whose time, latitude and longitude coordinates are named time, lat and lon."""
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        # Many files list a place or time along a dimension without marking it as a coordinate.
        variable = netcdf.variable_of(dataset, name)
        plain = [key for key in ("time", "lat", "lon", "latitude", "longitude") if key in dataset.data_vars]
        yield variable.assign_coords(
            {key: dataset[key] for key in plain if set(dataset[key].dims) <= set(variable.dims)}
        )


def with_standard_coordinates(variable: xr.DataArray) -> xr.DataArray:
    """Keep the coordinates that label the values, loaded, and with times decoded."""
    variable = variable.drop_vars([name for name, coordinate in variable.coords.items() if not coordinate.ndim])
    for name, coordinate in list(variable.coords.items()):
        axis = netcdf.axis_of(coordinate)
        values = netcdf.decode_times(coordinate) if axis == "time" else coordinate.values
        attributes = {} if axis == "time" else {key: one for key, one in coordinate.attrs.items() if key != "bounds"}
        variable = variable.assign_coords({name: (coordinate.dims, values, attributes)})
        if axis in ("time", "lat", "lon") and axis not in variable.coords and axis not in variable.dims:
            variable = variable.rename({name: axis})
    return variable
