"""A latitude-longitude grid, of a region or of the globe."""

from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats
from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError
from chemda.grids.grid import ROUNDING, Coordinate, Grid, LatLonCells
from chemda.grids.weights import edges_around, midpoints, overlap

_SEAM = 1e-3  # degrees by which the ends of a global axis may miss, as sums of rounded coordinates do
_FEWEST = 4  # rows or columns of a global grid: the width of the advection's stencil


def wrap(lon: Floats | float, centre: Floats | float) -> Floats:
    """Return the same longitudes, within 180° of `centre`."""
    return np.asarray(lon) - 360.0 * np.round((np.asarray(lon) - centre) / 360.0)


def latitude_edges(centres: Floats) -> Floats:
    """Return the edges around ascending latitudes.

    GEOS-Chem labels its half-size polar cells by their middles, such as 89° at 4°.
    """
    centres = np.array(centres, float)
    if len(centres) > 3:
        for end, next_to_it, third in ((0, 1, 2), (-1, -2, -3)):
            step = centres[next_to_it] - centres[third]
            pole = np.copysign(90.0, step)
            if np.allclose(centres[[end, next_to_it]], [pole - step / 4, pole - step], atol=_SEAM, rtol=0):
                centres[end] = pole
    return np.clip(edges_around(centres), -90, 90)


@dataclass(frozen=True, eq=False)
class LatLonGrid(Grid):
    """Cells between ascending edges in degrees. Fields on it are shaped (lat, lon)."""

    lat_edges: Floats
    lon_edges: Floats
    dimensions = ("lat", "lon")

    def __post_init__(self) -> None:
        for edges in (self.lat_edges, self.lon_edges):
            if len(edges) < 2 or not np.all(np.diff(edges) > 0):
                raise InputError("cell edges must ascend; check the coordinates for repeats")

    @classmethod
    def covering(cls, lat: tuple[float, float], lon: tuple[float, float], spacing: tuple[float, float]) -> "LatLonGrid":
        """Build whole cells that fill a box exactly, as near to `spacing` (lat, lon) as that allows."""
        edges = []
        for name, (low, high), step in zip(("latitude", "longitude"), (lat, lon), spacing, strict=True):
            if high - low < step - ROUNDING:
                raise InputError(
                    f"the domain spans {high - low:g}° of {name}, less than one cell of {step:g}°. "
                    "Widen model.domain, or choose a finer model.resolution."
                )
            edges.append(np.linspace(low, high, round((high - low) / step) + 1))
        return cls(*edges)

    @classmethod
    def globe(cls, spacing: tuple[float, float]) -> "LatLonGrid":
        """Build a global grid as near to `spacing` (lat, lon) as whole cells allow, laid out as GEOS-Chem does.

        The first column is centred on 180°, and the polar rows are half as high as the others.
        """
        rows, columns = round(180 / spacing[0]) + 1, round(360 / spacing[1])
        return cls.globe_around(np.linspace(-90, 90, rows), np.linspace(-180, 180, columns, endpoint=False))

    @classmethod
    def globe_around(cls, lat: Floats, lon: Floats) -> "LatLonGrid":
        """Build a global grid with a cell for each of these ascending points.

        The columns are equally wide, and the rows reach the poles.
        """
        if min(len(lat), len(lon)) < _FEWEST:
            raise InputError(f"the globe needs at least {_FEWEST} rows and columns; choose a finer model.resolution")
        rows = np.concatenate([[-90.0], latitude_edges(lat)[1:-1], [90.0]])
        return cls(rows, lon[0] + 360 * (np.arange(len(lon) + 1) - 0.5) / len(lon))

    @property
    def circles(self) -> bool:
        return bool(abs(self.lon_edges[-1] - self.lon_edges[0] - 360) < _SEAM)

    @property
    def periodic(self) -> bool:
        return self.circles and bool(self.lat_edges[-1] - self.lat_edges[0] > 180 - _SEAM)

    def __str__(self) -> str:
        if self.periodic:
            return "the globe"
        (south, north), (west, east) = self.lat_edges[[0, -1]], self.lon_edges[[0, -1]]
        return f"lon {west:g} to {east:g}, lat {south:g} to {north:g}"

    @property
    def edges(self) -> tuple[Floats, Floats]:
        return self.lat_edges, self.lon_edges

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        return {"lat": self.lat, "lon": self.lon}

    @property
    def lat(self) -> Floats:
        return midpoints(self.lat_edges)

    @property
    def lon(self) -> Floats:
        return midpoints(self.lon_edges)

    @property
    def area(self) -> Floats:
        bands = np.diff(np.sin(np.radians(self.lat_edges)))
        return EARTH_RADIUS**2 * np.outer(bands, np.radians(np.diff(self.lon_edges)))

    @property
    def face_lengths(self) -> tuple[Floats, Floats]:
        eastward = np.outer(np.diff(self.lat_edges), np.ones_like(self.lon_edges))
        northward = np.outer(np.cos(np.radians(self.lat_edges)), np.diff(self.lon_edges))
        return EARTH_RADIUS * np.radians(eastward), EARTH_RADIUS * np.radians(northward)

    def wrap(self, lon: Floats | float) -> Floats:
        return wrap(lon, (self.lon_edges[0] + self.lon_edges[-1]) / 2)

    def position(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        return lat, self.wrap(lon)

    def geographic(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        return y[:, None], x

    def integrate(self, density: Floats, source: LatLonCells) -> Floats:
        bands = overlap(np.sin(np.radians(self.lat_edges)), np.sin(np.radians(source.lat_edges)))
        arcs = sum(overlap(self.lon_edges, source.lon_edges + turn) for turn in (-360.0, 0.0, 360.0))
        # Edges that coincide but for rounding would leave slivers, and each would become an unknown.
        bands, arcs = (np.where(shared > 1e-11 * np.max(shared), shared, 0.0) for shared in (bands, arcs))
        return EARTH_RADIUS**2 * (bands @ density @ np.radians(arcs).T)
