"""An ensemble can be the prior of a retrieval (Sect. 5)."""

import jax.numpy as jnp
from jax import Array


def ensemble_prior(
    profiles: Array, shrinkage: float = 0.1, climate: Array | None = None, least_spread: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return the mean (level) and a covariance (level, level) of full rank, from an ensemble (member, level).

    A retrieval cannot leave the span of its prior covariance, so with the ensemble's own it would lose what
    the radiances say about the rest. A share `shrinkage` is therefore taken from the `climate` covariance, or
    else from the ensemble's variances alone. `least_spread` is added in quadrature, for levels where the members
    agree. The transform removes this prior again, so the choice matters only through the linearisation.
    """
    mean = jnp.mean(profiles, axis=0)
    sample = (profiles - mean).T @ (profiles - mean) / (len(profiles) - 1)
    target = jnp.diag(jnp.diagonal(sample)) if climate is None else climate
    return mean, (1 - shrinkage) * sample + shrinkage * target + jnp.eye(len(mean)) * least_spread**2
