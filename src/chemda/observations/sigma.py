"""Global fields on sigma levels are observed as values at a pressure, or as radiances through weighting functions.

Fields are (layer from the ground, lat, lon). Layers move with the surface pressure, so each operator depends on it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chemda.arrays import Floats
from chemda.grids.weights import midpoints

# Pa at which each channel's weighting function peaks at the nadir. They are roughly those of AMSU-A.
PEAKS = {5: 6e4, 6: 4e4, 7: 2.5e4, 8: 1.5e4, 9: 9e3, 10: 5e3, 11: 2.5e3, 12: 1e3, 13: 5e2, 14: 2.5e2}
_SHARPNESS = 1.6  # makes the functions about 11 km wide at half their height


def bilinear(grid_lat: Floats, grid_lon: Floats, lat: Floats, lon: Floats) -> sparse.csr_array:
    """Return weights (observation, column). Longitudes go evenly round from zero; the end rows stand for the poles."""
    row, column = np.interp(lat, grid_lat, np.arange(len(grid_lat))), lon % 360 / 360 * len(grid_lon)
    south, west = np.minimum(row.astype(int), len(grid_lat) - 2), column.astype(int)
    north, east = np.meshgrid([0, 1], [0, 1], indexing="ij")
    weights = np.abs(1 - north - (row - south)[:, None, None]) * np.abs(1 - east - (column - west)[:, None, None])
    places = (south[:, None, None] + north) * len(grid_lon) + (west[:, None, None] + east) % len(grid_lon)
    parts = weights.ravel(), places.ravel(), 4 * np.arange(len(lat) + 1)
    return sparse.csr_array(parts, (len(lat), len(grid_lat) * len(grid_lon)))


def at_pressure(edges: Floats, pressure: Floats) -> tuple[Floats, Floats]:
    """Return weights (observation, layer), linear in log pressure, and their derivative by ln(surface pressure).

    `edges` are the layers' sigma, and `pressure` is over the surface's. It is constant beyond the outer middles.
    """
    heights, wanted, rows = -np.log(midpoints(edges)), -np.log(pressure), np.arange(len(pressure))
    below = np.clip(np.searchsorted(heights, wanted) - 1, 0, len(heights) - 2)
    depth = np.diff(heights)[below]
    share = (wanted - heights[below]) / depth
    weights, slopes = np.zeros((2, len(rows), len(heights)))
    weights[rows, below], weights[rows, below + 1] = 1 - np.clip(share, 0, 1), np.clip(share, 0, 1)
    slopes[rows, below + 1] = ((share > 0) & (share < 1)) / depth
    slopes[rows, below] = -slopes[rows, below + 1]
    return weights, slopes


def radiance_weights(edges: Floats, peak: Floats) -> tuple[Floats, Floats]:
    """Return a channel's weights (observation, layer), and their derivative by ln(surface pressure).

    The transmittance to space is exp(-(p / peak)^1.6). The ground is as warm as the lowest layer.
    """
    depth = np.outer(peak**-_SHARPNESS, edges**_SHARPNESS)
    transmittance = np.exp(-depth)
    transmittance[:, 0] = 0
    return np.diff(transmittance), np.diff(-_SHARPNESS * depth * transmittance)


def slanted(peak: Floats, zenith_angle: Floats) -> Floats:
    """Return the pressure of a channel's peak along a longer path, at so many degrees from the vertical."""
    return peak * np.cos(np.radians(zenith_angle)) ** (1 / _SHARPNESS)


class Sample(NamedTuple):
    """A sample holds what was seen, and its derivative by the field's column and by ln(surface pressure)."""

    values: Floats
    weights: Floats  # (observation, layer)
    by_surface: Floats


@dataclass(frozen=True, eq=False)
class SigmaOperator:
    horizontal: sparse.csr_array
    edges: Floats
    pressure: Floats | None  # Pa, of the value or the peak; None if it is the surface pressure that is seen
    radiance: bool = False

    def __getitem__(self, rows: slice | np.ndarray) -> "SigmaOperator":
        pressure = None if self.pressure is None else self.pressure[rows]
        return SigmaOperator(self.horizontal[rows], self.edges, pressure, self.radiance)

    def _columns(self, field: Floats) -> Floats:
        return self.horizontal @ np.ascontiguousarray(field.reshape(len(field), -1).T, float)

    def __call__(self, field: Floats, log_surface: Floats) -> Sample:
        """Observe a field, given the field of ln(surface pressure / 1000 hPa)."""
        surface = 1e5 * np.exp(self._columns(log_surface)[:, 0])
        if self.pressure is None:
            return Sample(surface, np.zeros((len(surface), len(field))), surface)
        weights, slopes = (radiance_weights if self.radiance else at_pressure)(self.edges, self.pressure / surface)
        columns = self._columns(field)
        return Sample(np.einsum("ok,ok->o", weights, columns), weights, np.einsum("ok,ok->o", slopes, columns))

    def tangent(self, sample: Sample, field: Floats, log_surface: Floats) -> Floats:
        through_surface = sample.by_surface * self._columns(log_surface)[:, 0]
        return np.einsum("ok,ok->o", sample.weights, self._columns(field)) + through_surface

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.horizontal.T

    def adjoint(self, sample: Sample, weights: Floats) -> tuple[Floats, Floats]:
        """Return the sensitivities to the field (layer, column), and to ln(surface pressure) in each column."""
        spread = self._transposed
        return (spread @ (sample.weights * weights[:, None])).T, spread @ (sample.by_surface * weights)
