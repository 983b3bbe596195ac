"""The cells of a model on a grid, and the species in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemda.arrays import Floats
from chemda.case.gridded.species import Species
from chemda.grids.grid import Grid
from chemda.grids.layers import Layers
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window

INSIDE = ..., slice(-1), slice(1, -1), slice(1, -1)  # the cells of a field, without the air around and above


@dataclass(frozen=True, eq=False)
class Geometry:
    """A state has a field for each species, in the transport model's units and with its halo."""

    grid: Grid
    period: Window  # of the whole run
    species: dict[str, Species]
    face_pressure: Callable[[float], Floats]  # Pa, (layer + 1, lat, lon), so many s after the start
    terrain: Floats  # (lat, lon), m
    heights: Floats  # (layer,), m: the mean above the ground
    layers: Layers | None = None  # those of the transport model

    @cached_property
    def pressures(self) -> Floats:
        """The mean pressure of each layer at the start, in Pa."""
        area = self.grid.area
        return np.sum(midpoints(self.face_pressure(0.0)) * area, axis=(1, 2)) / area.sum()

    @cached_property
    def columns(self) -> Floats:
        """The latitude and longitude of each column, (lat, lon, 2)."""
        return np.stack(np.broadcast_arrays(*self.grid.centres), axis=-1)
