"""Ensemble analyses are made in the space of the members, where a state is the mean plus `weights @ anomalies`.

With Y the anomalies of the departures and d their mean, the cost of the weights w is ½|d + Yᵀw|² plus
a prior term. That is (N - 1)|w|²/2 for N members, or in the finite-size scheme (N/2) ln(1 + 1/N + |w|²).

Each step of the ETKF, the LETKF and the IEnKS is stated here alone, as a pure function. The compiled cycle of small
models traces these functions, and the Python loop over large ones calls them, mostly through `local.LocalWeights`.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import namespace
from chemda.linalg.eigen import eigen
from chemda.trees import Tensor, tree_of_fields

_MOST_ITERATIONS = 200
_Values = TypeVar("_Values", np.ndarray, Array)  # the result stays in the library of the argument


def centred(ensemble: _Values) -> tuple[_Values, _Values]:
    """Split an ensemble (member, ...) into its mean and its anomalies."""
    mean = ensemble.mean(axis=0)
    return mean, ensemble - mean


def variance(anomalies: _Values) -> _Values:
    return (anomalies**2).sum(axis=0) / (len(anomalies) - 1)


def inflated(anomalies: _Values, factor: float, ceilings: Tensor, least: float = 0.0) -> _Values:
    """Widen anomalies by a factor, but to no more spread than `ceilings`, or it would grow wherever nothing is seen.

    A spread above its ceiling shrinks to it, by a factor of no less than `least`.
    """
    library, variances = namespace(anomalies), variance(anomalies)
    return anomalies * library.clip(
        ceilings / library.sqrt(library.where(variances > 0, variances, 1.0)), least, factor
    )


@tree_of_fields
@dataclass(frozen=True)
class EnsembleTransform:
    """An analysis gives the members new weights, and shrinks their anomalies along the Hessian's modes."""

    weights: Array  # (member,), at the minimum
    modes: Array  # (mode, member), the Hessian's eigenvectors
    shrinkage: Array  # (mode,), of the anomalies along each
    inflation: Array  # of the prior anomalies, which the finite-size scheme implies

    def transform(self, power: int = 1) -> Array:
        """Return a power of the symmetric matrix that turns the prior anomalies into those of the analysis."""
        return (self.modes.T * self.shrinkage**power) @ self.modes


class Iterate(NamedTuple):
    """The IEnKS runs the members mean + (weights + T) @ anomalies, to linearise the model there.

    T is the last step's transform, or in the bundle form a small multiple of the identity.
    """

    weights: Tensor  # (member,)
    inverse: Tensor  # (member, member), of T


def gauss_newton_step(
    gram: Tensor, negative_gradient: Tensor, certainty: float | None, around: Iterate | None = None
) -> EnsembleTransform:
    """Minimise the cost of the weights, given Y Yᵀ as `gram` and -Y d as `negative_gradient`, tapered or not.

    From the prior members this is the ETKF (Hunt et al. 2007). From members run `around` an iterate it is a step of
    the IEnKS (Bocquet and Sakov 2014). A `certainty` turns on the finite-size scheme.
    """
    if around:
        gram = around.inverse @ gram @ around.inverse
        negative_gradient = gram @ around.weights + around.inverse @ negative_gradient
    signal, modes = eigen(jnp.asarray(gram))
    signal, along_modes, freedom = jnp.maximum(signal, 0.0), modes @ negative_gradient, len(gram) - 1.0
    precision = freedom if certainty is None else _dual_precision(signal, along_modes, certainty)
    weights = (along_modes / (precision + signal)) @ modes
    return EnsembleTransform(weights, modes, jnp.sqrt(freedom / (precision + signal)), jnp.sqrt(freedom / precision))


def still_moving(step: _Values, tolerance: float, relative_to: _Values | None = None) -> _Values:
    """Tell whether a Gauss-Newton step is longer than the tolerance, or than that share of the weights' length."""
    norm = namespace(step).linalg.norm
    return norm(step) > (tolerance if relative_to is None else tolerance * norm(relative_to))


def _dual_precision(signal: Array, negative_gradient: Array, certainty: float) -> Array:
    """Find the ζ that takes the place of N - 1: ζ = N / (1 + 1/N + |w(ζ)|²) (Bocquet, Raanes and Hannart 2015).

    Iterating from the largest possible value finds the minimum with the least inflation. The correction makes
    ζ tend to N - 1 as the observations lose their weight; without it the scheme would then deflate. A certainty
    above 1 trusts the ensemble as if it were so many times larger (Raanes, Bocquet and Carrassi 2019).
    """
    members = len(signal)
    correction = (1 - 1 / members**2) ** (jnp.mean((members - 1) / (members - 1 + signal)) / 2)

    def precision_at(squared_weights: Array | float) -> Array:
        return members * correction / ((1 + 1 / members) / correction + squared_weights / certainty)

    def iterate(search: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        precision, _, count = search
        return precision_at(jnp.sum((negative_gradient / (precision + signal)) ** 2)), precision, count + 1

    def unsettled(search: tuple[Array, Array, int]) -> Array:
        precision, previous, count = search
        return (previous > precision * (1 + 1e-9)) & (count < _MOST_ITERATIONS)

    return jax.lax.while_loop(unsettled, iterate, (precision_at(0.0), jnp.asarray(np.inf, float), 0))[0]


def rotated(anomalies: Array, key: Array) -> Array:
    """Mix the members by a uniformly random orthogonal matrix that keeps their mean (Sakov and Oke 2008b)."""
    members = len(anomalies)
    basis = np.linalg.qr(np.ones((members, 1)), mode="complete")[0][:, 1:]
    # The eigenvectors of a symmetric Gaussian matrix are uniform, once each has a random sign.
    noise = jax.random.normal(key, (members, members - 1))
    _, vectors = eigen(noise[1:] + noise[1:].T)
    return basis @ (jnp.where(noise[0, :, None] < 0, -vectors, vectors) @ (basis.T @ anomalies))
