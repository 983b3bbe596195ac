"""The inner solver that forms the Jacobian."""

from dataclasses import dataclass

from scipy import linalg

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.hessian import Hessian, Increment


def exact_hessian(jacobian: LinearOperator) -> Hessian:
    """Form the Jacobian, and decompose it into the Hessian's modes (Guerrette 2016, Eqs. 4.34 and 4.35)."""
    rows = jacobian.dense()
    if len(rows) > 2 * rows.shape[1]:
        rows = linalg.qr(rows, mode="raw", overwrite_a=True, check_finite=False)[1]
    return Hessian.of_rows(rows)


@dataclass(frozen=True)
class Exact:
    """One run per observation or per unknown, whichever are fewer, and a singular value decomposition."""

    name = "exact"
    precise = True

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        hessian = exact_hessian(jacobian)
        return Increment(hessian.power(-1, right_side), hessian, True, lambda: hessian)
