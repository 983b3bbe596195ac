"""How good an approximate Hessian is, measured against the exact one (Guerrette 2016, Sect. 4.2.3)."""

import numpy as np

from chemda.arrays import Floats
from chemda.methods.hessian import Hessian


def range_error(exact: Hessian, basis: Floats) -> float:
    """Return the spectral norm of (I - QQᵀ) JᵀJ, for an orthonormal basis shaped (vector, control) (Eq. 4.37).

    No basis of l vectors does better than the eigenvalue l + 1.
    """
    outside = exact.eigenvalues[:, None] * (exact.modes - (exact.modes @ basis.T) @ basis)
    return float(np.sqrt(np.linalg.eigvalsh(outside @ outside.T).max(initial=0.0)))


def bayes_risk(exact: Hessian, right_side: Floats, increment: Floats) -> float:
    """Return the squared error of an increment, in posterior standard deviations (Eq. 4.47).

    Eq. 4.48 would leave out the part of the error that lies outside the modes.
    """
    error = increment - exact.power(-1, right_side)
    return float(error @ exact.power(1, error))
