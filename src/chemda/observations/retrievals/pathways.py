"""The averaging kernel and the noise covariance follow from whatever a retrieval provides (Table 1)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from chemda.observations.retrievals.roots import DOUBLE_ROUNDING, reciprocal, roots, spread_of, whitened


class Retrieval(NamedTuple):
    """A retrieval's value is prior + kernel (truth - prior) + an error of covariance `noise` (Eq. 1)."""

    value: Array  # (level,)
    prior: Array  # (level,)
    kernel: Array  # (level, true level)
    noise: Array  # (level, level)
    scale: Array  # (level,), the rounding errors of `noise` go with its outer product


def from_noise(value: Array, prior: Array, kernel: Array, noise: Array) -> Retrieval:
    """Build a retrieval from a product's own noise covariance, which is better than any derived one."""
    return Retrieval(value, prior, kernel, noise, spread_of(noise))


def from_jacobian(
    value: Array, prior: Array, jacobian: Array, prior_covariance: Array, measurement_covariance: Array
) -> Retrieval:
    """Follow pathway 1, from the Jacobian (channel, level) and the measurement's covariance or variances.

    The gain of Eq. 4 is found as (I + Sa Kᵀ Sε⁻¹ K)⁻¹ Sa Kᵀ Sε⁻¹. That needs no inverse of Sa either, and
    solves for the levels rather than for thousands of channels.
    """
    spread = spread_of(prior_covariance)
    jacobian = whitened(measurement_covariance, jacobian)
    across = reciprocal(spread)[:, None] * prior_covariance @ jacobian.T
    gain = spread[:, None] * jnp.linalg.solve(jnp.eye(len(value)) + across @ (jacobian * spread), across)
    return from_noise(value, prior, gain @ jacobian, gain @ gain.T)


def from_covariances(value: Array, prior: Array, posterior_covariance: Array, prior_covariance: Array) -> Retrieval:
    """Follow pathway 2, with Eq. 6 written A = (Sa - Ŝ) Sa⁺, which is zero where the prior allows no change."""
    inverse_root, _ = roots(prior_covariance, spread_of(prior_covariance), DOUBLE_ROUNDING)
    kernel = (prior_covariance - posterior_covariance) @ inverse_root.T @ inverse_root
    return from_kernel(value, prior, kernel, posterior_covariance)


def from_kernel(value: Array, prior: Array, kernel: Array, posterior_covariance: Array) -> Retrieval:
    """Follow pathway 3 (Eq. 11). On a level that is not seen, the product holds nothing but the rounding of Ŝ."""
    noise = kernel @ posterior_covariance
    return Retrieval(value, prior, kernel, (noise + noise.T) / 2, spread_of(posterior_covariance))
