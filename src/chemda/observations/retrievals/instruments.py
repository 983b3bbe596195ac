"""A cycled method can take in a sounder's measurements in several ways."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from chemda.observations.retrievals.eofs import Eofs, transform_in_eofs
from chemda.observations.retrievals.estimation import optimal_estimate
from chemda.observations.retrievals.interactive import ensemble_prior
from chemda.observations.retrievals.localisation import vertical_weights
from chemda.observations.retrievals.pathways import Retrieval, from_jacobian
from chemda.observations.retrievals.sounder import Sounder
from chemda.observations.retrievals.transform import transform
from chemda.trees import Tensor, tree_of_fields

_LEAST_SPREAD = 1e-3  # of an interactive prior, in typical amounts


class Linear(NamedTuple):
    """These observations have independent errors of 1, and are compared with `kernel @ profile`."""

    values: Array  # (sounding, mode)
    kernel: Array  # (sounding, mode, layer)


_Record = TypeVar("_Record", Array, Linear)


@dataclass(frozen=True)
class SounderInstrument(ABC, Generic[_Record]):
    """This instrument sees profiles through a sounder.

    A record is what `prepare` makes of one time's radiances (sounding, channel), with NaN where there are none.
    """

    sounder: Sounder = field(metadata={"static": True})
    places: Tensor  # (sounding, layer), in the state
    noise: float  # the standard deviation of each radiance
    climate: Eofs  # of profiles; its mean gives the typical amounts
    localised: bool = field(default=False, metadata={"static": True})  # vertically, by the kernel

    @property
    def count(self) -> int:
        """Count the observations that one sounding gives."""
        return self.sounder.layers

    def radiances(self, profiles: Array) -> Array:
        return self.sounder(profiles / self.climate.mean)

    def prepare(self, radiances: Array) -> Array | Linear:
        """Do the work that needs no ensemble, and return the record."""
        return radiances

    @abstractmethod
    def linear(self, profiles: Array, record: _Record) -> Linear:
        """Express a record as linear observations, given the ensemble's profiles (member, sounding, layer)."""

    def departures(self, values: Array, record: _Record) -> Array:
        observed, kernel = self.linear(values[:, self.places], record)
        return (jnp.einsum("sml,esl->esm", kernel, values[:, self.places]) - observed).reshape(len(values), -1)

    def vertical_taper(self, values: Array, record: _Record) -> Array:
        """Return the weights of vertical localisation (observation, layer), or a column of ones without it."""
        if not self.localised:
            return jnp.ones((len(self.places) * self.count, 1))
        kernel = self.linear(values[:, self.places], record).kernel
        return vertical_weights(kernel, self.climate.mean).reshape(-1, self.sounder.layers)

    def retrieve(self, radiances: Array, prior: Array, covariance: Array) -> Linear:
        """Retrieve one sounding and turn it into observations. A retrieval that does not converge gives nothing."""
        present, variances = ~jnp.isnan(radiances[0]), jnp.full(len(radiances), self.noise**2)
        radiances = jnp.where(present, radiances, self.radiances(prior))
        estimate = optimal_estimate(self.radiances, radiances, variances, prior, covariance, tolerance=1e-4)
        retrieval = from_jacobian(estimate.value, prior, estimate.jacobian, covariance, variances)
        parts = self.observations_of(retrieval, estimate.covariance)
        return Linear(*(jnp.where(present & estimate.converged, part, 0.0) for part in parts))

    def observations_of(self, retrieval: Retrieval, posterior_covariance: Array) -> tuple[Array, Array]:
        return transform(retrieval)[:2]

    @property
    def covariance(self) -> Array:
        """Return the covariance of the climate's profiles."""
        return self.climate.covariance(jnp.diag(self.climate.variances[: self.climate.count]))


@tree_of_fields
@dataclass(frozen=True)
class Radiances(SounderInstrument[Array]):
    """Radiances are assimilated as they are, so each member goes through the sounder itself."""

    @property
    def count(self) -> int:
        return self.sounder.channels

    def departures(self, values: Array, record: Array) -> Array:
        departures = (self.radiances(values[:, self.places]) - record) / self.noise
        return jnp.where(jnp.isnan(record), 0.0, departures).reshape(len(values), -1)

    def linear(self, profiles: Array, record: Array) -> Linear:
        mean = jnp.mean(profiles, axis=0)
        kernel = jax.vmap(jax.jacfwd(self.radiances))(mean) / self.noise
        return Linear((record - self.radiances(mean)) / self.noise + jnp.einsum("sml,sl->sm", kernel, mean), kernel)


@tree_of_fields
@dataclass(frozen=True)
class Kernel(SounderInstrument[Linear]):
    """Retrievals take the climate as their prior, which the kernel method removes again (Hoffman, Sect. 4)."""

    def prepare(self, radiances: Array) -> Linear:
        return jax.vmap(self.retrieve, (0, None, None))(radiances, self.climate.mean, self.covariance)

    def linear(self, profiles: Array, record: Linear) -> Linear:
        return record


@tree_of_fields
@dataclass(frozen=True)
class Profiles(Kernel):
    """Retrievals are taken for the true profile, with independent errors from their posterior variances."""

    def observations_of(self, retrieval: Retrieval, posterior_covariance: Array) -> tuple[Array, Array]:
        weights = 1 / jnp.sqrt(jnp.diagonal(posterior_covariance))
        return weights * retrieval.value, jnp.diag(weights)


@tree_of_fields
@dataclass(frozen=True)
class InEofs(Kernel):
    """The kernel method works on the leading EOFs of the climate (Sect. 8)."""

    @property
    def count(self) -> int:
        return self.climate.count

    def observations_of(self, retrieval: Retrieval, posterior_covariance: Array) -> tuple[Array, Array]:
        return transform_in_eofs(retrieval, self.climate, representativeness=True)[:2]


@tree_of_fields
@dataclass(frozen=True)
class Interactive(SounderInstrument[Array]):
    """Retrievals are made within the cycle, with the forecast ensemble as their prior (Sects. 5 and 11)."""

    def linear(self, profiles: Array, record: Array) -> Linear:
        def retrieve(members: Array, radiances: Array) -> Linear:
            return self.retrieve(radiances, *ensemble_prior(members, least_spread=_LEAST_SPREAD * self.climate.mean))

        return jax.vmap(retrieve, (1, 0))(profiles, record)
