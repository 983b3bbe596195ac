"""Fitting EOFs takes a profile from a model's levels to a retrieval's (Sect. 9)."""

import jax
import jax.numpy as jnp
from jax import Array

from chemda.observations.retrievals.eofs import Eofs


def interpolation_matrix(retrieval_pressure: Array, model_pressure: Array) -> Array:
    """Return V of Eq. 35, (model level, level), which is linear in pressure. Both run from the ground up.

    A model level outside the retrieval's range has a row of zeros, and so no part in the fit.
    """

    def column(unit: Array) -> Array:
        return jnp.interp(-model_pressure, -retrieval_pressure, unit, left=0.0, right=0.0)

    return jax.vmap(column, out_axes=1)(jnp.eye(len(retrieval_pressure)))


def fitted_coefficients(profile: Array, interpolation: Array, eofs: Eofs) -> Array:
    """Fit coefficients (..., count) to profiles (..., model level), by Eq. 36.

    Where its matrix is singular, many coefficients fit alike, and those most probable in the climate are taken.
    """
    spread = jnp.sqrt(eofs.variances[: eofs.count])
    fit = spread[:, None] * jnp.linalg.pinv(interpolation @ eofs.retained * spread)
    return (profile - interpolation @ eofs.mean) @ fit.T


def through_eofs(profile: Array, interpolation: Array, eofs: Eofs) -> Array:
    """Put a model's profiles (..., model level) on the retrieval's levels (Eqs. 36 and 34)."""
    return eofs.reconstruct(fitted_coefficients(profile, interpolation, eofs))
