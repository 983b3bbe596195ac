"""Smoothing turns profiles into what a retrieval would have seen (Singh et al. 2011, Eq. 32)."""

from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array

from chemda.trees import Tensor, tree_of_fields

FLOOR = 0.01  # of the retrieval's prior


def continued_log(ratio: Array) -> Array:
    """Return the natural logarithm, and below FLOOR its tangent, so that zero and negative values keep a gradient."""
    above = jnp.where(ratio > FLOOR, ratio, FLOOR)
    return jnp.log(above) + (ratio - above) / FLOOR


@tree_of_fields
@dataclass(frozen=True)
class Smoothing:
    """This applies averaging kernels to profiles.

    Kernels are zero on the levels that a sounding lacks. One for log10 is the same matrix as for ln.
    """

    logarithmic: bool = field(metadata={"static": True})
    prior: Tensor  # (sounding, level), in the profiles' units; positive everywhere if logarithmic
    kernel: Tensor  # (sounding, level, true level)
    mode_soundings: Tensor  # (mode,)
    mode_kernel: Tensor  # (mode, level), acting on the departure from the prior, or on that of the natural logarithm

    def __call__(self, profiles: Array) -> Array:
        """Smooth flat profiles (sounding, level). Return them flat likewise, followed by the modes."""
        profiles = profiles.reshape(self.prior.shape)
        departure = continued_log(profiles / self.prior) if self.logarithmic else profiles - self.prior
        seen = jnp.einsum("slt,st->sl", self.kernel, departure)
        # A far trial step must not overflow: an infinite derivative times a weight of zero would spoil the adjoint.
        smoothed = self.prior * jnp.exp(jnp.minimum(seen, 100.0)) if self.logarithmic else self.prior + seen
        return jnp.append(smoothed, jnp.sum(self.mode_kernel * departure[self.mode_soundings], axis=1))
