"""The Gauss-Newton Hessian by its informed modes, and what an inner solver offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator

_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Hessian:
    """I + Vᵀ diag(λ) V in the control space (Guerrette 2016, Eq. 3.26, whose eigenvalues are 1 + λ)."""

    eigenvalues: Floats  # λ, falling: the squared signal-to-noise ratio of each mode
    modes: Floats  # V, (mode, control), orthonormal
    complete: bool = True  # whether the modes left out are known to be negligible

    @classmethod
    def of_rows(cls, rows: Floats, complete: bool = True) -> "Hessian":
        """I + rowsᵀ rows."""
        if not rows.size:
            return cls(np.empty(0), np.empty((0, rows.shape[1])), complete)
        vectors, singular, _ = linalg.svd(rows.T, full_matrices=False, check_finite=False)
        return cls(singular**2, vectors.T, complete).above(_NEGLIGIBLE)

    def above(self, threshold: float) -> "Hessian":
        count = int(np.sum(self.eigenvalues > threshold))
        return Hessian(self.eigenvalues[:count], self.modes[:count], self.complete)

    @property
    def degrees_of_freedom(self) -> float:
        """Eq. 3.34."""
        return float(np.sum(self.eigenvalues / (1 + self.eigenvalues)))

    def power(self, exponent: float, block: Floats) -> Floats:
        """A power of the Hessian, applied to vectors on the last axis."""
        return block + ((block @ self.modes.T) * np.expm1(exponent * np.log1p(self.eigenvalues))) @ self.modes

    def explained(self, root: LinearOperator) -> Floats:
        """How much the observations take off each variance of UUᵀ (Eq. 3.26)."""
        explained = np.zeros(root.shape[0])
        for start in range(0, len(self.modes), 64):
            values = self.eigenvalues[start : start + 64]
            explained += values / (1 + values) @ root.apply(self.modes[start : start + 64]) ** 2
        return explained


@dataclass(frozen=True, eq=False)
class Increment:
    direction: Floats
    hessian: Hessian  # as far as the direction needed it
    converged: bool
    finish: Callable[[], Hessian]  # goes on until the variances have converged too


class InnerSolver(Protocol):
    @property
    def name(self) -> str: ...

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        """Solve (I + JᵀJ) d = right_side, until the error in d·right_side is below `tolerance` of it."""
