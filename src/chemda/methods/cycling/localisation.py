"""Localisation limits how much each observation may say about each place."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.trees import Tensor

_HALF_WIDTH = math.sqrt(10 / 3)  # in radii: it gives the taper the curvature of exp(-d² / 2 radius²)
SUPPORT = 2 * _HALF_WIDTH  # in radii: where the taper reaches zero


def gaspari_cohn(distance: Floats, radius: float) -> Floats:
    """Return the taper of Gaspari and Cohn (1999, Eq. 4.10): 0.64 at the radius, and zero beyond 3.65 radii."""
    z = np.abs(distance) / (_HALF_WIDTH * radius)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.where(z <= 1, near, np.where(z < 2, np.maximum(far, 0), 0.0))


class Domains(NamedTuple):
    """Each domain of a local analysis has its own observations and its own values of the state.

    Rows are padded to one length: `tapers` with zeros, and `states` with unused indices.
    """

    nearby: Integers  # (domain, neighbour), observations
    tapers: Tensor  # (domain, neighbour)
    states: Integers  # (domain, slot), indices of the state
    placeless: Integers  # the other indices
    order: Integers  # (state,), where each lies among the slots, followed by the placeless
    layers: Integers | None = None  # (domain,), for vertical localisation; -1 is no layer


class Tapers(NamedTuple):
    """These tapers localise covariances by the Schur product."""

    across: Floats  # (observation, state)
    between: Floats  # (observation, observation)


@dataclass(frozen=True, eq=False)
class Positions:
    state: Floats  # (state, axis), NaN for what has no place
    observations: Floats  # (observation, axis)
    periods: Floats  # (axis,), infinite where an axis does not wrap round
    layers: Integers | None = None  # (state,), where each layer is to have an analysis of its own

    def taper(self, first: Floats, second: Floats, radius: float) -> Floats:
        apart = np.abs(first[:, None] - second) % self.periods
        return gaspari_cohn(np.linalg.norm(np.minimum(apart, self.periods - apart), axis=2), radius)

    def domains(self, radius: float) -> Domains:
        placed = ~np.isnan(self.state).any(axis=1)
        levels = np.full(len(self.state), -1) if self.layers is None else self.layers
        sites, domain = np.unique(np.column_stack([self.state, levels])[placed], axis=0, return_inverse=True)
        centres, layers = sites[:, :-1], None if self.layers is None else sites[:, -1].astype(int)
        tapers = self.taper(centres, self.observations, radius)
        nearby = np.argsort(-tapers, axis=1, kind="stable")[:, : max(np.count_nonzero(tapers, axis=1).max(), 1)]
        counts, slot = np.bincount(domain), np.empty_like(domain)
        slot[np.argsort(domain, kind="stable")] = np.arange(len(domain)) - np.repeat(np.cumsum(counts) - counts, counts)
        states, order = np.zeros((len(centres), counts.max()), int), np.zeros(len(self.state), int)
        states[domain, slot] = np.flatnonzero(placed)
        order[placed], order[~placed] = domain * counts.max() + slot, states.size + np.arange(np.sum(~placed))
        return Domains(
            nearby, np.take_along_axis(tapers, nearby, axis=1), states, np.flatnonzero(~placed), order, layers
        )

    def tapers(self, radius: float) -> Tapers:
        """Return the tapers of covariances. What has no place takes each observation's mean taper."""
        placed = ~np.isnan(self.state).any(axis=1)
        across = self.taper(self.observations, self.state, radius)
        across[:, ~placed] = across[:, placed].mean(axis=1, keepdims=True)
        return Tapers(across, self.taper(self.observations, self.observations, radius))
