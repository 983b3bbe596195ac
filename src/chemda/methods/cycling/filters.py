"""Ensemble Kalman filters differ only in how they turn anomalies into increments."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from chemda.methods.cycling.ensemble import EnsembleMethod, moments
from chemda.methods.cycling.ensemble_space import centred, gauss_newton_step, variance
from chemda.methods.cycling.localisation import Domains, Tapers
from chemda.methods.cycling.system import CycleAnalysis, CycleWindow, Observed, System, Tally, innovation_sums
from chemda.trees import tree_of_fields


class Filter(EnsembleMethod):
    @abstractmethod
    def increments(self, anomalies: Array, simulated: Array, misfit: Array) -> Array:
        """Return the analysis less the prior mean, from the departures' anomalies `simulated` and mean `misfit`."""

    def analyse(self, system: System, ensemble: Array, window: CycleWindow) -> tuple[Array, CycleAnalysis]:
        mean, anomalies = centred(ensemble)
        misfit, simulated = centred(system.departures(ensemble, window.end))
        ensemble = mean + self.increments(anomalies, simulated, misfit)
        tally = Tally(*innovation_sums(misfit, variance(simulated)))
        return ensemble, CycleAnalysis(moments(ensemble), moments(ensemble), tally)


def _mixing(simulated: Array, misfit: Array, certainty: float | None) -> Array:
    """Return the matrix that turns the prior anomalies into the increments."""
    update = gauss_newton_step(simulated @ simulated.T, -simulated @ misfit, certainty)
    return update.weights + update.transform()


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class ETKF(Filter):
    """The ETKF transforms the anomalies by the symmetric square root (Bishop et al. 2001; Hunt et al. 2007)."""

    def increments(self, anomalies: Array, simulated: Array, misfit: Array) -> Array:
        return _mixing(simulated, misfit, self.certainty) @ anomalies


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class LETKF(Filter):
    """The LETKF is an ETKF at each place, with the precision of the observations tapered (Hunt et al. 2007).

    What has no place, such as a global parameter, takes the mean of the local updates.
    """

    domains: Domains

    def analyse(self, system: System, ensemble: Array, window: CycleWindow) -> tuple[Array, CycleAnalysis]:
        nearby, layers = self.domains.nearby, self.domains.layers
        if layers is None:
            return super().analyse(system, ensemble, window)
        assert isinstance(system, Observed)
        by_layer = system.vertical_taper(ensemble, window.end)
        vertical = jnp.where(layers[:, None] < 0, 1.0, by_layer[nearby, layers[:, None]])
        domains = self.domains._replace(tapers=self.domains.tapers * vertical, layers=None)
        return replace(self, domains=domains).analyse(system, ensemble, window)

    def increments(self, anomalies: Array, simulated: Array, misfit: Array) -> Array:
        nearby, roots = self.domains.nearby, jnp.sqrt(self.domains.tapers)
        local = jnp.moveaxis(simulated[:, nearby] * roots, 1, 0), misfit[nearby] * roots
        mixing = jax.vmap(partial(_mixing, certainty=self.certainty))(*local)
        placed = jnp.einsum("dij,jds->ids", mixing, anomalies[:, self.domains.states]).reshape(len(anomalies), -1)
        placeless = jnp.mean(mixing, axis=0) @ anomalies[:, self.domains.placeless]
        return jnp.concatenate([placed, placeless], axis=1)[:, self.domains.order]


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class DEnKF(Filter):
    """The DEnKF gives the anomalies half of the gain (Sakov and Oke 2008a). `tapers` localise the covariances."""

    tapers: Tapers | None = None

    def increments(self, anomalies: Array, simulated: Array, misfit: Array) -> Array:
        if self.tapers is None:
            update = gauss_newton_step(simulated @ simulated.T, -simulated @ misfit, self.certainty)
            halved = (update.inflation * jnp.eye(len(anomalies)) + update.transform(2) / update.inflation) / 2
            return (update.weights + halved) @ anomalies
        innovation = self.tapers.between * (simulated.T @ simulated) + (len(anomalies) - 1) * jnp.eye(len(misfit))
        weighted = jnp.linalg.solve(innovation, (misfit + simulated / 2).T).T
        return anomalies - weighted @ (self.tapers.across * (simulated.T @ anomalies))
