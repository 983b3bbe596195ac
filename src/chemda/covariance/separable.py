"""The Kronecker correlation of Singh et al. (2011) on a latitude-longitude grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from chemda.arrays import Floats
from chemda.covariance.correlations import Gaussian, squared_chords
from chemda.covariance.folded import Folded
from chemda.linalg.operators import LinearOperator

Factorisation = Literal["fft", "eigen", "cholesky"]
_SINGULAR = 1e-13  # the smallest eigenvalue, over the largest
_WORTH_COMPILING = 3000  # columns
_Pair = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]  # a map of fields, and its transpose


def circles_the_globe(lon: Floats) -> bool:
    """Tell whether the longitudes are evenly spaced all round, which makes each zonal correlation circulant."""
    return len(lon) > 1 and bool(np.allclose(np.diff(lon), 360 / len(lon), rtol=1e-5))


@dataclass(frozen=True, eq=False)
class Separable:
    """The separable correlation C = Cy^½ diag(Cx(φ)) Cy^T/2 (Eq. 18), of fields (lat, lon) flat in C order.

    It is never formed. Distances are chords, so no eigenvalue is under the square of the nugget; along the latitude
    circle, as in the paper, some are negative near the poles. "eigen" takes symmetric roots. "fft" gives the same C,
    and its control is an orthogonal transform of that of "eigen". The root of "cholesky" treats the hemispheres
    differently.
    """

    correlation: Gaussian
    lat: Floats
    lon: Floats
    factorisation: Factorisation = "eigen"

    def __post_init__(self) -> None:
        if self.factorisation == "fft" and not circles_the_globe(self.lon):
            raise ValueError("the FFT needs longitudes that are evenly spaced all round the globe")

    def _zonal_rows(self, rows: slice) -> Floats:
        """Return some rows of each zonal correlation Cx, shaped (lat, row, lon) (Eqs. 13 and 15).

        The nugget stays on the diagonal at a pole too.
        """
        gaussian, chords = self.correlation, squared_chords(self.lon)[rows]
        smooth = np.exp(-(np.cos(np.radians(self.lat))[:, None, None] ** 2) * chords / gaussian.zonal_length**2)
        return gaussian.nugget * np.eye(len(self.lon))[rows] + (1 - gaussian.nugget) * smooth

    def _matrix_roots(self, matrices: Floats, inverse: bool) -> Floats:
        """Return the square root of each matrix, or the transpose of that root's inverse (Eqs. 21 and 22)."""
        if self.factorisation == "cholesky":
            roots = np.linalg.cholesky(matrices)
            return np.linalg.inv(roots).swapaxes(-1, -2) if inverse else roots
        values, vectors = np.linalg.eigh(matrices)
        return (vectors * _root_of(values, inverse)[..., None, :]) @ vectors.swapaxes(-1, -2)

    def _wave_roots(self, inverse: bool) -> Floats:
        """Return the square roots of the eigenvalues of each Cx, or their inverses, shaped (lat, wave)."""
        return _root_of(np.fft.fft(self._zonal_rows(slice(1))[:, 0]).real, inverse)

    def _operator(self, inverse: bool) -> LinearOperator:
        """Build the root, or the transpose of its inverse, which has the same form."""
        gaussian = self.correlation
        meridional = self._matrix_roots(gaussian.factor(squared_chords(self.lat), gaussian.meridional_length), inverse)
        if self.factorisation != "fft":
            roots = self._matrix_roots(self._zonal_rows(slice(None)), inverse)
            zonal: _Pair = partial(_by_latitude, roots.swapaxes(1, 2)), partial(_by_latitude, roots)
        elif len(self.variances) >= _WORTH_COMPILING and np.allclose(self.lat, -self.lat[::-1], atol=1e-9, rtol=0):
            folded = Folded.of(meridional, self._wave_roots(inverse))
            return self._on_fields((folded.apply, folded.transpose))
        else:
            weights = self._wave_roots(inverse)
            zonal = lambda fields: _hartley(fields * weights), lambda fields: _hartley(fields) * weights
        across = self._on_fields((partial(np.matmul, meridional), partial(np.matmul, meridional.T)))
        return across @ self._on_fields(zonal)

    def _on_fields(self, pair: _Pair) -> LinearOperator:
        shape = len(self.lat), len(self.lon)
        return LinearOperator(
            (shape[0] * shape[1],) * 2,
            lambda block: pair[0](block.reshape(-1, *shape)).reshape(block.shape),
            lambda block: pair[1](block.reshape(-1, *shape)).reshape(block.shape),
        )

    @cached_property
    def root(self) -> LinearOperator:
        """Return the square root of C (Eq. 27)."""
        return self._operator(inverse=False)

    @cached_property
    def inverse_root(self) -> LinearOperator:
        """Return the inverse of the square root (Eq. 28).

        Raises `LinAlgError` where C is singular, as it is for long lengths without a nugget.
        """
        return self._operator(inverse=True).T

    @property
    def variances(self) -> Floats:
        return np.ones(len(self.lat) * len(self.lon))

    def product(self, block: Floats) -> Floats:
        return self.root.apply(self.root.transpose(block))

    def solve(self, block: Floats) -> Floats:
        """Apply C⁻¹ to vectors on the last axis (Eq. 26)."""
        return self.inverse_root.transpose(self.inverse_root.apply(block))


def _root_of(eigenvalues: Floats, inverse: bool) -> Floats:
    if inverse and eigenvalues.min() < _SINGULAR * eigenvalues.max():
        raise np.linalg.LinAlgError("the correlation is singular to rounding; give it a nugget")
    return np.maximum(eigenvalues, 0.0) ** (-0.5 if inverse else 0.5)


def _by_latitude(matrices: Floats, fields: Floats) -> Floats:
    return (fields.swapaxes(0, 1) @ matrices).swapaxes(0, 1)


def _hartley(fields: Floats) -> Floats:
    """Apply Hartley's transform along the last axis.

    It is real, orthogonal and symmetric, and diagonalises a symmetric circulant matrix as Fourier's does.
    """
    spectrum = np.fft.fft(fields, norm="ortho")
    return spectrum.real - spectrum.imag
