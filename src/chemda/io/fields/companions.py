"""The weather in another model's cells, from its own file or from the meteorology that comes with it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.errors import InputError
from chemda.grids.latlon import wrap
from chemda.grids.weights import interpolate_columns
from chemda.io import netcdf, wrf
from chemda.io.cropping import minute
from chemda.io.fields import model_file
from chemda.io.fields.model_file import ModelFile
from chemda.notes import Notes

_SAME_TIME = np.timedelta64(3, "h")
Finder = Callable[[xr.Dataset], xr.DataArray | None]


def nearest_in_time(file: ModelFile, paths: Sequence[Path], find: Finder, units: str, notes: Notes) -> Floats | None:
    """Return a variable on the file's cells, from whichever of the paths has it nearest in time.

    Those files may cover more, and have other levels.
    """
    best = None
    for path in paths:
        with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
            if (variable := find(dataset)) is None:
                continue
            name = str(variable.name)
            whole = dataset.assign({name: variable})
            dimensions, times = model_file.times_of(whole, name)
            gaps = np.zeros(1, "m8[s]") if times is None or file.time is None else np.abs(times - file.time)
            if best is None or gaps.min() < best[0]:
                record = model_file.record_at(whole, dimensions, int(gaps.argmin()))
                best = gaps.min(), _on_cells(file, whole, name, record, units)
    if best is None:
        return None
    if best[0] > _SAME_TIME and file.time is not None:
        notes.warn(f"model.meteorology is {best[0] / np.timedelta64(1, 'h'):g} h from the fields' {minute(file.time)}.")
    return best[1]


def _on_cells(file: ModelFile, dataset: xr.Dataset, name: str, record: dict[str, int], units: str) -> Floats:
    if wrf.is_wrf(dataset):
        raise InputError(f"it is WRF's, and {file.path} is not; use meteorology of the same model")
    grid, *axes = model_file.horizontal_of(dataset, name, record)
    orders = {}
    for own, wanted, axis in zip(grid.centres, file.grid.centres, axes, strict=True):
        ((dimension, order),) = axis.items()
        if (places := _places(own.ravel(), wanted.ravel())) is None:
            raise InputError(f"its cells do not include those of {file.path}; use meteorology of the same resolution")
        orders[dimension] = order[places]
    variable = dataset[name]
    levels = [str(one) for one, size in variable.sizes.items() if one not in (*orders, *record) and size > 1]
    if not levels:
        return model_file.arranged(variable, record, orders, units)
    values = model_file.arranged(variable, record, {levels[0]: np.arange(variable.sizes[levels[0]])} | orders, units)
    try:
        nominal = model_file.nominal_pressure(dataset, name, levels[0])
    except InputError:  # such as a file of the same run that has lost its coefficients
        if len(file.orders.get(levels[0], ())) != len(values):
            raise
        return values[file.orders[levels[0]]]
    columns = np.zeros(file.grid.shape)
    nodes, points = (np.log(np.asarray(one))[:, None, None] + columns for one in (nominal, file.nominal))
    return interpolate_columns(nodes, values, points)


def _places(own: Floats, wanted: Floats) -> Integers | None:
    distances = np.abs(wrap(wanted[:, None] - own, 0.0))
    return distances.argmin(axis=1) if distances.min(axis=1).max() < model_file.SAME_PLACE else None
