"""Following many plumes in one horizontal field, and measuring how far each has spread (Singh et al. 2011, Sect. 5.4).

The paper's threshold of 1/e is taken relative to each plume's peak: a conserved unit exceeds 1/e in two cells at most.
"""

from collections.abc import Iterable

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.grids.grid import Grid
from chemda.grids.weights import chord

MEASURES = ("zonal_length", "meridional_length", "zonal_cells", "meridional_cells", "drift")
_AROUND = np.array([(0, 0), *((row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column)])


def seeds_of(grid: Grid, every: int) -> Integers:
    """Return the rows and columns, (seed, 2), of seeds so many cells apart.

    None lies on the grid's edge or in a polar cap.
    """
    rows, columns = (np.arange(1 + (count - 3) % every // 2, count - 1, every) for count in grid.shape)
    if grid.periodic:  # or two would crowd each other at the seam
        columns = every // 2 + np.arange(grid.shape[1] // every) * every
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)


def measure(fields: Iterable[Floats], seeds: Integers, grid: Grid, every: int) -> Floats:
    """Return the `MEASURES` of each plume, (measure, seed), in the last of the fields, which are a time step apart.

    A length is half of the plume's width at 1/e of its peak, in m, which for exp(-d² / L²) is L. The cells are those
    above that threshold in the peak's row or column, and the drift is the peak's distance from its seed. They are NaN
    for a plume that met the grid's edge, a pole or another plume.
    """
    peaks, lost = seeds, np.zeros(len(seeds), bool)
    for field in fields:
        peaks = _climb(field, peaks, grid.periodic)
        on_edge = (peaks == 0) | (peaks == np.subtract(grid.shape, 1))
        lost |= on_edge[:, 0] | (on_edge[:, 1] & (not grid.periodic))
    _, which, sharing = np.unique(peaks, axis=0, return_inverse=True, return_counts=True)
    places = np.stack(np.broadcast_arrays(*grid.centres), axis=-1)
    found = np.full((len(MEASURES), len(seeds)), np.nan)
    for index in np.flatnonzero(~lost & (sharing[which] == 1)):
        ways = (0, -1), (0, 1), (-1, 0), (1, 0)
        west, east, south, north = (_reach(field, places, peaks[index], way, every, grid.periodic) for way in ways)
        across, along = np.add(west, east), np.add(south, north)
        drift = chord(*places[tuple(seeds[index])], *places[tuple(peaks[index])])
        if np.isfinite(across[0] + along[0]):
            found[:, index] = across[0] / 2, along[0] / 2, across[1] + 1, along[1] + 1, drift
    return found


def _climb(field: Floats, cells: Integers, periodic: bool) -> Integers:
    """Move each cell uphill to the field's nearest summit."""
    while True:
        near = cells[:, None] + _AROUND
        if periodic:
            near[..., 1] %= field.shape[1]
        near = np.clip(near, 0, np.subtract(field.shape, 1))
        best = field[near[..., 0], near[..., 1]].argmax(axis=1)
        if not best.any():
            return cells
        cells = near[np.arange(len(cells)), best]


def _reach(
    field: Floats, places: Floats, peak: Integers, way: tuple[int, int], most: int, periodic: bool
) -> tuple[float, float]:
    """Return the m from a peak to where its plume falls to 1/e of it, linear between cells; and the cells passed."""
    here, distance = tuple(peak), 0.0
    threshold = field[here] / np.e
    for passed in range(most):
        row, column = np.add(here, way)
        there = row, column % field.shape[1] if periodic else column
        inside = 0 <= there[0] < field.shape[0] and 0 <= there[1] < field.shape[1]
        if not (inside and 0 < field[here] >= field[there]):
            break
        step = float(chord(*places[here], *places[there]))
        if field[there] < threshold:
            return distance + step * (field[here] - threshold) / (field[here] - field[there]), passed
        here, distance = there, distance + step
    return np.nan, np.nan
