"""The areas that outlines on the sphere share with the cells of a latitude-longitude grid.

In the plane of longitude and the sine of latitude, areas are true and those cells are rectangles. An outline
is a polygon there, and the area that it shares with a rectangle is a sum over its sides (Green's theorem).
"""

import numpy as np
from scipy import sparse

from chemda.arrays import Floats
from chemda.constants import EARTH_RADIUS
from chemda.grids.grid import LatLonCells
from chemda.grids.latlon import wrap

_SLIVER = 1e-9  # of the smaller shape; rounding leaves such areas, and each would become an unknown


def shared_areas(lat: Floats, lon: Floats, grid: LatLonCells) -> sparse.csr_array:
    """Return the area in m² that each outline shares with each cell, shaped (outline, flat cell).

    Vertices are (outline, vertex), anticlockwise, and end where they began.
    """
    steps = np.cumsum(wrap(np.diff(lon), 0.0), axis=1)
    lon = grid.wrap(lon[:, :1]) + np.pad(steps, ((0, 0), (1, 0)))
    sine, bands = np.sin(np.radians(lat)), np.sin(np.radians(grid.lat_edges))
    turns = np.round(steps[:, -1] / 360)  # 1 around the north pole, and -1 around the south pole
    lowest, highest = np.where(turns < 0, -1.0, sine.min(axis=1)), np.where(turns > 0, 1.0, sine.max(axis=1))
    west, east = (
        np.add.outer(360.0 * np.arange(-2, 3), edges).ravel() for edges in (grid.lon_edges[:-1], grid.lon_edges[1:])
    )

    # Every pair of an outline and a cell within its extent.
    first_row, first_column = np.searchsorted(bands[1:], lowest), np.searchsorted(east, lon.min(axis=1))
    rows = np.searchsorted(bands[:-1], highest) - first_row
    columns = np.searchsorted(west, lon.max(axis=1)) - first_column
    counts = rows * columns
    outline = np.repeat(np.arange(len(lat)), counts)
    row, column = np.divmod(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts), columns[outline])
    row, column = row + first_row[outline], column + first_column[outline]

    south, north, areas = bands[row], bands[row + 1], np.zeros(len(outline))
    base = np.where(turns[outline] < 0, south, north)
    for side in range(lat.shape[1] - 1):
        x, y = lon[outline, side : side + 2].T, sine[outline, side : side + 2].T
        cut = np.clip(x, west[column], east[column])
        ends = y[0] + (y[1] - y[0]) * np.clip((cut - x[0]) / np.where(x[1] == x[0], 1.0, x[1] - x[0]), 0, 1)
        areas += (cut[1] - cut[0]) * (base - _clipped_mean(ends.min(axis=0), ends.max(axis=0), south, north))
    largest = np.zeros(len(lat))
    np.maximum.at(largest, outline, (north - south) * (east - west)[column])
    kept = areas > _SLIVER * np.minimum(largest, (highest - lowest) * np.ptp(lon, axis=1))[outline]
    cells = row * grid.shape[1] + column % grid.shape[1]
    entries = EARTH_RADIUS**2 * np.radians(areas[kept]), (outline[kept], cells[kept])
    return sparse.csr_array(entries, shape=(len(lat), grid.shape[0] * grid.shape[1]))


def _clipped_mean(low: Floats, high: Floats, floor: Floats, ceiling: Floats) -> Floats:
    """Return the mean of a value that runs evenly from `low` to `high`, and is held between `floor` and `ceiling`."""
    start, stop = np.clip(low, floor, ceiling), np.clip(high, floor, ceiling)
    above = np.maximum(high - np.maximum(low, ceiling), 0.0)
    return start + (stop - start) * ((stop - start) / 2 + above) / np.where(high > low, high - low, 1.0)
