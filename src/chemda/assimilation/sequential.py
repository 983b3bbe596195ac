"""The errors of the unknowns after several variational windows.

Each window starts from the last one's estimate, but with the prior's covariance, which in the control space is I.
With A the unknowns' block of its inverse Hessian, it multiplies their errors by A and adds noise of covariance A - A².
So if their covariance was I - D before, it is I - D' after, where D' = (I - A) + A D A. This takes the errors of the
state at the start of each window to be independent of theirs. D is held as rows R, with D = RᵀR.
"""

import numpy as np

from chemda.arrays import Floats
from chemda.methods.hessian import Hessian

_NEGLIGIBLE = 1e-6  # a share of the prior's variance


def explained_after(rows: Floats, hessian: Hessian) -> Floats:
    """Add a window to the rows R, (mode, control of the unknowns). Its Hessian may have further controls."""
    own = np.sqrt(hessian.eigenvalues / (1 + hessian.eigenvalues))[:, None] * hessian.modes[:, : rows.shape[1]]
    found = Hessian.of_rows(np.concatenate([own, rows - (rows @ own.T) @ own])).above(_NEGLIGIBLE)
    return np.sqrt(found.eigenvalues)[:, None] * found.modes


def hessian_of(rows: Floats, complete: bool) -> Hessian:
    """Return the Hessian whose inverse is I - RᵀR, for the orthogonal rows that `explained_after` gives."""
    shares = np.sum(rows**2, axis=1)
    return Hessian(shares / np.maximum(1 - shares, 1e-15), rows / np.sqrt(shares)[:, None], complete)
