"""Real spherical harmonics on any grid of latitudes and longitudes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemda.arrays import Booleans, Floats


def legendre(truncation: int, lat: Floats) -> Floats:
    """Tabulate associated Legendre functions (order, degree, lat), so that each harmonic has a mean square of one."""
    sine, cosine = np.sin(np.radians(lat)), np.where(np.abs(lat) < 90, np.cos(np.radians(lat)), 0.0)
    table = np.zeros((truncation + 1, truncation + 1, len(lat)))
    table[0, 0] = 1.0
    for n in range(1, truncation + 1):
        m = np.arange(n)[:, None]
        table[:n, n] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2)) * sine * table[:n, n - 1]
        if n > 1:
            ratio = (2 * n + 1) * ((n - 1) ** 2 - m**2) / ((2 * n - 3) * (n**2 - m**2))
            table[:n, n] -= np.sqrt(ratio) * table[:n, n - 2]
        table[n, n] = np.sqrt(3.0 if n == 1 else 1 + 1 / (2 * n)) * cosine * table[n - 1, n - 1]
    return table


def area_weights(lat: Floats) -> Floats:
    """Return each latitude's share of the area, for rising latitudes whose cells meet halfway.

    On a map projection, `lat` is (row, column) and the rows count equally.
    """
    if len(lat) == 1 or lat.ndim == 2:
        return np.full(len(lat), 1 / len(lat))
    padded = np.concatenate([[2 * lat[0] - lat[1]], lat, [2 * lat[-1] - lat[-2]]])
    areas = np.diff(np.sin(np.radians(np.clip((padded[1:] + padded[:-1]) / 2, -90, 90))))
    return areas / areas.sum()


def is_global(lat: Floats, lon: Floats) -> bool:
    """Tell whether the longitudes go evenly round the circle, and the latitudes come within a row of each pole."""
    if lat.ndim == 2 or len(lat) < 3 or len(lon) < 3:
        return False
    round_the_circle = np.allclose(np.diff(lon) % 360, 360 / len(lon), rtol=1e-2)
    return bool(round_the_circle and max(90 + lat[0], 90 - lat[-1]) <= 1.01 * np.diff(lat).max())


def finest_truncation(lat: Floats, lon: Floats) -> int:
    """Return the highest total wavenumber that a global grid determines with rows to spare."""
    return max(min((len(lon) - 1) // 2, len(lat) - 2, int(0.9 * 180 / np.diff(lat).max())), 0)


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The transform between coefficients (degree, order, 2, field), cosines then sines, and fields (field, lat, lon).

    The harmonics are evaluated at the grid's own points, so no interpolation from a Gaussian grid is needed.
    Both sums are matrix products laid out so that no array is transposed in memory.
    """

    truncation: int
    lat: Floats  # degrees, rising
    lon: Floats

    @cached_property
    def present(self) -> Booleans:
        """Mark the (truncation + 1)² places in (degree, order, 2) that hold a coefficient."""
        degree, order, sine = np.ogrid[: self.truncation + 1, : self.truncation + 1, :2]
        return (order <= degree) & (sine <= order)

    @cached_property
    def _legendre(self) -> Floats:
        return legendre(self.truncation, np.asarray(self.lat, float))

    @cached_property
    def _waves(self) -> Floats:
        angles = np.arange(self.truncation + 1)[:, None] * np.radians(np.asarray(self.lon, float))
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(self.lon))

    def synthesise(self, coefficients: Floats) -> Floats:
        orders, count = self.truncation + 1, coefficients.shape[-1]
        waves = coefficients.reshape(orders, orders, 2 * count).transpose(1, 2, 0) @ self._legendre
        fields = waves.reshape(2 * orders, count * len(self.lat)).T @ self._waves
        return fields.reshape(count, len(self.lat), len(self.lon))

    def _gather(self, fields: Floats, zonal: Floats, meridional: Floats) -> Floats:
        orders, count = self.truncation + 1, len(fields)
        waves = (zonal @ fields.reshape(-1, len(self.lon)).T).reshape(orders, 2 * count, len(self.lat))
        coefficients = np.empty((orders, orders, 2 * count))
        np.matmul(meridional, waves.swapaxes(1, 2), out=coefficients.swapaxes(0, 1))
        return coefficients.reshape(orders, orders, 2, count)

    def transpose(self, fields: Floats) -> Floats:
        return self._gather(fields, self._waves, self._legendre)

    @cached_property
    def _inverses(self) -> tuple[Floats, Floats]:
        if not is_global(self.lat, self.lon) or self.truncation > finest_truncation(self.lat, self.lon):
            raise np.linalg.LinAlgError(f"the grid does not determine the harmonics up to {self.truncation}")
        weights = np.sqrt(area_weights(self.lat))
        meridional = np.linalg.pinv(self._legendre * weights, rcond=1e-10).swapaxes(1, 2) * weights
        return np.linalg.pinv(self._waves, rcond=1e-10).T, meridional

    def analyse(self, fields: Floats) -> Floats:
        """Return the coefficients that fit best by area, which are exact for fields within the truncation."""
        return self._gather(fields, *self._inverses)
