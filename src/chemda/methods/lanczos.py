"""The inner solver that needs only products with the Jacobian and its transpose.

This is the Lanczos recurrence on JᵀJ (Guerrette 2016, Sect. 3.2.3.3) in the form of Golub and Kahan,
which also keeps an orthonormal basis W of the observations reached so far. The Hessian is taken as
I + (WJ)ᵀ(WJ): what those combinations of observations alone would give. So the variances approach
the exact ones from above, and an early stop never claims too much.
"""

from dataclasses import dataclass

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.errors import RunError
from chemda.linalg.operators import LinearOperator
from chemda.methods.hessian import Hessian, Increment

_BREAKDOWN = 1e-11
_PROBES = 4
_STEPS_BETWEEN_PROBES = 16


@dataclass(frozen=True)
class Lanczos:
    max_iterations: int = 500
    variance_tolerance: float = 1e-3  # information left out, per degree of freedom found
    seed: int = 0
    name = "lanczos"

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        reached = _Reached(jacobian)
        basis = _Rows(len(right_side))  # Q, with J Qᵀ = Wᵀ projected
        projected = np.zeros((self.max_iterations, self.max_iterations))
        direction, residual, converged = np.zeros_like(right_side), right_side, False
        with progress.task("Lanczos: increment") as advance:
            while True:
                # The residual is the next Lanczos vector. As the Hessian exceeds I, it also bounds the error.
                vector = basis.orthogonal_part(residual)
                converged = vector is None or bool(residual @ residual <= tolerance * (direction @ right_side))
                if vector is None or converged or len(basis) == self.max_iterations:
                    break
                basis.append(vector)
                image = jacobian.apply(vector)
                reached.extend(image)
                projected[: len(reached), len(basis) - 1] = column = reached.basis.array @ image
                _require_symmetry(column, reached.rows.array, vector)
                small = projected[: len(reached), : len(basis)]
                weights = Hessian.of_rows(small).power(-1, basis.array @ right_side)
                direction = weights @ basis.array
                residual = right_side - direction - (small @ weights) @ reached.rows.array
                advance(f"iteration {len(basis)}")
        hessian = Hessian.of_rows(reached.rows.array, complete=False)
        return Increment(direction, hessian, converged, lambda: self._finish(reached))

    def _finish(self, reached: "_Reached") -> Hessian:
        """Restart from random vectors, which find the modes that the gradient misses or that repeat.

        For a unit normal z, the part of Jz outside W has a mean square equal to the sum of the
        eigenvalues left out. That bounds the relative error of every variance.
        """
        jacobian, generator = reached.jacobian, np.random.default_rng(self.seed)
        with progress.task("Lanczos: variances") as advance:
            while True:
                images = jacobian.apply(generator.normal(size=(_PROBES, jacobian.shape[1])))
                missing = np.sum(reached.basis.remainder(images) ** 2) / _PROBES
                found = np.linalg.eigvalsh(reached.rows.array @ reached.rows.array.T).clip(0)
                complete = missing <= self.variance_tolerance * max(1.0, np.sum(found / (1 + found)))
                before = len(reached)
                if not complete:
                    for image in images[: max(self.max_iterations - before, 0)]:
                        reached.extend(image)
                if len(reached) == before:
                    return Hessian.of_rows(reached.rows.array, bool(complete))
                for _ in range(min(_STEPS_BETWEEN_PROBES, self.max_iterations - len(reached))):
                    if not reached.extend(jacobian.apply(reached.rows.array[-1])):
                        break
                advance(f"{len(reached)} modes")


def _require_symmetry(column: Floats, rows: Floats, vector: Floats) -> None:
    """⟨W, Jq⟩ came from the tangent and ⟨JᵀW, q⟩ from the adjoint, so this test costs no run."""
    if not np.linalg.norm(column - rows @ vector) <= 1e-6 * np.linalg.norm(rows):
        raise RunError(
            "the Hessian is not symmetric: the model's adjoint is not the transpose of its tangent, "
            "or one of them is not finite. Check any derivative rules written by hand."
        )


class _Rows:
    """A matrix that grows by rows."""

    def __init__(self, length: int) -> None:
        self._room, self._count = np.empty((16, length)), 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> Floats:
        return self._room[: self._count]

    def append(self, row: Floats) -> None:
        if self._count == len(self._room):
            self._room = np.concatenate([self._room, np.empty_like(self._room)])
        self._room[self._count] = row
        self._count += 1

    def remainder(self, block: Floats) -> Floats:
        """The part outside these orthonormal rows. The second pass removes what rounding left."""
        for _ in range(2):
            block = block - (block @ self.array.T) @ self.array
        return block

    def orthogonal_part(self, vector: Floats) -> Floats | None:
        """The remainder at unit length, or None if it is lost in rounding."""
        remainder = self.remainder(vector)
        length = np.linalg.norm(remainder)
        return remainder / length if length > _BREAKDOWN * np.linalg.norm(vector) else None


class _Reached:
    """W, and the rows WJ."""

    def __init__(self, jacobian: LinearOperator) -> None:
        self.jacobian = jacobian
        self.basis, self.rows = _Rows(jacobian.shape[0]), _Rows(jacobian.shape[1])

    def __len__(self) -> int:
        return len(self.basis)

    def extend(self, image: Floats) -> bool:
        """Add what is new in a vector of observations, at the cost of one adjoint run."""
        new = self.basis.orthogonal_part(image)
        if new is not None:
            self.basis.append(new)
            self.rows.append(self.jacobian.transpose(new))
        return new is not None
