"""A sketch finds the Hessian from a block of random vectors, in the three forms of Guerrette (2016, Sect. 4.2.2.2).

J is the Jacobian of the whitened misfit, (observation, control). Every product with J or Jᵀ is a
block of independent model runs.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.bases import require_symmetry
from chemda.methods.hessian import Hessian

Variant = Literal["56", "51", "51T"]
Form = Literal["auto", "update", "approximation"]

_SPENT = 1e-3  # a squared step, in posterior standard deviations


@dataclass(frozen=True, eq=False)
class Sketch:
    hessian: Hessian
    basis: Floats  # Q of Eq. 4.37, (vector, control), orthonormal: the modes, and any vector without an eigenvalue


def sketch(
    jacobian: LinearOperator,
    variant: Variant,
    count: int,
    generator: np.random.Generator,
    subspace_iterations: int = 0,
    right_side: Floats | None = None,
) -> Sketch:
    """Approximate JᵀJ from `count` random vectors, in 2 + 2 × `subspace_iterations` sequential runs (Eq. 4.26).

    With `right_side`, the negative gradient, the basis is hybrid (Sect. 4.2.2.3, Algorithms 1 and 2).
    That changes RIOT-51 and RIOT-56 only if there are subspace iterations.
    """
    count = min(count, *jacobian.shape)

    def in_controls(block: Floats) -> Floats:
        hybrid = right_side is not None and right_side.any()
        return _orthonormal(np.vstack([np.asarray(right_side), block[:-1]]) if hybrid else block)

    if variant == "51T":
        weights: Floats = generator.normal(size=(count, jacobian.shape[0]))
        for _ in range(1 + subspace_iterations):
            sources, rows = weights, jacobian.transpose(weights)
            vectors = in_controls(rows)
            images = jacobian.apply(vectors)
            require_symmetry(images @ sources.T, rows, vectors)
            weights = _orthonormal(images)
        small = Hessian.of_rows(images.T)
        return Sketch(Hessian(small.eigenvalues, small.modes @ vectors, complete=False), vectors)

    vectors = generator.normal(size=(count, jacobian.shape[1]))
    for iteration in range(1 + subspace_iterations):
        images = jacobian.apply(vectors)
        weights = images if variant == "56" else _orthonormal(images)
        rows = jacobian.transpose(weights)
        require_symmetry(images @ weights.T, rows, vectors)
        if iteration < subspace_iterations:
            vectors = in_controls(rows)
    hessian = _single_pass(vectors, rows) if variant == "56" else Hessian.of_rows(rows, complete=False)
    return Sketch(hessian, hessian.modes)


def _orthonormal(block: Floats) -> Floats:
    return linalg.qr(block.T, mode="economic", check_finite=False)[0].T


def _single_pass(vectors: Floats, products: Floats) -> Hessian:
    """Find the Hessian from Ω and Y = JᵀJ Ω alone: K QᵀΩ = QᵀY (Eq. 4.21) gives QKQᵀ = Y (ΩᵀY)⁻¹ Yᵀ."""
    values, rotation = np.linalg.eigh(vectors @ products.T)
    kept = values > 1e-14 * values[-1]
    return Hessian.of_rows((rotation[:, kept] / np.sqrt(values[kept])).T @ products, complete=False)


def increment(sketched: Sketch, right_side: Floats, form: Form = "auto") -> Floats:
    """Multiply `right_side` by the inverse Hessian, as a low-rank update (Eq. 4.11) or approximation (Eq. 4.12).

    The approximation has the lower Bayes risk while the eigenvalues left out exceed 1 (Eqs. 4.14 and 4.15),
    which `auto` judges by the last one found. It never moves outside the basis, so the update takes over
    once nothing is left to gain inside.
    """
    hessian, basis = sketched.hessian, sketched.basis
    inside = hessian.power(-1, (basis @ right_side) @ basis)
    if form == "auto":
        truncated = np.sum(hessian.eigenvalues > 1) == len(basis)
        form = "approximation" if truncated and inside @ right_side > _SPENT else "update"
    return inside if form == "approximation" else hessian.power(-1, right_side)
