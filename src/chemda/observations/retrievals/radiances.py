"""The errors of radiances can be estimated without the forward model (Sect. 6)."""

from jax import Array


def background_radiances(profiles: Array, retrieved: Array, fitted: Array, jacobian: Array) -> Array:
    """Turn backgrounds or analyses (..., level) into radiances (..., channel), by Eq. 16.

    `fitted` (channel) and `jacobian` (channel, level) are the forward model and its derivative at `retrieved`.
    """
    return fitted + (profiles - retrieved) @ jacobian.T


def desroziers_covariance(observed: Array, background: Array, analysis: Array) -> Array:
    """Average (y - analysis)(y - background)ᵀ over soundings (sounding, channel), to give (channel, channel).

    It equals the radiances' error covariance if the analysis weighed them rightly (Desroziers et al. 2005).
    """
    product = (observed - analysis).T @ (observed - background) / len(observed)
    return (product + product.T) / 2
