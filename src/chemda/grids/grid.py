"""What all horizontal grids share: rows and columns of cells, in coordinates of their own."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, Protocol

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.grids.weights import bracket, midpoints

ROUNDING = 1e-5  # degrees; coordinates are often stored in single precision

Coordinate = Floats | tuple[object, ...]
"""The values of an axis; or a variable's dimensions, values and attributes."""


class LatLonCells(Hashable, Protocol):
    """The cells between meridians and parallels from which any grid can regrid, as a `LatLonGrid` has them."""

    @property
    def lat_edges(self) -> Floats: ...

    @property
    def lon_edges(self) -> Floats: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def wrap(self, lon: Floats | float) -> Floats: ...


class Grid(ABC):
    """A horizontal grid of rows and columns.

    Fields are shaped (row, column). y counts along the rows' axis, and x along the columns'.
    """

    dimensions: ClassVar[tuple[str, str]]

    @property
    @abstractmethod
    def edges(self) -> tuple[Floats, Floats]:
        """Return the edges of the rows and of the columns, ascending."""

    @property
    @abstractmethod
    def area(self) -> Floats:
        """Return the area of each cell in m², shaped (row, column)."""

    @property
    @abstractmethod
    def face_lengths(self) -> tuple[Floats, Floats]:
        """Return the lengths in m of the faces crossed along x (row, column + 1) and along y (row + 1, column)."""

    @property
    @abstractmethod
    def coordinates(self) -> dict[str, Coordinate]:
        """Return the labels of a field, as xarray takes them."""

    @abstractmethod
    def wrap(self, lon: Floats | float) -> Floats:
        """Return longitudes in this grid's own range."""

    @abstractmethod
    def position(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Return the y and x of places given by latitude and longitude."""

    @abstractmethod
    def geographic(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Return the latitude and longitude, which broadcast to (y, x), where these rows and columns cross."""

    @abstractmethod
    def integrate(self, density: Floats, source: LatLonCells) -> Floats:
        """Integrate a quantity per m² on another grid over each cell, giving (..., row, column).

        It is conservative: each source cell gives exactly the area that it shares.
        """

    @property
    def circles(self) -> bool:
        """Tell whether the columns go all the way round, so that the last adjoins the first."""
        return False

    @property
    def periodic(self) -> bool:
        """Tell whether the grid is the whole globe."""
        return False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    @property
    def centres(self) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of the cells' centres, which broadcast to (row, column)."""
        return self.geographic(*map(midpoints, self.edges))

    def contains(self, lat: Floats, lon: Floats) -> Booleans:
        if self.periodic:
            return (np.abs(lat) <= 90 + ROUNDING) & np.isfinite(lon)
        inside = [
            (values >= edges[0] - ROUNDING) & (values <= edges[-1] + ROUNDING)
            for values, edges in zip(self.position(lat, lon), self.edges, strict=True)
        ]
        return inside[0] & inside[1]

    def bilinear(self, lat: Floats, lon: Floats) -> tuple[Integers, Floats]:
        """Return the four cells around each point, as flat indices, and their weights. Both (point, 4)."""
        return self._around(*self.position(lat, lon))

    def _around(self, y: Floats, x: Floats) -> tuple[Integers, Floats]:
        rows, row_weights = bracket(midpoints(self.edges[0]), y)
        nodes = midpoints(self.edges[1])
        if self.circles:
            nodes, x = np.append(nodes, nodes[0] + 360), nodes[0] + (x - nodes[0]) % 360
        columns, column_weights = bracket(nodes, x)
        columns %= self.shape[1]
        cells = rows[:, :, None] * self.shape[1] + columns[:, None, :]
        return cells.reshape(-1, 4), (row_weights[:, :, None] * column_weights[:, None, :]).reshape(-1, 4)

    def footprints(self, lat_corners: Floats, lon_corners: Floats) -> tuple[Integers, Floats]:
        """Average the weights of `bilinear` over pixels whose corners (pixel, 4) go round in order."""
        y, x = self.position(lat_corners, lon_corners)
        if self.circles:  # a pixel may straddle the seam
            x = x[:, :1] + (x - x[:, :1] + 180) % 360 - 180
        cells_across = max(
            np.median(np.ptp(corners, axis=1)) / np.diff(edges).min()
            for corners, edges in zip((y, x), self.edges, strict=True)
        )
        side = int(np.clip(np.ceil(2 * cells_across), 2, 16))
        along, across = np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2)
        blend = np.stack([(1 - along) * (1 - across), along * (1 - across), along * across, (1 - along) * across])
        blend = blend.reshape(4, -1)
        cells, weights = self._around((y @ blend).ravel(), (x @ blend).ravel())
        pixels = np.repeat(np.arange(len(y)), 4 * side**2)
        merged = sparse.csr_array((weights.ravel() / side**2, (pixels, cells.ravel())))
        counts = np.diff(merged.indptr)
        filled = np.arange(counts.max()) < counts[:, None]
        cells, weights = np.zeros(filled.shape, int), np.zeros(filled.shape)
        cells[filled], weights[filled] = merged.indices, merged.data
        return cells, weights
