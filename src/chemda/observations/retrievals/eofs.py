"""Retrievals can be expressed in empirical orthogonal functions (Sects. 7 and 8)."""

from dataclasses import dataclass, field, replace

import jax.numpy as jnp
from jax import Array

from chemda.linalg.eigen import eigen
from chemda.observations.retrievals.pathways import Retrieval
from chemda.observations.retrievals.transform import USUAL, Modes, Truncation, transform
from chemda.trees import tree_of_fields


@tree_of_fields
@dataclass(frozen=True)
class Eofs:
    """These are all the EOFs of a climate, by falling variance, of which the first `count` are retained."""

    mean: Array  # (level,)
    vectors: Array  # (level, EOF)
    variances: Array  # (EOF,)
    count: int = field(metadata={"static": True})

    @classmethod
    def of(cls, sample: Array, count: int | None = None) -> "Eofs":
        """Find the EOFs of profiles (sample, level)."""
        mean = jnp.mean(sample, axis=0)
        variances, vectors = eigen((sample - mean).T @ (sample - mean) / max(len(sample) - 1, 1))
        return cls(mean, vectors[::-1].T, jnp.maximum(variances[::-1], 0.0), min(count or len(mean), len(mean)))

    @property
    def retained(self) -> Array:
        return self.vectors[:, : self.count]

    def on(self, present: Array) -> "Eofs":
        """Restrict the EOFs to the levels that a sounding has, with zero rows for the others (Sect. 10a)."""
        return replace(self, mean=self.mean * present, vectors=self.vectors * present[:, None])

    def project(self, profile: Array) -> Array:
        """Turn profiles (..., level) into coefficients (..., count), by Eq. 18."""
        return (profile - self.mean) @ self.retained

    def reconstruct(self, coefficients: Array) -> Array:
        """Turn coefficients (..., count) into profiles (..., level), by Eq. 34."""
        return self.mean + coefficients @ self.retained.T

    def truncated_covariance(self) -> Array:
        """Return the part of the climate's covariance (level, level) that the retained EOFs cannot represent."""
        rest = self.vectors[:, self.count :]
        return rest * self.variances[self.count :] @ rest.T

    def covariance(self, of_coefficients: Array) -> Array:
        """Turn the coefficients' covariance into the levels' (Eq. 20), adding back that of the truncated EOFs."""
        return self.retained @ of_coefficients @ self.retained.T + self.truncated_covariance()


def projected(retrieval: Retrieval, eofs: Eofs, representativeness: bool = False) -> Retrieval:
    """Turn a retrieval of a profile into one of its coefficients (Eqs. 23-28).

    The kernel also sees the truncated EOFs, which Eq. 24 leaves out. `representativeness` counts them as noise.
    """
    basis = eofs.retained
    seen = basis.T @ retrieval.kernel
    noise, squared_scale = basis.T @ retrieval.noise @ basis, retrieval.scale**2 @ basis**2
    if representativeness:
        unresolved = seen @ eofs.truncated_covariance() @ seen.T
        noise, squared_scale = noise + unresolved, squared_scale + jnp.abs(jnp.diagonal(unresolved))
    value, prior = eofs.project(retrieval.value), eofs.project(retrieval.prior)
    return Retrieval(value, prior, seen @ basis, noise, jnp.sqrt(squared_scale))


def transform_in_eofs(
    retrieval: Retrieval, eofs: Eofs, truncation: Truncation = USUAL, representativeness: bool = False
) -> Modes:
    """Transform a retrieval into `count` modes, by Eqs. 29-31.

    The climate's mean goes into the values, so the kernel acts on whole profiles.
    """
    modes = transform(projected(retrieval, eofs, representativeness), truncation)
    kernel = modes.kernel @ eofs.retained.T
    return modes._replace(values=modes.values + kernel @ eofs.mean, kernel=kernel)
