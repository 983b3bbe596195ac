"""The truncated inner solver of incremental 4D-Var (Courtier et al. 1994), for states too large for their modes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.bases import Reached
from chemda.methods.hessian import Hessian, Increment


@dataclass(frozen=True, eq=False)
class ConjugateGradients:
    """Stops when the cost could fall by less than `share` of what it has fallen, counting what was `gained` before.

    It keeps no modes. Its Hessian gives the variances along `directions` (direction, control) alone, such as those
    of a few totals, each to the relative `variance_tolerance`.
    """

    max_iterations: int
    share: float
    directions: Floats | None = None
    variance_tolerance: float = 1e-2
    gained: float = 0.0
    name = "auto"
    precise = True

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        solution, residual, search = np.zeros_like(right_side), right_side.copy(), right_side.copy()
        squared, gained, count = float(residual @ residual), self.gained, 0
        # As the Hessian exceeds I, half the squared residual bounds the gain that is left.
        while not (solved := squared / 2 <= self.share * gained) and count < self.max_iterations:
            curved = search + jacobian.transpose(jacobian.apply(search))
            length = squared / float(search @ curved)
            solution += length * search
            residual -= length * curved
            gained, previous, squared = gained + length * squared / 2, squared, float(residual @ residual)
            search, count = residual + squared / previous * search, count + 1
        no_modes = Hessian.of_rows(np.empty((0, len(solution))), complete=False)
        return Increment(solution, no_modes, solved, partial(self._hessian, jacobian), count)

    def _hessian(self, jacobian: LinearOperator) -> Hessian:
        """Reach combinations W of the observations until the variance along each direction t is known.

        With x = (I + JᵀWᵀWJ)⁻¹ t, the variance t·x is too large by at most the square of the part of Jx outside W.
        """
        reached = Reached(jacobian, self.max_iterations)
        waiting = np.empty((0, jacobian.shape[1])) if self.directions is None else self.directions
        while len(waiting):
            rows = reached.rows.array
            solved = waiting - np.linalg.solve(np.eye(len(rows)) + rows @ rows.T, rows @ waiting.T).T @ rows
            images = jacobian.apply(solved)
            excess = np.sum(reached.basis.remainder(images) ** 2, axis=1)
            unsettled = excess > self.variance_tolerance * np.sum(solved * waiting, axis=1)
            waiting = waiting[unsettled]
            if not reached.extend(images[unsettled]):
                break
        return Hessian.of_rows(reached.rows.array, complete=not len(waiting))
