"""A copy of a model's file, with some values changed and all else as it was."""

import shutil
from collections.abc import Mapping
from pathlib import Path

import netCDF4
import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.io import netcdf
from chemda.io.fields.model_file import ModelFile
from chemda.io.missing import without_fill


def write_copy(file: ModelFile, changes: Mapping[str, Floats], path: Path) -> None:
    """Copy the file, adding `changes` in its own units to each species. What is missing stays so."""
    shutil.copyfile(file.path, path)
    with netcdf.LOCK, netCDF4.Dataset(path, "r+") as root:
        for species, change in changes.items():
            if change.any():
                _add(root[file.variables[species]], file, change)


def _add(variable: netCDF4.Variable, file: ModelFile, change: Floats) -> None:
    dimensions = [one for one in variable.dimensions if one in file.orders]
    place = tuple(slice(None) if one in file.orders else file.record.get(one, 0) for one in variable.dimensions)
    in_order = np.empty_like(change)
    in_order[np.ix_(*file.orders.values())] = change
    change = in_order.transpose([list(file.orders).index(one) for one in dimensions])
    values = variable[place]
    changed = (change != 0) & ~np.ma.getmaskarray(values) & np.isfinite(without_fill(np.ma.getdata(values)))
    before = np.ma.getdata(values).astype(float)
    after = np.maximum(before + change, np.minimum(before, 0.0))  # rounding must not undo a bound at zero
    variable.set_auto_maskandscale(False)
    raw = variable[place]
    stored = (after[changed] - getattr(variable, "add_offset", 0.0)) / getattr(variable, "scale_factor", 1.0)
    if raw.dtype.kind in "iu":
        stored, limits = np.round(stored), np.iinfo(raw.dtype)
        reserved = np.hstack([getattr(variable, name, np.nan) for name in ("_FillValue", "missing_value")])
        if np.any((stored < limits.min) | (stored > limits.max) | np.isin(stored, reserved)):
            raise InputError(
                f"{file.path}: the analysis of '{variable.name}' leaves the range of its packed integers; unpack the "
                "file first, as with ncpdq -U"
            )
    raw[changed] = stored
    variable[place] = raw
