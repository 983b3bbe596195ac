"""Observation errors that `chemda stats` has diagnosed, for the key `error.statistics`."""

from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.errors import InputError, located
from chemda.grids.weights import midpoints
from chemda.io.amounts import units_factor
from chemda.io.extras import columns_of
from chemda.io.statistics import of_set, read_statistics
from chemda.notes import Notes

_FURTHEST = 1.5  # the ratio of pressures beyond the diagnosed levels that passes without a warning


@located("error.statistics")
def diagnosed_std(name: str, path: Path, data: xr.Dataset, notes: Notes) -> Floats:
    """Return errors like the values in shape and units: linear in log pressure, and constant beyond the levels."""
    what = "observation errors; `chemda stats hollingsworth` and `desroziers` make them"
    errors = of_set(read_statistics(path).errors, name, what, path, notes)
    known = np.isfinite(errors.observation_std)
    if not known.any():
        raise InputError(f"no error could be estimated in {path}; give it in another way")
    levels, std = errors.levels[known], errors.observation_std[known]
    std = std * units_factor(errors.units, data.attrs["units"], notes)
    if errors.by is None or not data["value"].size:
        return np.full(data["value"].shape, std[0])
    if errors.by == "channel":
        if (channels := columns_of(data).get("channel")) is None:
            raise InputError(f"{path.name} gives errors by channel, and the observations have no such column; add it")
        if absent := sorted(set(channels) - set(levels)):
            raise InputError(f"{path.name} has no error for channel {absent[0]:g}; diagnose it, or leave it out")
        return np.interp(channels, levels, std)
    pressure = _pressure(data, path)
    present = np.isfinite(data["value"].values)
    if beyond := int(np.sum(present & ((pressure > levels[0] * _FURTHEST) | (pressure < levels[-1] / _FURTHEST)))):
        notes.warn(
            f"In '{name}', {beyond:,} values lie beyond the levels of {path.name}, and take the nearest's error."
        )
    return np.nan_to_num(np.interp(-np.log(np.maximum(pressure, 1e-9)), -np.log(levels), std))


def _pressure(data: xr.Dataset, path: Path) -> Floats:
    if "kernel_pressure" in data and data["value"].ndim == 2:
        return midpoints(data["kernel_pressure"].values.T).T
    if "pressure" not in data or data["pressure"].shape != data["value"].shape:
        raise InputError(f"{path.name} gives errors by pressure, and the observations have none; add that column")
    return data["pressure"].values
