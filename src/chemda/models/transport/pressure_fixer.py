"""Fluxes of air on the globe that agree with its surface pressure (Prather et al. 1987; Cameron-Smith et al. 2002).

Stored winds never close a column's budget. The correction is the smallest column flux that does, which is the
gradient of a potential, and every layer takes its share. Each polar row is one cell, the cap, without eastward faces.
The fluxes here have no outside cells: they are (..., lat, lon + 1) and (..., lat + 1, lon).
"""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from jax import Array
from scipy.linalg import eigh

from chemda.arrays import Floats, namespace
from chemda.grids.grid import Grid

Fluxes = tuple[Floats, Floats]  # eastward and northward

_Field = TypeVar("_Field", Floats, Array)


def capped(values: _Field) -> _Field:
    """Replace each polar row by its mean, in an array of NumPy or of JAX."""
    polar = np.isin(np.arange(values.shape[-2]), [0, values.shape[-2] - 1])[:, None]
    return namespace(values).where(polar, values.mean(axis=-1, keepdims=True), values)


def balanced(density: Floats, grid: Grid, mean: Floats | float) -> Floats:
    """Even out a surface pressure or the like, (time, lat, lon), over each cap, and shift it to a constant mean."""
    return capped(density) + (mean - global_mean(density, grid))[:, None, None]


def global_mean(density: Floats, grid: Grid) -> Floats:
    return (density * grid.area).sum(axis=(-2, -1)) / grid.area.sum()


def divergence(fluxes: Fluxes) -> Floats:
    arrays = namespace(fluxes[0])
    return capped(arrays.diff(fluxes[0], axis=-1) + arrays.diff(fluxes[1], axis=-2))


def closed(fluxes: Fluxes, shares: Floats, grid: Grid) -> Fluxes:
    """Correct fluxes (time, layer, ...) so that each column's sum has no divergence, and they agree on the seam."""
    arrays, (rows, columns) = namespace(fluxes[0]), grid.shape
    eastward = fluxes[0].take(np.arange(columns + 1) % columns, axis=-1) * _off_the_poles(rows)
    northward = fluxes[1] * _off_the_poles(rows + 1)
    column = [arrays.tensordot(shares, flux, (0, 1)) for flux in (eastward, northward)]
    east, north = diverging(-divergence((column[0], column[1])), grid)
    return eastward + east[:, None], northward + north[:, None]


def diverging(wanted: Floats, grid: Grid) -> Fluxes:
    """Return the smallest fluxes with this divergence, (..., lat, lon), which must sum to zero and be `capped`."""
    first = _solve(wanted, grid)
    second = _solve(wanted - divergence(first), grid)  # the rounding of the first would add up over a long run
    return first[0] + second[0], first[1] + second[1]


def _off_the_poles(count: int) -> Floats:
    return np.pad(np.ones(count - 2), 1)[:, None]


def _solve(wanted: Floats, grid: Grid) -> Fluxes:
    arrays, (rows, columns) = namespace(wanted), grid.shape
    east_conductance, north_conductance, row_modes, column_modes, inverse = _laplacian(grid)
    potential = row_modes @ (inverse * (row_modes.T @ wanted @ column_modes)) @ column_modes.T
    eastward = -east_conductance * arrays.diff(potential.take(np.arange(-1, columns + 1) % columns, axis=-1), axis=-1)
    northward = -north_conductance * arrays.diff(potential.take(np.r_[0, :rows, rows - 1], axis=-2), axis=-2)
    return eastward * _off_the_poles(rows), northward


@lru_cache(maxsize=2)
def _laplacian(grid: Grid) -> tuple[Floats, ...]:
    """Return each face's length over its cells' distance, the modes along both axes, and one over their eigenvalues."""
    (rows, columns), area = grid.shape, grid.area[:, :1]
    east_length, north_length = (lengths[:, :1] for lengths in grid.face_lengths)
    east = east_length**2 / area
    north = north_length * np.pad(2 / (east_length[1:] + east_length[:-1]), ((1, 1), (0, 0)))
    across, around = np.diff(np.eye(rows), axis=0), np.eye(columns) - np.roll(np.eye(columns), 1, axis=0)
    row_values, row_modes = eigh(across.T @ (north[1:-1] * across), np.diag(east[:, 0]))
    column_values, column_modes = eigh(around.T @ around)
    values = row_values[:, None] + column_values
    values[0, 0] = np.inf  # a constant potential moves nothing
    return east, north, row_modes, column_modes, 1 / values
