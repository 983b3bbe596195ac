"""The meteorology on the model's own grid and layers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.grids.latlon import LatLonGrid
from chemda.grids.layers import Layers
from chemda.grids.weights import bracket


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Records that vary linearly in time. Units are SI, and the lowest layer comes first."""

    grid: LatLonGrid
    layers: Layers
    times: Floats  # (time,), s after the start; they span the run
    eastward_wind: Floats  # (time, layer, lat, lon + 1), on faces
    northward_wind: Floats  # (time, layer, lat + 1, lon), on faces
    temperature: Floats  # (time, layer, lat, lon)
    surface_pressure: Floats  # (time, lat, lon)
    surface_altitude: Floats  # (time, lat, lon)
    boundary_layer_height: Floats  # (time, lat, lon)
    friction_velocity: Floats  # (time, lat, lon)
    heat_flux: Floats  # (time, lat, lon), sensible, upward

    @property
    def column_density(self) -> Floats:
        """kg m-2 of air under the model's top, (time, lat, lon)."""
        return (self.surface_pressure - self.layers.top_pressure) / GRAVITY

    @cached_property
    def face_heights(self) -> Floats:
        """m above the ground, (time, layer + 1, lat, lon), from the hypsometric equation for dry air."""
        log_pressure = np.log(self.layers.face_pressure(self.surface_pressure)).swapaxes(0, 1)
        thickness = -AIR_GAS_CONSTANT / GRAVITY * self.temperature * np.diff(log_pressure, axis=1)
        return np.concatenate([np.zeros_like(thickness[:, :1]), np.cumsum(thickness, axis=1)], axis=1)

    def columns(self, field: Floats, times: Floats, cells: Integers, weights: Floats) -> Floats:
        """A field at the given times and places, shaped (place,) or (place, layer).

        `cells` and `weights` are (place, cell), as the grid gives them.
        """
        flat = field.reshape(*field.shape[:-2], -1)
        records, record_weights = bracket(self.times, times)
        values = np.zeros((len(times), *flat.shape[1:-1]))
        for record, record_weight in zip(records.T, record_weights.T, strict=True):
            for cell, weight in zip(cells.T, weights.T, strict=True):
                values += (flat[record, ..., cell].T * record_weight * weight).T
        return values
