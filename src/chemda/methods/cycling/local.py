"""Local analyses in the space of the members serve states that are far too large for dense tapers.

One step is the LETKF (Hunt et al. 2007). Repeated with the members run again, it is the IEnKS with local domains
(Bocquet 2016).
"""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array
from scipy import sparse, spatial

from chemda.arrays import Floats, Integers
from chemda.constants import EARTH_RADIUS
from chemda.methods.cycling.ensemble_space import EnsembleTransform, Iterate, centred, gauss_newton_step
from chemda.methods.cycling.localisation import SUPPORT, gaspari_cohn

_DOMAINS_AT_ONCE = 256
_MOST_PRODUCTS = 20_000_000  # of pairs of members, held at once


def tapers_between(domains: Floats, observations: Floats, radius: float) -> sparse.csr_array:
    """Return the tapers (domain, observation), by the chord. Places are (place, 2): lat and lon. The radius is in m."""
    pairs = _tree(domains).sparse_distance_matrix(_tree(observations), SUPPORT * radius, output_type="ndarray")
    return sparse.csr_array(
        (gaspari_cohn(pairs["v"], radius), (pairs["i"], pairs["j"])), (len(domains), len(observations))
    )


@dataclass(frozen=True, eq=False)
class LocalWeights:
    """In each domain that sees an observation, the members become mean + (weights + transform) @ anomalies."""

    domains: Integers
    weights: Floats  # (domain, member)
    transform: Floats  # (domain, member, member), symmetric

    @classmethod
    def none(cls, tapers: sparse.csr_array, members: int) -> "LocalWeights":
        domains = np.flatnonzero(tapers.sum(axis=1))
        identity = np.broadcast_to(np.eye(members), (len(domains), members, members))
        return cls(domains, np.zeros((len(domains), members)), identity)

    def improved(self, tapers: sparse.csr_array, departures: Floats, certainty: float | None) -> "LocalWeights":
        """Take a Gauss-Newton step, from the whitened departures (member, observation) of the members as now mixed."""
        (misfit, simulated), members, tapers = centred(departures), len(departures), tapers[self.domains]
        anomalies, gram = simulated.T, np.zeros(self.transform.shape)
        for start in range(0, len(misfit), count := max(_MOST_PRODUCTS // members**2, 1)):
            own = anomalies[start : start + count]
            products = (own[:, :, None] * own[:, None]).reshape(len(own), -1)
            gram += (tapers[:, start : start + count] @ products).reshape(gram.shape)
        negative_gradient = -(tapers @ (anomalies * misfit[:, None]))
        inverse = np.linalg.inv(self.transform) if self.weights.any() else None
        weights, transform = np.empty_like(negative_gradient), np.empty_like(gram)
        for start in range(0, len(gram), _DOMAINS_AT_ONCE):
            rows = np.minimum(start + np.arange(_DOMAINS_AT_ONCE), len(gram) - 1)  # one shape, and so one program
            around = None if inverse is None else Iterate(self.weights[rows], inverse[rows])
            weights[rows], transform[rows] = _steps(gram[rows], negative_gradient[rows], certainty, around)
        return LocalWeights(self.domains, weights, transform)

    def apply(self, members: Floats) -> Floats:
        """Mix members (member, value, domain) with each domain's own weights and transform."""
        (mean, anomalies), mixed = centred(members[..., self.domains]), members.copy()
        increments = (self.weights[:, None] + self.transform) @ np.moveaxis(anomalies, -1, 0)
        mixed[..., self.domains] = mean + np.moveaxis(increments, 0, -1)
        return mixed

    def matrices(self, domains: Integers) -> Floats:
        """Return weights + transform as (domain, member, member), and the identity where nothing is seen."""
        members = self.weights.shape[1]
        known = np.concatenate([self.weights[:, None] + self.transform, np.eye(members)[None]])
        return known[np.where(np.isin(domains, self.domains), np.searchsorted(self.domains, domains), -1)]


@jax.jit
def _steps(
    gram: Floats, negative_gradient: Floats, certainty: float | None, around: Iterate | None
) -> tuple[Array, Array]:
    found = jax.vmap(gauss_newton_step, (0, 0, None, 0))(gram, negative_gradient, certainty, around)
    return found.weights, jax.vmap(EnsembleTransform.transform)(found)


def nearest(domains: Floats, places: Floats) -> Integers:
    """Return the index of the domain that is nearest to each place."""
    return _tree(domains).query(_tree(places).data)[1]


def _tree(places: Floats) -> spatial.KDTree:
    lat, lon = np.radians(places.T)
    return spatial.KDTree(
        EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    )
