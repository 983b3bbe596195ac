"""The transform makes observations that are free of a retrieval's prior, with independent errors of 1 (Sect. 4)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from chemda.linalg.eigen import eigen
from chemda.observations.retrievals.pathways import Retrieval
from chemda.observations.retrievals.roots import DOUBLE_ROUNDING, leading, roots


@dataclass(frozen=True)
class Truncation:
    """Keep the fewest modes that hold a share of the degrees of freedom, or of the noise's variance.

    The second is the rule of Sect. 10b. It can drop the best-measured mode, whose noise is small.
    """

    by: Literal["information", "variance"] = "information"
    keep: float = 0.999
    rounding: float = DOUBLE_ROUNDING


USUAL = Truncation()


class Modes(NamedTuple):
    """The modes' `values` are compared with `kernel @ profile`. The most informative comes first."""

    values: Array  # (mode,), Eq. 12
    kernel: Array  # (mode, level), the rotated kernel of Eq. 14
    dofs: Array  # (mode,), λ / (1 + λ) for a signal-to-noise ratio λ under the retrieval's prior
    kept: Array  # (mode,); everything is zero for the others


def transform(retrieval: Retrieval, truncation: Truncation = USUAL) -> Modes:
    """Apply Eqs. 12-14, with the root of the noise covariance that also makes the modes' signals independent.

    Any rotation of a whitening W is one too. In whitened space the kernel is W A W⁺. For an optimal estimate it is
    symmetric, and its eigenvalues are the modes' degrees of freedom (Rodgers 2000, Sect. 2.4), so ranking them
    needs no prior covariance. Where the noise holds other errors too, its singular values rank them.
    """
    value, prior, kernel, noise, scale = retrieval
    if truncation.by == "variance":
        whitening, root = roots(noise, jnp.where(scale > 0, 1.0, 0.0), truncation.rounding, truncation.keep)
    else:
        # A level whose noise is below the rounding of its value says nothing, and must not be magnified.
        scale = jnp.where(scale > 0, jnp.maximum(scale, truncation.rounding**0.5 * jnp.abs(value)), 0.0)
        whitening, root = roots(noise, scale, truncation.rounding)
    rotated = whitening @ kernel
    resolution = rotated @ root.T
    # Dropped modes get the eigenvalue -1, or they would mix with those that hold next to nothing.
    squares, turn = eigen(resolution @ resolution.T - jnp.diag(~whitening.any(axis=1)))
    kept = squares > -0.5
    if truncation.by == "information" and truncation.keep < 1:
        kept &= leading(jnp.sqrt(jnp.maximum(squares, 0.0)), truncation.keep)
    turn = jnp.where(kept[:, None], turn, 0.0)[::-1]
    values = turn @ (whitening @ (value - prior) + rotated @ prior)
    return Modes(values, turn @ rotated, jnp.sum(turn @ resolution * turn, axis=1), kept[::-1])
