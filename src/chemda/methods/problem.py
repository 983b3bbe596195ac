"""The 4D-Var cost in the space where B = I (Guerrette 2016, Eq. 3.10)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.errors import BreakdownError, RunError
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Forward, MatrixForward
from chemda.methods.observation_errors import IndependentErrors, ObservationErrors
from chemda.methods.prior import Prior


@dataclass(frozen=True, eq=False)
class Problem:
    """The cost J(v) = ½|v|² + ½|R^(-1/2) (forward(x(v)) - observed)|² of a control vector v."""

    forward: Forward
    prior: Prior
    observed: Floats
    errors: ObservationErrors

    @classmethod
    def whitened(cls, matrix: Floats, prior: Prior, observed: Floats) -> "Problem":
        """Make the problem of a stored matrix, whose observations have errors of unit covariance."""
        return cls(MatrixForward(matrix), prior, observed, IndependentErrors.of(np.ones(len(matrix))))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of observations in the fit, and the length of the control."""
        return self.errors.whitening.shape[0], self.prior.root.shape[1]

    @property
    def quadratic(self) -> bool:
        return self.forward.linear and not self.prior.lognormal.any()

    def cost(self, control: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                misfit = self.errors.whitening.apply(self.forward(self.prior.values(control)) - self.observed)
            except BreakdownError:  # a line search then tries a shorter step
                return np.inf
            return float(control @ control + misfit @ misfit) / 2

    def cost_and_gradient(self, control: Floats) -> tuple[float, Floats]:
        misfit, jacobian = self.linearize(control)
        return float(control @ control + misfit @ misfit) / 2, control + jacobian.transpose(misfit)

    def misfit(self, simulated: Floats) -> Floats:
        """Whiten the simulated minus the observed values. A model that is not finite is refused."""
        misfit = self.errors.whitening.apply(simulated - self.observed)
        if not np.isfinite(misfit).all():
            row = int(np.flatnonzero(~np.isfinite(simulated) & self.errors.fitted)[0])
            raise RunError(f"the model gave {simulated[row]} for observation {row}; check its inputs and the prior")
        return misfit

    def response(self, values: Floats) -> tuple[Floats, LinearOperator]:
        """Return the misfit, and its derivative with respect to the unknowns. Both are whitened."""
        simulated, jacobian = self.forward.linearize(values)
        return self.misfit(simulated), self.errors.whitening @ jacobian

    def linearize(self, control: Floats) -> tuple[Floats, LinearOperator]:
        """Return the misfit, and its derivative with respect to the control. Both are whitened."""
        values = self.prior.values(control)
        misfit, jacobian = self.response(values)
        return misfit, jacobian @ self.prior.tangent(values)

    def tabulated(self) -> "Problem":
        """Return the same cost through a stored matrix, so that a linear model need never run again."""
        misfit, jacobian = self.response(self.prior.median)
        if len(misfit) <= jacobian.shape[1]:
            if isinstance(self.forward, MatrixForward):
                return replace(self, forward=MatrixForward(self.forward.matrix, self.forward.constant))
            matrix = jacobian.dense()
            return Problem.whitened(matrix, self.prior, matrix @ self.prior.median - misfit)
        if isinstance(self.forward, MatrixForward) and isinstance(self.errors, IndependentErrors):
            matrix, rows = self.forward.matrix, np.flatnonzero(self.errors.fitted)  # no copy of what may be huge
            scale = 1 / self.errors.std[rows]
        else:
            matrix, rows, scale = jacobian.dense(), np.arange(len(misfit)), np.ones(len(misfit))
        # Rotating the observations leaves the cost as it is, and QR leaves one more of them than unknowns.
        columns = matrix.shape[1] + 1
        table, block = np.empty((0, columns)), max(4 * columns, 4096)
        for start in range(0, len(rows), block):
            part = slice(start, start + block)
            table = np.vstack([table, np.column_stack([matrix[rows[part]] * scale[part, None], misfit[part]])])
            if len(table) > columns:
                table = linalg.qr(table, mode="raw", overwrite_a=True, check_finite=False)[1]
        response = np.ascontiguousarray(table[:, :-1])
        observed = response @ self.prior.median - table[:, -1]
        return Problem.whitened(response, self.prior, observed)
