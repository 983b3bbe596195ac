"""Linear operators on blocks of vectors, and the test of their transposes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chemda import progress
from chemda.arrays import Floats

_MOST_VECTORS, _MOST_VALUES = 512, 16_000_000  # in one block, whose runs are independent


@dataclass(frozen=True)
class LinearOperator:
    """A matrix known by its action. Vectors lie along the last axis, so a block is (count, length)."""

    shape: tuple[int, int]
    apply: Callable[[Floats], Floats]
    transpose: Callable[[Floats], Floats]
    costly: bool = False  # whether each vector takes a model run

    @classmethod
    def of_matrix(cls, matrix: Floats) -> "LinearOperator":
        rows, columns = matrix.shape
        return cls((rows, columns), lambda block: block @ matrix.T, lambda block: block @ matrix)

    @classmethod
    def diagonal(cls, values: Floats) -> "LinearOperator":
        return cls((len(values), len(values)), lambda block: block * values, lambda block: block * values)

    @classmethod
    def selection(cls, indices: np.ndarray, length: int) -> "LinearOperator":
        """Build the operator that picks distinct entries out of a vector."""

        def spread(block: Floats) -> Floats:
            whole = np.zeros((*block.shape[:-1], length))
            whole[..., indices] = block
            return whole

        return cls((len(indices), length), lambda block: block[..., indices], spread)

    @property
    def T(self) -> "LinearOperator":
        return LinearOperator((self.shape[1], self.shape[0]), self.transpose, self.apply, self.costly)

    def __matmul__(self, other: "LinearOperator") -> "LinearOperator":
        return LinearOperator(
            (self.shape[0], other.shape[1]),
            lambda block: self.apply(other.apply(block)),
            lambda block: other.transpose(self.transpose(block)),
            self.costly or other.costly,
        )

    def dense(self) -> Floats:
        """Return the matrix itself, by rows or by columns, whichever are fewer."""
        rows, columns = self.shape
        if columns < rows:
            return self.T.dense().T
        matrix = np.empty(self.shape)
        block = int(np.clip(_MOST_VALUES // max(columns, 1), 16, _MOST_VECTORS))
        with progress.task("Building the Jacobian", -(-rows // block)) as advance:
            for start in range(0, rows, block):
                matrix[start : start + block] = self.transpose(np.eye(min(block, rows - start), rows, start))
                advance("")
        return matrix


def adjoint_error(operator: LinearOperator, generator: np.random.Generator, part: slice = slice(None)) -> float:
    """Return the dot-product test's relative difference between ⟨Ax, y⟩ and ⟨x, Aᵀy⟩.

    Only `part` of x is filled, so that a small variable is not hidden by a large one. The signs of y
    follow those of Ax, so that the product does not vanish by chance and inflate the ratio.
    """
    direction = np.zeros(operator.shape[1])
    direction[part] = generator.normal(size=direction[part].shape)
    image = operator.apply(direction)
    weights = np.copysign(generator.normal(size=image.shape), image)
    forward, backward = image @ weights, direction @ operator.transpose(weights)
    return 0.0 if forward == backward else float(abs(forward - backward) / max(abs(forward), abs(backward)))
