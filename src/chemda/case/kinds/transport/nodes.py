"""Carrying fields to other times, points and levels."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.errors import InputError
from chemda.grids.layers import Layers
from chemda.grids.weights import interpolate_columns, interpolation

_SCALE_HEIGHT = AIR_GAS_CONSTANT * 288.15 / GRAVITY  # m


@dataclass(frozen=True, eq=False)
class Nodes:
    """The times and points at which values stand. y and x are latitude and longitude, or those of a projection."""

    times: Times
    y: Floats
    x: Floats
    periodic: bool = False  # if so, the fields to take from span a whole turn of longitude

    def take(self, field: xr.DataArray, spacing: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """Interpolate a field to these nodes, (time, ..., y, x), averaging over `spacing` where it is finer."""
        values = field.values if "time" in field.dims else field.values[None]
        if "time" in field.dims and not np.array_equal(field["time"].values, self.times):
            hours = [(times - self.times[0]) / np.timedelta64(1, "h") for times in (field["time"].values, self.times)]
            values = _weighted(interpolation(*hours), values, 0)
        for axis, name, nodes, width in zip((-2, -1), field.dims[-2:], (self.y, self.x), spacing, strict=True):
            if not np.array_equal(field[name].values, nodes):
                matrix = interpolation(field[name].values, nodes, width, self.periodic and axis == -1)
                values = _weighted(matrix, values, axis)
        return np.broadcast_to(values, (len(self.times), *values.shape[1:]))

    def label(self, values: Floats) -> xr.DataArray:
        dimensions = ("time", "layer", "y", "x") if values.ndim == 4 else ("time", "y", "x")
        return xr.DataArray(values, {"time": self.times, "y": self.y, "x": self.x}, dimensions)


def _weighted(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply weights along an axis. A missing value spoils only the results that give it weight."""
    missing = np.isnan(values)
    result = np.tensordot(matrix, np.where(missing, 0.0, values), (1, axis))
    if missing.any():
        result[np.tensordot(matrix, missing, (1, axis)) > 0] = np.nan
    return np.moveaxis(result, 0, axis)


def on_layers(
    values: Floats, levels: Floats, surface_pressure: Floats, layers: Layers, near_ground: dict[float, Floats]
) -> Floats:
    """Interpolate (time, level, y, x) to layer centres, linearly in log pressure.

    `levels` are in Pa, (level,) or shaped like the values. Those under the ground hold made-up values and are
    passed over. `near_ground` gives further values by their height in m, and replaces the levels beneath them.
    """
    records = []
    for record, surface in enumerate(surface_pressure):
        heights = _SCALE_HEIGHT * np.log(surface / (levels[:, None, None] if levels.ndim == 1 else levels[record]))
        usable = np.where(heights >= max(near_ground, default=-1e-6), values[record], np.nan)
        nodes = np.concatenate([heights, *(np.full((1, *surface.shape), height) for height in near_ground)])
        usable = np.concatenate([usable, *(field[record, None] for field in near_ground.values())])
        records.append(
            interpolate_columns(nodes, usable, _SCALE_HEIGHT * np.log(surface / layers.centre_pressure(surface)))
        )
    if np.isnan(records).any():
        raise InputError("a column has no valid level above the ground; use a file with more levels")
    return np.array(records)
