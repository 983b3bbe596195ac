"""These inverse square roots suit covariances that are singular, rounded or badly scaled (Sect. 10b)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemda.linalg.eigen import eigen

DOUBLE_ROUNDING = 1e-14  # an eigenvalue below this share of the largest is taken for rounding
SINGLE_ROUNDING = 2e-7  # the same, for a matrix that was stored in float32


def spread_of(covariance: Array) -> Array:
    return jnp.sqrt(jnp.maximum(jnp.diagonal(covariance), 0.0))


def reciprocal(values: Array) -> Array:
    """Return 1 / values, and zero where a value is not positive."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1.0), 0.0)


def leading(sizes: Array, share: float) -> Array:
    """Mark those of these ascending sizes that are needed to hold a share of their sum."""
    return jnp.cumsum(sizes) > (1 - share) * jnp.sum(sizes)


def roots(covariance: Array, scale: Array, rounding: float, share: float = 1.0) -> tuple[Array, Array]:
    """Return W and U, both (mode, level), with W S Wᵀ = W Uᵀ = I and UᵀU = S on the modes kept (Eqs. 37-42).

    S is divided by `scale` (level) on both sides before it is decomposed, so that small levels are not lost in
    the rounding of large ones. A negative eigenvalue shows how large the errors of S are, and positive ones of
    its size are dropped too. Of the others, the largest are kept that hold `share` of their sum.
    """
    shrink = reciprocal(scale)
    variances, vectors = eigen(shrink[:, None] * covariance * shrink)
    variances = jnp.where(variances > jnp.maximum(rounding * variances[-1], -2 * variances[0]), variances, 0.0)
    spread = jnp.where(leading(variances, share), jnp.sqrt(variances), 0.0)
    return reciprocal(spread)[:, None] * vectors * shrink, spread[:, None] * vectors * scale


def whitened(covariance: Array, rows: Array) -> Array:
    """Put rows (channel, ...) in units of their errors, which are given as variances or as a matrix.

    A channel of zero variance is padding, and its rows must be zero.
    """
    if covariance.ndim == 1:
        return (rows.T * jnp.sqrt(reciprocal(covariance))).T
    padded = covariance + jnp.diag(jnp.diagonal(covariance) == 0)
    return solve_triangular(jnp.linalg.cholesky(padded), rows, lower=True)
