"""A regional latitude-longitude grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError
from chemda.grids.weights import bracket, midpoints, overlap

_ROUNDING = 1e-5  # degrees; coordinates are often stored in single precision


def wrap(lon: Floats | float, centre: float) -> Floats:
    """The same longitudes, within 180° of `centre`."""
    return np.asarray(lon) - 360.0 * np.round((np.asarray(lon) - centre) / 360.0)


@dataclass(frozen=True, eq=False)
class LatLonGrid:
    """Cells between ascending edges in degrees. Fields on it are shaped (lat, lon)."""

    lat_edges: Floats
    lon_edges: Floats

    def __post_init__(self) -> None:
        for edges in (self.lat_edges, self.lon_edges):
            if len(edges) < 2 or not np.all(np.diff(edges) > 0):
                raise InputError("cell edges must ascend; check the coordinates for repeats")

    @classmethod
    def covering(cls, lat: tuple[float, float], lon: tuple[float, float], spacing: tuple[float, float]) -> "LatLonGrid":
        """Whole cells that fill a box exactly, as near to `spacing` (lat, lon) as that allows."""
        edges = []
        for name, (low, high), step in zip(("latitude", "longitude"), (lat, lon), spacing, strict=True):
            if high - low < step - _ROUNDING:
                raise InputError(
                    f"the domain spans {high - low:g}° of {name}, less than one cell of {step:g}°. "
                    "Widen model.domain, or choose a finer model.resolution."
                )
            edges.append(np.linspace(low, high, round((high - low) / step) + 1))
        return cls(*edges)

    def __str__(self) -> str:
        (south, north), (west, east) = self.lat_edges[[0, -1]], self.lon_edges[[0, -1]]
        return f"lon {west:g} to {east:g}, lat {south:g} to {north:g}"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lat_edges) - 1, len(self.lon_edges) - 1

    @property
    def lat(self) -> Floats:
        return midpoints(self.lat_edges)

    @property
    def lon(self) -> Floats:
        return midpoints(self.lon_edges)

    @property
    def area(self) -> Floats:
        """m², shaped (lat, lon)."""
        bands = np.diff(np.sin(np.radians(self.lat_edges)))
        return EARTH_RADIUS**2 * np.outer(bands, np.radians(np.diff(self.lon_edges)))

    @property
    def face_lengths(self) -> tuple[Floats, Floats]:
        """m: of the faces crossed eastward (lat, lon + 1), and of those crossed northward (lat + 1, lon)."""
        eastward = np.outer(np.diff(self.lat_edges), np.ones_like(self.lon_edges))
        northward = np.outer(np.cos(np.radians(self.lat_edges)), np.diff(self.lon_edges))
        return EARTH_RADIUS * np.radians(eastward), EARTH_RADIUS * np.radians(northward)

    def wrap(self, lon: Floats | float) -> Floats:
        """Longitudes in this grid's own range."""
        return wrap(lon, (self.lon_edges[0] + self.lon_edges[-1]) / 2)

    def contains(self, lat: Floats, lon: Floats) -> Booleans:
        inside = [
            (values >= edges[0] - _ROUNDING) & (values <= edges[-1] + _ROUNDING)
            for values, edges in ((lat, self.lat_edges), (self.wrap(lon), self.lon_edges))
        ]
        return inside[0] & inside[1]

    def bilinear(self, lat: Floats, lon: Floats) -> tuple[Integers, Floats]:
        """The four cells around each point, as flat indices, and their weights. Both (point, 4)."""
        rows, row_weights = bracket(self.lat, lat)
        columns, column_weights = bracket(self.lon, self.wrap(lon))
        cells = rows[:, :, None] * self.shape[1] + columns[:, None, :]
        return cells.reshape(-1, 4), (row_weights[:, :, None] * column_weights[:, None, :]).reshape(-1, 4)

    def footprints(self, lat_corners: Floats, lon_corners: Floats) -> tuple[Integers, Floats]:
        """Like `bilinear`, but averaged over quadrilaterals whose corners (pixel, 4) go round in order."""
        lon_corners = self.wrap(lon_corners)
        cells_across = max(
            np.median(np.ptp(corners, axis=1)) / np.diff(edges).min()
            for corners, edges in ((lat_corners, self.lat_edges), (lon_corners, self.lon_edges))
        )
        side = int(np.clip(np.ceil(2 * cells_across), 2, 16))
        along, across = np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2)
        blend = np.stack([(1 - along) * (1 - across), along * (1 - across), along * across, (1 - along) * across])
        blend = blend.reshape(4, -1)
        cells, weights = self.bilinear((lat_corners @ blend).ravel(), (lon_corners @ blend).ravel())
        pixels = np.repeat(np.arange(len(lat_corners)), 4 * side**2)
        merged = sparse.csr_array((weights.ravel() / side**2, (pixels, cells.ravel())))
        counts = np.diff(merged.indptr)
        filled = np.arange(counts.max()) < counts[:, None]
        cells, weights = np.zeros(filled.shape, int), np.zeros(filled.shape)
        cells[filled], weights[filled] = merged.indices, merged.data
        return cells, weights

    def integrate(self, density: Floats, source: "LatLonGrid") -> Floats:
        """The integral over each cell of a quantity per m² on another grid, (..., lat, lon).

        It is conservative: each source cell gives exactly the area that it shares.
        """
        bands = overlap(np.sin(np.radians(self.lat_edges)), np.sin(np.radians(source.lat_edges)))
        arcs = sum(overlap(self.lon_edges, source.lon_edges + turn) for turn in (-360.0, 0.0, 360.0))
        # Edges that coincide but for rounding would leave slivers, and each would become an unknown.
        bands, arcs = (np.where(shared > 1e-11 * np.max(shared), shared, 0.0) for shared in (bands, arcs))
        return EARTH_RADIUS**2 * (bands @ density @ np.radians(arcs).T)
