"""The Gauss-Newton Hessian by its informed modes, and what an inner solver offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator

_NEGLIGIBLE = 1e-14
_SLOW_DECOMPOSITION = 1_000_000  # entries
_LARGEST_SQUARED = 1e8  # an eigenvalue; rounding then moves the others by about 1e-8
_VALUES_PER_PIECE = 1_000_000


def in_pieces(function: Callable[[Floats], Floats], block: Floats, length: int) -> Floats:
    """Map each vector to one of `length`, a few at a time, so that temporary arrays stay small."""
    results, count = np.empty((len(block), length)), max(_VALUES_PER_PIECE // max(length, 1), 1)
    for start in range(0, len(block), count):
        results[start : start + count] = function(block[start : start + count])
    return results


@dataclass(frozen=True, eq=False)
class Hessian:
    """I + Vᵀ diag(λ) V in the control space (Guerrette 2016, Eq. 3.26, whose eigenvalues are 1 + λ)."""

    eigenvalues: Floats  # λ, falling: the squared signal-to-noise ratio of each mode
    modes: Floats  # V, (mode, control), orthonormal
    complete: bool = True  # whether the modes left out are known to be negligible

    @classmethod
    def of_rows(cls, rows: Floats, complete: bool = True) -> "Hessian":
        """Decompose I + rowsᵀ rows."""
        if not rows.size:
            return cls(np.empty(0), np.empty((0, rows.shape[1])), complete)
        if rows.size > _SLOW_DECOMPOSITION and 2 * len(rows) < rows.shape[1]:
            # Two matrix products are several times faster than the decomposition of a wide matrix.
            squares, rotation = np.linalg.eigh(rows @ rows.T)
            if squares[-1] < _LARGEST_SQUARED:
                kept = np.flatnonzero(squares > _NEGLIGIBLE * max(squares[-1], 1.0))[::-1]
                return cls(squares[kept], (rotation[:, kept] / np.sqrt(squares[kept])).T @ rows, complete)
        vectors, singular, _ = linalg.svd(rows.T, full_matrices=False, check_finite=False)
        return cls(singular**2, vectors.T, complete).above(_NEGLIGIBLE)

    def above(self, threshold: float) -> "Hessian":
        count = int(np.sum(self.eigenvalues > threshold))
        return Hessian(self.eigenvalues[:count], self.modes[:count], self.complete)

    def judged(self, complete: bool) -> "Hessian":
        return Hessian(self.eigenvalues, self.modes, complete)

    @property
    def degrees_of_freedom(self) -> float:
        """Eq. 3.34."""
        return float(np.sum(self.eigenvalues / (1 + self.eigenvalues)))

    def power(self, exponent: float, block: Floats) -> Floats:
        """Apply a power of the Hessian to vectors on the last axis."""
        return block + ((block @ self.modes.T) * np.expm1(exponent * np.log1p(self.eigenvalues))) @ self.modes

    def explained(self, root: LinearOperator) -> Floats:
        """Return how much the observations take off each variance of UUᵀ (Eq. 3.26)."""
        explained, count = np.zeros(root.shape[0]), max(_VALUES_PER_PIECE // max(*root.shape, 1), 1)
        for start in range(0, len(self.modes), count):
            values = self.eigenvalues[start : start + count]
            explained += values / (1 + values) @ root.apply(self.modes[start : start + count]) ** 2
        return explained


@dataclass(frozen=True, eq=False)
class Increment:
    direction: Floats
    hessian: Hessian  # as far as the direction needed it
    converged: bool
    finish: Callable[[], Hessian]  # goes on until the variances have converged too
    iterations: int = 0  # of a solver that stops short, and so counts them


class InnerSolver(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def precise(self) -> bool:
        """Whether it heeds the tolerance. If not, even a quadratic cost takes several outer loops."""

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        """Solve (I + JᵀJ) d = right_side, until the error in d·right_side is below `tolerance` of it."""


def error_reduction(explained: Floats, prior_variances: Floats) -> Floats:
    """Return the share of each prior variance that is explained (Guerrette 2016, Eq. 3.32)."""
    return np.clip(explained / np.where(prior_variances > 0, prior_variances, 1.0), 0.0, 1.0)
