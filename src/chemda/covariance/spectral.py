"""Homogeneous, isotropic and non-separable correlations on the sphere (Ménard et al. 2019, Sect. 2.2).

Fields are flat in C order (level, lat, lon), with levels from the ground up and latitudes rising.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chemda.arrays import Floats
from chemda.constants import EARTH_RADIUS
from chemda.covariance.operators import _solve_dense, symmetric_root
from chemda.covariance.spectral_transform import Harmonics, area_weights, finest_truncation
from chemda.linalg.operators import LinearOperator

Shape = Literal["gaussian", "soar"]

_MOST_DENSE = 4000  # values
_SAMPLES_AT_ONCE = 16


def correlation_at(distance: Floats, length: ArrayLike, shape: Shape = "gaussian") -> Floats:
    """Return the Gaussian exp(-d² / length²), or the second-order autoregressive (1 + d / length) exp(-d / length)."""
    ratio = np.abs(distance) / np.asarray(length)
    return {"gaussian": lambda: np.exp(-(ratio**2)), "soar": lambda: (1 + ratio) * np.exp(-ratio)}[shape]()


def power_spectrum(lengths: Floats, truncation: int, shape: Shape = "gaussian") -> Floats:
    """Return the variance (wavenumber, length) in a correlation of the chord.

    Its sum is below one by what is cut off.
    """
    nodes, weights = special.roots_legendre(max(4 * truncation, 512))
    angles = (nodes + 1) * np.pi / 2
    values = correlation_at(2 * EARTH_RADIUS * np.sin(angles / 2)[:, None], lengths, shape)
    degrees = np.arange(truncation + 1)[:, None]
    projection = (degrees + 0.5) * special.eval_legendre(degrees, np.cos(angles)) * np.sin(angles) * weights * np.pi / 2
    return np.maximum(projection @ values, 0.0)


def normalised(spectra: Floats) -> Floats:
    """Scale spectra to unit variance on each level. A level without variance becomes uncorrelated with all else."""
    totals = np.einsum("nkk->k", spectra)
    white = (2 * np.arange(len(spectra)) + 1.0)[:, None, None] / len(spectra) ** 2 * np.diag(totals <= 0)
    scale = np.where(totals > 0, totals, 1.0) ** -0.5
    return (spectra + white) * np.outer(scale, scale)


def smoothing(lat: Floats, window: float) -> Floats:
    """Return weights (lat, lat) that pool latitudes by area and by a Gaussian.

    Its standard deviation is `window` degrees, and each row sums to one. The rows of a map projection follow no
    latitude, so all are pooled.
    """
    if lat.ndim == 2:
        return np.tile(area_weights(lat), (len(lat), 1))
    if window == 0:
        return np.eye(len(lat))
    weights = np.exp(-(((lat[:, None] - lat) / window) ** 2) / 2) * area_weights(lat)
    return weights / weights.sum(axis=1, keepdims=True)


def zonal_std(samples: Floats, lat: Floats, window: float = 0.0) -> Floats:
    """Return the standard deviation (level, lat) of samples (sample, level, lat, lon) about each point's own mean."""
    return np.sqrt(samples.var(axis=0, ddof=1, dtype=float).mean(axis=-1) @ smoothing(lat, window).T)


def as_field(std: ArrayLike) -> Floats:
    """Give three axes to a standard deviation that is one value, (level), (level, lat) or (level, lat, lon)."""
    values = np.asarray(std, float)
    return values.reshape(values.shape + (1,) * (3 - values.ndim))


def sample_spectra(samples: Floats, std: Floats, harmonics: Harmonics) -> Floats:
    """Return the covariances (wavenumber, level, level) of samples divided by `std`, before they are `normalised`."""
    levels, degrees = samples.shape[1], harmonics.truncation + 1
    mean, scale = samples.mean(axis=0, dtype=float), as_field(np.where(std > 0, std, np.inf))
    spectra = np.zeros((degrees, levels, levels))
    for start in range(0, len(samples), _SAMPLES_AT_ONCE):
        fields = (samples[start : start + _SAMPLES_AT_ONCE] - mean) / scale
        coefficients = harmonics.analyse(fields.reshape(-1, *fields.shape[2:])).reshape(degrees, -1, levels)
        spectra += coefficients.swapaxes(1, 2) @ coefficients
    return spectra / (len(samples) - 1)


