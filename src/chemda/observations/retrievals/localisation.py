"""A transformed retrieval has its say in the layers where its kernel is large (Sect. 11, step 6)."""

import jax.numpy as jnp
from jax import Array

from chemda.observations.retrievals.roots import reciprocal


def vertical_weights(rotated_kernel: Array, spread: Array | float = 1.0) -> Array:
    """Return the size of each entry of the kernel (mode, level), relative to the largest of its row.

    Where levels differ in size or units, give their background's `spread` (level), which makes them comparable.
    """
    sizes = jnp.abs(rotated_kernel) * spread
    return sizes * reciprocal(sizes.max(axis=-1, keepdims=True))
