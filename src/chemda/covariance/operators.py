"""Covariances B = UUᵀ, built from blocks and never formed."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import linalg

from chemda.arrays import Floats, Integers
from chemda.linalg.operators import LinearOperator

_SMALL_FACTOR = 200  # rows


class Covariance(Protocol):
    @property
    def root(self) -> LinearOperator:
        """Return the square root U, which need not be a square matrix."""

    @property
    def variances(self) -> Floats: ...

    def solve(self, block: Floats) -> Floats:
        """Apply B⁻¹ to vectors on the last axis. Raises `LinAlgError` where B is singular."""


@dataclass(frozen=True)
class Identity:
    size: int

    @property
    def root(self) -> LinearOperator:
        return LinearOperator((self.size, self.size), np.asarray, np.asarray)

    @property
    def variances(self) -> Floats:
        return np.ones(self.size)

    def solve(self, block: Floats) -> Floats:
        return block


def symmetric_root(matrix: Floats) -> Floats:
    """Return the symmetric square root of each matrix in a stack, with negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def _solve_dense(root: LinearOperator, block: Floats) -> Floats:
    factor = root.dense()
    return linalg.cho_solve(linalg.cho_factor(factor @ factor.T), block.T).T


@dataclass(frozen=True, eq=False)
class Dense:
    """A small correlation matrix. Modes lost in rounding are dropped, which shortens the control."""

    matrix: Floats

    @cached_property
    def root(self) -> LinearOperator:
        values, vectors = np.linalg.eigh(self.matrix)
        kept = values > 1e-13 * values[-1]
        factor = vectors[:, kept] * np.sqrt(values[kept])
        # Unequal zonal and meridional lengths can leave small negative eigenvalues on the sphere.
        return LinearOperator.of_matrix(factor * np.sqrt(self.variances / np.sum(factor**2, axis=1))[:, None])

    @property
    def variances(self) -> Floats:
        return np.diag(self.matrix)

    def solve(self, block: Floats) -> Floats:
        return _solve_dense(self.root, block)


@dataclass(frozen=True, eq=False)
class Kronecker:
    """The covariance outer ⊗ inner, for values shaped (outer, inner) in C order (Guerrette 2016, Sect. 3.2.3.2)."""

    outer: Covariance
    inner: Covariance

    @cached_property
    def root(self) -> LinearOperator:
        outer, inner = self.outer.root, self.inner.root
        shape = (outer.shape[0] * inner.shape[0], outer.shape[1] * inner.shape[1])
        if max(outer.shape) <= _SMALL_FACTOR:
            matrix = outer.apply(np.eye(outer.shape[1])).T
            return LinearOperator(shape, partial(_by_matrix, matrix, inner), partial(_by_matrix, matrix.T, inner.T))
        return LinearOperator(shape, partial(_both, outer, inner), partial(_both, outer.T, inner.T))

    @property
    def variances(self) -> Floats:
        return np.kron(self.outer.variances, self.inner.variances)

    def solve(self, block: Floats) -> Floats:
        outer, inner = (
            LinearOperator((len(part.variances),) * 2, part.solve, part.solve) for part in (self.outer, self.inner)
        )
        return _both(outer, inner, block)


def _by_matrix(outer: Floats, inner: LinearOperator, block: Floats) -> Floats:
    """Apply outer ⊗ inner with a stored matrix, which acts on the middle axis and spares two transposed copies."""
    count = int(np.prod(block.shape[:-1]))
    values = inner.apply(block.reshape(count * outer.shape[1], inner.shape[1]))
    values = outer @ values.reshape(count, outer.shape[1], inner.shape[0])
    return values.reshape(*block.shape[:-1], len(outer) * inner.shape[0])


def _both(outer: LinearOperator, inner: LinearOperator, block: Floats) -> Floats:
    (outer_out, outer_in), (inner_out, inner_in) = outer.shape, inner.shape
    count = int(np.prod(block.shape[:-1]))
    values = inner.apply(block.reshape(count * outer_in, inner_in)).reshape(count, outer_in, inner_out)
    values = outer.apply(values.swapaxes(1, 2).reshape(count * inner_out, outer_in))
    return values.reshape(count, inner_out, outer_out).swapaxes(1, 2).reshape(*block.shape[:-1], outer_out * inner_out)


@dataclass(frozen=True, eq=False)
class Subset:
    """The covariance of some entries of a larger set, in the order of `indices`."""

    whole: Covariance
    indices: Integers

    @cached_property
    def root(self) -> LinearOperator:
        return LinearOperator.selection(self.indices, self.whole.root.shape[0]) @ self.whole.root

    @property
    def variances(self) -> Floats:
        return self.whole.variances[self.indices]

    def solve(self, block: Floats) -> Floats:
        return _solve_dense(self.root, block)