@dataclass(frozen=True, eq=False)
class Spectral:
    """One variable's covariance, with the root Σ G S Λ^½.

    Levels k and l, an angle γ apart, are correlated by Σₙ spectra[n, k, l] Pₙ(cos γ). The spectra are rescaled to
    unit variance, so `std` is met exactly. The control has (truncation + 1)² values for each level.
    """

    lat: Floats
    lon: Floats
    spectra: Floats  # (total wavenumber, level, level), each positive semi-definite
    std: ArrayLike = 1.0  # one value, (level), (level, lat) or (level, lat, lon)

    @classmethod
    def from_lengths(
        cls,
        lat: Floats,
        lon: Floats,
        heights: Floats,
        std: ArrayLike,
        length: ArrayLike,
        depth: float,
        truncation: int | None = None,
        shape: Shape = "gaussian",
    ) -> "Spectral":
        """Build a covariance from its horizontal lengths and its vertical depth.

        `length` is in m, alone or by level. `depth` has the unit of `heights`, and 0 leaves levels uncorrelated.
        Vertical correlations are Gaussian.
        """
        truncation = finest_truncation(lat, lon) if truncation is None else truncation
        power = power_spectrum(np.broadcast_to(np.asarray(length, float), len(heights)), truncation, shape)
        vertical = correlation_at(heights[:, None] - heights, depth) if depth else np.eye(len(heights))
        return cls(lat, lon, vertical * np.sqrt(power[:, :, None] * power[:, None, :]), std)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.spectra.shape[1], len(self.lat), len(self.lon)

    @property
    def vertical(self) -> Floats:
        """Return the correlations (level, level) within a column."""
        return normalised(self.spectra).sum(axis=0)

    @property
    def lengths(self) -> Floats:
        """Return each level's length in m: that of the Gaussian exp(-d² / length²) with the same peak curvature."""
        degrees = np.arange(len(self.spectra))
        curvature = (degrees * (degrees + 1)) @ np.einsum("nkk->nk", normalised(self.spectra))
        return 2 * EARTH_RADIUS / np.sqrt(np.maximum(curvature, 1e-12))

    @cached_property
    def harmonics(self) -> Harmonics:
        return Harmonics(len(self.spectra) - 1, self.lat, self.lon)

    @cached_property
    def _roots(self) -> Floats:
        return symmetric_root(normalised(self.spectra)) / np.sqrt(2 * np.arange(len(self.spectra)) + 1)[:, None, None]

    def _apply(self, block: Floats) -> Floats:
        present, (levels, *plane) = self.harmonics.present, self.shape
        controls = block.reshape(-1, len(present) ** 2, levels)
        padded = np.zeros((*present.shape, len(controls), levels))
        padded[present] = controls.swapaxes(0, 1)
        coefficients = padded.reshape(len(present), -1, levels) @ self._roots
        fields = self.harmonics.synthesise(coefficients.reshape(*present.shape, -1)).reshape(-1, levels, *plane)
        fields *= as_field(self.std)
        return fields.reshape(*block.shape[:-1], np.prod(self.shape))

    def _transpose(self, block: Floats) -> Floats:
        fields = (block.reshape(-1, *self.shape) * as_field(self.std)).reshape(-1, *self.shape[1:])
        present, levels = self.harmonics.present, self.shape[0]
        padded = self.harmonics.transpose(fields).reshape(len(present), -1, levels) @ self._roots
        controls = padded.reshape(*present.shape, -1, levels)[present].swapaxes(0, 1)
        return controls.reshape(*block.shape[:-1], len(present) ** 2 * levels)

    @cached_property
    def root(self) -> LinearOperator:
        shape = int(np.prod(self.shape)), len(self.spectra) ** 2 * self.shape[0]
        return LinearOperator(shape, self._apply, self._transpose)

    @property
    def variances(self) -> Floats:
        return np.broadcast_to(as_field(self.std) ** 2, self.shape).ravel()

    def solve(self, block: Floats) -> Floats:
        """Apply B⁻¹ to vectors on the last axis.

        There is an inverse only on a grid with fewer points than harmonics, and none of them repeated at a pole.
        """
        values, controls = self.root.shape
        at_pole = np.abs(self.lat).max() >= 90 and len(self.lon) > 1
        if values > controls or at_pole:
            raise np.linalg.LinAlgError("the grid holds more values than the harmonics can vary")
        if values > _MOST_DENSE:
            raise np.linalg.LinAlgError("the covariance is too large to invert")
        return _solve_dense(self.root, block)
