"""A regional grid on a map projection."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.grids.grid import Coordinate, Grid, LatLonCells
from chemda.grids.latlon import LatLonGrid, wrap
from chemda.grids.outlines import shared_areas
from chemda.grids.projection import Projection
from chemda.grids.weights import chord, midpoints

MAPPING = "crs"  # the name of the variable that describes the projection
_GLOBE = LatLonGrid(np.array([-90.0, 90.0]), np.array([-180.0, 180.0]))
_STRAIGHT = 0.25  # degrees of longitude over which a cell's side counts as straight
_MOST_PIECES = 16  # of a side, as near a pole


@dataclass(frozen=True, eq=False)
class ProjectedGrid(Grid):
    """A grid of rows and columns on a map projection.

    Lengths and areas are those on the sphere, so they hold the map factors.
    """

    projection: Projection
    y_edges: Floats
    x_edges: Floats
    dimensions = ("y", "x")

    def __str__(self) -> str:
        lat, lon = self._corners
        name = self.projection.name.replace("_", " ").replace("lambert", "Lambert").replace("mercator", "Mercator")
        return f"{name} grid within lon {lon.min():.2f} to {lon.max():.2f}, lat {lat.min():.2f} to {lat.max():.2f}"

    @property
    def edges(self) -> tuple[Floats, Floats]:
        return self.y_edges, self.x_edges

    @cached_property
    def area(self) -> Floats:
        return _weights(self, _GLOBE).toarray().reshape(self.shape)

    @property
    def face_lengths(self) -> tuple[Floats, Floats]:
        lat, lon = self._corners
        return chord(lat[:-1], lon[:-1], lat[1:], lon[1:]), chord(lat[:, :-1], lon[:, :-1], lat[:, 1:], lon[:, 1:])

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        rotated, (lat, lon) = self.projection.rotated_pole, self.centres
        labels: dict[str, Coordinate] = {"lat": (self.dimensions, lat), "lon": (self.dimensions, lon)}
        for axis, word, edges in zip(self.dimensions, ("latitude", "longitude"), self.edges, strict=True):
            name, units = (f"grid_{word}", "degrees") if rotated else (f"projection_{axis}_coordinate", "m")
            labels[axis] = axis, midpoints(edges), {"standard_name": name, "units": units, "axis": axis.upper()}
        return labels | {MAPPING: ((), np.int32(0), self.projection.mapping)}

    @cached_property
    def _middle(self) -> float:
        return float(self.projection.inverse(self.y_edges.mean(), self.x_edges.mean())[1])

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        return self.geographic(*self.edges)

    def wrap(self, lon: Floats | float) -> Floats:
        return wrap(lon, self._middle)

    def position(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        return self.projection.forward(lat, lon)

    def geographic(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        lat, lon = self.projection.inverse(y[:, None], x)
        return lat, self.wrap(lon)

    def integrate(self, density: Floats, source: LatLonCells) -> Floats:
        flat = density.reshape(-1, source.shape[0] * source.shape[1])
        return (flat @ _weights(self, source).T).reshape(*density.shape[:-2], *self.shape)

    def block(self, lat: tuple[float, float], lon: tuple[float, float]) -> tuple[slice, slice] | None:
        """Return the fewest rows and columns that hold a box. None if it reaches outside the grid."""
        places = np.linspace(*lat, 201)[:, None], np.linspace(*lon, 201)
        if not self.contains(*places).all():
            return None
        rows, columns = (
            slice(int(np.searchsorted(edges[1:-1], at.min(), "right")), int(np.searchsorted(edges[1:-1], at.max())) + 1)
            for edges, at in zip(self.edges, self.position(*places), strict=True)
        )
        return rows, columns

    def cut(self, rows: slice, columns: slice) -> "ProjectedGrid":
        y, x = self.y_edges[rows.start : rows.stop + 1], self.x_edges[columns.start : columns.stop + 1]
        return replace(self, y_edges=y, x_edges=x)

    def spaced(self, spacing: float) -> "ProjectedGrid":
        """Return the same area in whole cells, as near to `spacing` (in the units of y and x) as that allows."""
        if min(map(np.ptp, self.edges)) < spacing:
            raise InputError("the domain is less than one cell wide. Widen model.domain, or choose a finer resolution.")
        y, x = (np.linspace(edges[0], edges[-1], round(np.ptp(edges) / spacing) + 1) for edges in self.edges)
        return replace(self, y_edges=y, x_edges=x)


@lru_cache(maxsize=2)
def _weights(grid: ProjectedGrid, source: LatLonCells) -> sparse.csr_array:
    """Return the area in m² that each pair of cells shares, shaped (cell, source cell).

    Neighbours have the same side, so nothing is lost.
    """
    turning = max(np.abs(wrap(np.diff(grid._corners[1], axis=axis), 0.0)).max() for axis in (0, 1))
    pieces = int(np.clip(np.ceil(turning / _STRAIGHT), 1, _MOST_PIECES))
    y, x = (np.interp(np.arange((len(at) - 1) * pieces + 1) / pieces, np.arange(len(at)), at) for at in grid.edges)
    rising, level = np.arange(pieces), np.zeros(pieces, int)
    across = np.concatenate([rising, level + pieces, pieces - rising, level, [0]])
    up = np.concatenate([level, rising, level + pieces, pieces - rising, [0]])
    columns = x[pieces * np.arange(grid.shape[1])[:, None] + across]
    rows = (
        shared_areas(*grid.projection.inverse(y[pieces * row + up], columns), source) for row in range(grid.shape[0])
    )
    return sparse.vstack(list(rows), format="csr")
