"""Eigenvectors of many small symmetric matrices. At these sizes LAPACK spends most of its time on overhead."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.linalg import kernels
from chemda.linalg.accelerated import Accelerated
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, full, store
from chemda.linalg.lanes import load_within as _at
from chemda.trees import Tensor

_LARGEST = 100  # beyond it, LAPACK's blocks win
_MOST_SWEEPS = 50  # for one eigenvalue; two are usual, and after these LAPACK takes over
_ROUNDING = np.finfo(float).eps


def eigen(matrices: Tensor) -> tuple[Array, Array]:
    """Return the eigenvalues (..., n) in ascending order, and the eigenvectors as the rows of (..., n, n)."""
    packed = jnp.concatenate([matrices, jnp.zeros_like(matrices[..., :1, :])], axis=-2)
    packed = (DECOMPOSITION if matrices.shape[-1] <= _LARGEST else _plain)(packed)
    return packed[..., -1, :], packed[..., :-1, :]


def _plain(packed: Array) -> Array:
    values, vectors = jnp.linalg.eigh(packed[..., :-1, :])
    return jnp.concatenate([vectors.mT, values[..., None, :]], axis=-2)


def _fast(packed: Array) -> Array:
    stack = packed.reshape(-1, packed.shape[-2], 1, packed.shape[-1])
    return kernels.call(_kernel, len(stack), stack, np.array([_MOST_SWEEPS]))[0].reshape(packed.shape)


DECOMPOSITION = Accelerated(_plain, _fast)


def _kernel(frame: int, start: int, stop: int) -> None:
    """Decompose each matrix as in Golub and Van Loan (2013), Sect. 8.3, with every update along whole padded rows."""
    stack, sweeps = argument(frame, 0), int(argument(frame, 1)[0, 0, 0])
    size = stack.shape[2]
    width = WIDTH * -(-size // WIDTH)
    matrix, basis, work = np.zeros(size * width), np.zeros(size * width), np.zeros(3 * width)
    diagonal, beside = np.zeros(size), np.zeros(size)
    for item in range(start, stop):
        scale = 1e-300  # dividing by the largest entry keeps the squares in range
        for row in range(size):
            for column in range(size):
                scale = max(scale, abs(stack[item, row, column]))
        basis[:] = 0.0
        for row in range(size):
            basis[row * width + row] = 1.0
            for column in range(size):
                matrix[row * width + column] = (stack[item, row, column] + stack[item, column, row]) * (0.5 / scale)
        for row in range(size):
            diagonal[row] = matrix[row * width + row]
            beside[row] = _reflect(matrix, basis, work, row, size, width)
        if not _diagonalise(diagonal, beside, basis, width, sweeps):
            _by_lapack(stack[item], scale, diagonal, basis, width)
        for place in range(size):
            least = np.argmin(diagonal)
            stack[item, size, place], diagonal[least] = diagonal[least] * scale, np.inf
            for column in range(size):
                stack[item, place, column] = basis[least * width + column]
        matrix[:] = 0.0  # a NaN in the padding would reach the next matrix


@inlined
def _reflect(matrix: Floats, basis: Floats, work: Floats, row: int, size: int, width: int) -> float:
    """Clear a row beyond the entry next to its diagonal by Householder's reflection, and return that entry."""
    if row == size - 1:
        return 0.0
    first, tail = matrix[row * width + row + 1], 0.0
    for column in range(width):
        work[column] = matrix[row * width + column] if row + 1 < column < size else 0.0
        tail += work[column] ** 2
    if tail < 1e-200:
        return first
    entry = -np.copysign(np.sqrt(first**2 + tail), first)
    work[row + 1] = first - entry
    factor = 2 / (tail + work[row + 1] ** 2)
    for column in range(0, width, WIDTH):
        image, moved = full(0.0), full(0.0)
        for other in range(row + 1, size):
            image = image + work[other] * _at(matrix, other * width + column)
            moved = moved + work[other] * _at(basis, other * width + column)
        store(work, width + column, factor * image, WIDTH)
        store(work, 2 * width + column, factor * moved, WIDTH)
    along = 0.0
    for other in range(row + 1, size):
        along += work[other] * work[width + other]
    along *= factor / 2
    for column in range(0, width, WIDTH):
        normal, moved = _at(work, column), _at(work, 2 * width + column)
        image = _at(work, width + column) - along * normal
        for other in range(row + 1, size):
            at, share = other * width + column, work[other]
            store(matrix, at, _at(matrix, at) - share * image - (work[width + other] - along * share) * normal, WIDTH)
            store(basis, at, _at(basis, at) - share * moved, WIDTH)
    return entry


@inlined
def _diagonalise(diagonal: Floats, beside: Floats, basis: Floats, width: int, sweeps: int) -> bool:
    """Diagonalise a tridiagonal matrix by implicit QR sweeps with Wilkinson's shift; tell whether they converged."""
    for last in range(len(diagonal) - 1, 0, -1):
        for sweep in range(sweeps + 1):
            first = last
            while first > 0 and abs(beside[first - 1]) > _ROUNDING / 2:
                first -= 1
            if first == last:
                break
            if sweep == sweeps:
                return False
            gap, square = (diagonal[last - 1] - diagonal[last]) / 2, beside[last - 1] ** 2
            shift = diagonal[last] - square / (gap + np.copysign(np.sqrt(gap**2 + square), gap))
            upper, off = diagonal[first], beside[first]
            lead, bulge = upper - shift, off
            for row in range(first, last):
                length = np.sqrt(lead**2 + bulge**2)
                cosine, sine = (lead / length, bulge / length) if length > 1e-150 else (1.0, 0.0)
                if row > first:
                    beside[row - 1] = length
                lower = diagonal[row + 1]
                turned = sine * (lower - upper) + 2 * cosine * off
                diagonal[row], upper = upper + sine * turned, lower - sine * turned
                lead, bulge, off = cosine * turned - off, sine * beside[row + 1], cosine * beside[row + 1]
                for at in range(row * width, (row + 1) * width, WIDTH):
                    above, below = _at(basis, at), _at(basis, at + width)
                    store(basis, at, cosine * above + sine * below, WIDTH)
                    store(basis, at + width, cosine * below - sine * above, WIDTH)
            diagonal[last], beside[last - 1] = upper, lead
    return True


@inlined
def _by_lapack(given: Floats, scale: float, diagonal: Floats, basis: Floats, width: int) -> None:
    """Fill in the scaled eigenvalues and the eigenvectors by LAPACK, or NaN if the matrix is not finite."""
    size = len(diagonal)
    matrix, finite = np.empty((size, size)), True
    for row in range(size):
        for column in range(size):
            matrix[row, column] = (given[row, column] + given[column, row]) * (0.5 / scale)
            finite &= np.isfinite(matrix[row, column])
    diagonal[:] = np.nan
    if finite:  # or Numba would raise an error that no caller sees
        values, vectors = np.linalg.eigh(matrix)
        for row in range(size):
            diagonal[row] = values[row]
            for column in range(size):
                basis[row * width + column] = vectors[column, row]
