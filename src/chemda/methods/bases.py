"""What runs of the tangent and adjoint have shown of a Jacobian J.

W is an orthonormal basis of the combinations of observations reached so far, and WJ their rows.
The Hessian I + (WJ)ᵀ(WJ) is what those combinations alone would give. So its variances approach the
exact ones from above, and an early stop never claims too much.
"""

import numpy as np

from chemda.arrays import Floats
from chemda.errors import RunError
from chemda.linalg.operators import LinearOperator

_BREAKDOWN = 1e-11


class Rows:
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
            filled, self._room = self._room, np.empty((2 * self._count, len(row)))
            self._room[: self._count] = filled
        self._room[self._count] = row
        self._count += 1

    def remainder(self, block: Floats) -> Floats:
        """Return the part outside these orthonormal rows. The second pass removes what rounding left."""
        for _ in range(2):
            block = block - (block @ self.array.T) @ self.array
        return block

    def orthogonal_part(self, vector: Floats) -> Floats | None:
        """Return the remainder at unit length, or None if it is lost in rounding."""
        remainder = self.remainder(vector)
        length = np.linalg.norm(remainder)
        return remainder / length if length > _BREAKDOWN * np.linalg.norm(vector) else None


class Reached:
    """W, (mode, observation), and the rows WJ, (mode, column of J). It takes at most `most` modes."""

    def __init__(self, jacobian: LinearOperator, most: int) -> None:
        self.jacobian, self.most = jacobian, min(most, jacobian.shape[0])
        self.basis, self.rows = Rows(jacobian.shape[0]), Rows(jacobian.shape[1])

    def __len__(self) -> int:
        return len(self.basis)

    def extend(self, images: Floats) -> int:
        """Add what is new in vectors of observations, by one block of adjoint runs. Returns how many were added."""
        if not np.isfinite(images).all():
            raise RunError("the model's derivative is not finite; check it at the prior with a small change")
        before = len(self)
        for image in np.atleast_2d(images):
            if len(self) < self.most and (new := self.basis.orthogonal_part(image)) is not None:
                self.basis.append(new)
        if len(self) > before:
            for row in self.jacobian.transpose(self.basis.array[before:]):
                self.rows.append(row)
        return len(self) - before


def require_symmetry(projected_images: Floats, rows: Floats, vectors: Floats) -> None:
    """Refuse an adjoint whose ⟨JᵀW, q⟩ is not the tangent's ⟨W, Jq⟩. Both are known, so this costs no run.

    The arguments are shaped (vector, mode), (mode, control) and (vector, control).
    """
    errors = np.linalg.norm(projected_images - vectors @ rows.T, axis=-1)
    if not np.all(errors <= 1e-6 * np.linalg.norm(rows) * np.linalg.norm(vectors, axis=-1)):
        raise RunError(
            "the Hessian is not symmetric: the model's adjoint is not the transpose of its tangent, "
            "or one of them is not finite. Check any derivative rules written by hand."
        )
