"""Regions of the Earth's surface, over which totals are taken."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chemda.arrays import Floats
from chemda.grids.grid import Grid
from chemda.grids.latlon import LatLonGrid, wrap


class Region(Protocol):
    def holds(self, lat: Floats, lon: Floats) -> Floats:
        """Return the share, from 0 to 1, of each point that belongs to the region."""

    def covers(self, grid: Grid) -> Floats:
        """Return the share of each cell's area that belongs to the region."""


@dataclass(frozen=True, eq=False)
class Mask:
    """A region given as shares of the cells of a grid. A box is one cell with a share of 1."""

    grid: LatLonGrid
    shares: Floats

    def holds(self, lat: Floats, lon: Floats) -> Floats:
        # Half-open cells give a point on a shared border to one region only.
        rows = np.searchsorted(self.grid.lat_edges, lat, side="right")
        columns = np.searchsorted(self.grid.lon_edges, self.grid.wrap(lon), side="right")
        if self.grid.lat_edges[-1] == 90:  # nothing lies beyond the pole to take it
            rows = rows - (np.asarray(lat) == 90)
        if self.grid.circles:
            columns = (columns - 1) % self.grid.shape[1] + 1
        return np.pad(self.shares, 1)[rows, columns]

    def covers(self, grid: Grid) -> Floats:
        return grid.integrate(self.shares, self.grid) / grid.area


@dataclass(frozen=True, eq=False)
class Polygon:
    """A region whose vertices, in degrees, are joined by lines that are straight in latitude and longitude."""

    lat: Floats
    lon: Floats

    def holds(self, lat: Floats, lon: Floats) -> Floats:
        vertices = np.unwrap(self.lon, period=360.0)
        lon = wrap(lon, (vertices.min() + vertices.max()) / 2)
        inside = np.zeros(np.broadcast_shapes(np.shape(lat), np.shape(lon)), bool)
        sides = zip(self.lat, vertices, np.roll(self.lat, 1), np.roll(vertices, 1), strict=True)
        for lat_from, lon_from, lat_to, lon_to in sides:
            if lat_from != lat_to:
                crossing = lon_from + (lat - lat_from) * (lon_to - lon_from) / (lat_to - lat_from)
                inside ^= ((lat_from > lat) != (lat_to > lat)) & (lon < crossing)
        return inside.astype(float)

    def covers(self, grid: Grid, side: int = 10) -> Floats:
        offsets = (np.arange(side) + 0.5) / side
        y, x = ((edges[:-1, None] + np.diff(edges)[:, None] * offsets).ravel() for edges in grid.edges)
        inside = self.holds(*grid.geographic(y, x))
        return inside.reshape(grid.shape[0], side, grid.shape[1], side).mean(axis=(1, 3))
