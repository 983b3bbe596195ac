"""Correlations in time and over the sphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from chemda.arrays import Floats
from chemda.constants import EARTH_RADIUS
from chemda.covariance.operators import Dense, symmetric_root
from chemda.grids.weights import chord
from chemda.linalg.operators import LinearOperator


def in_time(seconds: Floats, scale: float) -> Dense:
    """Return the correlation in time, exp(-Δt / scale) (Guerrette 2016, Eq. 3.12)."""
    return Dense(np.exp(-np.abs(seconds[:, None] - seconds) / scale))


def squared_chords(degrees: Floats) -> Floats:
    """Return the squared chords, in m², between all pairs of angles on a great circle."""
    return (2 * EARTH_RADIUS * np.sin(np.radians(degrees[:, None] - degrees) / 2)) ** 2


@dataclass(frozen=True)
class Gaussian:
    """The Gaussian correlation exp(-d² / length²), with d the chord, and lengths in m.

    The squared chord is a meridional part, (2R sin(Δφ/2))², plus a zonal part,
    cos φ₁ cos φ₂ (2R sin(Δλ/2))², and each part has its own length. A share `nugget` of each factor
    is uncorrelated (θ of Singh et al. 2011, Eqs. 15-16).
    """

    zonal_length: float
    meridional_length: float
    nugget: float = 0.0

    def factor(self, squared_chords: Floats, length: float) -> Floats:
        return self.nugget * (squared_chords == 0) + (1 - self.nugget) * np.exp(-squared_chords / length**2)

    def between_points(self, lat: Floats, lon: Floats) -> Dense:
        cosine = np.cos(np.radians(lat))
        zonal = self.factor(np.outer(cosine, cosine) * squared_chords(lon), self.zonal_length)
        return Dense(zonal * self.factor(squared_chords(lat), self.meridional_length))


@dataclass(frozen=True, eq=False)
class OnMap:
    """A Gaussian correlation on a whole projected grid, whose `lat` and `lon` are (row, column).

    The zonal length holds along the rows, and the meridional one along the columns.

    U = diag(Cx(row)^½) diag(Cy(column)^½), with symmetric roots and true chords. The variances are exact, and
    correlations err only as far as the map's scale changes within one length.
    """

    correlation: Gaussian
    lat: Floats
    lon: Floats

    @cached_property
    def _roots(self) -> list[Floats]:
        """Return the correlation's square roots along each row, and along each column."""
        lines = (self.lat, self.lon), (self.lat.T, self.lon.T)
        chords = (chord(lat[:, None], lon[:, None], lat[..., None], lon[..., None]) for lat, lon in lines)
        lengths = self.correlation.zonal_length, self.correlation.meridional_length
        return [
            symmetric_root(self.correlation.factor(each**2, one)) for each, one in zip(chords, lengths, strict=True)
        ]

    def _along(self, axes: tuple[int, ...], roots: list[Floats], block: Floats) -> Floats:
        fields = block.reshape(-1, *self.lat.shape)
        for axis in axes:
            lines = np.ascontiguousarray(np.moveaxis(fields, 1 + axis, 0))
            fields = np.moveaxis(lines @ roots[axis], 0, 1 + axis)
        return fields.reshape(block.shape)

    @cached_property
    def root(self) -> LinearOperator:
        forward, backward = (partial(self._along, axes, self._roots) for axes in ((1, 0), (0, 1)))
        return LinearOperator((self.lat.size,) * 2, forward, backward)

    @property
    def variances(self) -> Floats:
        return np.ones(self.lat.size)

    def solve(self, block: Floats) -> Floats:
        return self._along((0, 1, 1, 0), _inverses(self._roots), block)


def _inverses(roots: Sequence[Floats]) -> list[Floats]:
    if max(np.max(np.linalg.cond(root)) for root in roots) > 1e7:
        raise np.linalg.LinAlgError("the correlation is singular to rounding; give it a nugget")
    return [np.linalg.inv(root) for root in roots]


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A Gaussian correlation on a whole grid, one axis after the other (Singh et al. 2011, Eq. 27).

    U = diag(Cx(φ)^½) (Cy^½ ⊗ I), with symmetric roots. It equals the correlation between points
    along each latitude circle, and differs between latitudes by order (Δφ tan φ)².
    """

    correlation: Gaussian
    lat: Floats
    lon: Floats

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        gaussian = self.correlation
        circles = np.cos(np.radians(self.lat))[:, None, None] ** 2 * squared_chords(self.lon)
        meridional = gaussian.factor(squared_chords(self.lat), gaussian.meridional_length)
        return symmetric_root(gaussian.factor(circles, gaussian.zonal_length)), symmetric_root(meridional)

    def _zonally(self, matrices: Floats, block: Floats) -> Floats:
        fields = block.reshape(-1, len(self.lat), len(self.lon))
        return (fields.swapaxes(0, 1) @ matrices).swapaxes(0, 1).reshape(block.shape)

    def _meridionally(self, matrix: Floats, block: Floats) -> Floats:
        return (matrix @ block.reshape(-1, len(self.lat), len(self.lon))).reshape(block.shape)

    @cached_property
    def root(self) -> LinearOperator:
        zonal, meridional = self._roots
        return LinearOperator(
            (len(self.variances),) * 2,
            lambda block: self._zonally(zonal, self._meridionally(meridional, block)),
            lambda block: self._meridionally(meridional, self._zonally(zonal, block)),
        )

    @property
    def variances(self) -> Floats:
        return np.ones(len(self.lat) * len(self.lon))

    def solve(self, block: Floats) -> Floats:
        zonal, meridional = _inverses(self._roots)
        return self._zonally(zonal, self._meridionally(meridional @ meridional, self._zonally(zonal, block)))
